"""A tiny inference, which compiles the statistics' kernels while the solver's are compiled."""

import numpy as np

from emuinfer.problems.parameter import Parameter
from emuinfer.problems.problem import Problem
from emuinfer.workflow.inference.infer import infer


def precompile() -> None:
    """Fit a straight line, for no other purpose than to fill the cache."""
    x = np.linspace(0, 1, 16)
    parameters = [Parameter("level", -3, 3), Parameter("slope", -3, 3)]
    problem = Problem(lambda theta: theta[0] + theta[1] * x, parameters, x + 0.1 * np.cos(40 * x))
    infer(problem, min_ess=1, runs_dir=None)
