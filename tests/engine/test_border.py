"""A posterior that failed solves cut off gets a warning, and no other does."""

import numpy as np
import pytest

import emuinfer
from emuinfer import Parameter, Problem, Signal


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
    failures = [finding for finding in result.findings if finding.code == "solves-failed"]
    assert [finding.level for finding in failures] == (["warning"] if is_cut else [])
    assert all("ArithmeticError: the step is too small" in finding.text for finding in failures)


def test_failures_beyond_the_edge_of_the_posterior_cut_nothing():
    def simulator(theta):  # the likelihood falls off a cliff at 1, and the solves fail after it
        return [theta[0], 60 * max(theta[0] - 1, 0)] if theta[0] < 1.1 else [np.nan] * 2

    problem = Problem(simulator, [Parameter("a", -8, 8)], Signal("y", [1, 0], sd=1))
    assert emuinfer.infer(problem, min_ess=200).verdict == "good"
