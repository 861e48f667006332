"""Censored values, against scipy's normal distribution and quadrature."""

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from emuinfer.problems.noise.joint import Noise

TIMES = np.linspace(0, 4, 30)
SD, LOWER, UPPER = 0.2, 0.5, 2.5
PARAMETERS = [Parameter("a", 1, 10), Parameter("k", 0.1, 3)]


def curve(theta):
    return theta[0] * np.exp(-theta[1] * TIMES)


OBSERVED = (curve([5, 0.9]) + np.random.default_rng(0).normal(0, SD, 30)).clip(LOWER, UPPER)


def log_likelihoods(outputs):
    noise = stats.norm(outputs, SD)
    at_limits = np.where(OBSERVED == LOWER, noise.logcdf(LOWER), noise.logsf(UPPER))
    return np.where((OBSERVED > LOWER) & (OBSERVED < UPPER), noise.logpdf(OBSERVED), at_limits)


def decay_problem(values=OBSERVED, **noise):
    return Problem(curve, PARAMETERS, Signal("y", values, **{"sd": SD} | noise))


@pytest.mark.parametrize("theta", [(5, 0.9), (1, 3), (10, 0.1), (1e4, 0.1)])
def test_the_likelihood_and_its_gradient_are_right_far_into_the_tails(theta):
    (term,) = Noise(decay_problem(limits=(LOWER, UPPER))).terms
    outputs, none = curve(theta), np.empty(0)
    coefficients = term.project(OBSERVED - outputs)
    log_likelihood, gradient, _ = term.evaluate(coefficients, none)
    assert log_likelihood + term.log_constant() == pytest.approx(log_likelihoods(outputs).sum())
    assert term.pointwise(coefficients, none) == pytest.approx(log_likelihoods(outputs))
    step = 1e-4
    rises = log_likelihoods(outputs - step * SD) - log_likelihoods(outputs + step * SD)
    assert gradient == pytest.approx(rises / (2 * step), rel=1e-4, abs=1e-8)


def test_the_posterior_is_that_of_quadrature_and_is_not_without_the_limits():
    grid = np.stack(np.meshgrid(np.linspace(2.5, 9, 200), np.linspace(0.5, 1.4, 200)), -1)
    thetas = grid.reshape(-1, 2)
    weights = np.exp(log_likelihoods(curve(thetas.T[..., None])).sum(axis=1))
    means = np.average(thetas, axis=0, weights=weights)
    sds = np.sqrt(np.average(np.square(thetas - means), axis=0, weights=weights))

    result = emuinfer.infer(decay_problem(limits=(LOWER, UPPER)))
    assert np.abs((result.thetas().mean(axis=0) - means) / sds).max() < 0.15
    assert result.thetas().std(axis=0) == pytest.approx(sds, rel=0.1)
    assert result.verdict == "good" and result.measurements["y"].rms_error < SD
    assert result.bands["predictive_upper"].max() == UPPER
    assert sum(result.solves.values()) < 5000

    ignoring = emuinfer.optimize(decay_problem(noise="iid"))
    assert abs(ignoring["a"] - means[0]) > 3 * sds[0]


def test_each_value_may_have_its_own_limit_and_single_precision_reaches_it():
    values = np.array([3.7, 1.0, np.nan, 0.1], dtype=np.float32)
    signal = Signal("y", values, [3, 2, 1, 0], sd=1, limits=([0, 0, 0, 0.1], 3.7))
    assert signal.censored_sides().tolist() == [-1, 0, 1]


@pytest.mark.parametrize(
    ("noise", "complaint"),
    [
        ({"limits": (None, 2.0)}, "beyond its limits"),
        ({"limits": (UPPER, LOWER)}, "the lower first"),
        ({"limits": UPPER}, r"as \(lower, upper\)"),
        ({"limits": (None, [1, 2])}, "or 30 of them"),
        ({"limits": (None, UPPER), "sd": None}, "its sd"),
        ({"limits": (None, UPPER), "noise": "student-t"}, "independent, normal noise"),
    ],
)
def test_bad_limits_are_refused(noise, complaint):
    with pytest.raises(InputError, match=complaint):
        decay_problem(**noise)
