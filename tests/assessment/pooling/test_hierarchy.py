"""The priors of a population, and the integral of a likelihood against it."""

import numpy as np
import pytest
from scipy import stats

from emuinfer import Parameter
from emuinfer.assessment.pooling.hierarchy import Hierarchy, Populations
from emuinfer.assessment.pooling.likelihoods import Likelihood
from tests.assessment.pooling.helpers import subject_from


def test_the_prior_makes_all_correlation_matrices_equally_likely():
    """Then each correlation of four parameters has the variance 1/5 (Joe 2006)."""
    rng, parameters = np.random.default_rng(6), [Parameter(name, -9, 9) for name in "abcd"]
    model = Hierarchy([subject_from(parameters, rng.normal(size=(50, 4)))] * 2, {}, {})
    angles = rng.logistic(0, 0.5, (40_000, 6))
    populations, logs = model._populations_at(np.hstack([np.ones((len(angles), 8)), angles]))
    weights = np.exp(logs - stats.logistic.logpdf(angles, 0, 0.5).sum(axis=1))
    variances = np.average(populations.correlations**2, axis=0, weights=weights)
    assert variances[np.tril_indices(4, -1)] == pytest.approx(0.2, abs=0.01)


def test_a_bent_and_cut_likelihood_integrates_as_on_a_grid():
    rng, shape = np.random.default_rng(7), stats.gamma(3, scale=0.6)
    parameters = [Parameter("a", 0, 4, prior=shape), Parameter("b", -1, 3)]
    a, b = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 4, 400), np.linspace(-1, 3, 400)))
    likelihood = stats.norm.pdf(a * b, 1.0, 0.4)
    weights = likelihood * shape.pdf(a)
    subject = subject_from(
        [*parameters], np.c_[a, b][rng.choice(a.size, 4000, p=weights / weights.sum())]
    )
    means = np.array([[1, 1], [2.5, 0.5], [0.6, 2], [2, 2], [1, 0]], float)
    sds, correlations = np.full((5, 2), 0.7), np.array([[1, 0.4], [0.4, 1]])
    densities = [
        stats.multivariate_normal.pdf(np.c_[a, b], mean, 0.49 * correlations) for mean in means
    ]
    exact = np.log([np.average(likelihood, weights=density) for density in densities])
    populations = Populations(means[:, None], sds, np.tile(correlations, (5, 1, 1)))
    log_likelihoods = Hierarchy([subject], {}, {}).log_likelihoods(
        [Likelihood(subject, rng).gaussian_terms()], populations
    )
    assert np.ptp(exact) > 1
    assert np.ptp(log_likelihoods[:, 0] - exact) < 0.15


def test_no_slope_takes_a_group_beyond_the_bounds():
    """Out there a narrow population has so little mass within them that its ratios overflow."""
    rng, parameters = np.random.default_rng(0), [Parameter(name, -5, 5) for name in "ab"]
    subjects = [subject_from(parameters, draws) for draws in rng.normal(size=(6, 300, 2))]
    model = Hierarchy(subjects, {"group": np.arange(6.0) % 2}, {})
    rows = np.array([[3, 0, slope, 0, 0.01, 0.01, 0.5] for slope in (3.9, 4.1)])
    assert np.isfinite(model._populations_at(rows)[1]).tolist() == [True, False]
