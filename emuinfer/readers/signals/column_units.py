"""Finding the units of a signal and of its clock, from the study, the header or the file's facts.

A default unit is assumed only if nothing in the file hints at another.
"""

import re

from emuinfer.core.errors import InputError
from emuinfer.readers.signals.column_choice import column_role, runs_one_way
from emuinfer.readers.signals.source import Source
from emuinfer.tables.columns import Column, Table
from emuinfer.tables.headers import (
    AORTIC_PRESSURE,
    QUANTITY_WORDS,
    UNIT_KEY,
    named_quantity,
    plain_key,
    split_words,
)
from emuinfer.tables.numbers import is_missing
from emuinfer.tables.units import UNITS, is_known_unit_of, is_unit_of, mentioned_unit, stated_factor

_MAX_SEARCHED_COLUMNS = 100  # for a stray title; the limit bounds the time that a wide file takes


def signal_factor(
    signal: Column, clock: Column | None, table: Table, source: Source
) -> float | None:
    """Return the factor that converts a signal to its default unit, or None if none is stated."""
    role = column_role(signal)
    is_other_quantity = role in QUANTITY_WORDS and role not in ("time", source.quantity)
    if is_other_quantity and is_unit_of(signal.unit, str(role)) and source.scale == 1:
        raise InputError(
            f"In {source.file.name}, {signal} is in {signal.unit}, which measures {role} and not "
            f"{source.quantity}. Choose another column or file; or set "
            f"{source.describe_key('scale')} to what turns it into {source.quantity}, and unit to "
            "the unit that it then has."
        )
    # A title that was taken for a header has left its words with the columns that hold no signal.
    other_columns = [
        column
        for column in table.columns[:_MAX_SEARCHED_COLUMNS]
        if column is clock or not column.count or runs_one_way(column)
    ]
    labels = [
        f"{column.name}\n{column.unit or ''}"
        for column in (signal, *other_columns)
        if column.name != AORTIC_PRESSURE
    ]
    free_text = "\n".join([*labels, table.text])
    return _column_factor(signal, source.quantity, "unit", free_text, table, source)


def clock_factor(clock: Column, table: Table, source: Source) -> float | None:
    """Return the factor that converts a clock to seconds, or None if no unit is stated."""
    return _column_factor(clock, "time", "time_unit", table.text, table, source)


def _column_factor(
    column: Column, quantity: str, key: str, free_text: str, table: Table, source: Source
) -> float | None:
    """Return the conversion factor that the study or the file states for a column, if any.

    Args:
        column: The column to convert.
        quantity: What it measures.
        key: The study's key for its unit, "unit" or "time_unit".
        free_text: If no unit is stated but this mentions one, the column is refused.
        table: The column's table.
        source: The study's keys.
    """
    remedy = f"If the values are in one of those, set {source.describe_key(key)}."
    if key == "unit":
        remedy += " If not, set it and also scale, to the factor that converts them."
    file_unit = column.unit if column.unit else _declared_unit(column, quantity, table)
    where = f"In {source.file.name}, {column}"
    scale = stated_factor(quantity, file_unit, getattr(source, key), where, remedy)
    if scale is not None:
        return scale
    mentioned = mentioned_unit(free_text, quantity)
    if not mentioned:
        return None
    if is_known_unit_of(mentioned, quantity):
        advice = f"Set {source.describe_key(key)}."
    else:
        advice = f"The known ones are {', '.join(UNITS[quantity])}. {remedy}"
    raise InputError(
        f"{source.file.name} mentions {mentioned}, but does not say that {column} is in that unit. "
        f"{advice}"
    )


def _declared_unit(column: Column, quantity: str, table: Table) -> str | None:
    """Return the unit that a fact such as `Units: kPa` or `flow_unit = 'l/min'` gives a column.

    Several different ones are joined into an unknown unit, which is then refused.
    """
    last_word = re.split("[ _]", column.name)[-1]
    if quantity == "volume" and is_known_unit_of(last_word, quantity):
        return last_word
    specific_units: list[str] = []  # under a key that names this column or its quantity
    general_units: list[str] = []  # under a key such as "Units"
    for key, texts in table.facts:
        if UNIT_KEY.fullmatch(plain_key(key)):
            general_units += _listed_units(texts)
        elif _is_unit_key_of(key, column, quantity):
            specific_units += _listed_units(texts)
    units = specific_units
    if not units:
        units = [unit for unit in general_units if is_unit_of(unit, quantity)]
    if not units and quantity != "time":  # A unit that nothing else can claim is the signal's.
        units = [
            unit for unit in general_units if not any(is_unit_of(unit, kind) for kind in UNITS)
        ]
    return " and ".join(dict.fromkeys(units)) if units else None


def _listed_units(texts: list[str]) -> list[str]:
    """Split the values of a fact into units, without their brackets and quotes."""
    units = [part.strip("()[]'\" ") for text in texts for part in re.split("[,;]", text)]
    return [unit for unit in units if not is_missing(unit)]


def _is_unit_key_of(key: str, column: Column, quantity: str) -> bool:
    """Tell whether a key such as "aorta_unit" gives the unit of this column, or of its quantity."""
    if not split_words(key) & {"unit", "units"}:
        return False
    subject = re.sub(r"(?i)[ _]*units?[ _]*", "", key)
    if plain_key(subject) == plain_key(column.name):
        return True
    return named_quantity(subject) == quantity and subject.isalpha()
