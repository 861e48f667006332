"""Mass that an emulator hides is found, and then sampled."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

import emuinfer
from emuinfer import Parameter, Problem, Signal
from tests.support import decay_problem


def staircase():
    """The outputs depend on the whole part of `stages`, so its posterior is uniform from 6 to 7."""
    times = np.linspace(0.2, 8, 30)

    def curve(theta):
        shape, rate = np.floor(theta[0]), theta[1]
        return np.exp(shape * np.log(rate * times) - rate * times - gammaln(shape)) / times

    measured = curve([6, 2]) + np.random.default_rng(4).normal(0, 0.01, 30)
    parameters = [Parameter("stages", 1, 21), Parameter("rate", 0.2, 8)]
    return Problem(curve, parameters, Signal("y", measured, sd=0.01))


def distance_from_uniform(result):
    return stats.kstest(result.draws["stages"].ravel(), stats.uniform(6, 1).cdf).statistic


@pytest.mark.slow
def test_mass_beside_a_jump_is_found():
    result = emuinfer.infer(staircase())
    assert result.verdict == "good"
    assert distance_from_uniform(result) < 0.05
    assert np.ptp(np.quantile(result.draws["stages"], [0.01, 0.99])) > 0.96
    uncorrected = emuinfer.infer(staircase(), method="emulator", max_draws=4000)
    assert uncorrected.emulation["hidden_mass"] > 0.025
    assert distance_from_uniform(uncorrected) > 0.05


def test_a_good_emulator_hides_nothing():
    assert emuinfer.infer(decay_problem(), min_ess=50).emulation["hidden_mass"] < 0.025
