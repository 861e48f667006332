"""A result can be sent to someone else, since it holds no path and no text from a file."""

import json
from pathlib import Path

import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.core.privacy import shareable_note, without_paths
from emuinfer.study.examples.mouse import write_synthetic_study
from tests.storage.user_files import write_user_files
from tests.support import decay_problem

QUICK = {"min_ess": 20, "workers": 1}


@pytest.mark.slow
def test_a_batch_holds_no_path_no_files_name_and_no_text_from_a_file():
    study = write_synthetic_study(Path("SECRET_folder"))
    data, named = study.parent / "pressure.csv", study.parent / "SECRET_record.csv"
    data.rename(named)
    named.write_text(f"# SECRET header\n{named.read_text()}Patient: O' SECRET\n")
    study.write_text(study.read_text().replace(data.name, named.name))
    write_user_files("clinic/SECRET_other.csv")
    Path("clinic/b.toml").write_text('network.preset = "mouse-control"\ninflow.file = "q.csv"')
    batch = emuinfer.infer_many({"p1": study, "p2": "clinic/b.toml"}, "4d", out="out", **QUICK)
    assert "SECRET_other" in batch.errors["p2"]
    assert "SECRET" in " ".join(emuinfer.Study.load(study).inputs.notes)
    files = [path for top in ("out", "training_runs") for path in Path(top).rglob("*.*")]
    assert [path for path in files if b"SECRET" in path.read_bytes()] == []
    summary = json.loads(Path("out/p1/summary.json").read_text())
    assert summary["provenance"]["subject"] in ("p1", "synthetic mouse")
    assert "file of the pressure is read down to line" in summary["study"]["notes"][0]


def test_texts_lose_their_paths_and_quotations():
    reason = r"no /home/ann/p7/mesh, C:\cases\p7 or p7_cath.csv; dp/dt is 3 ml/s"
    assert without_paths(reason) == "no a file, a file or a file; dp/dt is 3 ml/s"
    note = "In a.csv, vessel 'arch' has the file's column 'Smith' unused."
    shared = "In the file of the network, vessel 'arch' has the file's column '…' unused."
    assert shareable_note(note, {"a.csv": "network"}, ["arch"]) == shared


@pytest.mark.slow
def test_a_cohort_keeps_only_the_covariates_that_were_asked_for():
    names = [f"s{k}" for k in range(4)]
    for k, name in enumerate(names):
        emuinfer.infer(decay_problem(noise=0.1 + k / 50), out=name, **QUICK)
    rows = "".join(f"{name},471100{k**2},{40 + 7 * k}\n" for k, name in enumerate(names))
    table, text = Path("cohort.csv"), f"subject,record,Age (years)\n{rows}"
    table.write_text(text)
    options = {"pool": "rate", "covariates": table}
    with pytest.raises(InputError, match="several columns"):
        emuinfer.cohort(names, out="out", **options)
    with pytest.raises(InputError, match="never replaced"):
        emuinfer.cohort(names, covariate=["age"], out=".", force=True, **options)
    cohort = emuinfer.cohort(names, covariate=["age"], out="out", **options)
    assert (list(cohort.covariates), table.read_text()) == (["age"], text)
    assert "471100" not in Path("out/cohort.json").read_text()
