"""Student-t, log-normal, Poisson and user-defined noise, against scipy's densities."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from emuinfer.problems.noise.joint import Noise

TIMES = np.linspace(0, 4, 14)
TRUE_OUTPUT = 12 * np.exp(-0.9 * TIMES)
RNG = np.random.default_rng(0)
WITH_OUTLIER = TRUE_OUTPUT + 0.5 * RNG.standard_t(4, 14)
WITH_OUTLIER[2] += 6
POSITIVE = TRUE_OUTPUT * np.exp(0.4 * RNG.normal(size=14))
COUNTS = RNG.poisson(TRUE_OUTPUT)

# The midpoints of a grid over the two parameters, and of one over the noise's scale.
HEIGHTS, RATES = np.meshgrid(np.linspace(2, 30, 281)[1::2], np.linspace(0.3, 2, 241)[1::2])
GRID_OUTPUTS = HEIGHTS.reshape(-1, 1) * np.exp(-RATES.reshape(-1, 1) * TIMES)
SCALES = np.exp(np.linspace(np.log(0.1), np.log(4), 61)[1::2])

VARIANCE_PRIOR = {"noise_prior_variance": 0.3, "noise_prior_weight": 2}
LOG_INVERSE_GAMMA = stats.invgamma(1, scale=0.3).logpdf(SCALES**2) + 2 * np.log(SCALES)


def laplace_terms(observed, predicted, parameters):
    return -np.abs(observed - predicted) / parameters["scale"] - np.log(2 * parameters["scale"])


def poisson_terms(observed, predicted, parameters):
    return stats.poisson.logpmf(observed, predicted)


def student(degrees):
    return lambda outputs, scale: stats.t(degrees, outputs, scale)


def log_normal(outputs, scale):
    return stats.lognorm(scale, scale=outputs)


def poisson(outputs, _):
    return stats.poisson(outputs)


class Case(NamedTuple):
    observed: np.ndarray
    signal_options: dict
    distribution: Callable  # scipy's, given the outputs and the scale
    known_scale: float | None = None
    log_prior_of_scales: np.ndarray | None = None  # at each of SCALES, if the scale is inferred


CASES = {
    "student-t": Case(WITH_OUTLIER, {"noise": "student-t", "sd": 0.5}, student(4), known_scale=0.5),
    "cauchy, inferred": Case(
        WITH_OUTLIER,
        {"noise": "student-t", "degrees": 1, **VARIANCE_PRIOR},
        student(1),
        log_prior_of_scales=LOG_INVERSE_GAMMA,
    ),
    "log-normal": Case(POSITIVE, {"noise": "log-normal", "sd": 0.4}, log_normal, known_scale=0.4),
    "log-normal, inferred": Case(
        POSITIVE,
        {"noise": "log-normal", **VARIANCE_PRIOR},
        log_normal,
        log_prior_of_scales=LOG_INVERSE_GAMMA,
    ),
    "poisson": Case(COUNTS, {"noise": "poisson"}, poisson, known_scale=1.0),
    "user-defined": Case(
        WITH_OUTLIER,
        {"log_likelihood": laplace_terms},
        stats.laplace,
        log_prior_of_scales=np.zeros(SCALES.size),
    ),
}


def problem_of(observed, signal_options):
    parameters = [Parameter("height", 2, 30), Parameter("rate", 0.3, 2)]
    if signal_options.get("log_likelihood") is laplace_terms:
        parameters.append(Parameter("scale", 0.1, 4, prior="log-uniform"))
    signal = Signal("y", observed, TIMES, **signal_options)
    return Problem(lambda theta: theta[0] * np.exp(-theta[1] * TIMES), parameters, signal)


def log_density(distribution, observed):
    if hasattr(distribution, "logpmf"):
        return distribution.logpmf(observed)
    return distribution.logpdf(observed)


def log_posterior_on_grid(case):
    def log_likelihood(scale):
        return log_density(case.distribution(GRID_OUTPUTS, scale), case.observed).sum(axis=1)

    if case.known_scale is not None:
        return log_likelihood(case.known_scale)
    by_scale = np.array([log_likelihood(scale) for scale in SCALES])
    return logsumexp(by_scale + case.log_prior_of_scales[:, None], axis=0)


def worst_errors(result, log_posterior):
    """The worst error of a mean in sds, and the worst relative error of an sd."""
    weights, errors = softmax(log_posterior), []
    for name, grid in (("height", HEIGHTS.ravel()), ("rate", RATES.ravel())):
        mean = weights @ grid
        sd = np.sqrt(weights @ (grid - mean) ** 2)
        sampled = result.posterior[name]
        errors.append([abs(sampled.mean - mean) / sd, abs(sampled.sd / sd - 1)])
    return np.max(errors, axis=0)


def distribution_at_draws(case, draws):
    outputs = draws.height.values[..., None] * np.exp(-draws.rate.values[..., None] * TIMES)
    if case.known_scale is not None:
        return case.distribution(outputs, case.known_scale)
    scales = draws.scale if "log_likelihood" in case.signal_options else np.sqrt(draws.sigma2)
    return case.distribution(outputs, scales.values[..., None])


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
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow) if name == "user-defined" else name
        for name in CASES
    ],
)
def test_the_posterior_and_its_predictions_agree_with_scipy(name, options):
    case = CASES[name]
    # At an ESS of 800, the heavy tails of these posteriors leave an sd uncertain by 5% to 7%.
    ess = {"cauchy, inferred": 3200, "user-defined": 1600}.get(name, 800)
    result = emuinfer.infer(problem_of(case.observed, case.signal_options), min_ess=ess, **options)
    assert (result.converged, result.fits) == (True, True)
    assert np.all(worst_errors(result, log_posterior_on_grid(case)) < [0.15, 0.12])
    under_normal_noise = -7.5 * np.log(np.square(GRID_OUTPUTS - case.observed).sum(axis=1))
    assert np.any(worst_errors(result, under_normal_noise) > [0.2, 0.15])

    # The pointwise log-likelihood.
    data = result.to_arviz()
    distribution = distribution_at_draws(case, data.posterior.sel(draw=data.log_likelihood.draw))
    expected = log_density(distribution, case.observed)
    np.testing.assert_allclose(data.log_likelihood.y, expected, atol=1e-3)
    assert result.criteria.dic == pytest.approx(result.criteria.waic, abs=5)

    # The replicates, whose probabilities must be uniform.
    replicates = data.posterior_predictive.y.values
    probabilities = distribution.cdf(replicates)
    if name == "poisson":
        probabilities -= RNG.random(replicates.shape) * distribution.pmf(replicates)
    assert stats.kstest(probabilities.ravel(), "uniform").statistic < 0.02

    # The predictive band. One of whole numbers cannot hold exactly 95%.
    below_lower = distribution.cdf(result.bands["predictive_lower"])
    below_upper = distribution.cdf(result.bands["predictive_upper"])
    assert np.all(below_upper.mean(axis=(0, 1)) > 0.96)
    if name != "poisson":
        assert np.all(np.abs((below_upper - below_lower).mean(axis=(0, 1)) - 0.95) < 0.02)


def test_aic_is_taken_at_the_maximum_of_the_poisson_likelihood():
    result = emuinfer.infer(problem_of(COUNTS, {"noise": "poisson"}), min_ess=50)
    maximum = stats.poisson(GRID_OUTPUTS).logpmf(COUNTS).sum(axis=1).max()
    assert result.criteria.aic == pytest.approx(4 - 2 * maximum, abs=0.02)


def test_a_user_defined_likelihood_of_counts_has_whole_replicates():
    (term,) = Noise(problem_of(COUNTS, {"log_likelihood": poisson_terms})).terms
    replicates = term.replicate(np.tile(TRUE_OUTPUT, (500, 1)), np.ones((500, 2)), RNG)
    assert np.array_equal(replicates, replicates.round())
    np.testing.assert_allclose(replicates.mean(axis=0), TRUE_OUTPUT, atol=0.15, rtol=0.05)
    assert (replicates.var(axis=0) / TRUE_OUTPUT).mean() == pytest.approx(1, abs=0.06)


def test_a_user_defined_likelihood_sees_the_values_in_the_users_order():
    sds = np.array([1.0, 2, 3, 4, 5])

    def log_likelihood(observed, predicted, parameters):
        return -(((observed - predicted) / sds) ** 2)

    signal = Signal("y", [5, np.nan, 3, 2, 1], [4, 3, 2, 1, 0], log_likelihood=log_likelihood)
    noise = Noise(Problem(lambda theta: theta * np.ones(5), [Parameter("a", 0, 1)], signal))
    residual = signal.values  # that of an output of zero
    terms = noise.pointwise(residual, np.empty(0), np.zeros(1))
    np.testing.assert_allclose(terms, [-1 / 25, -1 / 4, -1, -25])


def test_overdispersed_counts_reject_poisson_noise():
    counts = np.random.default_rng(1).negative_binomial(1, 1 / (1 + 2 * TRUE_OUTPUT))
    result = emuinfer.infer(problem_of(counts, {"noise": "poisson"}), min_ess=50)
    assert "noise-rejected" in [finding.code for finding in result.findings]
    assert "negative binomial" in result.warnings[-1]


def summed_terms(observed, predicted, parameters):
    return -np.sum(observed - predicted)


def unknown_parameter(observed, predicted, parameters):
    return parameters["sd"]


@pytest.mark.parametrize(
    ("observed", "signal_options", "message"),
    [
        (TRUE_OUTPUT - 1, {"noise": "log-normal"}, "log-normal noise cannot give"),
        (TRUE_OUTPUT, {"noise": "poisson"}, "which is no count"),
        (COUNTS, {"noise": "poisson", "sd": 1}, "set their own variance"),
        (TRUE_OUTPUT, {"degrees": 3}, 'need noise "student-t"'),
        (TRUE_OUTPUT, {"log_likelihood": poisson_terms, "sd": 1}, "says all about its noise"),
        (TRUE_OUTPUT, {"log_likelihood": summed_terms}, "not their sum"),
        (TRUE_OUTPUT, {"log_likelihood": unknown_parameter}, "raised KeyError: 'sd'"),
        (TRUE_OUTPUT, {"log_likelihood": poisson_terms}, "have no likelihood"),
    ],
)
def test_a_signal_that_contradicts_its_noise_is_refused(observed, signal_options, message):
    with pytest.raises(InputError, match=message):
        emuinfer.infer(problem_of(observed, signal_options))
