"""Choosing one reading of each recording, so that all of them have the same period."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.readers.signals.beats import upstroke_times
from emuinfer.readers.signals.readings import (
    PERIOD_TOLERANCE,
    Reading,
    averaged,
    possible_readings,
    require_closed,
    whole,
)
from emuinfer.readers.signals.rhythm import alike, beat_lengths
from emuinfer.readers.signals.source import Recording, Source
from emuinfer.tables.units import UNITS

_PLAUSIBLE_PERIODS = (0.02, 10.0)  # s
_LEAST_COVER = 0.6  # of the beat, by frames that drive the model; then systole is among them
_CLOSED, _OTHER_RATE = 0.05, 0.05  # of a beat's range, between its ends; and of its length
_MOST_STRETCH = 2.0
_BEFORE_UPSTROKE = 0.12  # of a beat, at which it usually begins


class _Guide(NamedTuple):
    """The period, the range that its file's samples allow it, and words for where it is from."""

    length: float
    least: float
    most: float
    origin: str
    source: Source | None = None  # unless the study states it


def reconcile(
    recordings: Sequence[Recording], inlets: int, notes: list[str]
) -> tuple[list[Reading], float]:
    """Return a reading of each recording, and their period. The first few are of the inlets."""
    stated = _stated_period(recordings)
    options = [possible_readings(recording) for recording in recordings]
    for recording, readings in zip(recordings, options, strict=True):
        _require_plausible(recording, readings, notes)
    deciding = [k for k, own in enumerate(recordings) if own.timed and not own.source.stretch]
    if stated:
        guide = _Guide(stated, stated, stated, "the period in the study is")
    else:
        judges = deciding or range(len(options))
        guide = _shared_period([(recordings[k], options[k]) for k in judges])
    chosen: list[Reading] = []
    for recording, readings in zip(recordings, options, strict=True):
        start = chosen[0].onsets[0] * chosen[0].recording.timed if chosen else None
        drives = len(chosen) < inlets
        if not recording.timed:
            reading = _unguided(recording, readings)
        elif recording.source.stretch:
            reading = _at_own_rate(recording, readings, guide)
        else:
            placed = stated and _within_one_beat(recording, readings, stated, start, drives)
            reading = placed or _guided(recording, readings, guide, drives, notes)
        if drives or not reading.placed:
            require_closed(reading)
        chosen.append(reading)
    return chosen, stated or _common_length(chosen, deciding, notes)


def _common_length(chosen: list[Reading], deciding: list[int], notes: list[str]) -> float:
    """Take the first file's, unless another shows that its last sample was misjudged."""
    timed = [reading for reading in chosen if reading.recording.timed]
    first, *others = [chosen[k] for k in deciding] or timed[:1]
    if not others and _may_lack_its_end(first):
        source = first.recording.source
        if any(reading.recording.source.stretch for reading in timed):  # none can say; be round
            return first.lengths[1]
        notes.append(
            f"The {source.name} ends level with its start, and its last sample is taken for the "
            f"end of the beat, at {first.length:g} s. If the beat goes on for one more step, set "
            f"{source.key('period')}."
        )
    if not others or first.average:
        return first.length
    other = others[0].length
    # An inflow that ends in zeros may only have seemed to repeat its start.
    is_longer = first.length + 0.5 * first.step < other <= first.lengths[1] + 0.01 * first.step
    is_shorter = others[0].differs_from(first.length) and not first.differs_from(other)
    return other if is_longer or is_shorter else first.length


def _within_one_beat(
    recording: Recording, readings: list[Reading], period: float, start: float | None, drives: bool
) -> Reading | None:
    """Times that lie within a stated period are on the inflow's clock, though they leave a gap.

    The `start` of that clock is missing for the first inlet, which sets it.
    """
    clock, margin, source = recording.clock, 1e-6 * period, recording.source
    origin = clock[0] if start is None else start
    inside = clock[0] >= origin - margin and clock[-1] <= origin + period + margin
    if not inside or (readings and all(reading.onsets.size > 2 for reading in readings)):
        return None
    single = whole(recording)
    if drives and (single.fits(period, period) or single.length < _LEAST_COVER * period):
        return None
    # A flow may rest for much of the beat, but a pressure falls for all of it.
    is_whole = source.quantity not in ("flow", "velocity") and single.is_closed(_CLOSED)
    if is_whole and source.stretch is None and single.mismatch(period, period) > _OTHER_RATE:
        raise InputError(
            f"The {source.name} ends where it began after {single.length:.4g} s, so it seems to be "
            f"a whole beat at another rate than the study's {period:g} s. If it is, set "
            f"{source.key('stretch = true')}. If it is a part of a beat, set stretch = false."
        )
    times = (clock - origin).clip(0, period)
    return Reading(recording, times, recording.values, period, placed=True)


