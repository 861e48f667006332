"""Pooling against quadrature and closed forms."""

import numpy as np
import pytest
from scipy import stats

from emuinfer import Parameter
from emuinfer.assessment.pooling.hierarchy import Hierarchy, Populations
from emuinfer.assessment.pooling.likelihoods import Likelihood
from emuinfer.assessment.pooling.population import pool
from emuinfer.assessment.pooling.subjects import OwnPrior, Subject
from scripts.studies.pooling import confounded, errors_of

slow = pytest.mark.slow
EFFECTS, SDS = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]], float)


def subject(parameters, draws):
    columns = dict(zip(parameters, draws.reshape(len(draws), -1).T, strict=True))
    priors = {own.name: OwnPrior.of(own, values) for own, values in columns.items()}
    return Subject({own.name: values for own, values in columns.items()}, priors, len(draws))


def pool_one(parameter, draws, **priors):
    subjects = {str(k): subject([parameter], own) for k, own in enumerate(draws)}
    found = pool(subjects, [parameter.name], {}, {parameter.name: priors}, 0)
    return found.population[parameter.name], found


def warnings(pooled):
    return " ".join(own.text for own in pooled.findings if own.level != "note")


def schools(prior_sd, told):
    """Fit each under a normal prior round −5, and tell the pooling of that prior or not."""
    rng, precisions = np.random.default_rng(0), SDS**-2 + prior_sd**-2
    means = (EFFECTS / SDS**2 - 5 / prior_sd**2) / precisions
    prior = {"prior_mean": -5, "prior_sd": prior_sd} if told else {}
    draws = rng.normal(means, precisions**-0.5, (2000, 8)).T
    return pool_one(Parameter("effect", -150, 150, **prior), draws)


@pytest.mark.parametrize("prior_sd", [1e4, 15.0])
def test_the_eight_schools(prior_sd):
    whole, pooled = schools(prior_sd, told=True)
    first = pooled.subjects["0"]["effect"]
    assert (whole.mean.mean, whole.mean.sd) == pytest.approx((7.93, 5.18), abs=0.15 * 5.18)
    assert whole.sd.median == pytest.approx(5.24, abs=0.15 * whole.sd.sd)
    assert (first.mean, first.sd) == pytest.approx((11.40, 8.34), abs=0.15 * 8.34)
    assert not pooled.findings


def test_a_prior_that_is_left_in_misleads():
    assert schools(15.0, told=False)[0].mean.mean < 7.93 - 0.5 * 5.18


@pytest.mark.parametrize(
    ("size", "count"),
    [(2, 10), *(pytest.param(*own, marks=slow) for own in ((2, 100), (4, 10), (4, 100)))],
)
def test_confounded_parameters_match_the_closed_form(size, count):
    subjects, names, exact = confounded(size, count, seed=0)
    pooled = pool(subjects, names, {}, {}, 0)
    shift, stretch = errors_of(pooled, exact)
    assert shift < 0.25
    assert stretch < 0.2
    assert not warnings(pooled)


def test_one_of_a_confounded_pair_is_wrong_and_says_so():
    subjects, _, exact = confounded(2, 100, seed=0)
    alone = pool(subjects, ["x0"], {}, {}, 0)
    assert abs(alone.population["x0"].mean.mean - exact[0, 0]) > 1.5 * exact[1, 0]
    (finding,) = (own for own in alone.findings if own.code == "confounded")
    assert (finding.level, finding.about) == ("warning", "x0")
    assert "x1" in finding.text


