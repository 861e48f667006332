"""From recordings to one beat of each, on a common period and on the inflow's clock."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_BEAT_SAMPLES
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.level import check_level
from emuinfer.readers.signals.periods import reconcile
from emuinfer.readers.signals.phases import lead_of_window
from emuinfer.readers.signals.readings import NOTABLE_CHANGE, Reading, averaged, whole
from emuinfer.readers.signals.source import Recording

_MAX_INFLOW_GAP = 0.05  # of the period


@dataclass(frozen=True, eq=False)
class Read:
    """A waveform on the study's clock, and the reading that it was made from."""

    waveform: Waveform
    reading: Reading


def one_beat(
    inlets: Sequence[Recording], measured: Sequence[Recording], notes: list[str]
) -> list[Read]:
    """Return a beat of each, on the first one's clock. `notes` gain what was decided."""
    (first, *others), period = reconcile([*inlets, *measured], len(inlets), notes)
    found = [Read(_waveform(first, period, bool(inlets), notes), first)]
    for reading in (_on_same_beats(reading, first) for reading in others):
        waveform = _waveform(reading, period, len(found) < len(inlets), notes)
        found.append(Read(_align(waveform, reading, found[0], notes), reading))
    if short := [own for own in found[len(inlets) :] if _is_just_short(own.reading)]:
        least = min(whole(own.reading.recording).length for own in short)
        source = short[0].reading.recording.source
        more = f" and {len(short) - 1} more" * (len(short) > 1)
        notes.append(
            f"The {source.name}{more} may last as little as {least:.4g} s of the {period:g} s "
            "beat, and each sample keeps its own time. To stretch a whole beat of another rate, "
            f"set {source.key('stretch = true')}."
        )
    return found


def _is_just_short(reading: Reading) -> bool:
    """One that is shorter still has a note of its own."""
    gap = whole(reading.recording).mismatch(reading.length, reading.length)
    is_open = reading.placed and reading.recording.source.stretch is None
    return bool(is_open and gap > NOTABLE_CHANGE) and not _is_partial(reading)


def _is_partial(reading: Reading) -> bool:
    unmeasured = reading.length - float(np.ptp(reading.times[np.isfinite(reading.values)]))
    return reading.placed and unmeasured > max(_MAX_INFLOW_GAP * reading.length, 2.5 * reading.step)


def _on_same_beats(reading: Reading, inflow: Reading) -> Reading:
    """Signals that were recorded together are cut at the same times, which keeps their phases."""
    if not (reading.average and inflow.average and _share_clock(reading, inflow)):
        return reading
    clock = reading.recording.clock
    cuts = inflow.average.cuts.within(clock[0] - reading.step, clock[-1] + 1.5 * reading.step)
    return (cuts.onsets.size > 2 and averaged(reading.recording, cuts)) or reading


def _waveform(reading: Reading, period: float, drives: bool, notes: list[str]) -> Waveform:
    source, average = reading.recording.source, reading.average
    name = source.name
    if average:
        count = average.cuts.regular.size
        which = "which were" if average.used == count else f"of which {average.used} regular were"
        notes.append(
            f"The {name} recording holds {count} whole beat{'s' * (count > 1)} of "
            f"{reading.recording.duration(reading.length)}, {which} averaged; they scatter by "
            f"{average.scatter / np.ptp(reading.recording.known()[1]):.1%} of its range."
        )
        notes += check_level(reading, source.own_unit)
    ends_in_time = 0 <= period - reading.times[-1] <= 1.5 * reading.step
    is_own_beat = reading.recording.timed and not (average or source.stretch)
    trust_clock = reading.placed or (is_own_beat and ends_in_time)
    stretch = 1.0 if trust_clock else period / reading.length
    known = np.isfinite(reading.values)
    times = np.minimum(stretch * reading.times[known], period)
    waveform = Waveform(times, reading.values[known], period)
    if times.size > MAX_BEAT_SAMPLES:
        raise InputError(
            f"A beat of the {name} has {times.size:,} samples, above the limit of "
            f"{MAX_BEAT_SAMPLES:,}. Export it at a lower rate."
        )
    if missing := int((~known).sum()):
        gap = np.diff(times if reading.placed else waveform.closed()[0]).max()
        if drives and gap > _MAX_INFLOW_GAP * period + stretch * reading.step:
            raise InputError(
                f"The {name} has a gap of {gap / period:.0%} of the beat. It drives the model, so "
                f"fill the gap, or choose another beat with {source.key('window')}."
            )
        fate = "interpolated" if drives else "left out of the likelihood"
        notes.append(f"{missing} of {known.size} {name} samples are missing, and are {fate}.")
    covers = f"The {name} covers only {times[0]:.4g} to {times[-1]:.4g} s of the {period:g} s beat"
    if drives and reading.placed:
        notes.append(
            f"{covers}, as in prospectively gated MRI, and is bridged from its last sample to its "
            f"first. If it is a whole beat at another rate, set {source.key('stretch = true')}."
        )
        return _bridged(waveform)
    if _is_partial(reading):
        notes.append(f"{covers}, and is compared with the model there.")
    elif source.stretch or (reading.recording.timed and not reading.placed):
        notes += _tell_of_rate(reading, period, stretch, drives)
    return waveform


