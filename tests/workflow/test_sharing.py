"""A job touches only what it wrote, and its result can be sent to someone else."""

import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.cli import app
from emuinfer.core.privacy import shareable, without_paths
from emuinfer.machinery.files import locked
from emuinfer.report.folder import LIST
from emuinfer.report.page import write_report
from emuinfer.results.destination import Destination
from emuinfer.study.synthetic import write_synthetic_study
from tests.support import ROOT, decay_problem

QUICK = {"min_ess": 20, "workers": 1}


def command(*words):
    app(list(map(str, words)), standalone_mode=False)


def mine(*names):
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    return lambda: [name for name in names if Path(name).read_bytes() != b"mine"]


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def received():
    return Path(shutil.copytree(ROOT / "tests/formats/1/result", "received"))


@pytest.mark.slow
def test_a_result_lists_its_files_and_replaces_no_others():
    changed = mine("out/model/vessels.csv", "out/model/states/rest.dat", "out/figures/my.png")
    page = mine("out/report.html")
    with pytest.raises(InputError, match=r"report\.html is no part of a result"):
        emuinfer.infer(decay_problem(), out="out", **QUICK)
    assert not page() and not list(Path().rglob("runs-*"))  # before any work
    before = files_in(Path("out")) - {"report.html"}
    emuinfer.infer(decay_problem(), out="out", force=True, **QUICK)
    emuinfer.infer(decay_problem(), out="out", **QUICK)
    listed = json.loads(Path("out", LIST).read_text())["files"].values()
    assert {name for own in listed for name in own} == files_in(Path("out")) - before - {
        LIST,
        ".lock",
    }
    assert not changed()


def test_single_files_need_force_and_inputs_are_never_replaced():
    study = write_synthetic_study(Path("mouse"))
    measured = Path("mouse/pressure.csv").read_bytes()
    Path("link.csv").symlink_to("mouse/pressure.csv")
    changed = mine("beat.csv", "plan.csv", "check.png")
    simulate = ["simulate", study, "--set", "f=8e4"]
    for job in ([*simulate, "--out"], ["design", study, "--no-run", "--export"]):
        for target in ("mouse/pressure.csv", "link.csv"):
            with pytest.raises(InputError, match="never replaced"):
                command(*job, target, "--force")
        with pytest.raises(InputError, match="add --force"):
            command(*job, "plan.csv")
    with pytest.raises(InputError, match="add --force"):
        command("check", study, "--out", ".")
    assert not changed() and Path("mouse/pressure.csv").read_bytes() == measured
    command(*simulate, "--out", "beat.csv", "--force")
    command(*simulate, "--out", "beat.csv")  # the same again replaces nothing
    assert changed() == ["beat.csv"]


@pytest.mark.parametrize(("data", "force"), [("a", False), ("b", False), ("b", True)])
def test_a_folder_holds_one_subject(monkeypatch, data, force):
    monkeypatch.setattr("emuinfer.report.page.write_report", lambda folder: None)

    def write(document, data, force):
        with Destination("out", document, {"key": document, "data": data}, force).writing({}):
            return {path.name for path in Path("out").glob("*.json")}

    write("validation.json", "a", False)
    if data == "b" and not force:
        with pytest.raises(InputError, match="another subject"):
            write("summary.json", data, force)
    else:
        write("summary.json", data, force)
    assert Path("out/validation.json").exists() != force


def test_a_name_in_a_received_folder_leads_nowhere(received):
    summary = json.loads((received / "summary.json").read_text())
    summary["models"] = {"../elsewhere": summary["models"]["model"]}
    (received / "model").rename("elsewhere")
    (received / "summary.json").write_text(json.dumps(summary))
    for use in (write_report, emuinfer.load):
        with pytest.raises(InputError, match="not as emuinfer wrote it"):
            use(received)


def test_a_link_or_a_list_in_a_received_folder_leads_nowhere(received):
    changed = mine("home/model-fit.png", "home/thesis.tex")
    (received / "figures").symlink_to(Path("home").absolute())
    with pytest.raises(InputError, match="leads out of"):
        write_report(received)
    (received / "figures").unlink()
    listed = {"format": 1, "files": {"report.html": ["../home/thesis.tex"]}}
    (received / LIST).write_text(json.dumps(listed))
    with pytest.raises(InputError, match="leads out of"):
        write_report(received)
    assert not changed() and len(files_in(Path("home"))) == 2


@pytest.mark.parametrize("name", ["weights", "transform", "centre", "basis"])
def test_a_received_emulator_whose_arrays_do_not_fit_is_refused(received, name):
    arrays = dict(np.load(path := received / "model/emulator.npz"))
    np.savez(path, **arrays | {name: arrays[name][..., :-1]})
    with pytest.raises(InputError, match="is damaged"):
        emuinfer.Emulator.load(path)


@pytest.mark.skipif(os.name == "nt", reason="it has no flock")
def test_a_file_system_without_locks_is_told_of_and_blocks_nothing(monkeypatch, caplog):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_flock)
    Path(".lock").write_text("4711\nanother-node\n")
    with locked(Path()):
        assert "cannot be locked" in caplog.text


@pytest.mark.slow
def test_a_batch_holds_no_path_no_files_name_and_no_text_from_a_file():
    study = write_synthetic_study(Path("SECRET_folder"))
    (data := study.parent / "pressure.csv").rename(named := study.parent / "SECRET_record.csv")
    named.write_text(f"# SECRET header\n{named.read_text()}Patient: O' SECRET\n")
    study.write_text(study.read_text().replace(data.name, named.name))
    mine("clinic/SECRET_other.csv")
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
    assert shareable(note, {"a.csv": "network"}, ["arch"]) == shared


@pytest.mark.slow
def test_a_cohort_keeps_only_the_covariates_that_were_asked_for():
    names = [f"s{k}" for k in range(4)]
    for k, name in enumerate(names):
        emuinfer.infer(decay_problem(noise=0.1 + k / 50), out=name, **QUICK)
    rows = "".join(f"{name},471100{k**2},{40 + 7 * k}\n" for k, name in enumerate(names))
    (table := Path("cohort.csv")).write_text(text := f"subject,record,Age (years)\n{rows}")
    options = {"pool": "rate", "covariates": table}
    with pytest.raises(InputError, match="several columns"):
        emuinfer.cohort(names, out="out", **options)
    with pytest.raises(InputError, match="never replaced"):
        emuinfer.cohort(names, covariate=["age"], out=".", force=True, **options)
    cohort = emuinfer.cohort(names, covariate=["age"], out="out", **options)
    assert (list(cohort.covariates), table.read_text()) == (["age"], text)
    assert "471100" not in Path("out/cohort.json").read_text()
