"""A decay of two parameters, whose posterior is known by quadrature, and tables of its runs."""

import numpy as np
from scipy.stats import qmc

from emuinfer import Parameter, Problem, Signal

TIMES = np.linspace(0, 4, 20)
SD = 0.1
PARAMETERS = [Parameter("a", 1, 5), Parameter("k", 0.3, 2)]


def curve(theta):
    return theta[0] * np.exp(-theta[1] * TIMES)


OBSERVED = curve([3, 0.9]) + np.random.default_rng(0).normal(0, SD, TIMES.size)


def problem_of(simulator):
    return Problem(simulator, PARAMETERS, Signal("level", OBSERVED, sd=SD), version="1")


def exact_moments():
    """Return the posterior's means and sds."""
    grid = np.stack(np.meshgrid(np.linspace(2.5, 3.6, 300), np.linspace(0.7, 1.2, 300)), -1)
    thetas = grid.reshape(-1, 2)
    squares = np.square(curve(thetas.T[..., None]) - OBSERVED).sum(axis=1) / SD**2
    weights = np.exp(-0.5 * (squares - squares.min()))
    means = np.average(thetas, axis=0, weights=weights)
    return means, np.sqrt(np.average(np.square(thetas - means), axis=0, weights=weights))


def latin_hypercube(size, lower=(1, 0.3), upper=(5, 2)):
    return qmc.scale(qmc.LatinHypercube(2, rng=0).random(size), lower, upper)


def write_runs(path, thetas, simulator=curve):
    """Write a table of runs as numpy does, with the outputs named as the signal is."""
    header = ",".join(["a", "k", *(f"level_{index}" for index in range(TIMES.size))])
    rows = np.column_stack([thetas, [simulator(theta) for theta in thetas]])
    np.savetxt(path, rows, delimiter=",", header=header)
    return path