def _tell_of_rate(reading: Reading, period: float, stretch: float, drives: bool) -> list[str]:
    source = reading.recording.source
    lasts = f"A beat of the {source.name} lasts {reading.length:.4g} s"
    if abs(stretch - 1) > NOTABLE_CHANGE and reading.recording.timed:
        volume = " Its values are kept, so its stroke volume changes as much."
        return [
            f"{lasts}, and is stretched by {stretch - 1:+.1%} to the study's {period:.4g} s."
            + volume * (drives and source.quantity != "pressure")
        ]
    if not (reading.recording.timed and reading.differs_from(period)):
        return []
    return [
        f"{lasts} and the study's {period:.4g} s. Its samples keep their times, so only its last "
        f"step changes. If the heart rates differ, set {source.key('stretch = true')}."
    ]


def _bridged(waveform: Waveform) -> Waveform:
    """If the first frame is already on the upstroke, follow that back, and not across diastole."""
    times, values = waveform.times, waveform.values
    before = times[0] + waveform.period - (times[1] - times[0])
    if not times[-1] + (times[1] - times[0]) / 2 < before <= waveform.period:
        return waveform
    level = np.clip(2 * values[0] - values[1], *sorted(values[[0, -1]]))
    if abs(level - values[0]) <= 0.02 * np.ptp(values):
        return waveform
    return Waveform(np.append(times, before), np.append(values, level), waveform.period)


def _align(waveform: Waveform, reading: Reading, inflow: Read, notes: list[str]) -> Waveform:
    """Put a measurement on the inflow's clock, if their files share one."""
    source, first = reading.recording.source, inflow.reading
    if reading.placed or not (reading.recording.timed and first.recording.timed):
        return waveform
    offsets = reading.onsets[0] - first.onsets
    offset = float(offsets[np.abs(offsets).argmin()])
    remedy = f"If they do not, set {source.key('shift')}."
    if not _share_clock(reading, first):
        if lead := lead_of_window((waveform, reading), (inflow.waveform, first)):
            notes.append(
                "A window starts within a beat, so the whole recordings of the "
                f"{first.recording.source.name} and of the {source.name} are taken to start at the "
                f"same point of it. {remedy}"
            )
            return waveform.shifted(lead * waveform.period)
        if abs(offset) > 1e-6 * first.length:
            notes.append(
                f"The {first.recording.source.name} and the {source.name} share no clock, so both "
                f"are taken to start at the same point of the beat. {remedy}"
            )
        return waveform
    if abs(offset) < 1e-6 * first.length:
        return waveform
    notes.append(
        f"On the files' common clock the {source.name} starts {offset:+g} s from the inflow, and "
        f"that is kept. If the clocks differ, set {source.key('shift')}."
    )
    return waveform.shifted(offset)


def _share_clock(first: Reading, second: Reading) -> bool:
    """Recordings at different heart rates were not made together, whatever their times."""
    timed = first.recording.timed and second.recording.timed
    same_rate = first.fits(*second.lengths) or not (
        first.recording.source.stretch or second.recording.source.stretch
    )
    ours, theirs = first.onsets, second.onsets
    shared = min(ours[-1], theirs[-1]) - max(ours[0], theirs[0])
    return timed and same_rate and bool(shared > 0.5 * min(np.ptp(ours), np.ptp(theirs)))
