"""Every sampler against posteriors that are known in closed form."""

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import Parameter, Problem, Tuning
from emuinfer.inference.proposals import dram
from tests.support import KNOWN_NOISE, TARGETS, only_quick

SAMPLERS = [
    ("exact", "dram"),
    *(pytest.param("exact", s, marks=pytest.mark.slow) for s in ("mh", "am", "dr", "emcee")),
    *(("corrected", sampler) for sampler in ("mh", "dram", "hmc")),
    ("emulator", "dram"),
]


@pytest.mark.parametrize("name", only_quick(TARGETS, "banana"))
@pytest.mark.parametrize(("method", "sampler"), SAMPLERS)
def test_moments_and_ks_distance(name, method, sampler):
    target = TARGETS[name]()
    result = emuinfer.infer(target.problem, method=method, sampler=sampler, min_ess=1500, seed=2)
    assert result.converged
    assert target.flaws(result.draws) == []
    shifted = result.draws | {"a": result.draws["a"] + 0.25 * result.posterior["a"].sd}
    assert target.flaws(shifted)
    assert (result.sampling["acceptance"]["second_stage"] is not None) == sampler.startswith("dr")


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
            heights = [density[id(x)] for x in (start, first, end)]
            ratio = dram.second_stage_log_ratio(*heights, dram.log_proposal_ratio(normals, 0.5))
            rejection = 1 - min(1, np.exp(heights[1] - heights[0]))
            return (
                np.exp(heights[0])
                * stats.norm.pdf(normals).prod()
                * rejection
                * min(1, np.exp(ratio))
            )

        assert flux(here, second) == pytest.approx(flux(second, here), rel=1e-9, abs=1e-300)


@pytest.mark.parametrize(("stage", "scale"), [(dram.REJECTED, 1 / 27), (dram.FIRST_STAGE, 27)])
def test_the_burn_in_rescales_a_hopeless_proposal(stage, scale):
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


def distance(result, name, law):
    """The KS distance, in units in which 2.2 is passed once in 10,000 times."""
    draws = result.draws[name].ravel()
    return stats.kstest(draws, law.cdf).statistic * np.sqrt(
        min(result.posterior[name].ess, draws.size)
    )


@pytest.mark.parametrize("method", only_quick(["exact", "corrected"], "corrected"))
def test_the_variance_and_a_mean_have_their_conjugate_posteriors(method):
    data = np.random.default_rng(2).normal(5, 2, 8)
    problem = Problem(
        lambda theta: np.full(8, theta[0]), [Parameter("mu", -40, 50)], data,
        noise_prior_variance=9.0, noise_prior_weight=3.0,
    )  # fmt: skip
    result = emuinfer.infer(problem, method=method, min_ess=3000)
    freedom, scatter = 7 + 3, 8 * data.var() + 27
    assert distance(result, "sigma2", stats.invgamma(freedom / 2, scale=scatter / 2)) < 2.2
    assert (
        distance(result, "mu", stats.t(freedom, data.mean(), np.sqrt(scatter / freedom / 8))) < 2.2
    )
    assert distance(result, "sigma2", stats.invgamma(3.5, scale=4 * data.var())) > 2.2


@pytest.mark.parametrize("method", only_quick(["exact", "corrected"], "corrected"))
def test_a_prior_is_on_the_value_even_when_the_scale_is_logarithmic(method):
    parameter = Parameter("k", 0.5, 100, log=True, prior_mean=1.0, prior_sd=2.0)
    problem = Problem(lambda theta: [theta[0] / 2, 0, 0], [parameter], [2.5, 1, -1], **KNOWN_NOISE)
    result = emuinfer.infer(problem, method=method, min_ess=3000)
    sd = np.sqrt(2)
    assert distance(result, "k", stats.truncnorm(-2.5 / sd, np.inf, 3, sd)) < 2.2
    assert distance(result, "k", stats.truncnorm(-4.5 / 2, np.inf, 5, 2)) > 2.2
    assert result.mle["k"] == pytest.approx(5, abs=1e-3)
