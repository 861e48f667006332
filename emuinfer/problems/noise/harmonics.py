"""The harmonics of a periodic signal: which it holds, and how its samples give them."""

from collections.abc import Callable

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.problems.signal import Signal

HARMONICS = (12, 40)  # the fewest and the most that are used
_FLOOR_HARMONIC = 100  # the noise floor is measured from the most used up to this one
_ABOVE_FLOOR = 20.0  # in power; white noise passes it in one harmonic of 10⁷
_LEAST_TIMES = 48
_MAX_GAP = 0.25  # of the period
_MAX_LOST = 0.01  # share of the signal's variance that may lie in harmonics beyond the most


def resolves_harmonics(signal: Signal) -> bool:
    """Tell whether a signal is periodic, sampled densely all round, and held by few harmonics."""
    if signal.period is None or (count := np.unique(signal.times).size) < _LEAST_TIMES:
        return False
    phases = phases_of(signal)
    even = np.interp(np.arange(count) / count, phases, signal.values, period=1.0)
    power = np.square(np.abs(np.fft.rfft(even)))[1:]
    return largest_gap(signal) <= _MAX_GAP and holds_in_few(power, count)


def holds_in_few(power: Floats, times: int) -> bool:
    """Tell whether the harmonics that may be used hold a signal, given the power of each."""
    beyond = power[_limits(times)[0] :]
    lost = beyond[beyond > _ABOVE_FLOOR * np.median(beyond)].sum()
    return bool(lost <= _MAX_LOST * power.sum())


def phases_of(signal: Signal) -> Floats:
    """Return each sample's place in the cycle, from 0 to 1."""
    return (signal.times - signal.times[0]) / (signal.period or np.nan)


def largest_gap(signal: Signal) -> float:
    """Return the longest time without a sample, as a share of the period."""
    return float(np.diff(phases_of(signal), append=1.0).max())


def fourier_basis(phases: Floats, harmonics: int) -> Floats:
    """Return columns of unit mean square: the constant, then each cosine and sine."""
    angles = 2 * np.pi * np.outer(phases, np.arange(1, harmonics + 1))
    waves = np.sqrt(2) * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.column_stack([np.ones(phases.size), waves.reshape(phases.size, -1)])


def cycle_weights(phases: Floats) -> Floats:
    """Return the trapezoid rule round the cycle. Replicates share the weight of their time."""
    distinct, owners, counts = np.unique(phases, return_inverse=True, return_counts=True)
    gaps = np.diff(distinct, append=1.0)
    return (0.5 * (gaps + np.roll(gaps, 1)) / counts)[owners]


def held_harmonics(
    basis: Callable[[int], Floats], times: int, observations: Floats
) -> tuple[int, float]:
    """Return the last harmonic that stands above the noise floor, and the variance beyond it.

    `basis` gives the columns of so many harmonics, and `times` counts the distinct ones.
    """
    most, highest = _limits(times)
    # What each harmonic explains beyond the lower ones: a periodogram that gaps do not smear.
    orthonormal = np.linalg.qr(basis(highest))[0]
    explained = orthonormal.T @ observations
    power = np.square(explained[1:]).reshape(highest, 2).mean(axis=1)
    held = np.flatnonzero(power[:most] > _ABOVE_FLOOR * power[most:].mean()) + 1
    harmonics = int(held.max(initial=min(HARMONICS[0], most)))
    count = 2 * harmonics + 1
    beyond = observations - orthonormal[:, :count] @ explained[:count]
    variance = beyond @ beyond / (observations.size - count)
    return harmonics, max(float(variance), 1e-14 * float(np.square(observations).mean()), 1e-100)


def _limits(times: int) -> tuple[int, int]:
    """Return the most harmonics that may be used, and the last that measures the noise floor."""
    highest = min(_FLOOR_HARMONIC, int(0.45 * times))
    return min(HARMONICS[1], 2 * highest // 3), highest
