"""The priors of whole numbers and angles, and joint priors."""

import pickle

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import InputError, Parameter, Problem
from emuinfer.designs.plans import plan
from emuinfer.problems.space import ParameterSpace


def on_simplex(fractions):
    return 0.0 if sum(fractions.values()) < 1 else -np.inf


def fractions(count):
    return [Parameter(f"w{i}", 0, 1) for i in range(count)]


def test_a_design_gives_every_whole_number_as_many_runs():
    problem = Problem(lambda theta: theta, [Parameter("n", -1, 2, integer=True)])
    thetas = emuinfer.design(problem, size=64).runs.thetas
    assert [np.sum(thetas == n) for n in range(-1, 3)] == [16] * 4


@pytest.mark.parametrize(
    ("parameter", "masses"),
    [
        (Parameter("n", integer=True, prior=stats.binom(3, 0.5)), [1, 3, 3, 1]),
        (Parameter("n", 1, 4, integer=True, prior="log-uniform"), [12, 6, 4, 3]),
        (Parameter("n", 0, 3, integer=True, prior_mean=0, prior_sd=1), np.exp([0, -0.5, -2, -4.5])),
    ],
)
def test_a_whole_numbers_prior_has_its_masses(parameter, masses):
    values, masses = parameter.lower + np.arange(4), np.divide(masses, np.sum(masses))
    draws = parameter.quantiles((np.arange(1000) + 0.5) / 1000)
    assert np.exp(parameter.log_density(values)) == pytest.approx(masses)
    assert [np.mean(draws == value) for value in values] == pytest.approx(masses, abs=0.002)


@pytest.mark.parametrize("prior", [stats.norm(0, 10), stats.vonmises(32.8, scale=180 / np.pi)])
def test_an_angles_prior_wraps_round_the_circle(prior):
    angle = Parameter("bearing", 0, 360, periodic=True, prior=prior)
    assert angle.quantiles(np.array([0.3413, 0.6587])) == pytest.approx([10, 350], abs=0.1)
    assert angle.log_density(np.array([5.0, 355])) == pytest.approx([prior.logpdf(5)] * 2, abs=0.01)


def test_a_circle_is_cut_in_the_widest_gap_and_maps_back():
    space = ParameterSpace([Parameter("bearing", 0, 360, periodic=True)])
    angles = np.array([[350.0], [10], [80]])
    turned = space.cut_away_from(angles)
    assert turned.to_unit(angles)[:, 0] == pytest.approx(np.array([135, 155, 225]) / 360)
    assert turned.from_unit(turned.to_unit(angles)) == pytest.approx(angles)
    assert turned.parameters[0].identity() == space.parameters[0].identity()


@pytest.mark.parametrize("count", [3, pytest.param(14, marks=pytest.mark.slow)])
def test_draws_of_a_simplex_follow_dirichlets_law_and_continue_a_shorter_design(count):
    space = ParameterSpace(fractions(count), on_simplex)
    draws = space.from_prior(plan("sobol", 256, count))
    assert stats.kstest(draws.sum(axis=1), stats.beta(count, 1).cdf).pvalue > 0.001
    assert stats.kstest(draws[:, 1], stats.beta(1, count).cdf).pvalue > 0.001
    assert stats.kstest(draws[:, 1], stats.beta(1, 2 * count).cdf).pvalue < 0.001
    np.testing.assert_array_equal(space.from_prior(plan("sobol", 64, count)), draws[:64])
    assert space.supports(space.design_points(plan("lhs", 50, count))).all()
    assert pickle.loads(pickle.dumps(space)).joint is space.joint


def test_problems_with_other_joint_priors_are_other_problems():
    def identity(width):
        return Problem(
            np.copy, fractions(1), [1, 2, 3], version="1", log_prior=lambda p: -p["w0"] / width
        ).identity()

    assert identity(1) == identity(1) != identity(2)


@pytest.mark.parametrize(
    ("log_prior", "message"),
    [
        (lambda p: p["w0"] + p["w1"] < 1, "returned .*True.*logarithm"),
        (lambda p: None, "returned None"),
        (lambda p: [0.0, 0.0], "must return one number"),
        (lambda p: p["w9"], "raised KeyError.*mapping of w0, w1"),
        (lambda p: 0 if p["w0"] + p["w1"] == 1 else -np.inf, "leave out the last parameter"),
        (stats.norm(), "as a function"),
    ],
)
def test_a_joint_prior_that_cannot_work_is_refused(log_prior, message):
    with pytest.raises(InputError, match=message):
        emuinfer.design(Problem(np.copy, fractions(2), log_prior=log_prior), size=4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": 0.5, "upper": 3, "integer": True}, "give whole numbers"),
        ({"lower": 0, "upper": 3, "integer": True, "periodic": True}, "cannot be both"),
        ({"lower": 1, "upper": 3, "log": True, "periodic": True}, "no log scale"),
        ({"periodic": True, "prior": stats.vonmises(1)}, "two ends of one turn"),
        ({"lower": 0, "upper": 9, "prior": stats.poisson(3)}, "needs integer=True"),
        ({"lower": 5, "upper": 9, "integer": True, "prior": stats.binom(3, 0.5)}, "no density"),
        ({"lower": 1, "upper": 1e9, "integer": True, "prior": "log-uniform"}, "remove integer"),
        ({"lower": 0, "upper": 9, "integer": True, "prior_mean": "m", "prior_sd": 1}, "numbers"),
    ],
)
def test_a_whole_number_or_an_angle_that_cannot_work_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Parameter("n", **arguments)
