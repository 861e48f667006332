"""Problems and measures of error that the tests of inference and of the engine share."""

import numpy as np

from emuinfer import Parameter, Problem, Signal
from emuinfer.assessment.diagnostics import mcse_mean


def two_wells(ratio=3.0, bound=8.0):
    """Two normal modes of equal height. The one at a = 2 is `ratio` times as wide."""

    def simulator(theta):
        a, b = theta
        return [(a - 2) / (0.03 * ratio) if a > 0 else (a + 2) / 0.03, b - a]

    parameters = [Parameter("a", -bound, bound), Parameter("b", -9, 9)]
    return Problem(simulator, parameters, Signal("y", [0, 0], sd=1))


def worst_shift(case, result):
    """The largest error of a posterior mean, in true sds."""
    return max(abs(np.mean(draws) - mean) / sd for draws, mean, sd in case.moments(result))


def worst_z(chains, means, variances):
    """The largest error of a mean or a variance, in Monte Carlo errors."""
    moments = []
    for draws, mean, variance in zip(chains, means, variances, strict=True):
        moments += [(draws, mean), ((draws - mean) ** 2, variance)]
    return max(abs(terms.mean() - expected) / mcse_mean(terms) for terms, expected in moments)
