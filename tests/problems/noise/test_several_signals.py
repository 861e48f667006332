"""The joint likelihood of two signals with different models of normal noise."""

from functools import partial
from itertools import product

import numpy as np
import pytest

import emuinfer
from emuinfer import Parameter, Problem, Signal
from emuinfer.inference.proposals.surrogate import emulated_log_density, evaluate, new_scratch
from tests.problems.two_signals import (
    LARGE_DESIGN,
    LARGE_LOG_LIKELIHOOD,
    SMALL_DESIGN,
    SMALL_LOG_LIKELIHOOD,
    SMALL_VALUES,
    TIMES,
    matches_quadrature,
    normal_log_likelihood,
    squared_distances,
    two_signal_problem,
)
from tests.support import trained


def midpoints(count):
    return np.linspace(0, 1, 2 * count + 1)[1::2]


def with_varying_sd():
    sd = np.linspace(1e-3, 6e-3, 64)
    return {"sd": sd}, normal_log_likelihood(SMALL_DESIGN, SMALL_VALUES, np.diag(sd**2))


def with_unknown_variance():
    squares = 20 * 3e-5 + squared_distances(SMALL_DESIGN, SMALL_VALUES, np.eye(64))
    return {"noise_prior_variance": 3e-5, "noise_prior_weight": 20}, -42 * np.log(squares)


def autoregressive(sd_is_known):
    lags = np.abs(TIMES[:, None] - TIMES)
    memories, shares = 126 ** midpoints(20) / 128, 1 - midpoints(20) ** 2
    log_likelihoods = []
    for memory, share in product(memories, shares):
        correlation = share * np.exp(-lags / memory) + (1 - share) * np.eye(64)
        squares = squared_distances(SMALL_DESIGN, SMALL_VALUES, correlation)
        of_squares = -0.5 * squares / 4e-6 if sd_is_known else -34 * np.log(4 * 4e-6 + squares)
        log_likelihoods.append(of_squares - 0.5 * np.linalg.slogdet(correlation)[1])
    scale = {"sd": 2e-3} if sd_is_known else {"noise_prior_variance": 4e-6, "noise_prior_weight": 4}
    return scale | {"noise": "correlated"}, np.logaddexp.reduce(log_likelihoods)


def periodic():
    """Sum the density over its hyperparameters. test_spectral.py checks the density itself."""
    options = {"period": 1.0, "noise": "correlated"}
    noise = trained(two_signal_problem(**options)).posterior.noise.terms[1]
    design, observed = noise.project(SMALL_DESIGN.T).T, noise.project(SMALL_VALUES)
    log_likelihoods = []
    for hyper in product(midpoints(24), midpoints(6), midpoints(6)):
        noise_values = noise.best_values(None, hyper, with_prior=True)
        inverse_sds = noise.standardise(np.ones(noise.count), noise_values, None)
        log_likelihoods.append(normal_log_likelihood(design, observed, np.diag(inverse_sds**-2.0)))
    return options, np.logaddexp.reduce(log_likelihoods)


# Each returns the small signal's options, and its log-likelihood at every point of the grid.
NOISES = {
    "varying sd": with_varying_sd,
    "unknown variance": with_unknown_variance,
    "autoregressive": partial(autoregressive, sd_is_known=False),
    "autoregressive with sd": partial(autoregressive, sd_is_known=True),
    "periodic": periodic,
}


def rejects_noise(result):
    return any(finding.code == "noise-rejected" for finding in result.findings)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.slow
def test_the_posterior_under_a_noise_agrees_with_quadrature(noise):
    options, log_likelihood = NOISES[noise]()
    result = emuinfer.infer(two_signal_problem(**options), noise="iid", min_ess=2500)
    assert result.converged
    assert matches_quadrature(result, LARGE_LOG_LIKELIHOOD + log_likelihood)
    assert not matches_quadrature(result, LARGE_LOG_LIKELIHOOD + SMALL_LOG_LIKELIHOOD)


def test_auto_chooses_the_noise_signal_by_signal():
    """The white signal is long, since 64 of its values could not show that it is white."""
    long_design = np.tile(LARGE_DESIGN, (8, 1))
    size = len(long_design)
    observed = long_design @ [1, 2] + np.random.default_rng(1).normal(0, 2e3, size)
    problem = Problem(
        lambda theta: {"small": SMALL_DESIGN @ theta, "large": long_design @ theta},
        [Parameter("a", 0.05, 4), Parameter("b", -2, 5)],
        [Signal("large", observed, np.arange(size), 2e3), Signal("small", SMALL_VALUES, TIMES)],
    )
    result = emuinfer.infer(problem, noise="auto", min_ess=100)
    noises = [measurement["noise"] for measurement in result.measurements.values()]
    assert noises == ["iid", "correlated"]
    assert not rejects_noise(result)
    assert rejects_noise(emuinfer.infer(problem, noise="iid", min_ess=100))


@pytest.mark.parametrize(
    ("prior", "noise_options"),
    [
        ("log-normal", {"noise": "correlated"}),
        ("hierarchical", {"noise": "correlated", "period": 1.0}),
        ("scipy", {}),
    ],
)
def test_the_gradient_matches_finite_differences(prior, noise_options):
    stage = trained(two_signal_problem(prior, **noise_options)).main_emulator
    surrogate, scratch = stage.surrogate, new_scratch(stage.surrogate)
    for position in stage.pilot.draws[::400].clip(0.01, 0.99):
        evaluate(surrogate, position, scratch, True)
        differences = [
            emulated_log_density(surrogate, position + step)
            - emulated_log_density(surrogate, position - step)
            for step in 1e-6 * np.eye(position.size)
        ]
        np.testing.assert_allclose(
            scratch.gradient, np.array(differences) / 2e-6, rtol=1e-3, atol=1e-2
        )
