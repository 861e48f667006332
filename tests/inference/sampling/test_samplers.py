"""Every sampler against posteriors that are known in closed form."""

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import Parameter, Problem
from tests.support import KNOWN_NOISE, TARGETS, only_quick

SAMPLERS = [
    ("exact", "dram"),
    *(
        pytest.param("exact", sampler, marks=pytest.mark.slow)
        for sampler in ("mh", "am", "dr", "emcee")
    ),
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


def ks_distance(result, name, law):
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
    assert ks_distance(result, "sigma2", stats.invgamma(freedom / 2, scale=scatter / 2)) < 2.2
    assert (
        ks_distance(result, "mu", stats.t(freedom, data.mean(), np.sqrt(scatter / freedom / 8)))
        < 2.2
    )
    assert ks_distance(result, "sigma2", stats.invgamma(3.5, scale=4 * data.var())) > 2.2


@pytest.mark.parametrize("method", only_quick(["exact", "corrected"], "corrected"))
def test_a_prior_is_on_the_value_even_when_the_scale_is_logarithmic(method):
    parameter = Parameter("k", 0.5, 100, log=True, prior_mean=1.0, prior_sd=2.0)
    problem = Problem(lambda theta: [theta[0] / 2, 0, 0], [parameter], [2.5, 1, -1], **KNOWN_NOISE)
    result = emuinfer.infer(problem, method=method, min_ess=3000)
    sd = np.sqrt(2)
    assert ks_distance(result, "k", stats.truncnorm(-2.5 / sd, np.inf, 3, sd)) < 2.2
    assert ks_distance(result, "k", stats.truncnorm(-4.5 / 2, np.inf, 5, 2)) > 2.2
    assert result.mle["k"] == pytest.approx(5, abs=1e-3)
