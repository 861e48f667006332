"""Every job writes the report that `emuinfer report` rebuilds from its folder."""

import shutil
from pathlib import Path

import pytest

import emuinfer
from emuinfer import Candidate
from emuinfer.cli import app
from tests.workflow.levels import OPTIONS, level_problem


def run_infer(_):
    emuinfer.infer(level_problem(1.0), out="fresh", **OPTIONS)


def run_validate(_):
    emuinfer.validate(level_problem(1.0), max_draws=100, out="fresh", runs_dir=None)


def run_doe(_):
    factors = {"designs": ["lhs"], "sizes": [16, 32], "kernels": ["rbf"], "replicates": 1}
    emuinfer.doe(level_problem(1.0), out="fresh", runs_dir=None, **factors)


def run_sensitivity(_):
    emuinfer.sensitivity(level_problem(1.0), method="exact", samples=64, out="fresh", runs_dir=None)


def run_suggest(_):
    candidates = {"again": Candidate(lambda theta: theta, sd=0.1)}
    emuinfer.suggest(level_problem(1.0), candidates=candidates, draws=100, out="fresh", **OPTIONS)


def run_batch(_):
    subjects = {"fitted": level_problem(1.0), "missing": "none.toml"}
    emuinfer.infer_many(subjects, out="fresh", workers=1, **OPTIONS)


def run_cohort(request):
    out = request.getfixturevalue("batch_of_levels").out
    folders = [out / f"s{k}" for k in range(8)]
    emuinfer.cohort(groups={"a": folders[::2], "b": folders[1::2]}, pool="level", out="fresh")


JOBS = {
    "infer": run_infer,
    "validate": run_validate,
    "doe": run_doe,
    "sensitivity": run_sensitivity,
    "suggest": run_suggest,
    "batch": run_batch,
    "cohort": run_cohort,
}


def report_files(folder):
    """Return the content of the page and of each figure, by the file's name."""
    paths = [Path(folder, "report.html"), *Path(folder).glob("figures/*")]
    return {path.name: path.read_bytes() for path in paths}


@pytest.mark.parametrize("job", JOBS)
def test_a_fresh_report_is_the_one_that_is_rebuilt_from_the_folder(request, job):
    JOBS[job](request)
    shutil.copytree("fresh", "rebuilt", ignore=shutil.ignore_patterns("report.html", "figures"))
    app(["report", "rebuilt"], standalone_mode=False)
    assert report_files("rebuilt") == report_files("fresh")
