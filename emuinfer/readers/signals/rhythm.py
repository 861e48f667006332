"""How long a recording's beats may be, judged from its shape alone.

Two kinds of evidence are weighed.

- The lag after which the signal repeats. This is precise, but may be a multiple of the period if
  beats alternate or drift with breathing.
- The spacing of its pulses. This gives the beats one by one, but a second wave within a beat may
  pass for a pulse.

Where they differ, every length is returned. The repeat is found from the normalised difference

    d(k) = Σ (x[i+k] − x[i])² / Σ (x[i+k]² + x[i]²)

of the centred signal x, which is 0 if it repeats exactly after k samples and about 1 if the two
parts are unrelated. Lengths in the private functions are in samples of the evenly resampled signal.
"""

import numpy as np
import scipy  # which loads each subpackage when it is first used
from scipy.fft import irfft, next_fast_len, rfft

from emuinfer.core.arrays import Array, Floats
from emuinfer.tables.columns import MIN_SAMPLES

# The share by which a regular beat's length may differ from the usual one. A larger share would
# average ectopic beats in, and a smaller one would drop those that vary with breathing.
BEAT_VARIABILITY = 0.2
# These bound the size of the resampled signal, where long gaps or uneven times would inflate it.
MAX_UPSAMPLING = 16
_MAX_RESAMPLED = 2**21

# A signal repeats where d is below this. A lower limit would miss noisy or unequal beats, and a
# higher one would accept a second wave within a beat.
_REPEAT_DIFFERENCE = 0.25
_CLOSE_REPEAT_DIFFERENCE = 0.02  # the same, where only a single pulse can be compared
_MIN_OVERLAP_VARIANCE = 0.4  # of the whole signal's; an overlap with less holds no pulse

# The sizes of a pulse, relative to a typical one. Lower limits would count dicrotic waves as beats,
# and higher ones would miss the weak beats of an alternating rhythm.
_LARGE_RISE = 0.6  # of the pulses that set the usual spacing and prominence
_SURE_RISE = 0.5
_SURE_PROMINENCE = 0.33
_POSSIBLE_SIZE = 0.25  # both the rise and the prominence
_MIN_BEAT_INTERVAL = 0.27  # of a repeating cycle; pulses that are closer belong to one beat

# For white noise, fourth differences have an sd of √70 times the noise's, and their median
# absolute value is 0.674 of that.
_MEDIAN_FOURTH_DIFFERENCE = 5.6
# A Gaussian filter with an sd of w samples divides the variance of white noise by 2√π w.
_TWO_ROOT_PI = 3.5


def beat_lengths(times: Floats, values: Floats) -> list[float | None]:
    """Return each length that a beat may have, in the unit of `times`.

    None stands for the whole recording as a single beat.
    """
    step, signal = resample_evenly(times, values)
    if np.ptp(signal) == 0:
        return [None]
    cycle = _repeat_lag(signal)
    candidates = [
        length
        for length in _candidate_lengths(signal, cycle)
        if not length or _is_seen_again(signal, length)
    ]
    if not candidates:
        return [None]
    if cycle:  # Of two lengths that agree, the repeat is the more precise.
        candidates = [
            cycle if length and similar_lengths(length, cycle) else length for length in candidates
        ]
    lengths: list[float | None] = []
    for index, length in enumerate(candidates):
        if not length:
            lengths.append(length)
        elif not any(similar_lengths(length, earlier) for earlier in candidates[:index] if earlier):
            lengths.append(length * step)
    return lengths


def similar_lengths(first: float, second: float) -> bool:
    """Tell whether two lengths may be those of one rhythm's beats."""
    return abs(first - second) <= BEAT_VARIABILITY * max(first, second)


