"""Choosing one reading of each recording, so that all of them have the same period.

The period is the one that the study states, or else the one that the timed recordings share. Each
recording is then read in the way that fits it. One that has no times, or that the study allows to
be stretched, need not fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.readers.signals.beats import upstroke_times
from emuinfer.readers.signals.readings import (
    PERIOD_TOLERANCE,
    Reading,
    possible_readings,
    read_as_average,
    read_as_one_beat,
    require_closed,
)
from emuinfer.readers.signals.rhythm import beat_lengths, similar_lengths
from emuinfer.readers.signals.source import Recording, Source
from emuinfer.tables.units import UNITS

# In seconds. The range is wide enough for any heart, and is meant to catch a wrong unit of time.
_PLAUSIBLE_PERIODS = (0.02, 10.0)
# The least share of a beat that gated frames must cover to drive the model. Then systole is among
# them, and only diastole has to be bridged.
_MIN_GATED_COVER = 0.6
# A file that is shorter than the period seems to be a whole beat at another rate if both hold.
_CLOSED_TOLERANCE = 0.05  # Its ends differ by at most this share of its range.
_OTHER_RATE = 0.05  # It would have to be stretched by more than this share.
_MAX_STRETCH = 2.0  # A larger factor is more likely a wrong unit, or a wrong count of beats.
_AMBIGUOUS_STRETCH = 1.3  # Of two readings within this factor of the period, neither is preferred.
_FOOT_BEFORE_UPSTROKE = 0.12  # the share of a beat by which it usually begins before its upstroke


class _TargetPeriod(NamedTuple):
    """The period that every recording must fit."""

    length: float
    shortest: float  # with `longest`, the range that the samples of its file allow
    longest: float
    origin: str  # words for a message, which the length follows: "the period in the study is"
    source: Source | None = None  # of the recording that gave it; None if the study states it


def choose_readings(
    recordings: Sequence[Recording], inlet_count: int, notes: list[str]
) -> tuple[list[Reading], float]:
    """Return one reading of each recording, and their common period in seconds.

    Args:
        recordings: Those of the inlets, and then those of the measurements.
        inlet_count: How many of them drive an inlet.
        notes: Gains what the user should know of the choice.
    """
    stated_period = _stated_period(recordings)
    candidates = {recording: possible_readings(recording) for recording in recordings}
    for recording in recordings:
        _require_plausible_period(recording, candidates[recording], notes)
    if stated_period:
        origin = "the period in the study is"
        target = _TargetPeriod(stated_period, stated_period, stated_period, origin)
    else:
        target = _shared_period(recordings, candidates)

    chosen: list[Reading] = []
    for index, recording in enumerate(recordings):
        is_inlet = index < inlet_count
        readings = candidates[recording]
        reading = None
        if not recording.timed:
            reading = _choose_untimed(recording, readings)
        elif recording.source.stretch:
            reading = _choose_to_stretch(recording, readings, target)
        elif stated_period:
            beat_start = _start_of_beat(recording, chosen)
            reading = _read_within_beat(recording, readings, stated_period, beat_start, is_inlet)
        if reading is None:
            reading = _choose_fitting(recording, readings, target, is_inlet, notes)
        if is_inlet or not reading.within_beat:
            require_closed(reading)
        chosen.append(reading)
    if stated_period:
        return chosen, stated_period
    return chosen, _common_length(chosen, notes)


def _fixes_period(recording: Recording) -> bool:
    """Tell whether a recording's beat must last exactly the period: it is timed and unstretched."""
    return recording.timed and not recording.source.stretch


def _stated_period(recordings: Sequence[Recording]) -> float | None:
    """Return the period that the study states, if any.

    A period under a later recording that is stretched belongs to that file alone, and is left out.
    """
    sources = [
        recording.source
        for index, recording in enumerate(recordings)
        if recording.source.period and (index == 0 or not recording.source.stretch)
    ]
    for source in sources:
        if source.period != sources[0].period:
            raise InputError(
                f"The periods under {sources[0].table} and {source.table} disagree. "
                f"Keep one of them, or set {source.describe_key('stretch = true')}."
            )
    if sources:
        return sources[0].period
    if not any(recording.timed for recording in recordings):
        raise InputError(
            "No file has a column of times, so the period is unknown. Set period, in seconds, "
            "under [inflow] if the samples are evenly spaced; or set time_unit there, if a column "
            "that counts 0, 1, 2 is the time."
        )
    return None


