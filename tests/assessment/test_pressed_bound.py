"""A posterior that presses on a bound is reported."""

from scipy import stats

import emuinfer
from emuinfer import Parameter, Problem
from tests.support import decay, decay_problem

PARAMETERS = list(decay_problem().space)
OBSERVED = decay_problem().observations
QUICK = {"min_ess": 100, "runs_dir": None}


def test_a_pressed_bound_is_reported_whatever_the_priors_other_end():
    prior = stats.gamma(2, loc=0.1, scale=2)
    parameters = [Parameter("height", 0, 2.2, prior=prior), *PARAMETERS[1:]]
    warnings = emuinfer.infer(Problem(decay, parameters, OBSERVED), **QUICK).warnings
    assert any("height presses on its upper bound, 2.2" in text for text in warnings)
