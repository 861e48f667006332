"""The cheapest of subjects, for tests that need many: a level that is measured twice."""

import numpy as np

from emuinfer import Parameter, Problem, Signal

OPTIONS = {"min_ess": 200, "runs_dir": None}


def level_problem(level):
    signal = Signal("y", [level - 0.1, level + 0.1], sd=0.3)
    parameters = [Parameter("level", -20, 20)]
    return Problem(lambda theta: np.repeat(theta, 2), parameters, signal, version="1")
