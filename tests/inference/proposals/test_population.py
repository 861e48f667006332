"""The general method, on densities that are known."""

import numpy as np
import pytest
from scipy import stats

from emuinfer.inference.budget import BudgetSpent
from emuinfer.inference.posterior.student_mixture import StudentMixture, fit_mixture
from emuinfer.inference.proposals.population import Density, temper

WIDE = StudentMixture(np.ones(1), np.full((1, 2), 0.5), np.eye(2)[None] / 4)


def in_square(points):
    return np.all((points > 0) & (points < 1), axis=1)


def two_peaks(points):
    """A fifth of the mass lies in a peak at the square's edge, which cuts it in half."""
    heavy = stats.multivariate_normal([0.3, 0.6], 1e-4).logpdf(points) + np.log(0.8)
    return np.logaddexp(
        heavy, stats.multivariate_normal([1, 0.2], 4e-4).logpdf(points) + np.log(0.4)
    )


def test_a_mixture_draws_from_its_own_density():
    covariances = np.array([[[1, 0.5], [0.5, 2]], [[0.1, 0], [0, 0.2]]])
    mixture = StudentMixture(np.array([0.3, 0.7]), np.array([[0, 0], [3.0, 1]]), covariances)
    draws = mixture.draw(4000, np.random.default_rng(0))
    first, second = map(stats.multivariate_t, mixture.centres, covariances, [6, 6])
    assert np.exp(mixture.log_density(draws)) == pytest.approx(
        0.3 * first.pdf(draws) + 0.7 * second.pdf(draws)
    )

    def marginal(freedom):
        return lambda x: 0.3 * stats.t.cdf(x, freedom) + 0.7 * stats.t.cdf(x, freedom, 3, 0.1**0.5)

    assert stats.kstest(draws[:, 0], marginal(6)).pvalue > 0.01
    assert stats.kstest(draws[:, 0], marginal(1)).pvalue < 0.01


def test_a_fit_has_as_many_modes_as_its_weighted_points():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(0, 1, (500, 2)), rng.normal(20, 0.1, (500, 2))])
    assert len(fit_mixture(points, np.repeat([1.0, 0.0], 500))) == 1
    mixture = fit_mixture(points, np.repeat([1.0, 3.0], 500))
    assert sorted(np.bincount(mixture.modes(), mixture.shares)) == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize("seed", range(3))
def test_a_population_gives_two_peaks_their_masses(seed):
    population = temper(Density(two_peaks, in_square), WIDE, 1000, np.random.default_rng(seed))
    assert population.weights @ (population.positions[:, 0] > 0.7) == pytest.approx(0.2, abs=0.05)
    assert in_square(population.positions).all()
    assert population.efficiency > 0.5


def test_a_population_that_the_budget_cuts_short_has_no_efficiency():
    batches = []

    def scarce(points):
        if len(batches) == 2:
            raise BudgetSpent
        batches.append(points)
        return two_peaks(points)

    assert temper(Density(scarce, in_square), WIDE, 1000, np.random.default_rng(0)).efficiency == 0