def _at_own_rate(recording: Recording, readings: list[Reading], guide: _Guide) -> Reading:
    """A beat that will be stretched may have any length near its own period, or the study's."""
    source = recording.source
    if not readings:
        raise _irregular(recording, "", guide.length)
    gaps = np.abs(np.log([own.length / (source.period or guide.length) for own in readings]))
    if gaps.min() > np.log(_MOST_STRETCH):
        raise InputError(
            f"The {source.name} holds {readings[gaps.argmin()].describe()}, and {guide.origin} "
            f"{guide.length:g} s. That is too far to stretch. Check {source.key('time_unit')}."
        )
    is_near = gaps < max(gaps.min() * 1.001, np.log(1.3))
    return _the_one([*compress(readings, is_near)], f"Choose one beat with {source.key('window')}")


def _may_lack_its_end(reading: Reading) -> bool:
    """Tell whether an even beat with a flat end would have a rounder period with one more step."""
    values, step = reading.values, reading.step
    flat = values[0] == values[-1] == values[-2] and reading.recording.source.endpoint is None
    even = np.ptp(np.diff(reading.times)) < 0.1 * step
    digits, longer = (len(f"{length:.5g}") for length in (reading.length, reading.length + step))
    return bool(flat and even and not reading.average and longer < digits)


def _stated_period(recordings: Sequence[Recording]) -> float | None:
    """The period of a measurement that is stretched is its own."""
    first, *others = (recording.source for recording in recordings)
    sources = [own for own in (first, *(own for own in others if not own.stretch)) if own.period]
    for source in sources:
        if source.period != sources[0].period:
            raise InputError(
                f"The periods under {sources[0].table} and {source.table} disagree. "
                f"Keep one of them, or set {source.key('stretch = true')}."
            )
    if not sources and not any(recording.timed for recording in recordings):
        raise InputError(
            "No file has a column of times, so the period is unknown. Set period, in seconds, "
            "under [inflow] if the samples are evenly spaced; or set time_unit there, if a column "
            "that counts 0, 1, 2 is the time."
        )
    return sources[0].period if sources else None


def _require_plausible(recording: Recording, readings: list[Reading], notes: list[str]) -> None:
    low, high = _PLAUSIBLE_PERIODS
    if not recording.timed or not readings or any(low <= r.length <= high for r in readings):
        return
    source, length = recording.source, readings[0].length
    cause = f"A beat of the {source.name} lasts {length:g} s."
    if recording.time_unit_stated:
        notes.append(f"{cause} No heart beats so; check the unit of its times.")
        return
    likely = [f'"{unit}"' for unit, size in UNITS["time"].items() if low <= size * length <= high]
    example = f"; {' or '.join(likely)} would make it a heartbeat" if likely else ""
    raise InputError(f"{cause} Set {source.key('time_unit')} to the unit of its times{example}.")


def _shared_period(options: list[tuple[Recording, list[Reading]]]) -> _Guide:
    """Return the one length that every timed file allows, or else the shortest that is certain."""
    timed = [readings for recording, readings in options if readings and recording.timed]
    if not timed:
        raise _irregular(next(own for own, _ in options if own.timed), "", None)
    if timed[0][0].recording.source.stretch:  # then all are, and the first sets the period
        timed = timed[:1]
    shared = [
        reading
        for reading in timed[0]
        if all(any(alike(reading.length, other.length) for other in rest) for rest in timed[1:])
    ]
    certain = [readings[0] for readings in timed if len(readings) == 1]
    if shared or not certain:
        guide = _the_one(shared or timed[0], "Set period under [inflow], in seconds")
    else:
        guide = min(certain, key=lambda reading: reading.length)
    require_closed(guide)
    source = guide.recording.source
    return _Guide(guide.length, *guide.lengths, f"a beat of the {source.name} lasts", source)


