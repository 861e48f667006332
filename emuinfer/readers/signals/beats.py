"""Finding the beats in a recording, and averaging them."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from emuinfer.core.arrays import Floats

_MAX_RESAMPLED = 2**21
_REPEATS = 0.25  # squared difference from itself one period later, relative to unrelated signals
_VARIABILITY = 0.25  # of a beat's length about the period
_GAP = 2.5  # typical steps, beyond which nothing is interpolated


def repeat_period(times: Floats, values: Floats) -> float | None:
    """Return the time after which the signal repeats, if it holds at least one beat and a half."""
    step, signal = _evenly(times, values)
    signal = signal - signal.mean()
    size = signal.size
    lags = np.arange(int(size / 1.5) + 2)
    overlap = size - lags
    sums, squares = (np.append(0.0, np.cumsum(signal**power)) for power in (1, 2))
    energy = squares[overlap] + squares[size] - squares[lags]
    transform = next_fast_len(2 * size)
    products = irfft(np.abs(rfft(signal, transform)) ** 2, transform)[lags]
    difference = 1 - 2 * products / (energy + 1e-300)
    # Two stretches of flat diastole also match, so the overlap must hold a pulse.
    variance = squares[overlap] / overlap - (sums[overlap] / overlap) ** 2
    matches = (difference < _REPEATS) & (variance > 0.4 * signal.var())
    matches &= np.maximum.accumulate(difference) > 1
    if not matches.any():
        return None
    first = int(matches.argmax())
    lag = first + int(difference[first : int(1.3 * first) + 1].argmin())
    if lag == lags[-1]:
        return None
    return step * (lag + _vertex(difference[lag - 1 : lag + 2]))


def find_onsets(times: Floats, values: Floats, period: float) -> Floats:
    """Return the times that match the recording's start; they bound its whole beats."""
    step, signal = _evenly(times, values)
    length = period / step
    template = signal[: round(length)]
    onsets = [0.0]
    while onsets[-1] + (1 - _VARIABILITY) * length < signal.size:
        low, high = (round(onsets[-1] + (1 + sign * _VARIABILITY) * length) for sign in (-1, 1))
        window = signal[low : high + template.size]
        if window.size < high - low + 0.7 * template.size:  # too near the end to match
            onsets.append(onsets[-1] + (onsets[-1] / (len(onsets) - 1) if onsets[1:] else length))
            continue
        part = template[: window.size - (high - low)]
        squares = np.append(0.0, np.cumsum(window**2))
        mismatch = squares[part.size :] - squares[: -part.size] - 2 * np.correlate(window, part)
        best = int(mismatch.argmin())
        onsets.append(low + best + _vertex(mismatch[max(best - 1, 0) : best + 2]))
    whole = np.array(onsets)
    return times[0] + step * whole[whole <= signal.size + 0.5]


def average_beats(times: Floats, values: Floats, onsets: Floats) -> tuple[Floats, float]:
    """Stretch each beat to one length and average; return that and the beats' RMS scatter.

    The result is sampled evenly, without its end, and is NaN where no beat has a value.
    """
    step = float(np.median(np.diff(times)))
    lengths = np.diff(onsets)
    phases = np.arange(count := max(round(lengths.mean() / step), 2)) / count
    wanted = onsets[:-1, None] + lengths[:, None] * phases
    beats = np.interp(wanted, times, values)
    after = np.searchsorted(times, wanted).clip(1, times.size - 1)
    nearest = np.minimum(np.abs(times[after] - wanted), np.abs(wanted - times[after - 1]))
    known = (times[after] - times[after - 1] <= _GAP * step) & (nearest <= step) | (
        nearest < step / 4
    )
    with np.errstate(invalid="ignore"):
        mean = np.where(known, beats, 0.0).sum(axis=0) / known.sum(axis=0)
    return mean, float(np.sqrt(np.square(beats - mean)[known].mean()))


def _evenly(times: Floats, values: Floats) -> tuple[float, Floats]:
    count = int(min(np.ptp(times) / np.median(np.diff(times)) + 1.5, _MAX_RESAMPLED))
    even, step = np.linspace(times[0], times[-1], count, retstep=True)
    return float(step), np.interp(even, times, values)


def _vertex(three: Floats) -> float:
    """Return where the parabola through three values is lowest, relative to the middle one."""
    curvature = three[0] - 2 * three[1] + three[2] if three.size == 3 else 0.0
    return float(0.5 * (three[0] - three[2]) / curvature) if curvature > 0 else 0.0
