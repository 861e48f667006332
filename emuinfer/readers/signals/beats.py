"""Cutting a recording into beats of about a given length, and averaging the regular ones."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads each subpackage when it is first used

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.rhythm import VARIABILITY, evenly

_GAP = 2.5  # typical steps, beyond which nothing is interpolated
_WEAKEST = 0.2  # beat that counts, relative to the strong ones
_FINE, _LEAD = 160, 40  # samples of a beat that is being timed, and those before its upstroke
_TAPER = np.interp(range(_FINE), [0, 16, 80, 128], [0, 1, 1, 0])  # the next beat may come early
_ODD = 4.0, 0.15  # a beat is odd beyond so many usual misfits, and this share of the signal's sd
_MAX_SCATTER = 0.6  # of the beats about their average, in the signal's standard deviations


@dataclass(frozen=True, eq=False)
class Cuts:
    """The times that bound a recording's whole beats, all at the phase at which it starts."""

    onsets: Floats
    regular: Array  # for each beat, whether it came on time
    marked: bool  # whether upstrokes gave them; if not, they are even

    def within(self, first: float, last: float) -> "Cuts":
        """Keep the beats that lie between two times."""
        inside = (self.onsets >= first) & (self.onsets <= last)
        return Cuts(self.onsets[inside], self.regular[inside[:-1] & inside[1:]], self.marked)


@dataclass(frozen=True, eq=False)
class Average:
    """A mean beat, sampled evenly and without its end. It is NaN where no beat has a value."""

    values: Floats
    length: float
    cuts: Cuts
    kept: Array  # for each beat, whether it is in the mean
    scatter: float  # RMS of those about it

    @property
    def used(self) -> int:
        return int(self.kept.sum())


def cut(times: Floats, values: Floats, length: float) -> Cuts:
    """Follow the upstrokes. Where fewer than two can be timed, the beats are taken to be even."""
    marks, step = upstroke_times(times, values, length) - times[0], np.median(np.diff(times))
    end = times[-1] - times[0] + step
    on_time = np.abs(np.diff(marks) / length - 1) <= VARIABILITY
    if marked := bool(on_time.any()):
        first, last = np.flatnonzero(on_time)[[0, -1]]
        marks, on_time = marks[first : last + 2], on_time[first : last + 1]
        length = float(np.diff(marks)[on_time].mean())
    else:
        marks, on_time = np.array([0.0, length]), np.array([marks.size < 3])
    phases = np.cumsum([0, *np.maximum(np.round(np.diff(marks) / length), 1)])
    beyond = end / length + 2  # beats; outside the marks, each has the usual length
    marks = np.concatenate([marks[:1] - beyond * length, marks, marks[-1:] + beyond * length])
    phases = np.concatenate([[-beyond], phases, phases[-1:] + beyond])
    bounds = np.arange(*np.interp([0, end + 0.5 * step + 0.005 * length], marks, phases))
    late = np.interp(bounds, phases, np.cumsum([0, 0, *~on_time, 0]))
    onsets = times[0] + np.interp(bounds, phases, marks)
    return Cuts(onsets, (np.diff(late) == 0) & on_time.any(), marked)


def average(times: Floats, values: Floats, cuts: Cuts) -> Average | None:
    """Stretch the regular beats to one length. There is no answer if they are few, or unalike."""
    starts, lengths = cuts.onsets[:-1][cuts.regular], np.diff(cuts.onsets)[cuts.regular]
    step = float(np.median(np.diff(times)))
    if not starts.size or not 4 * step <= lengths.mean() <= 16 * step * times.size:
        return None
    count = round(lengths.mean() / step)
    beats = _sampled(times, values, starts[:, None] + lengths[:, None] * np.arange(count) / count)
    present = ~np.ma.getmaskarray(beats).all(axis=1)
    beats, lengths = beats[present], lengths[present]
    if not present.any():
        return None
    misfits = _misfits(beats, np.ma.median(beats, axis=0))
    spread = float(np.ma.median(beats.std(axis=1)))
    # Beats that alternate are two kinds, and neither is odd, hence the upper quartile.
    usual = np.quantile(misfits, 0.75, method="lower")
    kept = misfits <= max(_ODD[0] * usual, _ODD[1] * spread)
    mean = beats[kept].mean(axis=0)
    scatter = float(np.sqrt(np.square(_misfits(beats[kept], mean)).mean()))
    if kept.sum() < 0.4 * cuts.regular.size or scatter > _MAX_SCATTER * spread:
        return None
    taken = np.isin(np.arange(cuts.regular.size), np.flatnonzero(cuts.regular)[present][kept])
    return Average(mean.filled(np.nan), float(lengths[kept].mean()), cuts, taken, scatter)


