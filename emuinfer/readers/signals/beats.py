"""Cutting a recording into beats of about a given length, and averaging the regular ones.

Beats are timed by a matched filter. The slope s of the recording is resampled to a fixed number of
points a beat, and a template u of one beat's slope is slid along it. With a taper w, the match at
point k is the normalised correlation

    Σ w[i] u[i] s[k+i] / √(Σ w[i] s[k+i]² · Σ w[i] u[i]²),

and its peaks are the upstrokes. So a pulse needs no sharp upstroke, and one that has it is timed by
it.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads each subpackage when it is first used

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.rhythm import BEAT_VARIABILITY, MAX_UPSAMPLING, resample_evenly

# The matched filter works on so many points a beat; more would cost time, and fewer precision.
_POINTS_PER_BEAT = 160
_POINTS_BEFORE_UPSTROKE = 40  # of the template
# The taper ignores the last fifth of the template, because the next beat may come early.
_TAPER = np.interp(range(_POINTS_PER_BEAT), [0, 16, 80, 128], [0, 1, 1, 0])
_SLOPE_SMOOTHING = 3.2  # points, or 2% of a beat: the sd of the filter that takes out noise
# Of two peaks that are closer than this only the higher counts, which drops dicrotic waves.
_MIN_UPSTROKE_DISTANCE = 0.55 * _POINTS_PER_BEAT
_WEAKEST_BEAT = 0.2  # that counts, relative to the strong ones; weaker matches are ripples
_MAX_TEMPLATE_CANDIDATES = 200  # Each is compared with every other, so the cost is their square.

MIN_AVERAGE_SAMPLES = 4  # of a mean beat
_MAX_INTERPOLATED_GAP = 2.5  # usual steps, which bridges one missing sample but not two
# A beat is an outlier if its misfit exceeds both of these. Lower limits would drop beats that are
# only noisy, and higher ones would average artefacts in.
_OUTLIER_MISFIT = 4.0  # usual misfits
_OUTLIER_SHARE_OF_SD = 0.15  # of a beat's standard deviation
# Beyond either of these the beats do not repeat, and their average would stand for none of them.
_MIN_KEPT_SHARE = 0.4  # of all beats
_MAX_SCATTER = 0.6  # of the beats about their average, in a beat's standard deviations


@dataclass(frozen=True, eq=False)
class Cuts:
    """The times that bound a recording's whole beats, all at the phase at which it starts."""

    onsets: Floats  # one more than there are beats
    regular: Array  # for each beat, whether it came on time
    from_upstrokes: bool  # If upstrokes did not give the onsets, they are evenly spaced.

    def within(self, start: float, end: float) -> "Cuts":
        """Keep the beats that lie between two times."""
        inside = (self.onsets >= start) & (self.onsets <= end)
        regular = self.regular[inside[:-1] & inside[1:]]
        return Cuts(self.onsets[inside], regular, self.from_upstrokes)


@dataclass(frozen=True, eq=False)
class AverageBeat:
    """The mean of a recording's beats."""

    values: Floats  # evenly sampled, without the end; NaN where no beat has a value
    length: float  # the mean of the beats' lengths
    cuts: Cuts
    kept: Array  # for each beat, whether it is in the mean
    scatter: float  # the RMS difference of those beats from the mean

    @property
    def kept_count(self) -> int:
        """The number of beats in the mean."""
        return int(self.kept.sum())


def cut_into_beats(times: Floats, values: Floats, length: float) -> Cuts:
    """Find the bounds of beats of about a given length, by following their upstrokes.

    The phase, in beats, is interpolated between the upstrokes, and a beat begins wherever it has
    grown by a whole number since the first sample. If no two upstrokes are a regular beat apart,
    the beats are taken to be even.
    """
    upstrokes = upstroke_times(times, values, length) - times[0]
    step = np.median(np.diff(times))
    duration = times[-1] - times[0] + step
    on_time = np.abs(np.diff(upstrokes) / length - 1) <= BEAT_VARIABILITY
    from_upstrokes = bool(on_time.any())
    if from_upstrokes:
        first, last = np.flatnonzero(on_time)[[0, -1]]
        upstrokes, on_time = upstrokes[first : last + 2], on_time[first : last + 1]
        length = float(np.diff(upstrokes)[on_time].mean())
    else:  # Three or more upstrokes that are never on time show that no beat is regular.
        on_time = np.array([upstrokes.size < 3])
        upstrokes = np.array([0.0, length])

    beats_between = np.maximum(np.round(np.diff(upstrokes) / length), 1)
    phases = np.cumsum([0, *beats_between])
    # Before the first upstroke and after the last, each beat has the usual length.
    margin = duration / length + 2  # beats
    knots = np.concatenate(
        [upstrokes[:1] - margin * length, upstrokes, upstrokes[-1:] + margin * length]
    )
    phases = np.concatenate([[-margin], phases, phases[-1:] + margin])
    end = duration + 0.5 * step + 0.005 * length  # A last beat that is all but whole counts.
    start_phase, end_phase = np.interp([0, end], knots, phases)
    onset_phases = np.arange(start_phase, end_phase)
    onsets = times[0] + np.interp(onset_phases, phases, knots)

    # A beat is regular if it overlaps no interval between upstrokes that was not on time.
    irregular_so_far = np.interp(onset_phases, phases, np.cumsum([0, 0, *~on_time, 0]))
    regular = (np.diff(irregular_so_far) == 0) & on_time.any()
    return Cuts(onsets, regular, from_upstrokes)


