"""Choosing which column of a table is the signal, and which is its clock."""

import numpy as np

from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.readers.signals.source import Source
from emuinfer.tables.columns import MIN_SAMPLES, Column
from emuinfer.tables.headers import QUANTITY_WORDS, named_quantity, split_words
from emuinfer.tables.numbers import MAX_MAGNITUDE
from emuinfer.tables.units import is_known_unit_of, is_unit_of, split_label

_INDEX_WORDS = {"index", "idx", "i", "n", "no", "sample", "row", "frame", "unnamed", "id"}
_MAX_LISTED_COLUMNS = 8  # in a message

# The tests of an unnamed clock. Lower shares would take a long, slow rise of a signal for a clock,
# and higher ones would miss a clock with mistakes in it, which then could not be pointed out.
_MIN_NET_TRAVEL = 0.8  # its net change, as a share of the sum of its absolute steps
_NEARLY_ALWAYS_RISING = 0.97  # of its steps, which is enough by itself
_MOSTLY_RISING = 0.75  # of its steps, which is enough if they are even or it starts lowest


def choose_columns(columns: list[Column], source: Source) -> tuple[Column, Column | None]:
    """Return the signal and, if the table has one, the clock that is nearest to its left."""
    clocks = _clock_columns(columns, source)
    signal = _signal_column(columns, clocks, source)
    if signal in clocks and (column_role(signal) == "time" or source.time_column is not None):
        raise InputError(
            f"In {source.file.name}, {signal} is the time, and cannot be the {source.quantity} "
            f"too. Correct {source.describe_key('column')}; the first is number 1."
        )
    clocks = [clock for clock in clocks if clock is not signal]
    to_the_left = [clock for clock in clocks if clock.number < signal.number]
    if to_the_left:
        return signal, to_the_left[-1]
    return signal, (clocks[0] if clocks else None)


def column_role(column: Column) -> str | None:
    """Return the quantity that a column's unit or name gives, or "index" if it counts the rows."""
    quantity_by_name = named_quantity(column.name)
    for quantity in QUANTITY_WORDS:
        if quantity == "diameter" and quantity_by_name:
            continue  # The m in "p_m" is for mean, and not for metres.
        has_unit_of = is_known_unit_of if quantity == "time" else is_unit_of
        if has_unit_of(column.unit, quantity):
            return quantity
    if quantity_by_name:
        return quantity_by_name
    words = split_words(column.name)
    counts_up = column.values.size > 1 and bool(np.all(column.values[1:] == column.values[:-1] + 1))
    if counts_up and (not words or words & _INDEX_WORDS):
        return "index"
    return None


def runs_one_way(column: Column) -> bool:
    """Tell whether a column moves in one direction, as a clock does even with a few mistakes in it.

    A signal, in contrast, comes back to where it began.
    """
    values = column.values[np.abs(column.values) < MAX_MAGNITUDE]
    if values.size < 2 or values[-1] == values[0]:
        return False
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    if steps.sum() > _MIN_NET_TRAVEL * np.abs(steps).sum():
        return True
    if values[-1] < values[0]:
        return False
    rising_share = np.mean(steps > 0)
    if rising_share > _NEARLY_ALWAYS_RISING:
        return True
    rises = steps[steps > 0]
    is_even = np.mean(np.abs(rises / np.median(rises) - 1) < 0.1) > 0.9  # nine in ten, within 10%
    starts_lowest = values[0] <= np.quantile(values, 0.1)
    return bool(rising_share > _MOSTLY_RISING and (is_even or starts_lowest))


def _clock_columns(columns: list[Column], source: Source) -> list[Column]:
    """Return the columns that hold times: by the study's key, by their headers, or by shape."""
    if source.time_column is not None:
        return [_stated_column(columns, source.time_column, source)]
    columns = [column for column in columns if column.count or column.name]
    labelled_clocks = [column for column in columns if column_role(column) == "time"]
    if labelled_clocks:
        filled_clocks = [column for column in labelled_clocks if column.count]
        return filled_clocks if filled_clocks else labelled_clocks
    unknown = [column for column in columns if column_role(column) is None]
    if source.sampling_rate:
        unknown = [column for column in unknown if not column.name]
    one_way = [column for column in unknown if runs_one_way(column)]
    has_labelled_signal = any(column_role(column) == source.quantity for column in columns)
    if len(one_way) == len(unknown) and not has_labelled_signal and source.column is None:
        one_way = one_way[:-1]  # One of them must be the signal, which then rises for long.
    if one_way:
        return one_way
    # A bare column that counts 0, 1, 2 is an index, unless the study gives it a unit of time.
    if source.time_unit:
        return [column for column in columns if column_role(column) == "index"]
    return []


def _signal_column(columns: list[Column], clocks: list[Column], source: Source) -> Column:
    """Return the column that the study names, or else the only one that can be the signal."""
    if source.column is not None:
        return _stated_column(columns, source.column, source)
    others = [column for column in columns if column not in clocks]
    candidates = [column for column in others if column_role(column) == source.quantity]
    if not candidates:
        candidates = [
            column
            for column in others
            if column_role(column) is None and column.count >= MIN_SAMPLES
        ]
    if len(candidates) == 1:
        return candidates[0]
    where, key = f"In {source.file.name}", source.describe_key("column")
    if candidates:
        raise InputError(
            f"{where}, the {source.quantity} could be any of {_list_columns(candidates)}. "
            f"Set {key} to its name or number."
        )
    filled = [column for column in columns if column.count]
    if max((column.count for column in filled), default=0) < MIN_SAMPLES:
        raise InputError(f"{where}, no column has the {MIN_SAMPLES} numbers that a beat needs.")
    raise InputError(
        f"{where}, none of {_list_columns(filled)} looks like the {source.quantity}. Give a file "
        f"that has one or, if one of those is the {source.quantity}, set {key}."
    )


def _list_columns(columns: list[Column]) -> str:
    """List the first few columns for a message, and count the rest."""
    listing = ", ".join(map(str, columns[:_MAX_LISTED_COLUMNS]))
    if len(columns) > _MAX_LISTED_COLUMNS:
        listing += f" and {len(columns) - _MAX_LISTED_COLUMNS:,} more"
    return listing


def _stated_column(columns: list[Column], wanted: str | int, source: Source) -> Column:
    """Return the column with a number, from 1, or with a name. A unit tells equal names apart."""
    if isinstance(wanted, int):
        if 1 <= wanted <= len(columns):
            return columns[wanted - 1]
        hint = f"They are numbered 1 to {len(columns)}."
    else:
        name, unit = split_label(wanted)
        spellings = (wanted.lower(), name.lower())
        matches = [column for column in columns if column.name.lower() in spellings]
        if matches_with_unit := [column for column in matches if column.unit == unit]:
            matches = matches_with_unit
        if len(matches) == 1:
            return matches[0]
        names = [column.name for column in columns if column.name]
        hint = did_you_mean(wanted, names) if names and not matches else "Give its number, from 1."
    raise InputError(f"{source.file.name} has no single {columns[0].kind} {wanted!r}. {hint}")