def _require_plausible_period(
    recording: Recording, readings: list[Reading], notes: list[str]
) -> None:
    """Refuse a beat of a length that no heart has, or only note it if its unit was stated."""
    low, high = _PLAUSIBLE_PERIODS
    if not recording.timed or not readings:
        return
    if any(low <= reading.length <= high for reading in readings):
        return
    source, length = recording.source, readings[0].length
    cause = f"A beat of the {source.name} lasts {length:g} s."
    if recording.time_unit_stated:
        notes.append(f"{cause} No heart beats so; check the unit of its times.")
        return
    likely = [f'"{unit}"' for unit, size in UNITS["time"].items() if low <= size * length <= high]
    example = f"; {' or '.join(likely)} would make it a heartbeat" if likely else ""
    raise InputError(
        f"{cause} Set {source.describe_key('time_unit')} to the unit of its times{example}."
    )


def _shared_period(
    recordings: Sequence[Recording], candidates: dict[Recording, list[Reading]]
) -> _TargetPeriod:
    """Return the one length that every timed file allows, or else the shortest that is certain."""
    deciding = [recording for recording in recordings if _fixes_period(recording)]
    all_stretched = not deciding
    if all_stretched:
        deciding = [recording for recording in recordings if recording.timed]
    readings_by_file = [candidates[recording] for recording in deciding if candidates[recording]]
    if not readings_by_file:
        raise _irregular_rhythm_error(deciding[0])
    if all_stretched:  # The first then sets the period.
        readings_by_file = readings_by_file[:1]
    first_readings, *other_files = readings_by_file

    def allows(readings: list[Reading], length: float) -> bool:
        return any(similar_lengths(length, reading.length) for reading in readings)

    shared = [
        reading
        for reading in first_readings
        if all(allows(readings, reading.length) for readings in other_files)
    ]
    certain = [readings[0] for readings in readings_by_file if len(readings) == 1]
    remedy = "Set period under [inflow], in seconds"
    if shared:
        reference = _require_one(shared, remedy)
    elif certain:
        reference = min(certain, key=lambda reading: reading.length)
    else:
        reference = _require_one(first_readings, remedy)
    require_closed(reference)
    source = reference.recording.source
    origin = f"a beat of the {source.name} lasts"
    return _TargetPeriod(reference.length, *reference.length_range, origin, source)


def _require_one(readings: list[Reading], remedy: str) -> Reading:
    """Return the only reading, or refuse several. The key `endpoint` vouches for a single beat."""
    if len(readings) == 1:
        return readings[0]
    source = readings[0].recording.source
    single_beats = [reading for reading in readings if not reading.average]
    if single_beats and source.endpoint is not None:
        return single_beats[0]
    raise InputError(
        f"The {source.name} may hold {_describe_all(readings)}. {remedy}, to say which."
    )


def _describe_all(readings: list[Reading]) -> str:
    """List readings for a message, as in "4 beats of 1.6 s or 8 beats of 0.8 s"."""
    return " or ".join(reading.describe() for reading in readings)


def _choose_untimed(recording: Recording, readings: list[Reading]) -> Reading:
    """Choose the reading of a file that only counts its samples, of which a period says nothing."""
    if not readings:
        raise _irregular_rhythm_error(recording)
    remedy = f"Set {recording.source.describe_key('sampling_rate')}"
    if not all(reading.average for reading in readings):
        remedy += ", or endpoint if it is one beat"
    return _require_one(readings, remedy)


