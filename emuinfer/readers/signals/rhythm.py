"""How long a recording's beats may be, judged from its shape alone.

Two kinds of evidence are weighed. A signal that repeats exactly gives its period, but may give a
multiple if beats alternate or drift with breathing. Its pulses give the beats one by one, but a
second wave within a beat may pass for one. Where they differ, every reading is returned.
"""

import numpy as np
import scipy  # which loads each subpackage when it is first used
from scipy.fft import irfft, next_fast_len, rfft

from emuinfer.core.arrays import Array, Floats
from emuinfer.tables.columns import MIN_SAMPLES

VARIABILITY = 0.2  # of a regular beat's length about the usual one
_MAX_RESAMPLED = 2**21
_REPEATS = 0.25  # squared difference from itself one period later, relative to unrelated signals
_REPEATS_CLOSELY = 0.02  # the same, where only a single pulse can be compared
_SURE = (0.5, 0.33)  # the rise and the height of a pulse, relative to a typical one
_POSSIBLE = 0.25  # the same, for both
_SAME_BEAT = 0.27  # of a cycle; no heart beats again sooner after a beat than that


def beat_lengths(times: Floats, values: Floats) -> list[float | None]:
    """Return each length that a beat may have, where None is the whole recording."""
    step, signal = evenly(times, values)
    if not np.ptp(signal):
        return [None]
    cycle = _repeat_lag(signal)
    sure, possible = _pulses(signal)
    gaps = np.diff(sure)
    spacing, finer = _spacing(sure, signal.size), _spacing(possible, signal.size)
    lengths: list[float | None] = [cycle]
    if spacing and (sure.size > 2 or _difference(signal, spacing) < _REPEATS_CLOSELY):
        lengths = [spacing]
    elif spacing:
        lengths += [spacing]
    elif cycle and gaps.size and _SAME_BEAT * cycle < gaps.min() < (1 - VARIABILITY) * cycle:
        lengths += [cycle / max(round(cycle / gaps.mean()), 2)]  # beats in pairs, or two waves
    elif not cycle and sure.size > 2:
        lengths = [float(np.median(gaps)), *[None] * (sure.size < 5)]  # an irregular rhythm
    lengths += [finer] if finer else []
    lengths = [own for own in lengths if not own or _is_seen_again(signal, own)] or [None]
    if cycle:  # of two that agree, the repeat is the more precise
        lengths = [cycle if length and alike(length, cycle) else length for length in lengths]
    distinct = [
        length
        for index, length in enumerate(lengths)
        if not any(length and other and alike(length, other) for other in lengths[:index])
    ]
    return [length and length * step for length in distinct]


def alike(first: float, second: float) -> bool:
    """Tell whether two lengths may be those of one rhythm's beats."""
    return abs(first - second) <= VARIABILITY * max(first, second)


def evenly(times: Floats, values: Floats) -> tuple[float, Floats]:
    """Return the usual step, and the signal resampled at it."""
    most = min(16 * times.size, _MAX_RESAMPLED)
    count = int(min(np.ptp(times) / np.median(np.diff(times)) + 1.5, most))
    even, step = np.linspace(times[0], times[-1], count, retstep=True)
    return float(step), np.interp(even, times, values)


def _repeat_lag(signal: Floats) -> float | None:
    """Return the lag after which the signal repeats, if it holds at least one and a half."""
    signal = (signal - signal.mean()) / np.ptp(signal)
    size = signal.size
    lags = np.arange(min(int(size / 1.5) + 2, size))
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
    before, here, after = difference[lag - 1 : lag + 2]
    curvature = before - 2 * here + after
    return float(lag + (0.5 * (before - after) / curvature if curvature > 0 else 0.0))


def _pulses(signal: Floats) -> tuple[Array, Array]:
    """Return the middles of the upstrokes that surely start a beat, and of all that may.

    A beat rises as far as the others, and also stands as high above its surroundings. The
    recovery from backflow does only the first, and a second peak in systole only the second.
    """
    reach = np.ptp(np.quantile(signal, [0.01, 0.99])) or np.ptp(signal)
    noise = np.median(np.abs(np.diff(signal, 4))) / 5.6  # the sd, if it is white
    width = min((noise / (0.01 * reach)) ** 2 / 3.5, signal.size / 100, 200)
    smooth = scipy.ndimage.gaussian_filter1d(signal, max(width, 0.1), mode="nearest")
    peaks = scipy.signal.find_peaks(np.append(smooth, smooth.min()), prominence=0.05 * reach)[0]
    if not peaks.size:
        return peaks, peaks
    starts = np.append(0, peaks[:-1])
    rises = smooth[peaks] - np.minimum.reduceat(smooth[: peaks[-1] + 1], starts)
    by_size = np.sort(rises)
    typical = by_size[np.searchsorted(np.cumsum(by_size), 0.7 * by_size.sum())] + 1e-300
    large = peaks[rises >= 0.6 * typical]
    around = int(np.median(np.diff(large))) if large.size > 1 else signal.size
    kept = rises >= _POSSIBLE * typical
    peaks, starts, rises = peaks[kept], starts[kept], rises[kept]
    stride = max(around // 50, 1)
    levels = [np.median(smooth[max(p - around, 0) : p + around : stride]) for p in peaks]
    heights = smooth[peaks] - levels
    usual_height = np.quantile(heights[rises >= 0.6 * typical], 0.7)
    middles = [
        peak - np.argmax(smooth[start : peak + 1][::-1] <= smooth[peak] - 0.5 * min(rise, typical))
        for start, peak, rise in zip(starts, peaks, rises, strict=True)
    ]
    heights /= max(usual_height, 0.1 * typical)
    sure = (rises >= _SURE[0] * typical) & (heights >= _SURE[1])
    return np.array(middles)[sure], np.array(middles)[heights >= _POSSIBLE]


def _spacing(pulses: Array, size: int) -> float | None:
    """Return the interval at which most pulses come, if they do so all through the recording."""
    gaps = np.diff(pulses)
    if not gaps.size:
        return None
    usual = np.sort(gaps)[gaps.size // 2]
    regular = gaps[np.abs(gaps - usual) <= VARIABILITY * usual + 1]
    # An upstroke at either end may be cut short, and so be missed.
    covered = max(pulses[0], size - pulses[-1]) < 1.3 * usual or pulses.size > 4
    return float(regular.mean()) if covered and regular.size > 0.6 * gaps.size else None


def _is_seen_again(signal: Floats, length: float) -> bool:
    """A beat needs enough samples, and a second beat or at least a like part of one."""
    twice = signal.size > 1.9 * length
    return length > MIN_SAMPLES - 0.5 and (twice or _difference(signal, length) < _REPEATS)


def _difference(signal: Floats, lag: float) -> float:
    """Return the squared difference from itself `lag` later, relative to unrelated signals."""
    lags = range(max(round(lag) - 1, 1), min(round(lag) + 2, signal.size - 2))
    squares = (np.square(signal[shift:] - signal[:-shift]).mean() for shift in lags)
    return float(min(squares, default=np.inf) / (2 * signal.var()))
