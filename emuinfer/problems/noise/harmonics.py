"""The harmonics of a periodic signal: how many it holds, and how its samples give them.

Harmonic k is the pair of a cosine and a sine with k cycles in a period. The *noise floor* is the
power of the high harmonics, which hold only white noise. spectral.py uses the harmonics up to the
last that stands well above that floor.
"""

from collections.abc import Callable

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.problems.signal import Signal

# The fewest and the most harmonics that the likelihood uses. These and the limits below are
# judgements, which docs/noise.md tests together by the coverage of intervals. Fewer harmonics would
# discard the detail of a pulse, and more would count white noise as model error.
MIN_HARMONICS = 12
MAX_HARMONICS = 40

# The noise floor is measured above the harmonics that may be used, up to this one at most. It also
# stays a tenth below the Nyquist limit, which is half a harmonic for each distinct time.
_LAST_FLOOR_HARMONIC = 100
_MAX_HARMONICS_PER_TIME = 0.45
# A harmonic holds signal if its power is this many times the floor. White noise passes that in one
# harmonic of 10⁷.
_POWER_ABOVE_FLOOR = 20.0

# What a signal needs for the spectral likelihood. 48 times give 21 harmonics, of which 14 may be
# used and 7 measure the floor.
_MIN_DISTINCT_TIMES = 48
_MAX_GAP = 0.25  # the longest time without a sample, as a share of the period
_MAX_LOST_VARIANCE = 0.01  # the share of its variance that may lie beyond the usable harmonics

# The least white variance, over the signal's mean square, so that exact data have a likelihood.
_MIN_RELATIVE_VARIANCE = 1e-14


def suits_harmonics(signal: Signal) -> bool:
    """Tell whether a signal is periodic, is sampled densely all round, and has few harmonics."""
    if signal.period is None:
        return False
    time_count = np.unique(signal.times).size
    if time_count < _MIN_DISTINCT_TIMES or largest_gap(signal) > _MAX_GAP:
        return False
    even_phases = np.arange(time_count) / time_count
    resampled = np.interp(even_phases, phases_of(signal), signal.values, period=1.0)
    power = np.square(np.abs(np.fft.rfft(resampled)))[1:]
    return is_band_limited(power, time_count)


def is_band_limited(power: Floats, time_count: int) -> bool:
    """Tell whether nearly all of a signal, less its white noise, lies in the usable harmonics.

    Args:
        power: The power of each harmonic, from the first on.
        time_count: The number of distinct times.
    """
    last_usable, _ = _harmonic_limits(time_count)
    power_beyond = power[last_usable:]
    lost = power_beyond[power_beyond > _POWER_ABOVE_FLOOR * np.median(power_beyond)].sum()
    return bool(lost <= _MAX_LOST_VARIANCE * power.sum())


def phases_of(signal: Signal) -> Floats:
    """Return the phase of each sample of a periodic signal, from 0 to 1."""
    assert signal.period is not None
    return (signal.times - signal.times[0]) / signal.period


def largest_gap(signal: Signal) -> float:
    """Return the longest time without a sample, as a share of the period."""
    return float(np.diff(phases_of(signal), append=1.0).max())


def fourier_basis(phases: Floats, harmonics: int) -> Floats:
    """Return columns of unit mean square: the constant, then each harmonic's cosine and sine."""
    angles = 2 * np.pi * np.outer(phases, np.arange(1, harmonics + 1))
    waves = np.sqrt(2) * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.column_stack([np.ones(phases.size), waves.reshape(phases.size, -1)])


def harmonic_of_coefficients(count: int) -> np.ndarray:
    """Return the harmonic of each column of that basis: 0, 1, 1, 2, 2 and so on."""
    return (np.arange(count) + 1) // 2


def cycle_weights(phases: Floats) -> Floats:
    """Return the weights of the trapezoid rule round a cycle. Samples at one time share theirs."""
    distinct, distinct_indices, repeats = np.unique(phases, return_inverse=True, return_counts=True)
    gaps = np.diff(distinct, append=1.0)
    return (0.5 * (gaps + np.roll(gaps, 1)) / repeats)[distinct_indices]


def harmonics_above_floor(
    basis: Callable[[int], Floats], time_count: int, observations: Floats
) -> tuple[int, float]:
    """Return the last harmonic that stands above the noise floor, and the variance beyond it.

    Args:
        basis: Returns the columns of so many harmonics, ordered as by `fourier_basis`.
        time_count: The number of distinct times.
        observations: The signal's values.
    """
    last_usable, last_measured = _harmonic_limits(time_count)
    # What each harmonic explains beyond the lower ones is a periodogram that gaps do not smear.
    orthonormal = np.linalg.qr(basis(last_measured))[0]
    explained = orthonormal.T @ observations
    power = np.square(explained[1:]).reshape(last_measured, 2).mean(axis=1)
    noise_floor = power[last_usable:].mean()
    above_floor = np.flatnonzero(power[:last_usable] > _POWER_ABOVE_FLOOR * noise_floor) + 1
    last_harmonic = int(above_floor.max(initial=min(MIN_HARMONICS, last_usable)))

    column_count = 2 * last_harmonic + 1
    remainder = observations - orthonormal[:, :column_count] @ explained[:column_count]
    variance = float(remainder @ remainder / (observations.size - column_count))
    min_variance = _MIN_RELATIVE_VARIANCE * float(np.square(observations).mean())
    return last_harmonic, max(variance, min_variance, 1e-100)


def _harmonic_limits(time_count: int) -> tuple[int, int]:
    """Return the last harmonic that may be used, and the last that measures the noise floor.

    At least the top third of the harmonics are kept for the floor.
    """
    last_measured = min(_LAST_FLOOR_HARMONIC, int(_MAX_HARMONICS_PER_TIME * time_count))
    return min(MAX_HARMONICS, 2 * last_measured // 3), last_measured