def _choose_to_stretch(
    recording: Recording, readings: list[Reading], target: _TargetPeriod
) -> Reading:
    """Choose the reading whose length is nearest to its file's stated period, or to the study's."""
    source = recording.source
    if not readings:
        raise _irregular_rhythm_error(recording, target.length)
    period = source.period if source.period else target.length
    log_ratios = np.abs(np.log([reading.length / period for reading in readings]))
    if log_ratios.min() > np.log(_MAX_STRETCH):
        raise InputError(
            f"The {source.name} holds {readings[log_ratios.argmin()].describe()}, and "
            f"{target.origin} {target.length:g} s. That is too far to stretch. Check "
            f"{source.describe_key('time_unit')}."
        )
    limit = max(log_ratios.min() * 1.001, np.log(_AMBIGUOUS_STRETCH))  # The nearest always passes.
    nearest = [readings[index] for index in np.flatnonzero(log_ratios < limit)]
    return _require_one(nearest, f"Choose one beat with {source.describe_key('window')}")


def _start_of_beat(recording: Recording, earlier: list[Reading]) -> float:
    """Return the time at which the study's beat starts, which the first recording sets."""
    if not earlier:
        return recording.clock[0]
    return earlier[0].onsets[0] if earlier[0].recording.timed else 0.0


def _read_within_beat(
    recording: Recording, readings: list[Reading], period: float, beat_start: float, is_inlet: bool
) -> Reading | None:
    """Read samples that lie within one stated period as a part of that beat, at their given times.

    Return None if they do not lie within it or hold several beats. An inlet's samples must also
    cover most of the beat, but not all of it.
    """
    clock, source = recording.clock, recording.source
    slack = 1e-6 * period  # for rounding errors in the times
    if clock[0] < beat_start - slack or clock[-1] > beat_start + period + slack:
        return None
    if readings and all(reading.beat_count > 1 for reading in readings):
        return None
    single = read_as_one_beat(recording)
    if is_inlet and (single.fits(period, period) or single.length < _MIN_GATED_COVER * period):
        return None
    # A flow may rest for much of the beat, but a pressure falls for all of it.
    may_rest = source.quantity in ("flow", "velocity")
    seems_whole = not may_rest and single.is_closed(_CLOSED_TOLERANCE)
    if (
        seems_whole
        and source.stretch is None
        and single.stretch_needed(period, period) > _OTHER_RATE
    ):
        raise InputError(
            f"The {source.name} ends where it began after {single.length:.4g} s, so it seems to be "
            f"a whole beat at another rate than the study's {period:g} s. If it is, set "
            f"{source.describe_key('stretch = true')}. If it is a part of a beat, set stretch = "
            "false."
        )
    times = (clock - beat_start).clip(0, period)
    return Reading(recording, times, recording.values, period, within_beat=True)


def _choose_fitting(
    recording: Recording,
    readings: list[Reading],
    target: _TargetPeriod,
    is_inlet: bool,
    notes: list[str],
) -> Reading:
    """Choose the reading whose beat lasts the target period, or say why none does."""
    source, period = recording.source, target.length
    duration = float(np.ptp(recording.clock))
    single = read_as_one_beat(recording)
    if target.source is None and abs(duration / period - 1) < PERIOD_TOLERANCE:
        # The study says that the whole file is one cycle.
        if len(readings) == 1 and readings[0].beat_count > 1:
            notes.append(
                f"The {source.name} seems to hold {readings[0].describe()}, but is taken for one "
                f"cycle, since {target.origin} {period:g} s."
            )
        return single
    options = readings if readings else [single]
    for reading in options:
        if reading.fits(target.shortest, target.longest):
            return reading
    # Very unequal beats may have passed for one, but one beat never hides a longer one.
    if duration > 1.5 * period and all(reading.length > 1.25 * period for reading in readings):
        shorter = read_as_average(recording, period)
        if (
            shorter
            and shorter.fits(target.shortest, target.longest)
            and _divides(shorter, readings)
        ):
            return shorter
        has_average = any(reading.average for reading in readings)
        if not readings or (duration > 4 * period and not has_average):
            raise _irregular_rhythm_error(recording, period, target.origin, readings)
    # It is better to stretch a measurement than what drives the model.
    to_stretch = target.source if target.source and is_inlet else source
    raise InputError(
        f"The periods disagree: the {source.name} holds {_describe_all(options)}, and "
        f"{target.origin} {period:g} s. If they were recorded at different heart rates, set "
        f"{to_stretch.describe_key('stretch = true')}. Otherwise correct the period, or "
        f"{source.describe_key('time_unit')}."
    )


