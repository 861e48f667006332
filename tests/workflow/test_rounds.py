"""Solves come in batches, whose repeatability is watched."""

import errno
import itertools
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from emuinfer.core import progress
from emuinfer.machinery.executor import SerialExecutor
from tests.support import assert_same_draws, decay, decay_problem

TIMES = np.linspace(0, 4, 30)
VALUES = 1.5 * np.exp(-0.8 * TIMES) + np.random.default_rng(1).normal(0, 0.05, 30)


def falling(theta):
    return theta[0] * np.exp(-theta[1] * TIMES)


def problem_of(function):
    parameters = [Parameter("a", 0, 3), Parameter("b", 0.1, 2)]
    return Problem(function, parameters, Signal("y", VALUES, TIMES, sd=0.05), version="1")


def codes(result):
    return [own.code for own in result.findings]


@pytest.fixture
def batches(monkeypatch):
    """The size of each batch that the workers are given."""
    sizes = []

    def as_done(self, function, items):
        items = list(items)
        sizes.extend([len(items)] * isinstance(items[0][1], np.ndarray))
        return enumerate(map(function, items))

    monkeypatch.setattr(SerialExecutor, "as_done", as_done)
    return sizes


def test_a_thousand_draws_take_few_rounds_and_one_solve_in_a_hundred_is_a_repeat(batches):
    calls = []
    problem = decay_problem(lambda theta: calls.append(theta.tobytes()) or decay(theta))
    result = emuinfer.infer(problem, evidence=True, out="out")
    assert result.converged
    assert (len(batches), sum(batches)) == (result.rounds, sum(result.solves.values()))
    assert result.rounds <= 30 and len(calls) == sum(batches)
    assert 0.007 < 1 - len(set(calls)) / len(calls) < 0.012
    assert emuinfer.load("out").rounds == result.rounds


def test_chains_on_the_simulator_alone_wait_for_every_solve():
    tuning = emuinfer.Tuning(burn_in_time=100, warmup=100)
    result = emuinfer.infer(decay_problem(), method="exact", max_draws=800, tuning=tuning)
    assert 0.24 < result.rounds / result.solves["sampling"] < 0.33


def test_the_draws_are_the_same_on_any_number_of_workers():
    few, many = (
        emuinfer.infer(decay_problem(), workers=n, min_ess=200, runs_dir=None) for n in (1, 64)
    )
    assert_same_draws(few.draws, many.draws)
    assert (few.solves, few.rounds) == (many.solves, many.rounds)


def test_an_interrupted_batch_of_draws_loses_no_solve():
    whole = emuinfer.infer(decay_problem(), min_ess=400, runs_dir=None)
    last, calls = sum(whole.solves.values()) - whole.solves["sampling"] + 300, itertools.count()

    def simulator(theta):
        if next(calls) == last:
            raise KeyboardInterrupt
        return decay(theta)

    with pytest.raises(KeyboardInterrupt):
        emuinfer.infer(decay_problem(simulator), min_ess=400)
    resumed = emuinfer.infer(decay_problem(simulator), min_ess=400)
    assert_same_draws(resumed.draws, whole.draws)
    assert resumed.solves["sampling"] <= whole.solves["sampling"] - 295


def test_progress_shows_the_rounds_and_the_time_left():
    lines = []

    def display(meter):
        return nullcontext(lambda: lines.append(f"{meter.description}: {meter.in_words()}"))

    with progress.showing(display):
        emuinfer.infer(decay_problem(), min_ess=50)
    assert any(line.startswith("Sampling") and ", round 3, about" in line for line in lines)
    meter = progress.Meter("", done=110, total=200, inherited=100)
    meter.began -= 3600
    assert meter.in_words() == "110 of 200, about 9 h left"


@pytest.mark.parametrize("method", ["corrected", "exact"])
def test_a_stale_output_is_found_early_and_nothing_is_stored(method):
    file = [np.exp(-TIMES)]

    def solver(theta):
        if theta.sum() <= 2.35:
            file[0] = falling(theta)
        return file[0]

    result = emuinfer.infer(problem_of(solver), min_ess=400, method=method, out="out")
    assert (result.verdict, result.converged) == ("bad", False)
    assert "not-repeatable" in codes(result) and "--max-draws" not in " ".join(result.warnings)
    assert sum(result.solves.values()) < 600
    assert not [*Path("training_runs").rglob("runs-*"), *Path("training_runs").rglob("chains-*")]


@pytest.mark.parametrize("method", ["corrected", "exact"])
@pytest.mark.parametrize("jitter", [0.02, 1e-7])
def test_a_simulator_that_turns_random_late_is_caught_unless_that_is_harmless(method, jitter):
    calls, rng = itertools.count(), np.random.default_rng(0)

    def solver(theta):
        return falling(theta) + jitter * (next(calls) > 400) * rng.normal(size=30)

    result = emuinfer.infer(problem_of(solver), min_ess=300, method=method)
    assert ("not-repeatable" in codes(result)) == (jitter > 0.01) != result.converged


def test_outputs_that_saturate_are_no_fault():
    result = emuinfer.infer(problem_of(lambda theta: falling(theta.clip(max=1.8))), min_ess=100)
    assert result.verdict == "good"


@pytest.mark.parametrize("kind", ["plain", "wrapped", "of a program"])
def test_a_full_disk_stops_the_job_and_is_not_blamed_on_the_parameters(kind, monkeypatch):
    monkeypatch.setattr("emuinfer.designs.supervision.PAUSES", (0, 0))
    full, calls = OSError(errno.ENOSPC, "No space left on device"), itertools.count()

    def solver(theta):
        if next(calls) not in (5, 6, 7):
            return falling(theta)
        if kind == "of a program":
            raise subprocess.CalledProcessError(1, "solver", stderr=f"write: {full.strerror}")
        raise full if kind == "plain" else RuntimeError("the solve failed") from full

    with pytest.raises(InputError, match=r"fault of the machine.*No space left"):
        emuinfer.design(problem_of(solver), size=16)
    again = emuinfer.design(problem_of(solver), size=16)
    assert (again.solves, again.runs.failures()) == (11, {})


def test_sys_exit_fails_one_solve_and_is_not_stored():
    def solver(theta):
        return falling(theta) if theta[0] < 2.25 else sys.exit(3)

    runs = emuinfer.design(problem_of(solver), size=16).runs
    assert set(runs.reasons) == {"", "ended: it called sys.exit(3)"}
    assert emuinfer.design(problem_of(solver), size=16).solves == (~runs.solved).sum() == 4
