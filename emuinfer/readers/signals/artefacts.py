"""Leaving out what is no pulse at either end of a recording: a flush, a zeroing or a slipped probe.

An artefact can be far larger than the pulse, and would mislead any search for the beats. So their
length is first found roughly, from the upstrokes alone, and from those parts that are like most.
"""

from dataclasses import replace

import numpy as np
import scipy  # which loads each subpackage when it is first used

from emuinfer.core.arrays import Array, Floats
from emuinfer.readers.signals.baseline import without_wander
from emuinfer.readers.signals.rhythm import denoise, resample_evenly
from emuinfer.readers.signals.source import Recording

# All of these are judgements.
_LONGEST_BEAT = 3.0  # s
_MIN_BEATS = 5  # in fewer, most cannot outvote an artefact
_PARTS = 10  # into which a recording is cut, to compare the energy of their upstrokes
_MAX_ENERGY_RATIO = 4.0  # to the median part's; it is a pulse of twice the size
_MIN_CORRELATION = 0.3  # of the upstrokes, one beat apart, at which there is a rhythm
# A stretch is an artefact if its range is this many times the usual, or that much less. Breathing
# and ectopic beats change it by less.
_MAX_RANGE_RATIO = 1.7
_MAX_TRIMMED_SHARE = 0.4  # of the recording, at one end


def rough_length(recording: Recording) -> float | None:
    """Return the lag at which the upstrokes recur, or None if there are not several such beats.

    A recording that may be a single beat has none, or its ripples would pass for beats.
    """
    times, values = recording.without_gaps()
    if not recording.timed or np.ptp(times) <= _LONGEST_BEAT:
        return None
    step, signal = resample_evenly(times, values)
    if signal.size < _PARTS**2 or np.ptp(signal) == 0:
        return None
    usual_range = np.median([np.ptp(part) for part in np.array_split(signal, _PARTS)])
    slopes = np.diff(denoise(signal, usual_range or np.ptp(signal)))
    parts = [(part - np.median(part)).clip(min=0) for part in np.array_split(slopes, _PARTS)]
    energies = np.array([np.square(part).mean() for part in parts])
    is_usual = energies <= _MAX_ENERGY_RATIO * np.median(energies)
    rises = np.concatenate(
        [(part - part.mean()) * usual for part, usual in zip(parts, is_usual, strict=True)]
    )
    correlations = scipy.signal.correlate(rises, rises)[rises.size - 1 :]
    correlations = correlations[: rises.size // _MIN_BEATS] / (correlations[0] + 1e-300)
    correlations[: np.argmax(correlations < 0) or None] = 0  # an upstroke is like itself at first
    lag = int(correlations.argmax())
    is_rhythm = correlations[lag] > _MIN_CORRELATION and lag * step <= _LONGEST_BEAT
    return lag * step if is_rhythm else None


def without_end_artefacts(recording: Recording, notes: list[str]) -> Recording:
    """Cut off any artefact with which a recording of many beats starts or ends, and say so."""
    times, values = recording.without_gaps()
    length = rough_length(recording)
    if length is None:
        return recording
    is_odd = _odd_stretches(times, values, length)
    step = np.ptp(times) / (is_odd.size - 1)
    at_start, at_end = (
        step * _odd_run(odd, round(length / step)) for odd in (is_odd, is_odd[::-1])
    )
    if not (at_start or at_end):
        return recording
    start, end, format_time = times[0] + at_start, times[-1] - at_end, recording.format_time
    notes.append(
        f"The {recording.source.name} is unlike its usual beats at "
        f"{'both ends' if at_start and at_end else 'its start' if at_start else 'its end'}, and is "
        f"read from {format_time(start)} to {format_time(end)}."
    )
    is_kept = (recording.clock >= start - step / 2) & (recording.clock <= end + step / 2)
    return replace(
        recording,
        values=recording.values[is_kept],
        times=recording.clock[is_kept],
        uncut=recording.uncut or recording,
    )


def _odd_stretches(times: Floats, values: Floats, length: float) -> Array:
    """Tell, at even times, whether the beat and a half round each is unlike the usual one."""
    step, signal = resample_evenly(times, values)
    width = round(1.5 * length / step)
    levelled = without_wander(step * np.arange(signal.size, dtype=float), signal, length)
    ranges = scipy.ndimage.maximum_filter1d(levelled, width)
    ranges -= scipy.ndimage.minimum_filter1d(levelled, width)
    ranges = np.pad(ranges[width // 2 : -(width // 2)], width // 2, mode="edge")
    usual = np.median(ranges)
    return (ranges > _MAX_RANGE_RATIO * usual) | (ranges < usual / _MAX_RANGE_RATIO)


def _odd_run(is_odd: Array, beat: int) -> int:
    """Return how many samples an artefact at the start covers, with a beat to spare, or else 0.

    It ends where two beats in a row are usual. One that is too long is no artefact at an end.
    """
    odd_so_far = np.append(0, np.cumsum(is_odd))
    starts_usual_beats = odd_so_far[2 * beat :] == odd_so_far[: -2 * beat]
    count = int(starts_usual_beats.argmax())
    if not 0 < count < _MAX_TRIMMED_SHARE * is_odd.size:
        return 0
    return beat * (count // beat + 2)  # whole beats, so that the rest starts at the same phase