@slow
def test_a_correlation_is_told_from_the_subjects_errors():
    """The errors correlate by −0.8, and the subjects by 0.7. A third parameter is free of both."""
    rng, parameters = np.random.default_rng(5), [Parameter(name, -30, 30) for name in "abc"]
    among, within = (np.array([[1, r, 0], [r, 1, 0], [0, 0, 1]]) for r in (0.7, -0.8))
    seen = rng.multivariate_normal([0, 0, 0], among + 0.5 * within, 150)
    draws = seen[:, None] + rng.multivariate_normal([0, 0, 0], 0.5 * within, (150, 600))
    subjects = {str(k): subject(parameters, own) for k, own in enumerate(draws)}
    pooled = pool(subjects, ["a", "b"], {}, {}, 0)
    found = pooled.correlations["b", "a"]
    assert np.corrcoef(seen.T)[0, 1] < found.lower < 0.7 < found.upper
    assert not warnings(pooled)


def test_the_prior_makes_all_correlation_matrices_equally_likely():
    """Then each correlation of four parameters has the variance 1/5 (Joe 2006)."""
    rng, parameters = np.random.default_rng(6), [Parameter(name, -9, 9) for name in "abcd"]
    model = Hierarchy([subject(parameters, rng.normal(size=(50, 4)))] * 2, {}, {})
    angles = rng.logistic(0, 0.5, (40_000, 6))
    populations, logs = model._populations(np.hstack([np.ones((len(angles), 8)), angles]))
    weights = np.exp(logs - stats.logistic.logpdf(angles, 0, 0.5).sum(axis=1))
    variances = np.average(populations.correlations**2, axis=0, weights=weights)
    assert variances[np.tril_indices(4, -1)] == pytest.approx(0.2, abs=0.01)


def test_a_bent_and_cut_likelihood_integrates_as_on_a_grid():
    rng, shape = np.random.default_rng(7), stats.gamma(3, scale=0.6)
    parameters = [Parameter("a", 0, 4, prior=shape), Parameter("b", -1, 3)]
    a, b = (own.ravel() for own in np.meshgrid(np.linspace(0, 4, 400), np.linspace(-1, 3, 400)))
    likelihood = stats.norm.pdf(a * b, 1.0, 0.4)
    weights = likelihood * shape.pdf(a)
    own = subject([*parameters], np.c_[a, b][rng.choice(a.size, 4000, p=weights / weights.sum())])
    means = np.array([[1, 1], [2.5, 0.5], [0.6, 2], [2, 2], [1, 0]], float)
    sds, pair = np.full((5, 2), 0.7), np.array([[1, 0.4], [0.4, 1]])
    curves = [stats.multivariate_normal.pdf(np.c_[a, b], mean, 0.49 * pair) for mean in means]
    exact = np.log([np.average(likelihood, weights=curve) for curve in curves])
    populations = Populations(means[:, None], sds, np.tile(pair, (5, 1, 1)))
    found = Hierarchy([own], {}, {}).log_likelihoods([Likelihood(own, rng).bumps()], populations)
    assert np.ptp(exact) > 1
    assert np.ptp(found[:, 0] - exact) < 0.15


def test_a_flat_prior_on_a_log_scale_is_taken_out():
    rng = np.random.default_rng(1)
    observed = rng.normal(2, 1.2, 30)  # with an sd of 0.7, the flat prior moves each by 0.49
    draws = [np.exp(rng.normal(y + 0.49, 0.7, 1500)) for y in observed]
    whole, _ = pool_one(Parameter("f", 1e-4, 1e5, log=True), draws)
    assert whole.mean.mean == pytest.approx(observed.mean(), abs=0.05)
    assert whole.typical.median == pytest.approx(np.exp(whole.mean.median))


