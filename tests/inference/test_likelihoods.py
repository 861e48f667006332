"""Noise that is not normal, against quadrature of scipy's densities."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from emuinfer.problems.noise.product import Noise

TIMES = np.linspace(0, 4, 14)
MEAN = 12 * np.exp(-0.9 * TIMES)
RNG = np.random.default_rng(0)
WILD = MEAN + 0.5 * RNG.standard_t(4, 14) + 6 * (np.arange(14) == 2)
POSITIVE, COUNTS = MEAN * np.exp(0.4 * RNG.normal(size=14)), RNG.poisson(MEAN)
HEIGHTS, RATES = np.meshgrid(np.linspace(2, 30, 281)[1::2], np.linspace(0.3, 2, 241)[1::2])
OUTPUTS = HEIGHTS.reshape(-1, 1) * np.exp(-RATES.reshape(-1, 1) * TIMES)
SCALES = np.exp(np.linspace(np.log(0.1), np.log(4), 61)[1::2])
PRIOR = {"noise_prior_variance": 0.3, "noise_prior_weight": 2}
OF_SCALES = stats.invgamma(1, scale=0.3).logpdf(SCALES**2) + 2 * np.log(SCALES)


def laplace(observed, predicted, parameters):
    return -np.abs(observed - predicted) / parameters["scale"] - np.log(2 * parameters["scale"])


def own_counts(observed, predicted, parameters):
    return stats.poisson.logpmf(observed, predicted)


def student(degrees):
    return lambda outputs, scale: stats.t(degrees, outputs, scale)


def log_normal(outputs, scale):
    return stats.lognorm(scale, scale=outputs)


def poisson(outputs, _):
    return stats.poisson(outputs)


# The values, the signal's keys, the law, and the scale or else the log prior of each in SCALES.
CASES = {
    "student-t": (WILD, {"noise": "student-t", "sd": 0.5}, student(4), 0.5),
    "cauchy, inferred": (
        WILD,
        {"noise": "student-t", "degrees": 1, **PRIOR},
        student(1),
        OF_SCALES,
    ),
    "log-normal": (POSITIVE, {"noise": "log-normal", "sd": 0.4}, log_normal, 0.4),
    "log-normal, inferred": (POSITIVE, {"noise": "log-normal", **PRIOR}, log_normal, OF_SCALES),
    "poisson": (COUNTS, {"noise": "poisson"}, poisson, 1.0),
    "own": (WILD, {"log_likelihood": laplace}, stats.laplace, 0 * SCALES),
}


def problem(values, keys):
    parameters = [Parameter("height", 2, 30), Parameter("rate", 0.3, 2)]
    if keys.get("log_likelihood") is laplace:
        parameters.append(Parameter("scale", 0.1, 4, prior="log-uniform"))
    signal = Signal("y", values, TIMES, **keys)
    return Problem(lambda x: x[0] * np.exp(-x[1] * TIMES), parameters, signal)


def log_density(law, values):
    return law.logpmf(values) if hasattr(law, "logpmf") else law.logpdf(values)


def errors(result, heights):
    """The worst error of a mean in sds, and of an sd as a share."""
    weights, found = softmax(heights), []
    for name, grid in (("height", HEIGHTS.ravel()), ("rate", RATES.ravel())):
        mean = weights @ grid
        sd, own = np.sqrt(weights @ (grid - mean) ** 2), result.posterior[name]
        found.append([abs(own.mean - mean) / sd, abs(own.sd / sd - 1)])
    return np.max(found, axis=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"method": "exact"}, marks=pytest.mark.slow),
        pytest.param({"sampler": "hmc"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "own")) for n in CASES]
)
def test_each_agrees_with_quadrature(name, options):
    values, keys, law, scale = CASES[name]
    ess = 3200 if "cauchy" in name else 800  # at 800 its heavy tail leaves an sd uncertain by 7%
    result = emuinfer.infer(problem(values, keys), min_ess=ess, **options)
    scales, priors = (SCALES, scale) if np.ndim(scale) else ([scale], [0.0])
    each = [log_density(law(OUTPUTS, own), values).sum(axis=1) for own in scales]
    assert (result.converged, result.fits) == (True, True)
    assert np.all(errors(result, logsumexp(np.add(each, np.c_[priors]), axis=0)) < [0.15, 0.12])
    normal = -7.5 * np.log(np.square(OUTPUTS - values).sum(axis=1))
    assert np.any(errors(result, normal) > [0.2, 0.15])

    data = result.to_arviz()
    draws = data.posterior.sel(draw=data.log_likelihood.draw)
    outputs = draws.height.values[..., None] * np.exp(-draws.rate.values[..., None] * TIMES)
    if np.ndim(scale):
        scale = (draws.scale if name == "own" else np.sqrt(draws.sigma2)).values[..., None]
    at_draws = law(outputs, scale)
    np.testing.assert_allclose(data.log_likelihood.y, log_density(at_draws, values), atol=1e-3)
    assert result.criteria.dic == pytest.approx(result.criteria.waic, abs=5)
    replicates = data.posterior_predictive.y.values
    jitter = RNG.random(replicates.shape) * at_draws.pmf(replicates) if name == "poisson" else 0
    assert stats.kstest((at_draws.cdf(replicates) - jitter).ravel(), "uniform").statistic < 0.02
    lower, upper = (at_draws.cdf(result.bands[f"predictive_{end}"]) for end in ("lower", "upper"))
    assert np.all(upper.mean(axis=(0, 1)) > 0.96)
    assert name == "poisson" or np.all(np.abs((upper - lower).mean(axis=(0, 1)) - 0.95) < 0.02)


def test_aic_is_that_of_the_likelihoods_own_maximum():
    result = emuinfer.infer(problem(COUNTS, {"noise": "poisson"}), min_ess=50)
    highest = stats.poisson(OUTPUTS).logpmf(COUNTS).sum(axis=1).max()
    assert result.criteria.aic == pytest.approx(4 - 2 * highest, abs=0.02)


def test_an_own_likelihood_of_counts_has_whole_replicates():
    (term,) = Noise(problem(COUNTS, {"log_likelihood": own_counts})).terms
    replicates = term.replicate(np.tile(MEAN, (500, 1)), np.ones((500, 2)), RNG)
    assert np.array_equal(replicates, replicates.round())
    np.testing.assert_allclose(replicates.mean(axis=0), MEAN, atol=0.15, rtol=0.05)
    assert (replicates.var(axis=0) / MEAN).mean() == pytest.approx(1, abs=0.06)


def test_an_own_likelihood_sees_the_values_as_they_were_given():
    sds, values = np.array([1.0, 2, 3, 4, 5]), [5, np.nan, 3, 2, 1]
    signal = Signal(
        "y", values, [4, 3, 2, 1, 0], log_likelihood=lambda y, mean, _: -(((y - mean) / sds) ** 2)
    )
    noise = Noise(Problem(lambda x: x * np.ones(5), [Parameter("a", 0, 1)], signal))
    terms = signal.values  # the residuals of an output of zero
    np.testing.assert_allclose(
        noise.pointwise(terms, np.empty(0), np.zeros(1)), [-1 / 25, -1 / 4, -1, -25]
    )


def test_counts_that_spread_too_widely_are_told():
    spread = np.random.default_rng(1).negative_binomial(1, 1 / (1 + 2 * MEAN))
    result = emuinfer.infer(problem(spread, {"noise": "poisson"}), min_ess=50)
    assert result.noise_rejected
    assert "negative binomial" in result.warnings[-1]


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        (MEAN - 1, {"noise": "log-normal"}, "log-normal noise cannot give"),
        (MEAN, {"noise": "poisson"}, "which is no count"),
        (COUNTS, {"noise": "poisson", "sd": 1}, "set their own variance"),
        (MEAN, {"degrees": 3}, 'need noise "student-t"'),
        (MEAN, {"log_likelihood": own_counts, "sd": 1}, "says all about its noise"),
        (MEAN, {"log_likelihood": lambda y, mean, _: -np.sum(y - mean)}, "not their sum"),
        (MEAN, {"log_likelihood": lambda y, mean, given: given["sd"]}, "raised KeyError: 'sd'"),
        (MEAN, {"log_likelihood": own_counts}, "have no likelihood"),
    ],
)
def test_what_a_noise_cannot_explain_is_refused(values, keys, message):
    with pytest.raises(InputError, match=message):
        emuinfer.infer(problem(values, keys))
