"""The bent proposal has the density that it states, and moves by it keep their target."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals import independence
from emuinfer.inference.proposals.bent import adapt_proposal


def banana(positions):
    """x is normal, y is normal round x², and a hyperparameter has the density 2h."""
    x, y, hyper = positions.T
    with np.errstate(divide="ignore"):
        return -0.5 * x**2 - 0.5 * ((y - x**2) / 0.2) ** 2 + np.log(hyper)


REGION = Region(np.array([0, 0, 0.5]), np.diag([1, 0.04, 0.01]), np.full(3, -50), np.full(3, 50))


@pytest.fixture(scope="module")
def proposal():
    return adapt_proposal(banana, [REGION], 2, np.random.default_rng(0)).proposal


def test_its_weighted_draws_have_the_moments_of_a_banana(proposal):
    draws = proposal.draw(40_000, np.random.default_rng(1))
    weights = np.exp(banana(draws) - proposal.log_density(draws))
    assert weights.mean() ** 2 / np.square(weights).mean() > 0.4
    np.testing.assert_allclose(np.average(draws, 0, weights), [0, 1, 2 / 3], atol=0.03)
    assert draws[:, 1].mean() > 1.3  # so the weights matter


def test_a_chain_of_moves_keeps_the_target_and_is_antithetic(proposal, monkeypatch):
    monkeypatch.setattr(independence, "emulated_log_densities", lambda target, rows: target(rows))
    region = REGION.fitted_to(proposal.draw(1000, np.random.default_rng(2)))
    move, start = independence.IndependenceMove(proposal, region, 12), np.array([0.1, 0.1, 0.5])
    positions, gains = move.chain(banana, start, 4000, np.random.default_rng(3), Counter())
    np.testing.assert_allclose(gains, banana(positions) - banana(start[None]))
    x, y, hyper = positions.T
    for standard in (x, (y - x**2) / 0.2, stats.norm.ppf(hyper**2)):
        assert stats.kstest(standard, "norm").pvalue > 0.01
    assert stats.kstest(stats.norm.ppf(hyper), "norm").pvalue < 1e-6
    assert np.corrcoef(x[1:], x[:-1])[0, 1] < 0


def test_a_density_that_is_nowhere_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        adapt_proposal(
            lambda rows: np.full(len(rows), -np.inf), [REGION], 2, np.random.default_rng(0)
        )
