"""Many subjects in one job, and the population behind them."""

import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from emuinfer.study.synthetic import write_synthetic_study

OPTIONS = {"min_ess": 200, "runs_dir": None}


def subject(level, **prior):
    signal = Signal("y", [level - 0.1, level + 0.1], sd=0.3)
    return Problem(
        lambda theta: np.repeat(theta, 2),
        [Parameter("level", -20, 20, **prior)],
        signal,
        version="1",
    )


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Levels that rise by 2 in the odd subjects."""
    out, levels = tmp_path_factory.mktemp("batch"), [0.1, 2.4, -0.5, 1.7, 0.6, 2.1, -0.2, 1.8]
    subjects = {f"s{k}": subject(level) for k, level in enumerate(levels)}
    broken = Problem(lambda theta: 1 / 0, [Parameter("level", 0, 1)], Signal("y", [0, 1], sd=1))
    subjects |= {"broken": broken, "missing": out / "none.toml"}
    return out, subjects, emuinfer.infer_many(subjects, out=out, workers=1, **OPTIONS)


def test_a_failure_costs_only_its_own_result_and_a_repeat_does_what_is_missing(finished):
    out, subjects, batch = finished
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
    assert [name for name, own in again.subjects.items() if own["solves"]] == ["s2"]
    other = emuinfer.infer_many({"s0": subject(5.0)}, out=out, **OPTIONS)
    assert "--force" in other.errors["s0"]


def test_pooling_on_a_table_of_covariates(finished):
    folders = [finished[0] / f"s{k}" for k in range(8)]
    rows = "".join(f"s{k};{'yes' if k % 2 else 'no'};{k},5\n" for k in reversed(range(12)))
    Path("c.csv").write_text(f"Our cohort\nsubject;treated;age\n{rows}")
    found = emuinfer.cohort(
        folders, pool=["level"], covariates="c.csv", covariate=["treated"], out="c"
    )
    whole = found.population["level"]
    assert (whole.mean.mean, whole.slopes["treated"].mean) == pytest.approx((1.0, 2.0), abs=0.1)
    assert found.pooled["s2"]["level"].mean > found.unpooled["s2"]["level"].mean + 0.05
    assert "It rises with treated" in Path("c/report.html").read_text()
    assert len(found.plot("population-level").axes) == 2
    grouped = emuinfer.cohort(groups={"a": folders[::2], "b": folders[1::2]}, pool="level")
    assert grouped.population["level"].slopes["b"].mean == pytest.approx(2.0, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool": ["levl"]}, "Did you mean 'level'"),
        ({"covariates": {"s0": {"age": 1}}}, "for pooling"),
        ({"pool": "level", "covariates": {"s0": {"age": 1}}}, "s1 has no age"),
        ({"pool": "level", "covariates": {f"s{k}": {"age": 1} for k in range(8)}}, "do not vary"),
        ({"pool": "level", "priors": {"level": {"sd": 3}}}, "frozen scipy"),
    ],
)
def test_what_cannot_be_pooled_is_refused(finished, options, message):
    with pytest.raises(InputError, match=message):
        emuinfer.cohort([finished[0] / f"s{k}" for k in range(8)], **options)


def test_an_earlier_result_is_told_what_it_lacks(finished):
    for name in ("s0", "s1"):
        shutil.copytree(finished[0] / name, name)
    summary = json.loads(Path("s0/summary.json").read_text())
    del summary["models"]["model"]["own_priors"]
    Path("s0/summary.json").write_text(json.dumps(summary))
    with pytest.raises(InputError, match="lacks the density and the bounds"):
        emuinfer.cohort(["s0", "s1"], pool="level")


@pytest.mark.slow
@pytest.mark.parametrize("on_cluster", [False, True])
def test_workers_give_the_results_of_single_runs(on_cluster):
    from distributed import Client

    paths = [write_synthetic_study(Path(name)) for name in "ab"]
    with (
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None)
        if on_cluster
        else nullcontext() as client
    ):
        batch = emuinfer.infer_many(paths, "5d", out="out", workers=2, scheduler=client, **OPTIONS)
    alone = emuinfer.infer(emuinfer.Study.load(paths[0]), "5d", **OPTIONS)
    assert list(batch) == ["a", "b"]
    assert np.array_equal(batch["b"].draws["f"], alone.draws["f"])