def upstroke_times(
    times: Floats, values: Floats, length: float, like: Waveform | None = None
) -> Floats:
    """Return when each beat of about that length is where the usual one, or `like`, rises fastest.

    A matched filter slides the slopes of a whole beat along the recording. So a pulse needs no
    sharp upstroke, and one that has it is timed by it.
    """
    slopes = _slopes(times, values, length)
    if like is not None:
        usual = _from_its_rise(like)[1]
    else:
        rises = scipy.signal.find_peaks(slopes, height=0, distance=0.55 * _FINE)[0]
        beats = _round(slopes, rises[:: rises.size // 200 + 1])
        likeness = np.median(beats @ beats.T, axis=1) / (np.linalg.norm(beats, axis=1) + 1e-300)
        if not (rises.size and (marks := _matches(slopes, beats[likeness.argmax()])).size):
            return np.empty(0)
        usual = np.median(_round(slopes, marks), axis=0)
    return times[0] + length / _FINE * _matches(slopes, usual)


def upstroke_phase(beat: Waveform) -> float:
    """Return the share of its period after which a beat rises fastest."""
    return _from_its_rise(beat)[0]


def _from_its_rise(beat: Waveform) -> tuple[float, Floats]:
    cycles = np.arange(3 * _FINE) / _FINE
    slopes = _slopes(cycles, beat.at(beat.period * cycles), 1.0)[_FINE : 2 * _FINE]
    return slopes.argmax() / _FINE, np.roll(slopes, _LEAD - slopes.argmax())


def _slopes(times: Floats, values: Floats, length: float) -> Floats:
    """They are NaN at the very ends, where smoothing would bend them."""
    step, signal = evenly(times, values)
    signal = scipy.ndimage.uniform_filter1d(signal, int(length / step / _FINE) | 1, mode="nearest")
    fine = np.arange(0, signal.size - 1, length / step / _FINE)
    rises = np.gradient(np.interp(fine, np.arange(signal.size), signal))
    return scipy.ndimage.gaussian_filter1d(rises, 3.2, mode="constant", cval=np.nan, radius=7)


def _round(slopes: Floats, marks: Floats) -> Floats:
    """Return the beat round each mark, leaving out those that are cut off more than the rest."""
    places = marks[:, None] + np.arange(_FINE) - _LEAD
    beats = np.interp(places, np.arange(slopes.size), slopes)
    unseen = np.isnan(beats).sum(axis=1)
    return np.nan_to_num(beats[unseen == unseen.min(initial=_FINE)])


def _matches(slopes: Floats, usual: Floats) -> Floats:
    """Return where the slopes correlate best with the usual beat's, to a fraction of a sample."""

    def summed(signal: Floats, weights: Floats) -> Floats:
        return scipy.signal.oaconvolve(signal, (_TAPER * weights)[::-1])[_FINE - 1 - _LEAD : -_LEAD]

    known = np.nan_to_num(slopes)
    shared, own = summed(known, usual), summed(known**2, np.ones(_FINE))
    seen = summed(1.0 * np.isfinite(slopes), usual**2)
    likeness = shared / np.sqrt(np.abs(own * seen) + 1e-300)
    marks = scipy.signal.find_peaks(likeness, height=0, distance=0.55 * _FINE)[0]
    if marks.size:
        marks = marks[shared[marks] > _WEAKEST * np.quantile(shared[marks], 0.7)]
    before, here, after = (likeness[marks + k] for k in (-1, 0, 1))
    return marks + 0.5 * (before - after) / (before - 2 * here + after - 1e-300)


def _sampled(times: Floats, values: Floats, wanted: Floats) -> np.ma.MaskedArray:
    """Interpolate, but not across a gap."""
    step = np.median(np.diff(times))
    after = np.searchsorted(times, wanted).clip(1, times.size - 1)
    nearest = np.minimum(np.abs(times[after] - wanted), np.abs(wanted - times[after - 1]))
    known = (times[after] - times[after - 1] <= _GAP * step) & (nearest <= step)
    return np.ma.array(np.interp(wanted, times, values), mask=~(known | (nearest < step / 4)))


def _misfits(beats: np.ma.MaskedArray, usual: np.ma.MaskedArray) -> Floats:
    """Return each beat's RMS difference from the usual one, apart from a drift of the baseline."""
    differences = beats - usual
    differences -= differences.mean(axis=1)[:, None]
    ramp = np.linspace(-1, 1, beats.shape[1])
    differences -= ((differences * ramp).mean(axis=1) / np.square(ramp).mean())[:, None] * ramp
    return np.sqrt(np.square(differences).mean(axis=1).filled(0.0))
