"""Solves come in few, large batches, whatever the workers and despite an interruption."""

import itertools
from contextlib import nullcontext

import numpy as np
import pytest

import emuinfer
from emuinfer.core import progress
from emuinfer.machinery.executor import SerialExecutor
from tests.support import assert_same_draws, decay, decay_problem


@pytest.fixture
def batches(monkeypatch):
    """The size of each batch that the workers are given."""
    sizes = []

    def as_done(self, function, tasks):
        tasks = list(tasks)
        if isinstance(tasks[0][1], np.ndarray):  # solves, and not other work
            sizes.append(len(tasks))
        return enumerate(map(function, tasks))

    monkeypatch.setattr(SerialExecutor, "as_done", as_done)
    return sizes


def test_a_thousand_draws_take_few_rounds_and_one_solve_in_a_hundred_is_a_repeat(batches):
    calls = []

    def simulator(theta):
        calls.append(theta.tobytes())
        return decay(theta)

    result = emuinfer.infer(decay_problem(simulator), evidence=True, out="out")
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

    with progress.using_display(display):
        emuinfer.infer(decay_problem(), min_ess=50)
    assert any(line.startswith("Sampling") and ", round 3, about" in line for line in lines)
    meter = progress.Meter("", done=110, total=200, done_at_start=100)
    meter.began -= 3600
    assert meter.in_words() == "110 of 200, about 9 h left"
