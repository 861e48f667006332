"""A cap on the solves is kept, and what it buys is right or says that it may not be."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal, Study
from emuinfer.designs.repeatability import SOLVES_PER_REPEAT
from emuinfer.haemodynamics.solver import Solver
from scripts.battery import shapes
from tests.support import TIMES, assert_same_draws, decay, decay_problem


class Counted:
    def __init__(self, function=decay):
        self.function, self.calls = function, []

    def __call__(self, theta):
        self.calls.append(tuple(theta))
        return self.function(theta)


@pytest.fixture(scope="module")
def exact():
    return emuinfer.infer(decay_problem(), min_ess=3000, runs_dir=None)


def shifts(result, exact):
    """The largest error of a mean, in sds, and the largest relative error of an sd."""
    errors = []
    for name in exact.prior:
        rough, true = result.posterior[name], exact.posterior[name]
        errors.append([(rough.mean - true.mean) / true.sd, rough.sd / true.sd - 1])
    return np.abs(errors).max(axis=0)


@pytest.mark.slow
def test_a_larger_cap_repeats_no_solve_and_leads_from_unconverged_to_exact(exact):
    simulator, results = Counted(), {}
    for cap in (21, 110, 1200):
        before = len(simulator.calls)
        results[cap] = emuinfer.infer(decay_problem(simulator), max_solves=cap, min_ess=600)
        assert len(simulator.calls) - before == sum(results[cap].solves.values())
        repeats = len(simulator.calls) - len(set(simulator.calls))  # which test determinism
        repeats -= sum(result.solves.get("retest", 0) for result in results.values())
        assert 1 <= repeats <= 1 + len(simulator.calls) // SOLVES_PER_REPEAT
        assert len(simulator.calls) <= cap
    few, some, many = results.values()
    assert [(result.converged, result.approximate) for result in (few, some, many)] == [
        (False, True),
        (True, True),
        (True, False),
    ]
    assert "too few solves were left to measure" in few.warnings[0]
    assert some.approximation.describe() in some.warnings[0]
    assert some.approximation.mean_shift < 0.3
    assert (some.method, many.method, many.approximation) == ("emulator", "corrected", None)
    assert np.all(shifts(some, exact) < [0.2, 0.1])
    assert np.all(shifts(many, exact) < [0.2, 0.1])
    assert some.criteria.aic == pytest.approx(exact.criteria.aic, abs=0.1)
    again = emuinfer.infer(decay_problem(simulator), max_solves=5000, min_ess=600)
    assert sum(again.solves.values()) == again.solves["retest"] <= 4


def test_the_stated_bound_holds_the_monte_carlo_error():
    """A linear simulator is emulated exactly, so all the error is that of the draws."""
    parameters = [Parameter(name, -9, 9) for name in "ab"]
    problem = Problem(lambda x: x, parameters, Signal("y", [0, 0], sd=1))
    result = emuinfer.infer(problem, max_solves=150, min_ess=200, runs_dir=None)
    error = max(abs(summary.mean) for summary in result.posterior.values())
    assert result.emulation["log_likelihood_error"] < error / 5  # which alone would be no bound
    assert error < result.approximation.mean_shift < 0.3


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_workers():
    first, second = (
        emuinfer.infer(decay_problem(), max_solves=70, min_ess=100, workers=n, runs_dir=None)
        for n in (1, 5)
    )
    assert_same_draws(first.draws, second.draws)


@pytest.mark.slow
def test_a_simulator_that_no_emulator_can_follow_is_not_converged():
    def rough(theta):
        return decay(theta) + 0.1 * np.sin(1e5 * theta.sum()) * np.cos(3 * TIMES)

    result = emuinfer.infer(decay_problem(rough), max_solves=150, min_ess=100)
    assert not result.converged
    assert "Raise --max-solves" in " ".join(result.warnings)


@pytest.mark.slow
def test_correlated_noise_is_inferred_under_a_cap():
    options = {"noise": "correlated", "runs_dir": None}
    exact = emuinfer.infer(decay_problem(), **options)
    result = emuinfer.infer(decay_problem(), max_solves=300, **options)
    assert result.converged
    assert np.all(shifts(result, exact) < [0.2, 0.25])


@pytest.mark.slow
def test_a_ridge_is_one_mode():
    parameters = [Parameter("a", 0.2, 10), Parameter("b", 0.2, 10)]
    ridge = Problem(lambda x: [x[0] * x[1]], parameters, Signal("y", [4.0], sd=0.05))
    result = emuinfer.infer(ridge, max_solves=150)
    assert result.converged
    logarithms = np.log(result.draws["a"])  # uniform from log 0.4 to log 10
    assert logarithms.mean() == pytest.approx(np.log(2), abs=0.12)
    assert logarithms.std() == pytest.approx(np.log(25) / 12**0.5, rel=0.06)


def cut_problem():
    """The likelihood goes on rising where the simulator fails."""
    return shapes.cases()["border"].subject()[0]


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (5, 8))])
def test_uncorrected_draws_stay_out_of_where_the_simulator_fails(seed):
    result = emuinfer.infer(cut_problem(), max_solves=200, seed=seed)
    known = stats.truncnorm(-20, -1.5)
    draws, bound = result.draws["b"], result.approximation
    assert np.mean(draws > -1) < 0.005
    assert abs(draws.mean() - known.mean()) < min(bound.mean_shift, 0.25) * known.std()
    assert abs(draws.std() / known.std() - 1) < min(bound.sd_change, 0.2)


@pytest.mark.slow
def test_a_larger_cap_corrects_the_draws_at_a_border_of_failure():
    result = emuinfer.infer(cut_problem(), max_solves=9000, min_ess=400)
    assert (result.converged, result.approximate) == (True, False)
    assert result.mle["b"] == pytest.approx(-1.5, abs=0.1)
    assert result.posterior["b"].mean == pytest.approx(stats.truncnorm(-20, -1.5).mean(), abs=0.07)


@pytest.mark.slow
def test_a_rugged_landscape_is_not_converged():
    x = np.linspace(0, 50, 200)
    tone = Problem(
        lambda theta: theta[0] * np.sin(theta[1] * x),
        [Parameter("height", 0.1, 2), Parameter("pitch", 0.1, 10)],
        np.sin(9.4 * x) + 0.7 * np.sin(6.1 * x),
    )
    rugged = emuinfer.infer(tone, max_solves=150, min_ess=100)
    assert not rugged.converged
    assert rugged.draws["pitch"].size <= 400  # longer chains could not help
    assert "--max-draws" not in " ".join(rugged.warnings)


@pytest.mark.slow
def test_the_cap_covers_a_studys_predictions(sample_study, monkeypatch):
    study, solves, solve = Study.load(sample_study), [], Solver.solve
    exact = emuinfer.infer(study, "4d")

    def counted_solve(*arguments):
        solves.append(1)
        return solve(*arguments)

    monkeypatch.setattr(Solver, "solve", counted_solve)
    result = emuinfer.infer(study, "4d", max_solves=130, out="out")
    assert len(solves) == sum(result.solves.values()) <= 130
    assert result.converged
    assert json.loads(Path("out/summary.json").read_text())["models"]["4d"]["approximate"]
    assert np.all(shifts(result, exact) < [0.2, 0.1])
    for name, true in exact.derived.items():
        assert result.derived[name]["mean"] == pytest.approx(true["mean"], abs=0.4 * true["sd"])
        assert result.derived[name]["sd"] == pytest.approx(true["sd"], rel=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_solves": 0}, "whole number of at least 8"),
        ({"max_solves": 100, "method": "exact"}, "relies on a waveform emulator"),
    ],
)
def test_a_cap_that_cannot_work_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        emuinfer.infer(decay_problem(), **options)
