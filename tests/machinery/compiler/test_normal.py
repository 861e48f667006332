"""The normal distribution's mass in an interval, against scipy."""

import numba
import numpy as np
import pytest
from scipy.special import log_ndtr

from emuinfer.machinery.compiler.normal import log_mass_between


@numba.njit
def log_mass(low, high):
    return log_mass_between(low, high)


@pytest.mark.parametrize(
    ("low", "high"),
    [(-1.0, 2.0), (0.5, 0.6), (8.0, np.inf), (29.9, 31.0), (30.1, 31.0), (200.0, 201.0)],
)
def test_the_log_mass_is_accurate_in_both_tails(low, high):
    expected = log_ndtr(-low) + np.log1p(-np.exp(log_ndtr(-high) - log_ndtr(-low)))
    assert log_mass(low, high) == pytest.approx(expected, rel=1e-8)
    assert log_mass(-high, -low) == pytest.approx(expected, rel=1e-8)
