"""From recordings to one beat of each, on a common period and on the inflow's clock."""

from collections.abc import Sequence

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_BEAT_SAMPLES
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.periods import reconcile
from emuinfer.readers.signals.readings import Reading, averaged
from emuinfer.readers.signals.source import Recording

_MAX_INFLOW_GAP = 0.05  # of the period


def one_beat(
    inlets: Sequence[Recording], measured: Sequence[Recording], notes: list[str]
) -> tuple[list[Waveform], list[Waveform]]:
    """Return a beat of each, on the first inlet's clock. `notes` gain what was decided."""
    (first, *others), period = reconcile([*inlets, *measured], notes)
    beats = [_waveform(first, period, True, notes)]
    for reading in (_on_same_beats(reading, first) for reading in others):
        drives = len(beats) < len(inlets)
        beats.append(_align(_waveform(reading, period, drives, notes), reading, first, notes))
    return beats[: len(inlets)], beats[len(inlets) :]


def _on_same_beats(reading: Reading, inflow: Reading) -> Reading:
    """Signals that were recorded together are cut at the same times, which keeps their phases."""
    if not (reading.average and inflow.average and _share_clock(reading, inflow)):
        return reading
    clock = reading.recording.clock
    cuts = inflow.average.cuts.within(clock[0] - reading.step, clock[-1] + 1.5 * reading.step)
    return (cuts.onsets.size > 2 and averaged(reading.recording, cuts)) or reading


def _waveform(reading: Reading, period: float, drives: bool, notes: list[str]) -> Waveform:
    name, average = reading.recording.source.name, reading.average
    if average:
        count = average.cuts.regular.size
        which = "which were" if average.used == count else f"of which {average.used} regular were"
        notes.append(
            f"The {name} recording holds {count} whole beat{'s' * (count > 1)} of "
            f"{reading.recording.duration(reading.length)}, {which} averaged; they scatter by "
            f"{average.scatter / np.ptp(reading.recording.known()[1]):.1%} of its range."
        )
    ends_in_time = 0 <= period - reading.times[-1] <= 1.5 * reading.step
    trust_clock = reading.placed or (reading.recording.timed and not average and ends_in_time)
    stretch = 1.0 if trust_clock else period / reading.length
    known = np.isfinite(reading.values)
    times = np.minimum(stretch * reading.times[known], period)
    waveform = Waveform(times, reading.values[known], period)
    if times.size > MAX_BEAT_SAMPLES:
        raise InputError(
            f"A beat of the {name} has {times.size:,} samples, above the limit of "
            f"{MAX_BEAT_SAMPLES:,}. Export it at a lower rate."
        )
    missing, gap = int((~known).sum()), np.diff(waveform.closed()[0]).max()
    is_broken = missing or (reading.placed and gap <= period - np.ptp(times) + 1e-9 * period)
    if drives and is_broken and gap > _MAX_INFLOW_GAP * period + stretch * reading.step:
        raise InputError(
            f"The {name} has a gap of {gap / period:.0%} of the beat. It drives the model, so "
            "fill the gap or export another beat."
        )
    if missing:
        fate = "interpolated" if drives else "left out of the likelihood"
        notes.append(f"{missing} of {known.size} {name} samples are missing, and are {fate}.")
    unmeasured = period - np.ptp(times)
    if reading.placed and unmeasured > max(_MAX_INFLOW_GAP * period, 2.5 * reading.step):
        notes.append(
            f"The {name} covers only {times[0]:.4g} to {times[-1]:.4g} s of the {period:g} s beat, "
            "and is compared with the model there."
        )
    return waveform


def _align(waveform: Waveform, reading: Reading, inflow: Reading, notes: list[str]) -> Waveform:
    """Put a measurement on the inflow's clock, if their files share one."""
    if reading.placed:
        return waveform
    source, offsets = reading.recording.source, reading.onsets[0] - inflow.onsets
    offset = float(offsets[np.abs(offsets).argmin()])
    if (
        not (reading.recording.timed and inflow.recording.timed)
        or abs(offset) < 1e-6 * inflow.length
    ):
        return waveform
    if not _share_clock(reading, inflow):
        notes.append(
            f"The times of the inflow and of the {source.name} do not overlap, so both are taken "
            f"to start at the same point of the beat. If they do not, set {source.key('shift')}."
        )
        return waveform
    notes.append(
        f"On the files' common clock the {source.name} starts {offset:+g} s from the inflow, and "
        f"that is kept. If the clocks differ, set {source.key('shift')}."
    )
    return waveform.shifted(offset)


def _share_clock(first: Reading, second: Reading) -> bool:
    timed = first.recording.timed and second.recording.timed
    return timed and _overlap(first.onsets, second.onsets)


def _overlap(first: Floats, second: Floats) -> bool:
    shared = min(first[-1], second[-1]) - max(first[0], second[0])
    return bool(shared > 0.5 * min(np.ptp(first), np.ptp(second)))
