"""A coarse model saves solves, and never changes the answer."""

import numpy as np
import pytest

import emuinfer
from emuinfer import Emulator, InputError, Parameter, Problem, Signal
from emuinfer.emulation.coarse import FilledIn, follows_design

TIMES, SD = np.linspace(0, 6, 60), 0.02
BASIS = np.array([np.ones(60), TIMES / 6, np.sin(TIMES), np.cos(TIMES), np.sin(2 * TIMES)])
PARAMETERS = [Parameter(name, 0.2, 3) for name in "abcde"]
MEASURED = np.log([1.7, 0.9, 2.2, 1.2, 0.6]) @ BASIS + np.random.default_rng(0).normal(0, SD, 60)


def fine(theta):
    """It is linear in the logarithms, whose posterior is therefore all but normal."""
    return np.log(theta) @ BASIS


def few_per_cent_off(theta):
    return 1.03 * fine(theta * [1, 1.04, 0.98, 1, 1]) + 0.02 * theta[0] * np.cos(3 * TIMES)


def problem_with(coarse, measured=MEASURED, simulator=fine):
    return Problem(simulator, PARAMETERS, Signal("y", measured, sd=SD), coarse=coarse)


def errors_of(result, measured=MEASURED):
    """Return the worst error of a mean in sds, and the worst relative error of an sd."""
    covariance = SD**2 * np.linalg.inv(BASIS @ BASIS.T)
    means, sds = covariance @ BASIS @ measured / SD**2, np.sqrt(covariance.diagonal())
    logs = np.log(result.thetas())
    return np.abs((logs.mean(axis=0) - means) / sds).max(), np.abs(logs.std(axis=0) / sds - 1).max()


def test_fifty_solves_suffice_and_calls_of_the_coarse_model_are_none():
    calls = []
    counted = problem_with(few_per_cent_off, simulator=lambda theta: calls.append(1) or fine(theta))
    result = emuinfer.infer(counted, max_solves=50)
    assert result.converged and len(calls) == sum(result.solves.values()) <= 50
    shift, widening = errors_of(result)
    assert shift < 0.25 and widening < 0.1
    uncorrected = emuinfer.infer(problem_with(None, simulator=few_per_cent_off), min_ess=100)
    assert errors_of(uncorrected)[0] > 3


@pytest.mark.parametrize(
    "coarse",
    [
        few_per_cent_off,
        lambda theta: np.zeros(60),
        lambda theta: fine(theta) + 0.1 * np.sin(1e4 * theta.sum() * (TIMES + 1)),
        lambda theta: fine([*theta[:4], 0.62]),
        lambda theta: np.full(60, np.nan) if 1.7 < theta[0] < 1.72 else fine(theta),
        lambda theta: fine(theta) + 5 * (1.7 < theta[0] < 1.75),
    ],
    ids=["near", "useless", "rough", "blind to one", "fails on half the mass", "wrong on half"],
)
@pytest.mark.slow
def test_no_coarse_model_changes_the_answer(coarse):
    result = emuinfer.infer(problem_with(coarse), min_ess=600)
    shift, widening = errors_of(result)
    assert result.verdict == "good" and shift < 0.15 and widening < 0.12


@pytest.mark.slow
def test_a_mode_that_the_coarse_model_disfavours_keeps_its_mass():
    def parabola(theta):
        return theta[0] ** 2 * TIMES + theta[1]

    def lopsided(theta):
        return parabola(theta) + 0.2 * (theta[0] < 0) * np.sin(3 * TIMES)

    parameters = [Parameter("a", -2, 2), Parameter("b", 0, 2)]
    signal = Signal("y", parabola([1, 1]), sd=0.05)
    result = emuinfer.infer(Problem(parabola, parameters, signal, coarse=lopsided), min_ess=400)
    assert np.mean(result.draws["a"] < 0) == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
def test_an_emulator_over_the_prior_serves_later_data_with_other_gaps():
    with_gap = np.where(TIMES < 1, np.nan, MEASURED)
    trained = emuinfer.train(problem_with(None, with_gap), over="prior", training_runs=150)
    trained.emulator.save("prior.npz")
    later = fine([0.5, 2.0, 0.8, 2.5, 1.1])
    result = emuinfer.infer(problem_with(Emulator.load("prior.npz").predict, later), max_solves=60)
    assert result.converged and errors_of(result, later)[0] < 0.25


def test_a_result_has_an_emulator_that_stands_alone():
    emuinfer.infer(problem_with(few_per_cent_off), max_solves=50, min_ess=50, out="out")
    result = emuinfer.load("out")
    theta = result.thetas()[7]
    np.testing.assert_allclose(result.emulator.predict(theta)[0], fine(theta), atol=0.2 * SD)


@pytest.mark.parametrize(
    ("coarse", "message"),
    [
        ("cheap", "Give coarse as a function"),
        (lambda theta: fine(theta)[:10], "coarse model fails wherever"),
        (lambda theta: 1 / 0, "coarse model fails wherever.*ZeroDivision"),
    ],
)
def test_a_faulty_coarse_model_is_named(coarse, message):
    with pytest.raises(InputError, match=message):
        emuinfer.infer(problem_with(coarse))


def fails_above_two(theta):
    return np.full(60, np.nan) if theta[0] > 2 else fine(theta)


@pytest.mark.parametrize(
    ("coarse", "is_of_use"),
    [
        (few_per_cent_off, True),
        (lambda theta: fine(theta) + 100, True),
        (lambda theta: np.zeros(60), False),
        (fails_above_two, False),
    ],
    ids=["near", "off by a constant", "useless", "fails in places"],
)
def test_a_coarse_model_is_used_only_if_it_follows_the_design(coarse, is_of_use):
    problem = problem_with(coarse)
    design = problem.simulator.run(np.random.default_rng(0).uniform(0.2, 3, (40, 5)))
    assert follows_design(problem, design) == is_of_use


def test_the_gaps_of_a_coarse_model_are_filled_and_nothing_else_is_changed():
    filled = FilledIn(problem_with(fails_above_two).coarse, lambda thetas: 7 * thetas[:, :1])
    thetas = np.array([[1.5, 1, 2, 1, 1], [2.5, 1, 2, 1, 1]])
    np.testing.assert_allclose(filled.outputs_at(thetas), [fine(thetas[0]), np.full(60, 17.5)])
