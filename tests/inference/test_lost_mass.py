"""Mass that an emulator hides is found, and mass that failed solves cut off is told of."""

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


def test_mass_beside_a_jump_is_found():
    result = emuinfer.infer(staircase())
    assert result.verdict == "good"
    assert result.emulation["hidden_mass"] > 0.025
    assert distance_from_uniform(result) < 0.05
    assert np.ptp(np.quantile(result.draws["stages"], [0.01, 0.99])) > 0.96
    assert distance_from_uniform(emuinfer.infer(staircase(), method="emulator")) > 0.05


def test_a_good_emulator_hides_nothing():
    assert emuinfer.infer(decay_problem(), min_ess=50).emulation["hidden_mass"] < 0.025


def standard_normal_up_to(border):
    def simulator(theta):
        if theta[0] > border:
            raise ArithmeticError("the step is too small")
        return theta

    parameters = [Parameter("a", -8, 8), Parameter("b", -8, 8)]
    return Problem(simulator, parameters, Signal("y", [0, 0], sd=1))


@pytest.mark.parametrize("options", [{}, {"method": "exact"}, {"method": "emulator"}])
@pytest.mark.parametrize(("border", "is_cut"), [(-1, True), (0.8, True), (3, False)])
def test_a_posterior_that_presses_on_failures_is_not_good(border, is_cut, options):
    result = emuinfer.infer(standard_normal_up_to(border), min_ess=200, **options)
    found = [finding for finding in result.findings if finding.code == "solves-failed"]
    assert [finding.level for finding in found] == (["warning"] if is_cut else [])
    assert all("ArithmeticError: the step is too small" in finding.text for finding in found)


def test_failures_beyond_the_posteriors_own_edge_cut_nothing():
    def simulator(theta):  # the likelihood falls off a cliff at 1, and the solves fail after it
        return [theta[0], 60 * max(theta[0] - 1, 0)] if theta[0] < 1.1 else [np.nan] * 2

    problem = Problem(simulator, [Parameter("a", -8, 8)], Signal("y", [1, 0], sd=1))
    assert emuinfer.infer(problem, min_ess=200).verdict == "good"
