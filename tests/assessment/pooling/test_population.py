"""Pooling against quadrature and closed forms."""

import numpy as np
import pytest
from scipy import stats

from emuinfer import Parameter
from emuinfer.assessment.pooling.population import pool
from scripts.studies.pooling import confounded, errors_of
from tests.assessment.pooling.helpers import pool_one, subject_from, warning_text

EFFECTS, SDS = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]], float)


def pool_eight_schools(prior_sd, states_prior):
    """Fit each school under a normal prior round −5, which the pooling may not be told of."""
    rng, precisions = np.random.default_rng(0), SDS**-2 + prior_sd**-2
    means = (EFFECTS / SDS**2 - 5 / prior_sd**2) / precisions
    prior = {"prior_mean": -5, "prior_sd": prior_sd} if states_prior else {}
    draws = rng.normal(means, precisions**-0.5, (2000, 8)).T
    return pool_one(Parameter("effect", -150, 150, **prior), draws)


@pytest.mark.parametrize("prior_sd", [1e4, 15.0])
def test_the_eight_schools(prior_sd):
    population, pooled = pool_eight_schools(prior_sd, states_prior=True)
    first = pooled.subjects["0"]["effect"]
    assert (population.mean.mean, population.mean.sd) == pytest.approx(
        (7.93, 5.18), abs=0.15 * 5.18
    )
    assert population.sd.median == pytest.approx(5.24, abs=0.15 * population.sd.sd)
    assert (first.mean, first.sd) == pytest.approx((11.40, 8.34), abs=0.15 * 8.34)
    assert not pooled.findings


def test_a_prior_that_is_left_in_misleads():
    assert pool_eight_schools(15.0, states_prior=False)[0].mean.mean < 7.93 - 0.5 * 5.18


@pytest.mark.parametrize(
    ("size", "count"),
    [
        (2, 10),
        pytest.param(2, 100, marks=pytest.mark.slow),
        pytest.param(4, 10, marks=pytest.mark.slow),
        pytest.param(4, 100, marks=pytest.mark.slow),
    ],
)
def test_confounded_parameters_match_the_closed_form(size, count):
    subjects, names, exact = confounded(size, count, seed=0)
    pooled = pool(subjects, names, {}, {}, 0)
    shift, stretch = errors_of(pooled, exact)
    assert shift < 0.25
    assert stretch < 0.2
    assert not warning_text(pooled)


@pytest.mark.slow
def test_a_correlation_is_told_from_the_subjects_errors():
    """The errors correlate by −0.8, and the subjects by 0.7. A third parameter is free of both."""
    rng, parameters = np.random.default_rng(5), [Parameter(name, -30, 30) for name in "abc"]
    among, within = (np.array([[1, r, 0], [r, 1, 0], [0, 0, 1]]) for r in (0.7, -0.8))
    observed = rng.multivariate_normal([0, 0, 0], among + 0.5 * within, 150)
    draws = observed[:, None] + rng.multivariate_normal([0, 0, 0], 0.5 * within, (150, 600))
    subjects = {
        str(k): subject_from(parameters, subject_draws) for k, subject_draws in enumerate(draws)
    }
    pooled = pool(subjects, ["a", "b"], {}, {}, 0)
    correlation = pooled.correlations["b", "a"]
    assert np.corrcoef(observed.T)[0, 1] < correlation.lower < 0.7 < correlation.upper
    assert not warning_text(pooled)


def test_a_flat_prior_on_a_log_scale_is_taken_out():
    rng = np.random.default_rng(1)
    observed = rng.normal(2, 1.2, 30)  # with an sd of 0.7, the flat prior moves each by 0.49
    draws = [np.exp(rng.normal(y + 0.49, 0.7, 1500)) for y in observed]
    population, _ = pool_one(Parameter("f", 1e-4, 1e5, log=True), draws)
    assert population.mean.mean == pytest.approx(observed.mean(), abs=0.05)
    assert population.typical.median == pytest.approx(np.exp(population.mean.median))


@pytest.mark.parametrize("error", [1e-3, pytest.param(0.6, marks=pytest.mark.slow)])
def test_a_population_that_a_bound_cuts_matches_quadrature(error):
    rng = np.random.default_rng(2)
    values = stats.truncnorm.rvs(-1, 5, 1, 1, 60, random_state=rng) + rng.normal(0, error, 60)
    ends = (np.array([[0], [6]]) - values) / error
    draws = stats.truncnorm.rvs(*ends, values, error, (1000, 60), random_state=rng).T
    population, pooled = pool_one(Parameter("x", 0, 6), draws)
    mean, sd = (grid[..., None] for grid in np.meshgrid(*[np.linspace(0.02, 5.98, 150)] * 2))
    spread = np.hypot(sd, error)
    centre, width = (mean * error**2 + values * sd**2) / spread**2, sd * error / spread
    inside = stats.norm.cdf(6, centre, width) - stats.norm.cdf(0, centre, width)
    inside /= stats.norm.cdf(6, mean, sd) - stats.norm.cdf(0, mean, sd)
    density = np.prod(stats.norm.pdf(values, mean, spread) * inside, axis=2, keepdims=True)
    exact = np.average(mean, weights=density)
    assert population.mean.mean == pytest.approx(exact, abs=0.2 * population.mean.sd)
    assert abs(values.mean() - exact) > 0.4 * population.mean.sd
    assert ("cut by them" in warning_text(pooled)) == (error < 0.1)


def test_a_new_subject_has_the_populations_spread_and_its_uncertainty():
    """With exact values and these flat priors, it follows Student's t."""
    values = np.random.default_rng(0).normal(3, 2, 12)
    draws = values[:, None] + np.random.default_rng(1).normal(0, 1e-3, (12, 400))
    new_subject = pool_one(Parameter("x", -50, 50), draws)[0].new_subject
    exact = stats.t(10, values.mean(), np.sqrt(values.var() * 12 / 10 * (1 + 1 / 12)))
    assert (new_subject.lower, new_subject.upper) == pytest.approx(
        exact.interval(0.95), abs=0.12 * exact.std()
    )


def test_chains_that_are_too_short_make_a_bad_verdict(monkeypatch):
    monkeypatch.setattr("emuinfer.assessment.pooling.hierarchy._MOST_ROUNDS", 1)
    monkeypatch.setattr("emuinfer.assessment.pooling.hierarchy._STEPS_PER_ROUND", 30)
    population, pooled = pool_eight_schools(1e4, states_prior=True)
    assert not population.converged
    assert [finding.code for finding in pooled.findings if finding.level == "bad"] == [
        "not-converged"
    ]