def average_beats(times: Floats, values: Floats, cuts: Cuts) -> AverageBeat | None:
    """Stretch the regular beats to one length, and average all but the outliers among them.

    Return None if they are too few, or too unalike.
    """
    starts = cuts.onsets[:-1][cuts.regular]
    lengths = np.diff(cuts.onsets)[cuts.regular]
    step = float(np.median(np.diff(times)))
    if not starts.size:
        return None
    if not MIN_AVERAGE_SAMPLES * step <= lengths.mean() <= MAX_UPSAMPLING * step * times.size:
        return None
    count = round(lengths.mean() / step)
    beat_times = starts[:, None] + lengths[:, None] * np.arange(count) / count
    beats = _interpolate_outside_gaps(times, values, beat_times)
    has_samples = ~np.ma.getmaskarray(beats).all(axis=1)
    if not has_samples.any():
        return None
    beats, lengths = beats[has_samples], lengths[has_samples]

    misfits = _misfits(beats, np.ma.median(beats, axis=0))
    beat_sd = float(np.ma.median(beats.std(axis=1)))
    # Beats that alternate are of two kinds, and neither is an outlier, hence the upper quartile.
    usual_misfit = np.quantile(misfits, 0.75, method="lower")
    is_inlier = misfits <= max(_OUTLIER_MISFIT * usual_misfit, _OUTLIER_SHARE_OF_SD * beat_sd)
    mean = beats[is_inlier].mean(axis=0)
    scatter = float(np.sqrt(np.square(_misfits(beats[is_inlier], mean)).mean()))
    if is_inlier.sum() < _MIN_KEPT_SHARE * cuts.regular.size or scatter > _MAX_SCATTER * beat_sd:
        return None
    kept = np.zeros(cuts.regular.size, dtype=bool)
    kept[np.flatnonzero(cuts.regular)[has_samples][is_inlier]] = True
    return AverageBeat(mean.filled(np.nan), float(lengths[is_inlier].mean()), cuts, kept, scatter)


def upstroke_times(
    times: Floats, values: Floats, length: float, reference: Waveform | None = None
) -> Floats:
    """Return the time at which each beat reaches the steepest rise of a template.

    Args:
        times: The recording's times.
        values: Its values, without gaps.
        length: About how long a beat lasts.
        reference: The beat to use as the template. By default it is the recording's median beat.
    """
    slopes = _slopes(times, values, length)
    if reference is None:
        template = _median_template(slopes)
    else:
        reference_slopes = _periodic_slopes(reference)
        template = np.roll(reference_slopes, _POINTS_BEFORE_UPSTROKE - reference_slopes.argmax())
    if template is None:
        return np.empty(0)
    return times[0] + length / _POINTS_PER_BEAT * _match_template(slopes, template)


def upstroke_phase(beat: Waveform) -> float:
    """Return the share of its period after which a beat rises fastest."""
    return _periodic_slopes(beat).argmax() / _POINTS_PER_BEAT


def _periodic_slopes(beat: Waveform) -> Floats:
    """Return the slopes of one beat, taken from the middle of three so that they have no edges."""
    phases = np.arange(3 * _POINTS_PER_BEAT) / _POINTS_PER_BEAT
    slopes = _slopes(phases, beat.at(beat.period * phases), 1.0)
    return slopes[_POINTS_PER_BEAT : 2 * _POINTS_PER_BEAT]


