import numpy as np
import pytest
from scipy import stats

from emuinfer import Parameter
from emuinfer.assessment.pooling import OwnPrior, Subject, pool

EFFECTS, SDS = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]], float)


def subject(parameter, draws):
    return Subject(draws, OwnPrior.of(parameter, draws), draws.size)


def schools(prior_sd, told):
    """Fit each under a normal prior round −5, and tell the pooling of that prior or not."""
    rng, precisions = np.random.default_rng(0), SDS**-2 + prior_sd**-2
    means = (EFFECTS / SDS**2 - 5 / prior_sd**2) / precisions
    parameter = Parameter(
        "effect", -150, 150, **({"prior_mean": -5, "prior_sd": prior_sd} if told else {})
    )
    draws = rng.normal(means, precisions**-0.5, (2000, 8)).T
    return pool({str(k): subject(parameter, own) for k, own in enumerate(draws)}, {}, {}, 0)


@pytest.mark.parametrize("prior_sd", [1e4, 15.0])
def test_the_eight_schools(prior_sd):
    whole, pooled, cautions = schools(prior_sd, told=True)
    assert (whole.mean.mean, whole.mean.sd) == pytest.approx((7.93, 5.18), abs=0.15 * 5.18)
    assert whole.sd.median == pytest.approx(5.24, abs=0.15 * whole.sd.sd)
    assert (pooled["0"].mean, pooled["0"].sd) == pytest.approx((11.40, 8.34), abs=0.15 * 8.34)
    assert not cautions


def test_a_prior_that_is_left_in_misleads():
    assert schools(15.0, told=False)[0].mean.mean < 7.93 - 0.5 * 5.18


def test_a_flat_prior_on_a_log_scale_is_taken_out():
    rng, parameter = np.random.default_rng(1), Parameter("f", 1e-4, 1e5, log=True)
    observed = rng.normal(2, 1.2, 30)  # with an sd of 0.7, the flat prior moves each by 0.49
    subjects = {
        str(k): subject(parameter, np.exp(rng.normal(y + 0.49, 0.7, 1500)))
        for k, y in enumerate(observed)
    }
    whole = pool(subjects, {}, {}, 0)[0]
    assert whole.mean.mean == pytest.approx(observed.mean(), abs=0.05)
    assert whole.typical.median == pytest.approx(np.exp(whole.mean.median))


def test_a_population_that_a_bound_cuts_matches_quadrature():
    rng, parameter = np.random.default_rng(2), Parameter("x", 0, 6)
    values = stats.truncnorm.rvs(-1, 5, 1, 1, 60, random_state=rng)
    subjects = {str(k): subject(parameter, rng.normal(x, 1e-3, 300)) for k, x in enumerate(values)}
    whole, _, cautions = pool(subjects, {}, {}, 0)
    mean, sd = np.meshgrid(*[np.linspace(0.01, 5.99, 150)] * 2)
    density = np.exp(
        sum(stats.truncnorm.logpdf(x, -mean / sd, (6 - mean) / sd, mean, sd) for x in values)
    )
    assert whole.mean.mean == pytest.approx(
        np.average(mean, weights=density), abs=0.15 * whole.mean.sd
    )
    assert values.mean() - whole.mean.mean > 0.5 * whole.mean.sd
    assert "cut by them" in cautions[0]


def test_few_subjects_and_few_draws_are_told():
    rng, parameter = np.random.default_rng(3), Parameter("x", -50, 50)
    subjects = {name: subject(parameter, rng.normal(0, 0.05, 500)) for name in "abc"}
    subjects["vague"] = subject(parameter, rng.normal(0, 10, 200))
    assert "too few for a flat prior" in " ".join(pool(subjects, {}, {}, 0)[2])
    (caution,) = pool(subjects, {}, {"sd": stats.halfnorm(0, 0.2)}, 0)[2]
    assert "too few draws of vague" in caution
