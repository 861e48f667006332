"""An exponential decay, measured with white, rough or smooth errors."""

import numpy as np

from emuinfer import Parameter, Problem, Signal

TRUTH = {"height": 3.0, "rate": 0.7}
PARAMETERS = [Parameter("height", 0, 10), Parameter("rate", 0.1, 3)]
TIMES = np.linspace(0, 6, 150)
LAGS = np.abs(TIMES[:, None] - TIMES)
CORRELATIONS = {
    "white": np.eye(TIMES.size),
    "rough": np.exp(-LAGS / 0.4),
    "smooth": np.exp(-0.5 * (LAGS / 0.4) ** 2) + 1e-6 * np.eye(TIMES.size),
}


def decay(theta):
    return theta[0] * np.exp(-theta[1] * TIMES)


TRUE_OUTPUT = decay(list(TRUTH.values()))


def measured(errors, seed=0):
    """Return the true output plus errors of the kind that `errors` names."""
    white = np.random.default_rng(seed).normal(size=TIMES.size)
    return TRUE_OUTPUT + 0.1 * np.linalg.cholesky(CORRELATIONS[errors]) @ white


def series_problem(errors, seed=0):
    return Problem(decay, PARAMETERS, Signal("y", measured(errors, seed), TIMES))