def resample_evenly(times: Floats, values: Floats) -> tuple[float, Floats]:
    """Return the usual step, and the signal resampled at it."""
    max_count = min(MAX_UPSAMPLING * times.size, _MAX_RESAMPLED)
    count = int(min(np.ptp(times) / np.median(np.diff(times)) + 1.5, max_count))
    even_times, step = np.linspace(times[0], times[-1], count, retstep=True)
    return float(step), np.interp(even_times, times, values)


def _candidate_lengths(signal: Floats, cycle: float | None) -> list[float | None]:
    """List the lengths that the pulses allow, beside the `cycle` after which the signal repeats."""
    sure_pulses, possible_pulses = _find_pulses(signal)
    gaps = np.diff(sure_pulses)
    spacing = _regular_spacing(sure_pulses, signal.size)
    lengths: list[float | None] = [cycle]
    if spacing:
        if sure_pulses.size > 2 or _difference(signal, spacing) < _CLOSE_REPEAT_DIFFERENCE:
            lengths = [spacing]
        else:
            lengths.append(spacing)
    elif cycle:
        if gaps.size and _MIN_BEAT_INTERVAL * cycle < gaps.min() < (1 - BEAT_VARIABILITY) * cycle:
            # The cycle holds either a pair of beats, or one beat with two waves.
            lengths.append(cycle / max(round(cycle / gaps.mean()), 2))
    elif sure_pulses.size > 2:  # The rhythm is irregular.
        lengths = [float(np.median(gaps))]
        if sure_pulses.size < 5:  # So few pulses may also be the waves of a single beat.
            lengths.append(None)
    if finer_spacing := _regular_spacing(possible_pulses, signal.size):
        lengths.append(finer_spacing)
    return lengths


def _repeat_lag(signal: Floats) -> float | None:
    """Return the lag after which the signal repeats, if it holds at least one and a half cycles."""
    signal = (signal - signal.mean()) / np.ptp(signal)
    size = signal.size
    lags = np.arange(min(int(size / 1.5) + 2, size))
    overlap = size - lags
    sums = np.append(0.0, np.cumsum(signal))
    squares = np.append(0.0, np.cumsum(signal**2))
    energy = squares[overlap] + squares[size] - squares[lags]
    fft_size = next_fast_len(2 * size)
    autocorrelation = irfft(np.abs(rfft(signal, fft_size)) ** 2, fft_size)[lags]
    difference = 1 - 2 * autocorrelation / (energy + 1e-300)

    # Two parts of a flat diastole also match, so the overlap must hold a pulse.
    variance = squares[overlap] / overlap - (sums[overlap] / overlap) ** 2
    holds_pulse = variance > _MIN_OVERLAP_VARIANCE * signal.var()
    # Every smooth signal matches itself at short lags, so it must first have become unlike itself.
    has_decorrelated = np.maximum.accumulate(difference) > 1
    matches = (difference < _REPEAT_DIFFERENCE) & holds_pulse & has_decorrelated
    if not matches.any():
        return None
    first = int(matches.argmax())
    lag = first + int(difference[first : int(1.3 * first) + 1].argmin())  # the bottom of that dip
    if lag == lags[-1]:
        return None
    before, here, after = difference[lag - 1 : lag + 2]
    curvature = before - 2 * here + after
    if curvature > 0:  # The vertex of a parabola gives the fraction of a sample.
        return float(lag + 0.5 * (before - after) / curvature)
    return float(lag)


