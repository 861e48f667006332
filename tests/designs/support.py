"""Small problems that the tests of designs share."""

import numpy as np

from emuinfer import Parameter, Problem, Signal
from tests.support import decay

QUICK = {"min_ess": 30, "workers": 1}


def scalar_problem(function):
    """One parameter, `a`, and one observation of 0.5."""
    return Problem(function, [Parameter("a", 0, 1)], Signal("y", [0.5], sd=0.02), version="1")


def fragile_decay(theta):
    """It raises over the top quarter of the heights, and gives NaN over the lowest eighth."""
    height = theta[0]
    if height > 7.5:
        raise ZeroDivisionError("too high")
    if height < 1.25:
        return np.full_like(decay(theta), np.nan)
    return decay(theta)