def _the_one(readings: list[Reading], remedy: str) -> Reading:
    source = readings[0].recording.source
    single = [reading for reading in readings if not reading.average]
    if len(readings) == 1 or (single and source.endpoint is not None):
        return single[0] if single else readings[0]
    raise InputError(
        f"The {source.name} may hold {' or '.join(reading.describe() for reading in readings)}. "
        f"{remedy}, to say which."
    )


def _unguided(recording: Recording, readings: list[Reading]) -> Reading:
    """A period in seconds says nothing of a file that only counts its samples."""
    source = recording.source
    if not readings:
        raise _irregular(recording, "", None)
    remedy = f"Set {source.key('sampling_rate')}"
    if not all(reading.average for reading in readings):
        remedy += ", or endpoint if it is one beat"
    return _the_one(readings, remedy)


def _guided(
    recording: Recording, readings: list[Reading], guide: _Guide, drives: bool, notes: list[str]
) -> Reading:
    source, span = recording.source, float(np.ptp(recording.clock))
    single, (period, least, most, origin, other) = whole(recording), guide
    if not other and abs(span / period - 1) < PERIOD_TOLERANCE:  # the study says: this is a cycle
        if len(readings) == 1 and readings[0].onsets.size > 2:
            notes.append(
                f"The {source.name} seems to hold {readings[0].describe()}, but is taken for one "
                f"cycle, since {origin} {period:g} s."
            )
        return single
    for reading in readings or [single]:
        if reading.fits(least, most):
            return reading
    # Very unequal beats may have passed for one, but one beat never hides a longer one.
    if span > 1.5 * period and all(reading.length > 1.25 * period for reading in readings):
        part = averaged(recording, period)
        if part and part.fits(least, most) and _splits_evenly(part, readings):
            return part
        if not readings or (span > 4 * period and not any(own.average for own in readings)):
            raise _irregular(recording, f", as {origin} {period:g} s", period, readings)
    found = " or ".join(reading.describe() for reading in readings or [single])
    moved = other if other and drives else source
    raise InputError(
        f"The periods disagree: the {source.name} holds {found}, and {origin} {period:g} s. "
        f"If they were recorded at different heart rates, set {moved.key('stretch = true')}. "
        f"Otherwise correct the period, or {source.key('time_unit')}."
    )


def _splits_evenly(part: Reading, readings: list[Reading]) -> bool:
    """Each of the shorter beats needs an upstroke of its own, and a longer cycle whole beats."""
    counts = [reading.length / part.length for reading in readings if reading.average]
    marked = part.average is not None and part.average.cuts.marked
    return marked and all(abs(n - round(n)) < 0.05 * n for n in counts)


def _irregular(
    recording: Recording, guide: str, period: float | None, readings: Sequence[Reading] = ()
) -> InputError:
    source = recording.source
    seen = f" It looks like {readings[0].describe()}." if readings else ""
    cause = f"Cut into beats{guide}, the {source.name} does not repeat.{seen}"
    if not recording.timed:
        remedy = f"Set {source.key('sampling_rate')}, and choose a beat with window."
        return InputError(f"{cause} {remedy}")
    remedy = f"Choose a steady part or a single beat with {source.key('window')}"
    if beat := _typical_beat(recording, period):
        remedy += f", such as window = [{beat[0]:.7g}, {beat[1]:.7g}] with stretch = true"
    check = f" If its rhythm is regular, check {source.key('period')}." * bool(guide)
    return InputError(f"{cause} {remedy}.{check}")


def _typical_beat(recording: Recording, period: float | None) -> tuple[float, float] | None:
    """Return the bounds of the beat that best has the period's length, and ends as it began."""
    times, values = recording.known()
    length = period or next((own for own in beat_lengths(times, values) if own), None)
    if not length or (marks := upstroke_times(times, values, length)).size < 3:
        return None
    feet = np.searchsorted(times, (marks - _BEFORE_UPSTROKE * length)[1:])
    steps = np.abs(np.diff(values[feet])) / np.ptp(values)
    best = (np.abs(np.log(np.diff(times[feet]) / length)) + steps).argmin()
    return float(times[feet[best]]), float(times[feet[best + 1]])
