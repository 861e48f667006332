"""A simulator that is not repeatable is caught, and a fault of the machine is not stored."""

import errno
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal

TIMES = np.linspace(0, 4, 30)
VALUES = 1.5 * np.exp(-0.8 * TIMES) + np.random.default_rng(1).normal(0, 0.05, 30)


def falling(theta):
    return theta[0] * np.exp(-theta[1] * TIMES)


def problem_of(function):
    parameters = [Parameter("a", 0, 3), Parameter("b", 0.1, 2)]
    return Problem(function, parameters, Signal("y", VALUES, TIMES, sd=0.05), version="1")


def codes(result):
    return [finding.code for finding in result.findings]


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
        noise = jitter * rng.normal(size=30)
        return falling(theta) + noise if next(calls) > 400 else falling(theta)

    result = emuinfer.infer(problem_of(solver), min_ess=300, method=method)
    is_harmful = jitter > 0.01
    assert ("not-repeatable" in codes(result)) == is_harmful
    assert result.converged != is_harmful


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