def _find_pulses(signal: Floats) -> tuple[Array, Array]:
    """Return the middles of the upstrokes that surely start a beat, and of all that may.

    A beat rises as far as the others, and is also as prominent above the median of its
    surroundings. The recovery from backflow does only the first, and a second peak in systole only
    the second.
    """
    amplitude = np.ptp(np.quantile(signal, [0.01, 0.99]))
    if amplitude == 0:
        amplitude = np.ptp(signal)
    smooth = denoise(signal, amplitude)
    # A low value at the end lets the last sample be a peak.
    peaks, _ = scipy.signal.find_peaks(np.append(smooth, smooth.min()), prominence=0.05 * amplitude)
    if not peaks.size:
        return peaks, peaks
    previous_peaks = np.append(0, peaks[:-1])
    rises = smooth[peaks] - np.minimum.reduceat(smooth[: peaks[-1] + 1], previous_peaks)
    # The typical rise is a quantile weighted by size, which many small ripples cannot pull down.
    by_size = np.sort(rises)
    typical_rise = by_size[np.searchsorted(np.cumsum(by_size), 0.7 * by_size.sum())] + 1e-300
    large_peaks = peaks[rises >= _LARGE_RISE * typical_rise]
    reach = int(np.median(np.diff(large_peaks))) if large_peaks.size > 1 else signal.size

    kept = rises >= _POSSIBLE_SIZE * typical_rise
    peaks, previous_peaks, rises = peaks[kept], previous_peaks[kept], rises[kept]
    stride = max(reach // 50, 1)  # A hundred or so samples are enough for a median.
    baselines = [np.median(smooth[max(peak - reach, 0) : peak + reach : stride]) for peak in peaks]
    prominences = smooth[peaks] - baselines
    typical_prominence = np.quantile(prominences[rises >= _LARGE_RISE * typical_rise], 0.7)
    prominences /= max(typical_prominence, 0.1 * typical_rise)

    middles = []
    for previous_peak, peak, rise in zip(previous_peaks, peaks, rises, strict=True):
        halfway = smooth[peak] - 0.5 * min(rise, typical_rise)
        back_from_peak = smooth[previous_peak : peak + 1][::-1]
        middles.append(peak - np.argmax(back_from_peak <= halfway))
    is_sure = (rises >= _SURE_RISE * typical_rise) & (prominences >= _SURE_PROMINENCE)
    return np.array(middles)[is_sure], np.array(middles)[prominences >= _POSSIBLE_SIZE]


def denoise(signal: Floats, amplitude: float) -> Floats:
    """Smooth a signal just enough to bring white noise down to 1% of its amplitude."""
    noise_sd = np.median(np.abs(np.diff(signal, 4))) / _MEDIAN_FOURTH_DIFFERENCE
    needed_width = (noise_sd / (0.01 * amplitude)) ** 2 / _TWO_ROOT_PI
    width = min(needed_width, signal.size / 100, 200)  # A wider filter would blur the beats.
    return scipy.ndimage.gaussian_filter1d(signal, max(width, 0.1), mode="nearest")


def _regular_spacing(pulses: Array, size: int) -> float | None:
    """Return the interval at which most pulses come, if they do so all through `size` samples."""
    gaps = np.diff(pulses)
    if not gaps.size:
        return None
    usual_gap = np.sort(gaps)[gaps.size // 2]
    regular_gaps = gaps[np.abs(gaps - usual_gap) <= BEAT_VARIABILITY * usual_gap + 1]
    # An upstroke at either end may be cut short, and so be missed.
    covers_recording = max(pulses[0], size - pulses[-1]) < 1.3 * usual_gap or pulses.size > 4
    if covers_recording and regular_gaps.size > 0.6 * gaps.size:
        return float(regular_gaps.mean())
    return None


def _is_seen_again(signal: Floats, length: float) -> bool:
    """Tell whether a beat has enough samples, and a second beat or a matching part of one."""
    if not length > MIN_SAMPLES - 0.5:
        return False
    holds_two_beats = signal.size > 1.9 * length
    return holds_two_beats or _difference(signal, length) < _REPEAT_DIFFERENCE


def _difference(signal: Floats, lag: float) -> float:
    """Return the least d within a sample of `lag`, normalised by the whole signal's variance."""
    shifts = range(max(round(lag) - 1, 1), min(round(lag) + 2, signal.size - 2))
    mean_squares = (np.square(signal[shift:] - signal[:-shift]).mean() for shift in shifts)
    return float(min(mean_squares, default=np.inf) / (2 * signal.var()))
