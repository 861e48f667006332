"""One set of guards, over every place where a solve can run. Servers are on the loopback."""

import importlib
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from tests.support import ROOT, assert_same_draws, decay, decay_problem

SLOW = pytest.mark.slow
BACKENDS = [
    "serial",
    "threads",
    *(pytest.param(name, marks=SLOW) for name in ("processes", "dask", "dask with processes")),
]
WITH_PROCESSES = [pytest.param(name, marks=SLOW) for name in ("processes", "dask with processes")]


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "env": {"PYTHONPATH": str(ROOT)}}
    # Some time after a crash, Dask gives a worker up if it is away, even after another crash.
    patience = {"distributed.deploy.lost-worker-timeout": "1h"}
    with (
        pytest.importorskip("dask").config.set(patience),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
    ):
        yield cluster


@pytest.fixture(params=BACKENDS)
def backend(request):
    """The options that choose a backend."""
    name = request.param
    options = {"workers": 1 if name == "serial" else 2, "processes": "processes" in name}
    if "dask" in name:
        options["scheduler"] = request.getfixturevalue("cluster")
    return options


def design(function, backend, size=8, **options):
    problem = Problem(function, [Parameter("a", 0, 1)], Signal("y", [0.5], sd=0.1), version="1")
    return emuinfer.design(problem, size=size, **backend | options)


def test_the_draws_are_those_of_one_thread(backend):
    options = {"min_ess": 30, "runs_dir": None}
    result = emuinfer.infer(decay_problem(), **options, **backend)
    expected = emuinfer.infer(decay_problem(), **options)
    assert_same_draws(result.draws, expected.draws)
    assert (result.solves, result.rounds) == (expected.solves, expected.rounds)


def test_a_changed_value_is_noticed_and_the_old_runs_are_kept(backend, caplog):
    def with_dose(dose):
        return design(lambda theta: dose * theta, backend)

    assert (with_dose(1).solves, with_dose(1).solves) == (8, 0)
    assert "no longer gives" not in caplog.text
    runs = with_dose(2).runs
    np.testing.assert_array_equal(runs.outputs, 2 * runs.thetas)
    assert "no longer gives" in caplog.text
    set_aside = [np.load(path)["outputs"] for path in Path().rglob("set-aside-*/runs-*")]
    assert sorted(np.vstack(set_aside).flat) == sorted(runs.thetas.flat)
    assert with_dose(2).solves == 0


def test_an_edited_module_is_run_as_it_is_now(backend, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for gain in (1, 100):
        Path("users_model.py").write_text(
            f"GAIN = {gain}\ndef simulate(theta):\n    return GAIN * theta\n"
        )
        monkeypatch.delitem(sys.modules, "users_model", raising=False)
        importlib.invalidate_caches()
        runs = design(importlib.import_module("users_model").simulate, backend).runs
        np.testing.assert_array_equal(runs.outputs, gain * runs.thetas)
    del sys.modules["users_model"]


def test_a_passing_fault_of_the_machine_is_tried_again(backend, tmp_path):
    def function(theta):
        if theta[0] > 0.875 and not (tmp_path / "tried").exists():
            (tmp_path / "tried").touch()
            raise RuntimeError("Could not check out a licence")
        return theta

    assert design(function, backend).runs.failures() == {}
    assert (tmp_path / "tried").exists()


@pytest.mark.slow
def test_a_lasting_fault_of_the_machine_stops_the_job_and_is_not_stored(backend, tmp_path):
    def function(theta):
        if theta[0] < 0.125:
            raise ArithmeticError("no solution")
        return theta * float((tmp_path / "gain").read_text()) if theta[0] > 0.875 else theta

    with pytest.raises(InputError, match=r"tried again: FileNotFoundError.*finished runs are kept"):
        design(function, backend)
    (tmp_path / "gain").write_text("1")
    assert design(function, backend).runs.failures() == {"raised ArithmeticError": 1}


def test_a_first_round_that_fails_alike_is_the_last(backend, tmp_path):
    def function(theta):
        (tmp_path / f"call-{theta[0]}").touch()
        return {}["presure"]

    with pytest.raises(InputError, match="first round failed alike: raised KeyError: 'presure'"):
        emuinfer.infer(decay_problem(function), **backend)
    assert len(list(tmp_path.glob("call-*"))) == 128
    assert not list(Path().rglob("runs-*"))


def test_a_timeout_counts_for_this_job_alone(backend, tmp_path):
    def function(theta):
        if theta[0] > 0.875 and not (tmp_path / "fast").exists():
            time.sleep(3)
        return theta

    slow = design(function, backend, solve_timeout=1, on_timeout="fail")
    (tmp_path / "fast").touch()
    again = design(function, backend)
    assert slow.runs.failures() == {"timed out": 1}
    assert (again.runs.failures(), again.solves) == ({}, 1)


@pytest.mark.slow
def test_a_cap_holds_with_the_tests_of_the_store(backend, tmp_path):
    def total_solves(gain):
        def function(theta):
            with (tmp_path / f"calls-{gain}").open("a") as file:
                file.write(".")
            return gain * decay(theta)

        emuinfer.infer(decay_problem(function), max_solves=30, min_ess=20, **backend)
        return len((tmp_path / f"calls-{gain}").read_text())

    first_job = total_solves(1)
    assert first_job <= 30
    retests = total_solves(1) - first_job
    assert 0 < retests <= 4
    assert total_solves(2) <= 30


@pytest.mark.parametrize("backend", WITH_PROCESSES, indirect=True)
def test_a_crash_costs_one_solve_and_a_kill_stops_the_job(backend):
    def ending_with(end):
        return design(lambda theta: end() if theta[0] > 0.875 else theta, backend, runs_dir=None)

    assert ending_with(lambda: os._exit(1)).runs.failures() == {"ended": 1}
    with pytest.raises(InputError, match="tried again: it was killed by SIGKILL"):
        ending_with(lambda: os.kill(os.getpid(), signal.SIGKILL))


@SLOW
@pytest.mark.parametrize("backend", ["threads", "dask"], indirect=True)
@pytest.mark.slow
def test_one_subjects_crash_stops_no_other(backend):
    subjects = {"bad": decay_problem(lambda _: os._exit(1)), "good": decay_problem()}
    batch = emuinfer.infer_many(subjects, out="out", min_ess=20, **backend)
    assert list(batch) == ["good"]
    assert "crashed" in batch.errors["bad"]
    assert Path("out/batch.json").exists()