@pytest.mark.parametrize("error", [1e-3, pytest.param(0.6, marks=slow)])
def test_a_population_that_a_bound_cuts_matches_quadrature(error):
    rng = np.random.default_rng(2)
    values = stats.truncnorm.rvs(-1, 5, 1, 1, 60, random_state=rng) + rng.normal(0, error, 60)
    ends = (np.array([[0], [6]]) - values) / error
    draws = stats.truncnorm.rvs(*ends, values, error, (1000, 60), random_state=rng).T
    whole, pooled = pool_one(Parameter("x", 0, 6), draws)
    mean, sd = (own[..., None] for own in np.meshgrid(*[np.linspace(0.02, 5.98, 150)] * 2))
    spread = np.hypot(sd, error)
    centre, width = (mean * error**2 + values * sd**2) / spread**2, sd * error / spread
    inside = stats.norm.cdf(6, centre, width) - stats.norm.cdf(0, centre, width)
    inside /= stats.norm.cdf(6, mean, sd) - stats.norm.cdf(0, mean, sd)
    density = np.prod(stats.norm.pdf(values, mean, spread) * inside, axis=2, keepdims=True)
    exact = np.average(mean, weights=density)
    assert whole.mean.mean == pytest.approx(exact, abs=0.2 * whole.mean.sd)
    assert abs(values.mean() - exact) > 0.4 * whole.mean.sd
    assert ("cut by them" in warnings(pooled)) == (error < 0.1)


@slow
def test_few_subjects_and_few_draws_are_told():
    rng, parameter = np.random.default_rng(3), Parameter("x", -50, 50)
    draws = [*rng.normal(0, 0.05, (3, 500)), rng.normal(0, 10, 200)]
    assert "too few for a flat prior" in warnings(pool_one(parameter, draws)[1])
    (note,) = pool_one(parameter, draws, sd=stats.halfnorm(0, 0.2))[1].findings
    assert (note.code, note.level) == ("pooling-approximate", "note")
    assert "Few draws of 3 " in note.text
    draws[-1] = rng.normal(8, 1.5, 200)
    assert "puts 3 beyond" in warnings(pool_one(parameter, draws, sd=stats.halfnorm(0, 0.2))[1])


@pytest.mark.parametrize("prior", [{}, {"prior_mean": 0.0, "prior_sd": 1.0}])
def test_subjects_who_know_nothing_do_not_add_up_to_knowledge(prior):
    rng, parameter = np.random.default_rng(4), Parameter("x", -6, 6, **prior)
    draws = parameter.quantiles(rng.random((20, 300)))
    assert "do not know x" in warnings(pool_one(parameter, draws)[1])


def test_a_new_subject_has_the_populations_spread_and_its_doubt():
    """With exact values and these flat priors, it follows Student's t."""
    values = np.random.default_rng(0).normal(3, 2, 12)
    draws = values[:, None] + np.random.default_rng(1).normal(0, 1e-3, (12, 400))
    found = pool_one(Parameter("x", -50, 50), draws)[0].new_subject
    exact = stats.t(10, values.mean(), np.sqrt(values.var() * 12 / 10 * (1 + 1 / 12)))
    assert (found.lower, found.upper) == pytest.approx(exact.interval(0.95), abs=0.12 * exact.std())


def test_chains_that_are_too_short_make_a_bad_verdict(monkeypatch):
    monkeypatch.setattr("emuinfer.assessment.pooling.hierarchy._MOST_ROUNDS", 1)
    monkeypatch.setattr("emuinfer.assessment.pooling.hierarchy._STEPS", 30)
    whole, pooled = schools(1e4, told=True)
    assert not whole.converged
    assert [own.code for own in pooled.findings if own.level == "bad"] == ["not-converged"]


def test_no_slope_takes_a_group_beyond_the_bounds():
    """Out there a narrow population has so little mass within them that its ratios overflow."""
    rng, parameters = np.random.default_rng(0), [Parameter(name, -5, 5) for name in "ab"]
    subjects = [subject(parameters, own) for own in rng.normal(size=(6, 300, 2))]
    model = Hierarchy(subjects, {"group": np.arange(6.0) % 2}, {})
    rows = np.array([[3, 0, slope, 0, 0.01, 0.01, 0.5] for slope in (3.9, 4.1)])
    assert np.isfinite(model._populations(rows)[1]).tolist() == [True, False]
