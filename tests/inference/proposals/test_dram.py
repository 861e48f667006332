"""Delayed rejection keeps detailed balance, and the proposal adapts."""

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import Tuning
from emuinfer.inference.proposals import dram
from tests.support import TARGETS


@pytest.mark.parametrize("dropped", [None, "log_proposal_ratio", "log_rejection"])
@pytest.mark.slow
def test_every_term_of_the_second_stage_is_needed(monkeypatch, dropped):
    if dropped:
        monkeypatch.setattr(dram, dropped, lambda *_: 0.0)
    target = TARGETS["gaussian"]()
    tuning = Tuning(second_stage_scale=1.0)
    result = emuinfer.infer(
        target.problem, method="exact", sampler="dr", min_ess=15_000, tuning=tuning
    )
    assert bool(target.flaws(result.draws)) == bool(dropped)


def test_the_second_stage_keeps_detailed_balance():
    rng = np.random.default_rng(0)
    for _ in range(200):
        here, first, second = rng.normal(size=(3, 2))
        density = {id(x): -(x**4).sum() for x in (here, first, second)}

        def flux(start, end, first=first, density=density):
            normals = np.array([first - start, (end - start) / 0.5])
            log_densities = [density[id(x)] for x in (start, first, end)]
            of_proposals = dram.log_proposal_ratio(normals, 0.5)
            ratio = dram.second_stage_log_ratio(*log_densities, of_proposals)
            rejection = 1 - min(1, np.exp(log_densities[1] - log_densities[0]))
            return (
                np.exp(log_densities[0])
                * stats.norm.pdf(normals).prod()
                * rejection
                * min(1, np.exp(ratio))
            )

        assert flux(here, second) == pytest.approx(flux(second, here), rel=1e-9, abs=1e-300)


@pytest.mark.parametrize(("stage", "scale"), [(dram.REJECTED, 1 / 27), (dram.FIRST_STAGE, 27)])
def test_the_burn_in_rescales_a_badly_scaled_proposal(stage, scale):
    proposal = dram.Proposal.starting_from(np.zeros(2), np.eye(2))
    start = proposal.factor
    for _ in range(600):
        proposal.observe(np.zeros(2), stage, Tuning(), adaptive=False)
    np.testing.assert_allclose(proposal.factor, scale * start)


def test_adaptation_learns_the_covariance():
    covariance = np.array([[4.0, 1.8], [1.8, 1.0]])
    proposal = dram.Proposal.starting_from(np.zeros(2), np.eye(2))
    for draw in np.random.default_rng(0).multivariate_normal([0, 0], covariance, 10_000):
        proposal.observe(draw, dram.FIRST_STAGE, Tuning(), adaptive=True)
    np.testing.assert_allclose(
        proposal.factor @ proposal.factor.T, 2.38**2 / 2 * covariance, rtol=0.05
    )
