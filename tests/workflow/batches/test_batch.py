"""Many subjects in one job."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer.study.examples.mouse import write_synthetic_study
from tests.workflow.levels import OPTIONS, level_problem


def test_a_failure_spares_the_other_subjects_and_a_repeat_does_what_is_missing(batch_of_levels):
    out, subjects, batch = batch_of_levels
    assert list(batch.errors) == ["broken", "missing"]
    assert len(batch) == 8
    assert not batch.converged
    assert np.array_equal(
        batch["s1"].draws["level"], emuinfer.infer(subjects["s1"], **OPTIONS).draws["level"]
    )
    page = (out / "report.html").read_text()
    assert page.index("broken") < page.index("s0")
    (out / "s2/report.html").unlink()
    again = emuinfer.infer_many(subjects, out=out, workers=1, **OPTIONS)
    assert [name for name, outcome in again.subjects.items() if outcome["solves"]] == ["s2"]
    other = emuinfer.infer_many({"s0": level_problem(5.0)}, out=out, **OPTIONS)
    assert "--force" in other.errors["s0"]


@pytest.mark.slow
@pytest.mark.parametrize("on_cluster", [False, True])
def test_workers_give_the_results_of_single_runs(on_cluster):
    from distributed import Client

    paths = [write_synthetic_study(Path(name)) for name in "ab"]
    cluster = nullcontext()
    if on_cluster:
        cluster = Client(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster as client:
        batch = emuinfer.infer_many(paths, "5d", out="out", workers=2, scheduler=client, **OPTIONS)
    alone = emuinfer.infer(emuinfer.Study.load(paths[0]), "5d", **OPTIONS)
    assert list(batch) == ["a", "b"]
    assert np.array_equal(batch["b"].draws["f"], alone.draws["f"])