def _slopes(times: Floats, values: Floats, length: float) -> Floats:
    """Return the smoothed slope, at `_POINTS_PER_BEAT` points for each `length` of time.

    It is NaN at the very ends, where smoothing would bend it.
    """
    step, signal = resample_evenly(times, values)
    samples_per_point = length / step / _POINTS_PER_BEAT
    odd_width = int(samples_per_point) | 1  # A filter of even width would shift the signal.
    signal = scipy.ndimage.uniform_filter1d(signal, odd_width, mode="nearest")
    points = np.arange(0, signal.size - 1, samples_per_point)
    slopes = np.gradient(np.interp(points, np.arange(signal.size), signal))
    return scipy.ndimage.gaussian_filter1d(
        slopes, _SLOPE_SMOOTHING, mode="constant", cval=np.nan, radius=7
    )


def _median_template(slopes: Floats) -> Floats | None:
    """Return the slopes of the median beat, or None if no beat is found.

    The beat that is most like the others serves as a first template, by which all are aligned.
    """
    steepest, _ = scipy.signal.find_peaks(slopes, height=0, distance=_MIN_UPSTROKE_DISTANCE)
    if not steepest.size:
        return None
    candidates = _beats_around(slopes, steepest[:: steepest.size // _MAX_TEMPLATE_CANDIDATES + 1])
    norms = np.linalg.norm(candidates, axis=1)
    likeness = np.median(candidates @ candidates.T, axis=1) / (norms + 1e-300)
    upstrokes = _match_template(slopes, candidates[likeness.argmax()])
    if not upstrokes.size:
        return None
    return np.median(_beats_around(slopes, upstrokes), axis=0)


def _beats_around(slopes: Floats, upstrokes: Floats) -> Floats:
    """Return a row of slopes for each upstroke, but for beats that are cut off more than others."""
    points = upstrokes[:, None] + np.arange(_POINTS_PER_BEAT) - _POINTS_BEFORE_UPSTROKE
    beats = np.interp(points, np.arange(slopes.size), slopes)
    missing_counts = np.isnan(beats).sum(axis=1)
    return np.nan_to_num(beats[missing_counts == missing_counts.min(initial=_POINTS_PER_BEAT)])


def _match_template(slopes: Floats, template: Floats) -> Floats:
    """Return where the slopes correlate best with a template, to a fraction of a point."""

    def sliding_sum(signal: Floats, weights: Floats) -> Floats:
        sums = scipy.signal.oaconvolve(signal, (_TAPER * weights)[::-1])
        return sums[_POINTS_PER_BEAT - 1 - _POINTS_BEFORE_UPSTROKE : -_POINTS_BEFORE_UPSTROKE]

    filled_slopes = np.nan_to_num(slopes)
    products = sliding_sum(filled_slopes, template)
    signal_energy = sliding_sum(filled_slopes**2, np.ones(_POINTS_PER_BEAT))
    # Only that part of the template counts which overlaps the recording.
    template_energy = sliding_sum(np.isfinite(slopes).astype(float), template**2)
    correlation = products / np.sqrt(np.abs(signal_energy * template_energy) + 1e-300)
    peaks, _ = scipy.signal.find_peaks(correlation, height=0, distance=_MIN_UPSTROKE_DISTANCE)
    if peaks.size:
        strong_beat = np.quantile(products[peaks], 0.7)
        peaks = peaks[products[peaks] > _WEAKEST_BEAT * strong_beat]
    # The vertex of a parabola through three points gives the fraction.
    before, here, after = correlation[peaks - 1], correlation[peaks], correlation[peaks + 1]
    return peaks + 0.5 * (before - after) / (before - 2 * here + after - 1e-300)


def _interpolate_outside_gaps(
    times: Floats, values: Floats, new_times: Floats
) -> np.ma.MaskedArray:
    """Interpolate linearly, and mask the new times that fall in a gap or beyond the ends."""
    step = np.median(np.diff(times))
    after = np.searchsorted(times, new_times).clip(1, times.size - 1)
    to_nearest = np.minimum(np.abs(times[after] - new_times), np.abs(new_times - times[after - 1]))
    is_short_interval = times[after] - times[after - 1] <= _MAX_INTERPOLATED_GAP * step
    is_known = (is_short_interval & (to_nearest <= step)) | (to_nearest < step / 4)
    return np.ma.array(np.interp(new_times, times, values), mask=~is_known)


def _misfits(beats: np.ma.MaskedArray, reference: np.ma.MaskedArray) -> Floats:
    """Return each beat's RMS difference from a reference, apart from a linear baseline drift."""
    differences = beats - reference
    differences -= differences.mean(axis=1)[:, None]
    ramp = np.linspace(-1, 1, beats.shape[1])
    drifts = (differences * ramp).mean(axis=1) / np.square(ramp).mean()
    differences -= drifts[:, None] * ramp
    return np.sqrt(np.square(differences).mean(axis=1).filled(0.0))
