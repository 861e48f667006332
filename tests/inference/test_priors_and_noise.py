"""A linear model of two signals, a million times apart in size, against quadrature."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import emuinfer
from emuinfer import Parameter, Problem, Signal
from emuinfer.assessment.diagnostics import mean_error
from emuinfer.inference.proposals.surrogate import emulated_log_density, evaluate, new_scratch
from tests.support import only_quick, trained

TIMES = np.linspace(0, 1, 64, endpoint=False)
WAVE = 2 * np.pi * TIMES
# The large signal sees mostly a + b, so the posterior is right only if the small one counts.
LARGE = 1e3 * np.column_stack([1 + 0.1 * np.sin(WAVE), np.ones(64)])
SMALL = 1e-3 * np.column_stack([np.cos(WAVE), 0.3 - np.cos(WAVE)])
RNG = np.random.default_rng(0)
LARGE_VALUES = LARGE @ [1, 2] + RNG.normal(0, 2e3, 64)
SMALL_VALUES = SMALL @ [1, 2] + 2e-3 * np.convolve(RNG.normal(size=67), np.ones(4) / 2, "valid")
A, B = np.meshgrid(np.linspace(0.05, 4, 240), np.linspace(-2, 5, 240), indexing="ij")
GRID = np.column_stack([A.ravel(), B.ravel()])


def problem(*others, prior=None, **noise):
    parameters = [Parameter("a", 0.05, 4, **prior or {}), Parameter("b", -2, 5), *others]
    signals = [
        Signal("large", LARGE_VALUES, TIMES, 2e3),
        Signal("small", SMALL_VALUES, TIMES, **noise),
    ]
    return Problem(lambda x: {"small": SMALL @ x[:2], "large": LARGE @ x[:2]}, parameters, signals)


def squares(design, values, covariance):
    """The Mahalanobis distance at each point of the grid."""
    both = np.column_stack([design, -values])
    form = both.T @ np.linalg.solve(covariance, both)
    return ((GRID @ form[:2, :2] + 2 * form[2, :2]) * GRID).sum(axis=1) + form[2, 2]


def gaussian(design, values, covariance):
    return -0.5 * (squares(design, values, covariance) + np.linalg.slogdet(covariance)[1])


OF_LARGE = gaussian(LARGE, LARGE_VALUES, 4e6 * np.eye(64))
OF_SMALL = gaussian(SMALL, SMALL_VALUES, 4e-6 * np.eye(64))


def matches(result, log_density):
    """Means and variances agree within four Monte Carlo errors."""
    weights = softmax(log_density)
    for name, values in zip("ab", GRID.T, strict=True):
        mean = weights @ values
        for power in (1, 2):
            found = (result.draws[name] - mean) ** power
            if abs(found.mean() - weights @ (values - mean) ** power) > 4 * mean_error(found):
                return False
    return True


def pooled(a):
    """A normal prior that is cut to the bounds, averaged over its mean and its sd."""
    means, sds = np.meshgrid(np.linspace(1.5, 3, 41)[1::2], np.linspace(0.1, 0.6, 41)[1::2])
    law = stats.truncnorm((0.05 - means) / sds, (4 - means) / sds, means, sds)
    return np.log([law.pdf(value).mean() for value in a])


PRIORS = {
    "flat": ({}, np.zeros_like),
    "normal": ({"prior_mean": 2, "prior_sd": 0.3}, stats.norm(2, 0.3).logpdf),
    "log-uniform": ({"prior": "log-uniform"}, lambda a: -np.log(a)),
    "log-normal": (
        {"prior": "log-normal", "prior_mean": 0.5, "prior_sd": 0.3},
        stats.lognorm(0.3, scale=np.exp(0.5)).logpdf,
    ),
    "scipy": ({"prior": stats.gamma(9, scale=0.2)}, stats.gamma(9, scale=0.2).logpdf),
    "pooled": ({"prior_mean": "centre", "prior_sd": "spread"}, pooled),
}
PARENTS = [Parameter("centre", 1.5, 3), Parameter("spread", 0.1, 0.6)]


@pytest.mark.parametrize("name", only_quick(PRIORS, "normal", "log-uniform", "scipy"))
def test_each_prior(name):
    keys, log_prior = PRIORS[name]
    subject = problem(*PARENTS * (name == "pooled"), prior=keys, sd=2e-3)
    result = emuinfer.infer(subject, noise="iid", min_ess=3000)
    prior = np.repeat(log_prior(A[:, 0]), A.shape[1])
    assert result.converged
    assert matches(result, OF_LARGE + OF_SMALL + prior)
    assert matches(result, OF_LARGE + OF_SMALL) == (name == "flat")
    assert not matches(result, OF_LARGE + prior)


def with_each_sd():
    sd = np.linspace(1e-3, 6e-3, 64)
    return {"sd": sd}, gaussian(SMALL, SMALL_VALUES, np.diag(sd**2))


def with_unknown_variance():
    scatter = 20 * 3e-5 + squares(SMALL, SMALL_VALUES, np.eye(64))
    return {"noise_prior_variance": 3e-5, "noise_prior_weight": 20}, -42 * np.log(scatter)


def autoregressive(known):
    lags, middles, terms = np.abs(TIMES[:, None] - TIMES), np.linspace(0, 1, 41)[1::2], []
    for memory, share in product(126**middles / 128, 1 - middles**2):
        correlation = share * np.exp(-lags / memory) + (1 - share) * np.eye(64)
        distance = squares(SMALL, SMALL_VALUES, correlation)
        term = -0.5 * distance / 4e-6 if known else -34 * np.log(4 * 4e-6 + distance)
        terms.append(term - 0.5 * np.linalg.slogdet(correlation)[1])
    keys = {"sd": 2e-3} if known else {"noise_prior_variance": 4e-6, "noise_prior_weight": 4}
    return keys | {"noise": "correlated"}, np.logaddexp.reduce(terms)


def periodic():
    """Sum the density, which test_spectral holds to a dense Gaussian, over its own parameters."""
    keys = {"period": 1.0, "noise": "correlated"}
    noise = trained(problem(**keys)).posterior.noise.terms[1]
    design, values, terms = noise.project(SMALL.T).T, noise.project(SMALL_VALUES), []
    for hyper in product(np.linspace(0, 1, 49)[1::2], *[np.linspace(0, 1, 13)[1::2]] * 2):
        scales = noise.standardise(np.ones(noise.count), noise.best_values(None, hyper, True), None)
        terms.append(gaussian(design, values, np.diag(scales**-2.0)))
    return keys, np.logaddexp.reduce(terms)


NOISES = {
    "each sd": with_each_sd,
    "unknown": with_unknown_variance,
    "autoregressive": lambda: autoregressive(known=False),
    "autoregressive with sd": lambda: autoregressive(known=True),
    "periodic": periodic,
}


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.slow
def test_each_noise(name):
    keys, log_likelihood = NOISES[name]()
    result = emuinfer.infer(problem(**keys), noise="iid", min_ess=2500)
    assert result.converged
    assert matches(result, OF_LARGE + log_likelihood)
    assert not matches(result, OF_LARGE + OF_SMALL)


def test_auto_chooses_for_each_signal():
    """The white signal is long, since 64 of its values could not show that it is white."""
    large = np.tile(LARGE, (8, 1))
    values = large @ [1, 2] + np.random.default_rng(1).normal(0, 2e3, len(large))
    subject = Problem(
        lambda x: {"small": SMALL @ x, "large": large @ x},
        [Parameter("a", 0.05, 4), Parameter("b", -2, 5)],
        [Signal("large", values, np.arange(len(large)), 2e3), Signal("small", SMALL_VALUES, TIMES)],
    )
    result = emuinfer.infer(subject, noise="auto", min_ess=100)
    assert [each["noise"] for each in result.measurements.values()] == ["iid", "correlated"]
    assert not result.noise_rejected
    assert emuinfer.infer(subject, noise="iid", min_ess=100).noise_rejected


@pytest.mark.parametrize(
    ("prior", "noise"),
    [
        ("log-normal", {"noise": "correlated"}),
        ("pooled", {"noise": "correlated", "period": 1.0}),
        ("scipy", {}),
    ],
)
def test_the_gradient_matches_finite_differences(prior, noise):
    subject = problem(*PARENTS * (prior == "pooled"), prior=PRIORS[prior][0], **noise)
    stage = trained(subject).stage
    surrogate, scratch = stage.surrogate, new_scratch(stage.surrogate)
    for position in stage.pilot.draws[::400].clip(0.01, 0.99):
        evaluate(surrogate, position, scratch, True)
        differences = [
            emulated_log_density(surrogate, position + step)
            - emulated_log_density(surrogate, position - step)
            for step in 1e-6 * np.eye(position.size)
        ]
        np.testing.assert_allclose(
            scratch.slopes, np.array(differences) / 2e-6, rtol=1e-3, atol=1e-2
        )
