"""report.html, of every kind of result that a study has."""

import csv
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import emuinfer
from emuinfer import InputError, Study
from emuinfer.storage.folder import OutputFolder
from emuinfer.workflow.job import write_report

pytestmark = pytest.mark.slow
HOSTILE = ["<script>document.title='run'</script>", "=1+1", r"$\frac{$", "肺動脈"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, sample_study):
    """Every kind of result in one folder, for a network with awkward names."""
    out = tmp_path_factory.mktemp("report")
    with (out / "network.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [
            [name, HOSTILE[0] if index else "", 0.5, 0.045] for index, name in enumerate(HOSTILE)
        ]
        csv.writer(file).writerows([["name", "parent", "length", "radius", "<i>note</i>"], *rows])
    copy = Path(shutil.copytree(sample_study.parent, out / "study")) / "study.toml"
    copy.write_text(f'name = "{HOSTILE[0]}"\n{copy.read_text()}')
    study = Study.load(copy, network=out / "network.csv")
    common = {"out": out, "runs_dir": out / "runs"}
    emuinfer.infer(study, "4d", min_ess=50, **common)
    emuinfer.validate(study, "4d", max_draws=200, **common)
    emuinfer.doe(
        study, "4d", designs=["lhs"], sizes=[16, 32], kernels=["rbf"], replicates=1, **common
    )
    emuinfer.sensitivity(study, "4d", samples=64, training_runs=64, **common)
    emuinfer.suggest(study, "4d", draws=100, **common)
    return out


def test_the_page_is_whole_and_names_stay_text(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "&lt;script" in page and "note&lt;/i&gt;" not in page  # which a data file holds
    assert not re.search(r"<script|<i>|https?://|<link", page)
    assert page.index("Converged") < page.index("<figure>")
    assert page.count("<figure>") == len(list(folder.glob("figures/*.pdf"))) == 15
    with (folder / "4d/vessels.csv").open(encoding="utf-8") as file:
        assert {row["vessel"] for row in csv.DictReader(file)} == {*HOSTILE} - {"=1+1"} | {"'=1+1"}


def test_the_answer_comes_first_and_the_diagnostics_are_folded(folder):
    page = (folder / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
    landmarks = [
        "&lt;script&gt;",
        "onverged",
        "4d-fit.pdf",
        "pulse wave speed",
        "<nav>",
        "4d-corner.pdf",
        "<details>",
        "4d-trace.pdf",
        "Geweke",
    ]
    assert sorted(landmarks, key=page.index) == landmarks


def test_the_page_is_rebuilt_from_stored_files_and_damage_is_named(folder):
    copy = Path(
        shutil.copytree(folder, "copy", ignore=shutil.ignore_patterns("runs", "figures", "*.html"))
    )
    assert write_report(OutputFolder(copy)).read_bytes() == (folder / "report.html").read_bytes()
    for name in ("4d/fit.csv", "4d/posterior.nc", "summary.json"):
        (copy / name).write_bytes(b"")
        with pytest.raises(InputError, match=f"{name} is damaged"):
            write_report(OutputFolder(copy))
    (copy / "summary.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="Upgrade"):
        write_report(OutputFolder(copy))


@pytest.mark.parametrize("width", [1200, 360])
def test_chromium_shows_every_picture(folder, tmp_path, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    # A frame of our own measures the page, whose policy lets it run no script.
    Path("frame.html").write_text(
        f'<iframe src="{(folder / "report.html").as_uri()}" width="{width}" onload="'
        "const page = this.contentDocument, root = page.documentElement;"
        "document.title = [page.title, [...page.images].filter(image => image.naturalWidth).length,"
        ' root.scrollWidth <= root.clientWidth].join(`|`)"></iframe>'
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    shown = subprocess.run(
        [*command, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    assert (
        "emuinfer: Inference, Validation, Design study, Sensitivity, Next measurement|15|true"
        in shown.stdout
    )
