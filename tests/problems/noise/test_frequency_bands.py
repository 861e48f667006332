"""The approximation of a long autoregression in bands of frequency."""

import numpy as np
import pytest

from emuinfer import Problem, Signal
from emuinfer.problems.noise.autoregressive import AutoregressiveNoise, _log_in_bands
from emuinfer.problems.noise.base import Context
from tests.problems.noise.decay_series import PARAMETERS

# Pairs of an emulator's scores, and a change in the hyperparameters.
MOVES = [((0, 0), (0, 0)), ((0.1, -0.1), (0, 0)), ((0, 0), (0.02, 0)), ((0, 0), (0, 0.01))]


@pytest.mark.parametrize("hyper", [(0.1, 0.9), (0.4, 0.5), (0.7, 0.1), (0.95, 0.02)])
def test_a_long_series_in_bands_has_nearly_the_exact_likelihood(hyper):
    times = np.linspace(0, 4, 20_000)
    shapes = np.array([np.exp(-times), times * np.exp(-times)])
    signal = Signal("y", shapes[0], times, sd=1.0)
    problem = Problem(lambda theta: theta @ shapes, PARAMETERS, signal)
    term = AutoregressiveNoise(signal, Context(problem.space, 0.0, shapes[0]))
    noise_values = term.best_values(shapes[0], np.array(hyper), with_prior=True)
    errors = term._unit_errors(noise_values[None], np.random.default_rng(0))[0]
    banded = term.emulated(errors, shapes.T)
    assert banded.offset.size < 300

    approximate, exact = [], []
    gradient = np.zeros(banded.offset.size)
    for scores, change in MOVES:
        moved = np.add(hyper, change)
        coefficients = banded.offset - banded.mixing @ scores
        approximate.append(
            _log_in_bands(banded.constants, banded.fixed, coefficients, *moved, gradient)
        )
        exact.append(term.log_marginal(errors - np.array(scores) @ shapes, moved))
    assert np.ptp(np.subtract(approximate, exact)) < 0.1 + 0.1 * np.ptp(exact)
