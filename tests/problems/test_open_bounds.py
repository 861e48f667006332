"""Priors without bounds."""

import math

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("arguments", "prior", "measured", "sd"),
    [
        ({"prior_mean": 0, "prior_sd": 1}, stats.norm(), 9.0, 0.5),
        pytest.param({}, stats.lognorm(0.5), 30.0, 2.0, marks=slow),
        pytest.param({}, stats.lognorm(3), 0.002, 0.002, marks=slow),
        pytest.param({}, stats.cauchy(), 2000.0, 10.0, marks=slow),
        pytest.param({}, stats.cauchy(), 1.0, 2.0, marks=slow),
        pytest.param(
            {"lower": 1.0, "prior_mean": 0, "prior_sd": 1},
            stats.truncnorm(1, np.inf),
            0.0,
            1.0,
            marks=slow,
        ),
    ],
)
def test_the_posterior_and_the_evidence_are_right_however_far_out_the_data_lie(
    arguments, prior, measured, sd
):
    grid = np.linspace(max(measured - 12 * sd, prior.support()[0]), measured + 12 * sd, 400_001)
    density = prior.pdf(grid) * stats.norm(grid, sd).pdf(measured)
    mean = np.average(grid, weights=density)
    spread = np.sqrt(np.average(np.square(grid - mean), weights=density))

    parameter = Parameter("x", **(arguments or {"prior": prior}))
    problem = Problem(lambda theta: theta, [parameter], Signal("y", measured, sd=sd))
    result = emuinfer.infer(problem, evidence=True)
    assert result.posterior["x"].mean == pytest.approx(mean, abs=0.15 * spread)
    assert result.posterior["x"].sd == pytest.approx(spread, rel=0.15)
    assert result.criteria.log_evidence == pytest.approx(
        np.log(np.trapezoid(density, grid)), abs=0.1
    )
    assert result.converged and sum(result.solves.values()) < 5000

    result.emulator.save("emulator.npz")
    assert emuinfer.Emulator.load("emulator.npz").feasible([mean])
    assert emuinfer.Emulator.load("emulator.npz").predict([mean]) == pytest.approx(mean, rel=1e-3)


def test_the_box_spans_the_bulk_and_a_stated_bound_stays_hard():
    assert Parameter("x", prior=stats.beta(2, 3)).ends == (0, 1)
    normal = Parameter("x", prior=stats.Normal(mu=5, sigma=2))
    assert (normal.lower, normal.upper) == pytest.approx((5 - 6.18, 5 + 6.18), abs=0.01)
    assert normal.ends[1] > 5 + 2 * 20
    assert Parameter("x", None, 4, prior=stats.norm(5, 2)).ends[1] == 4
    log_normal = Parameter("x", prior="log-normal", prior_mean=0, prior_sd=1)
    assert math.log(log_normal.upper) == pytest.approx(3.09, abs=0.01) and log_normal.ends[0] > 0


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({}, "a flat prior, which needs bounds"),
        ({"lower": 1, "prior": "log-uniform"}, "log-uniform prior, which needs bounds"),
        ({"prior_mean": "centre", "prior_sd": 1}, "depends on others"),
        ({"prior": stats.poisson(3)}, "continuous"),
        ({"lower": 2, "prior": stats.beta(2, 3)}, "no density"),
        ({"prior": stats.norm(), "log": True}, "positive lower bound"),
    ],
)
def test_a_prior_that_cannot_do_without_bounds_is_refused(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        Parameter("x", **arguments)
