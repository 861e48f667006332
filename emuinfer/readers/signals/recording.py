"""Reading one signal from a file: its samples, its clock and its unit."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.readers.signals.clocks import (
    apply_window,
    is_even_but_for_rounding,
    stated_sampling_rate,
    time_order,
    undo_rounding,
)
from emuinfer.readers.signals.column_choice import choose_columns, column_role
from emuinfer.readers.signals.column_units import clock_factor, signal_factor
from emuinfer.readers.signals.source import Recording, Source
from emuinfer.tables.columns import MIN_SAMPLES, Column, Table
from emuinfer.tables.formats import read_table
from emuinfer.tables.numbers import MAX_MAGNITUDE

# Samples look shuffled if their mean squared step is over this many times their variance. The
# ratio is 2 for a random order and near 0 for a smooth signal; a lower limit refuses noisy ones.
_MAX_ROUGHNESS = 1.3
# A whole number in front is a label if it is so many of the signal's largest steps from both ends
# of the beat. A lower limit would more often drop a true sample.
_LABEL_JUMP = 3


def read_recording(source: Source) -> Recording:
    """Read a signal. Whatever is in doubt is refused, with the key that settles it."""
    table = read_table(source.file, source.sheet, source.decimal)
    signal, clock = choose_columns(table.columns, source)
    values = _checked_values(signal, source)
    notes = list(table.notes)
    unit_factor = signal_factor(signal, clock, table, source) if source.calibrated else 1.0

    times: Floats | None
    if clock is not None and not _sampling_rate_replaces(clock, source):
        time_factor = clock_factor(clock, table, source)
        time_unit_stated = time_factor is not None
        times = _checked_times(clock, signal, source)
        if time_factor is not None:
            times = times * time_factor
        values = _pad(values, times.size)
        order = time_order(times, clock, source, notes)
        times, values = undo_rounding(times[order]), values[order]
    else:
        time_unit_stated = True
        values = _drop_padding(values, signal, table, source, notes)
        values = _drop_leading_label(values, signal, source, notes)
        _require_not_shuffled(values, signal, source)
        rate = source.sampling_rate if source.sampling_rate else stated_sampling_rate(table)
        times = np.arange(values.size) / rate if rate else None
        if table.skips_lines:
            notes.append(
                f"Empty lines among the {source.name} samples were skipped; write NaN for a gap."
            )

    unit_stated = unit_factor is not None
    if unit_factor is not None:
        values = values * unit_factor
    values = values * source.scale
    largest = np.nanmax(np.abs(values))
    if not 0 < largest < MAX_MAGNITUDE:
        raise InputError(
            f"The largest {source.name} is {largest:g}. Check "
            f"{source.describe_key('column and scale')}."
        )
    return apply_window(Recording(source, values, times, unit_stated, time_unit_stated, notes))


def _checked_values(column: Column, source: Source) -> Floats:
    """Return a column's values, refusing a faulty cell, a huge value or too few samples."""
    is_huge = np.abs(column.values) > MAX_MAGNITUDE
    if column.fault:
        fault = column.fault
    elif is_huge.any():
        first = int(is_huge.argmax())
        fault = f"{column.locate(first)} has the value {column.values[first]:g}"
    elif column.count < MIN_SAMPLES:
        fault = f"there are {column.count} values, and a beat needs at least {MIN_SAMPLES}"
    else:
        return column.values
    raise InputError(f"In {column} of {source.file.name}, {fault}. Correct the file.")


def _checked_times(clock: Column, signal: Column, source: Source) -> Floats:
    """Return a clock's values, refusing any row that lacks its time."""
    times = _pad(_checked_values(clock, source), signal.values.size)
    is_missing = np.isnan(times)
    if is_missing.any():
        raise InputError(
            f"In {source.file.name}, {clock.locate(int(is_missing.argmax()))} has no time in "
            f"{clock}. Give it one, or remove it."
        )
    return times


def _pad(values: Floats, size: int) -> Floats:
    """Fill an array up with NaN, to at least this size."""
    return np.append(values, np.full(max(size - values.size, 0), np.nan))


def _sampling_rate_replaces(clock: Column, source: Source) -> bool:
    """Tell whether the study's sampling rate takes the place of a clock.

    It does if the clock is even, but is unnamed or too coarsely rounded.
    """
    times = _checked_values(clock, source)
    if not source.sampling_rate:
        return False
    is_sound = column_role(clock) == "time" and np.all(np.diff(times) > 0)
    return not is_sound and is_even_but_for_rounding(times)


def _drop_padding(
    values: Floats, signal: Column, table: Table, source: Source, notes: list[str]
) -> Floats:
    """Drop the NaN with which a table of several beats fills each up to the longest."""
    end = int(np.flatnonzero(np.isfinite(values))[-1]) + 1
    if end == values.size:
        return values
    role = column_role(signal)
    has_longer = any(column.count > end and column_role(column) == role for column in table.columns)
    if not has_longer and signal.kind != "row":
        return values
    notes.append(f"The {values.size - end} missing values that end the {source.name} are padding.")
    return values[:end]


def _drop_leading_label(values: Floats, signal: Column, source: Source, notes: list[str]) -> Floats:
    """Drop a whole number in front that is far from both ends of the beat.

    Such a number counts the samples or names the subject.
    """
    first = values[0]
    rest = values[1:][np.isfinite(values[1:])]
    if first % 1 or rest.size < MIN_SAMPLES:
        return values
    jump = min(abs(first - rest[0]), abs(first - rest[-1]))
    largest_step = np.abs(np.diff(rest)).max()
    beyond_range = max(rest.min() - first, first - rest.max())
    is_far_from_ends = jump > _LABEL_JUMP * largest_step
    is_far_outside = jump > largest_step and beyond_range > 0.5 * np.ptp(rest)
    where = f"In {source.file.name}, {signal} starts with '{first:g}'"
    if largest_step > 0 and (is_far_from_ends or is_far_outside):
        notes.append(f"{where}, far from the samples after it. It is taken for a label.")
        return values[1:]
    if signal.kind == "row" and jump > largest_step:
        raise InputError(
            f"{where}, which may be a sample or a subject's number. If it is a number that names "
            "the row, remove it; if it is a sample, give the samples down a column."
        )
    return values


def _require_not_shuffled(values: Floats, signal: Column, source: Source) -> None:
    """Refuse samples that look like noise: with no clock, only their order gives their times."""
    present = values[np.isfinite(values)]
    if present.size < 3 * MIN_SAMPLES:  # A coarse beat takes large steps anyway.
        return
    if np.square(np.diff(present)).mean() > _MAX_ROUGHNESS * present.var():
        raise InputError(
            f"In {source.file.name}, {signal} jumps about like noise, and no column of rising "
            "times was found. Give the samples of one signal, in the order of time."
        )
