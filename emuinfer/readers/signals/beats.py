"""Cutting a recording into beats of about a given length, and averaging the regular ones."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads each subpackage when it is first used

from emuinfer.core.arrays import Array, Floats
from emuinfer.readers.signals.rhythm import VARIABILITY, evenly

_GAP = 2.5  # typical steps, beyond which nothing is interpolated
_WEAKEST = 0.2  # upstroke that counts, relative to the steep ones
_WINDOW = np.linspace(-0.15, 0.25, 41)  # of a beat, round its upstroke
_ODD = (
    4.0,
    0.15,
)  # a beat is odd beyond this many usual misfits, and this share of the signal's sd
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
    step, signal = evenly(times, values)
    length /= step
    marks = _upstrokes(signal, length)
    on_time = np.abs(np.diff(marks) / length - 1) <= VARIABILITY
    if marked := bool(on_time.any()):
        first, last = np.flatnonzero(on_time)[[0, -1]]
        marks, on_time = marks[first : last + 2], on_time[first : last + 1]
        length = float(np.diff(marks)[on_time].mean())
    else:
        marks, on_time = np.array([0.0, length]), np.array([marks.size < 3])
    phases = np.cumsum([0, *np.maximum(np.round(np.diff(marks) / length), 1)])
    beyond = signal.size / length + 2  # beats; outside the marks, each has the usual length
    marks = np.concatenate([marks[:1] - beyond * length, marks, marks[-1:] + beyond * length])
    phases = np.concatenate([[-beyond], phases, phases[-1:] + beyond])
    slack = 0.5 + 0.005 * length
    bounds = np.arange(*np.interp([0, signal.size + slack], marks, phases))
    late = np.interp(bounds, phases, np.cumsum([0, 0, *~on_time, 0]))
    onsets = times[0] + step * np.interp(bounds, phases, marks)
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


def upstroke_times(times: Floats, values: Floats, length: float) -> Floats:
    """Return when each beat of about that length rises fastest."""
    step, signal = evenly(times, values)
    return times[0] + step * _upstrokes(signal, length / step)


def _upstrokes(signal: Floats, length: float) -> Floats:
    """Return where each beat rises fastest, to a fraction of a sample."""
    coarse = max(int(length / 200), 1)  # samples that are averaged into one
    blocks = signal[: signal.size // coarse * coarse].reshape(-1, coarse).mean(axis=1)
    length /= coarse
    smooth = scipy.ndimage.gaussian_filter1d(blocks, max(length / 60, 0.5), mode="nearest")
    slopes = scipy.ndimage.gaussian_filter1d(
        np.gradient(smooth), max(length / 40, 0.5), mode="nearest"
    )
    marks = scipy.signal.find_peaks(slopes, height=0, distance=max(0.55 * length, 1))[0]
    if marks.size > 1:
        marks = marks[slopes[marks] > _WEAKEST * np.quantile(slopes[marks], 0.7)]
        marks = _aligned(smooth, marks.astype(float), length)
    return coarse * marks + (coarse - 1) / 2


def _aligned(signal: Floats, marks: Floats, length: float) -> Floats:
    """Move each mark until its upstroke fits the usual one, whatever its size and its baseline."""
    samples, offsets = np.arange(signal.size), _WINDOW * length
    margin = length / 30  # the smoothing has bent the very ends
    for _ in range(4):
        places = marks[:, None] + offsets
        inside = (places >= margin) & (places <= signal.size - 1 - margin)
        pulses = np.interp(places, samples, signal)
        whole = inside.sum(axis=1) >= inside.sum(axis=1).max() - 1
        usual = np.median(pulses[whole] - pulses[whole].mean(axis=1, keepdims=True), axis=0)
        usual /= np.ptp(usual) + 1e-300
        terms = np.column_stack([usual, np.gradient(usual, _WINDOW), _WINDOW, _WINDOW**0])
        normal = np.einsum("bi,ij,ik->bjk", 1.0 * inside, terms, terms, optimize=True)
        right = (inside * pulses) @ terms
        size, lead = np.linalg.solve(normal + 1e-9 * np.eye(4), right[..., None])[:, :2, 0].T
        marks = marks - length * np.clip(lead / (np.abs(size) + 1e-300), -0.03, 0.03)
    return marks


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
