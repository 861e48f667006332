"""Which column of a table is the signal, and which is its clock."""

import numpy as np

from emuinfer.core.errors import InputError, suggest
from emuinfer.readers.signals.source import Source
from emuinfer.tables.columns import LARGEST, MIN_SAMPLES, Column
from emuinfer.tables.headers import WORDS, named_quantity, words_of
from emuinfer.tables.units import measures, split_label, suggests

_INDEX_WORDS = {"index", "idx", "i", "n", "no", "sample", "row", "frame", "unnamed", "id"}
_LISTED = 8  # columns in a message


def choose_columns(columns: list[Column], source: Source) -> tuple[Column, Column | None]:
    """Return the signal and, if the table has one, the clock that is nearest to its left."""
    clocks = _clock_columns(columns, source)
    signal = _signal_column(columns, clocks, source)
    if signal in clocks and (role(signal) == "time" or source.time_column is not None):
        raise InputError(
            f"In {source.file.name}, {signal} is the time, and cannot be the {source.quantity} "
            f"too. Correct {source.key('column')}; the first is number 1."
        )
    clocks = [clock for clock in clocks if clock is not signal]
    to_the_left = [clock for clock in clocks if clock.number < signal.number]
    return signal, next(iter(to_the_left[-1:] or clocks), None)


def role(column: Column) -> str | None:
    """Return the quantity that a column's unit or name gives, or "index" if it counts the rows."""
    by_name = named_quantity(column.name)
    for quantity in WORDS:
        fits = (measures if quantity == "time" else suggests)(column.unit, quantity)
        if fits and not (by_name and quantity == "diameter"):  # the m in "p_m" is for mean
            return quantity
    if by_name:
        return by_name
    words = words_of(column.name)
    counts = column.values.size > 1 and bool(np.all(column.values[1:] == column.values[:-1] + 1))
    return "index" if counts and (not words or words & _INDEX_WORDS) else None


def _clock_columns(columns: list[Column], source: Source) -> list[Column]:
    if source.time_column is not None:
        return [_pick(columns, source.time_column, source)]
    columns = [column for column in columns if column.count or column.name]
    if named := [column for column in columns if role(column) == "time"]:
        return [column for column in named if column.count] or named
    unknown = [column for column in columns if role(column) is None]
    if source.sampling_rate:
        unknown = [column for column in unknown if not column.name]
    # A bare column that counts 0, 1, 2 is an index, unless the study gives it a unit of time.
    counting = [column for column in columns if role(column) == "index" and source.time_unit]
    one_way = [column for column in unknown if runs_one_way(column)]
    named_signal = any(role(column) == source.quantity for column in columns)
    if len(one_way) == len(unknown) and not named_signal and source.column is None:
        one_way = one_way[:-1]  # one of them must be the signal, which then rises for long
    return one_way or counting


def runs_one_way(column: Column) -> bool:
    """A signal comes back to where it began. A clock does not, even with a few mistakes in it."""
    values = column.values[np.abs(column.values) < LARGEST]
    if values.size < 2 or values[-1] == values[0]:
        return False
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    if steps.sum() > 0.8 * np.abs(steps).sum():
        return True
    forward = steps[steps > 0]
    steady = np.mean(np.abs(forward / np.median(forward) - 1) < 0.1) > 0.9
    rising = np.mean(steps > 0) if values[-1] > values[0] else 0.0
    starts_lowest = values[0] <= np.quantile(values, 0.1)
    return bool(rising > 0.97 or (rising > 0.75 and (steady or starts_lowest)))


def _signal_column(columns: list[Column], clocks: list[Column], source: Source) -> Column:
    if source.column is not None:
        return _pick(columns, source.column, source)
    rest = [column for column in columns if column not in clocks]
    candidates = [column for column in rest if role(column) == source.quantity]
    if not candidates:
        candidates = [c for c in rest if role(c) is None and c.count >= MIN_SAMPLES]
    if len(candidates) == 1:
        return candidates[0]
    where, key = f"In {source.file.name}", source.key("column")
    if candidates:
        raise InputError(
            f"{where}, the {source.quantity} could be any of {_listing(candidates)}. "
            f"Set {key} to its name or number."
        )
    filled = [column for column in columns if column.count]
    if max((column.count for column in filled), default=0) < MIN_SAMPLES:
        raise InputError(f"{where}, no column has the {MIN_SAMPLES} numbers that a beat needs.")
    raise InputError(
        f"{where}, none of {_listing(filled)} looks like the {source.quantity}. Give a file that "
        f"has one or, if one of those is the {source.quantity}, set {key}."
    )


def _listing(columns: list[Column]) -> str:
    more = f" and {len(columns) - _LISTED:,} more" if len(columns) > _LISTED else ""
    return ", ".join(map(str, columns[:_LISTED])) + more


def _pick(columns: list[Column], wanted: str | int, source: Source) -> Column:
    if isinstance(wanted, int):
        if 1 <= wanted <= len(columns):
            return columns[wanted - 1]
        hint = f"They are numbered 1 to {len(columns)}."
    else:
        name, unit = split_label(wanted)
        spellings = (wanted.lower(), name.lower())
        named = [column for column in columns if column.name.lower() in spellings]
        named = [column for column in named if column.unit == unit] or named
        if len(named) == 1:
            return named[0]
        names = [column.name for column in columns if column.name]
        hint = suggest(wanted, names) if names and not named else "Give its number, from 1."
    raise InputError(f"{source.file.name} has no single {columns[0].kind} {wanted!r}. {hint}")
