"""Choosing one reading of each recording, so that all of them have the same period."""

from collections.abc import Sequence

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.readers.signals.readings import (
    PERIOD_TOLERANCE,
    Reading,
    averaged,
    possible_readings,
    require_closed,
    whole,
)
from emuinfer.readers.signals.rhythm import alike
from emuinfer.readers.signals.source import Recording
from emuinfer.readers.tables.units import UNITS

_PLAUSIBLE_PERIODS = (0.02, 10.0)  # s


def reconcile(recordings: Sequence[Recording], notes: list[str]) -> tuple[list[Reading], float]:
    """Return a reading of each recording, and their period. The first is the inflow."""
    stated = _stated_period(recordings)
    options = [possible_readings(recording) for recording in recordings]
    for recording, readings in zip(recordings, options, strict=True):
        _require_plausible(recording, readings, notes)
    guide, origin = (stated, "the period in the study is") if stated else _shared_period(options)
    slack = 0.0 if stated else max(1.5 * r[0].step for r in options if r and r[0].recording.timed)
    chosen: list[Reading] = []
    for recording, readings in zip(recordings, options, strict=True):
        if (
            stated
            and chosen
            and (placed := _within_one_beat(recording, readings, chosen[0], stated))
        ):
            chosen.append(placed)
            continue
        if recording.timed:
            chosen.append(_guided(recording, readings, guide, origin, slack, notes))
        else:
            chosen.append(_unguided(recording, readings))
        require_closed(chosen[-1])
    first, *others = [reading for reading in chosen if reading.recording.timed] or chosen
    if stated:
        return chosen, stated
    # An inflow that ends in zeros may only have seemed to repeat its start.
    longer = [o.length for o in others[:1] if 0 < o.length - first.length <= 1.01 * first.step]
    if not others and _may_lack_its_end(first):
        notes.append(
            f"The {first.recording.source.name} ends level with its start, and its last sample is "
            f"taken for the end of the beat, at {first.length:g} s. If the beat goes on for one "
            f"more step, set {first.recording.source.key('period')}."
        )
    return chosen, max([first.length, *longer])


def _within_one_beat(
    recording: Recording, readings: list[Reading], inflow: Reading, period: float
) -> Reading | None:
    """A measurement whose times lie within a stated period is on the inflow's clock, gap or not."""
    start = inflow.onsets[0] if inflow.recording.timed else 0.0
    clock, margin = recording.clock, 1e-6 * period
    inside = recording.timed and clock[0] >= start - margin and clock[-1] <= start + period + margin
    if not inside or (readings and all(reading.onsets.size > 2 for reading in readings)):
        return None
    return Reading(
        recording, (clock - start).clip(0, period), recording.values, period, placed=True
    )


def _may_lack_its_end(reading: Reading) -> bool:
    """Tell whether an even beat with a flat end would have a rounder period with one more step."""
    values, step = reading.values, reading.step
    flat = values[0] == values[-1] == values[-2] and reading.recording.source.endpoint is None
    even = np.ptp(np.diff(reading.times)) < 0.1 * step
    digits, longer = (len(f"{length:.5g}") for length in (reading.length, reading.length + step))
    return bool(flat and even and not reading.average and longer < digits)


def _stated_period(recordings: Sequence[Recording]) -> float | None:
    sources = [recording.source for recording in recordings if recording.source.period]
    for source in sources:
        if source.period != sources[0].period:
            raise InputError(
                f"The periods under {sources[0].table} and {source.table} disagree. "
                "Keep one of them."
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


def _shared_period(options: list[list[Reading]]) -> tuple[float, str]:
    """Return the one length that every timed file allows, or else the shortest that is certain."""
    timed = [readings for readings in options if readings and readings[0].recording.timed]
    if not timed:
        raise InputError(
            "The beats of the recordings with times are irregular or unalike, so no period can be "
            "found. Export a steady stretch, or set period under [inflow]."
        )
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
    return guide.length, f"a beat of the {guide.recording.source.name} lasts"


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
        raise _irregular(recording, "")
    remedy = f"Set {source.key('sampling_rate')}"
    if not all(reading.average for reading in readings):
        remedy += ", or endpoint if it is one beat"
    return _the_one(readings, remedy)


def _guided(
    recording: Recording,
    readings: list[Reading],
    period: float,
    origin: str,
    slack: float,
    notes: list[str],
) -> Reading:
    source, span = recording.source, float(np.ptp(recording.clock))
    single = whole(recording)
    if not slack and abs(span / period - 1) < PERIOD_TOLERANCE:  # the study says: this is a cycle
        if len(readings) == 1 and readings[0].onsets.size > 2:
            notes.append(
                f"The {source.name} seems to hold {readings[0].describe()}, but is taken for one "
                f"cycle, since {origin} {period:g} s."
            )
        return single
    for reading in readings or [single]:
        if reading.fits(period, slack):
            return reading
    # Very unequal beats may have passed for one, but one beat never hides a longer one.
    if span > 1.5 * period and all(reading.length > 1.25 * period for reading in readings):
        part = averaged(recording, period)
        if part and part.fits(period, slack) and _splits_evenly(part, readings):
            return part
        if not readings or span > 4 * period:
            raise _irregular(recording, f", as {origin} {period:g} s", readings)
    found = " or ".join(reading.describe() for reading in readings or [single])
    raise InputError(
        f"The periods disagree: the {source.name} holds {found}, and {origin} {period:g} s. "
        f"Correct the period or {source.key('time_unit')}, or export matching beats."
    )


def _splits_evenly(part: Reading, readings: list[Reading]) -> bool:
    """Each of the shorter beats needs an upstroke of its own, and a longer cycle whole beats."""
    counts = [reading.length / part.length for reading in readings if reading.average]
    marked = part.average is not None and part.average.cuts.marked
    return marked and all(abs(n - round(n)) < 0.05 * n for n in counts)


def _irregular(recording: Recording, guide: str, readings: Sequence[Reading] = ()) -> InputError:
    source = recording.source
    seen = f" It looks like {readings[0].describe()}." if readings else ""
    check = f"Check {source.key('period')}, or export" if guide else "Export"
    return InputError(
        f"Cut into beats{guide}, the {source.name} does not repeat.{seen} {check} a steady "
        "stretch or a single beat."
    )