def _divides(shorter: Reading, readings: list[Reading]) -> bool:
    """Tell whether shorter beats each have an upstroke, and fill the longer cycles, within 5%."""
    if shorter.average is None or not shorter.average.cuts.from_upstrokes:
        return False
    ratios = [reading.length / shorter.length for reading in readings if reading.average]
    return all(abs(ratio - round(ratio)) < 0.05 * ratio for ratio in ratios)


def _common_length(chosen: list[Reading], notes: list[str]) -> float:
    """Return the first file's length, unless another shows that its last sample was misjudged."""
    timed = [reading for reading in chosen if reading.recording.timed]
    deciding = [reading for reading in timed if _fixes_period(reading.recording)]
    first = deciding[0] if deciding else timed[0]
    _, longest = first.length_range
    if len(deciding) < 2:
        if not _may_lack_last_step(first):
            return first.length
        if any(reading.recording.source.stretch for reading in timed):
            return longest  # No file can settle it, so the rounder period is taken.
        source = first.recording.source
        notes.append(
            f"The {source.name} ends level with its start, and its last sample is taken for the "
            f"end of the beat, at {first.length:g} s. If the beat goes on for one more step, set "
            f"{source.describe_key('period')}."
        )
        return first.length
    if first.average:
        return first.length
    second = deciding[1]
    # An inflow that ends in zeros may only have seemed to repeat its start.
    is_longer = first.length + 0.5 * first.step < second.length <= longest + 0.01 * first.step
    is_shorter = second.differs_from(first.length) and not first.differs_from(second.length)
    return second.length if is_longer or is_shorter else first.length


def _may_lack_last_step(reading: Reading) -> bool:
    """Tell whether an even beat with a flat end would have a rounder period with one more step."""
    if reading.average or reading.recording.source.endpoint is not None:
        return False
    values, step = reading.values, reading.step
    ends_flat = values[0] == values[-1] == values[-2]
    is_even = np.ptp(np.diff(reading.times)) < 0.1 * step
    is_rounder = len(f"{reading.length + step:.5g}") < len(f"{reading.length:.5g}")
    return bool(ends_flat and is_even and is_rounder)


def _irregular_rhythm_error(
    recording: Recording,
    period: float | None = None,
    origin: str = "",
    readings: Sequence[Reading] = (),
) -> InputError:
    """Make the error for beats that do not repeat, with a window that picks a typical one.

    Args:
        recording: The irregular recording.
        period: About how long a beat should last, if that is known.
        origin: Where that period is from, if the recording was cut by it.
        readings: What the recording's shape suggested instead.
    """
    source = recording.source
    reason = f", as {origin} {period:g} s" if origin else ""
    cause = f"Cut into beats{reason}, the {source.name} does not repeat."
    if readings:
        cause += f" It looks like {readings[0].describe()}."
    if not recording.timed:
        remedy = f"Set {source.describe_key('sampling_rate')}, and choose a beat with window."
        return InputError(f"{cause} {remedy}")
    remedy = f"Choose a steady part or a single beat with {source.describe_key('window')}"
    if window := _typical_beat(recording, period):
        remedy += f", such as window = [{window[0]:.7g}, {window[1]:.7g}] with stretch = true"
    remedy += "."
    if origin:
        remedy += f" If its rhythm is regular, check {source.describe_key('period')}."
    return InputError(f"{cause} {remedy}")


def _typical_beat(recording: Recording, period: float | None) -> tuple[float, float] | None:
    """Return the bounds of the beat that best has the period's length, and ends as it began."""
    times, values = recording.without_gaps()
    if not period:
        period = next((length for length in beat_lengths(times, values) if length), None)
    if not period:
        return None
    upstrokes = upstroke_times(times, values, period)
    if upstrokes.size < 3:
        return None
    feet = np.searchsorted(times, upstrokes[1:] - _FOOT_BEFORE_UPSTROKE * period)
    length_errors = np.abs(np.log(np.diff(times[feet]) / period))
    level_errors = np.abs(np.diff(values[feet])) / np.ptp(values)
    best = (length_errors + level_errors).argmin()
    return float(times[feet[best]]), float(times[feet[best + 1]])
