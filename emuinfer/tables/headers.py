"""What the lines above the samples say: names, units, and facts such as `Interval= 0.04 s`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from emuinfer.tables.columns import Fact
from emuinfer.tables.numbers import is_sample
from emuinfer.tables.sheet import Row
from emuinfer.tables.units import is_unit, same_unit, split_label

# The words by which a header names each quantity.
QUANTITY_WORDS = {
    "time": {"t", "time", "times", "seconds", "timestamp", "zeit", "temps", "tiempo", "tempo"},
    "flow": {"q", "qin", "flow", "inflow", "flowrate", "fluss"},
    "pressure": {"p", "pressure", "press", "pap", "abp", "bp", "druck", "pression"},
    "velocity": {"velocity", "vel", "speed"},
    "area": {"area", "csa"},
    "diameter": {"diameter", "diam"},
}
AORTIC_PRESSURE = "Pa"  # and not the pascal, where it stands beside Pd, the distal pressure
# The keys, as `plain_key` spells them, under which recorders list their channels' units and names.
UNIT_KEY = re.compile(r"(?:channel|signal|y|data)?units?(?:names?|labels?)?")
_NAME_KEY = re.compile(r"(?:channel|signal|column)s?(?:titles?|names?|labels?)?|labels?")
_FACT = re.compile(r"(?P<key>[^\W\d][\w .()\[\]/-]{0,40}?)[ \t]*[=:][ ]*\t?(?P<values>.*)", re.S)
MAX_LABEL_LENGTH = 200  # characters; the limit bounds the time that the patterns can take


class Label(NamedTuple):
    """What a header says of one column."""

    name: str
    unit: str | None


def split_words(name: str) -> set[str]:
    """Return the words in a name such as "leftFlow_2", in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return set(re.findall(r"[a-z]+", spaced.lower()))


def named_quantity(name: str) -> str | None:
    """Return the quantity that a name mentions, such as "flow" for "Q_in"."""
    words = split_words(name)
    for quantity, known_words in QUANTITY_WORDS.items():
        if words & known_words:
            return quantity
    return None


def plain_key(key: str) -> str:
    """Return a fact's key without its case, spaces and punctuation."""
    return re.sub(r"[^a-z0-9]", "", key.lower())


def is_key_row(row: Row) -> bool:
    """Tell whether a row starts with a key, and so is neither samples nor a plain header."""
    first = row.cell(0)
    return "=" in first or row.cell(1) == "=" or bool(UNIT_KEY.fullmatch(plain_key(first[:40])))


def read_facts(rows: Sequence[Row]) -> list[Fact]:
    """Read rows such as `UnitName=, kPa, kPa`, `Sampling rate: 500 Hz` or `Weight, 81`."""
    facts = []
    for row in rows:
        if match := _FACT.fullmatch("\t".join(row.cells)):
            facts.append((match["key"], [cell.strip() for cell in match["values"].split("\t")]))
        elif len(row.cells) > 1:
            facts.append((row.cells[0], row.cells[1:]))
    return facts


def find_header_rows(
    rows_above: Sequence[Row], width: int, filled_count: int, is_space_separated: bool
) -> list[Row]:
    """Return the row of names and then the row of units, as far as they exist.

    Args:
        rows_above: The rows and comments above the samples, in the file's order.
        width: The number of columns that the samples reach over.
        filled_count: The number of those that usually hold something.
        is_space_separated: Whether spaces part the cells, and so may have parted a name too.
    """
    nearest_two = [row for row in rows_above if not is_key_row(row)][-2:]
    headers: list[Row] = []
    for row in reversed(nearest_two):
        if is_space_separated:
            row = rejoin_header_words(row, width)
        cells = [cell for cell in row.cells[: width + 1] if cell]
        too_wide = is_space_separated and len(row.cells) > width + 1
        too_narrow = len(cells) < filled_count - 1 or (
            len(row.cells) < width and not _holds_only_units(row)
        )
        if not cells or too_wide or too_narrow or any(map(is_sample, cells)):
            break
        headers.insert(0, row)
    if len(headers) < 2:
        return headers
    upper, lower = headers
    if _is_row_of_units(lower, upper):
        return [upper, lower]
    if _holds_only_units(upper):
        return [lower, upper]
    return [lower]  # The upper row is a title.


def read_labels(headers: Sequence[Row], facts: Sequence[Fact], width: int) -> list[Label]:
    """Return the name and the unit of each column, from the header rows and the facts."""
    listed_names = _values_by_column(facts, _NAME_KEY, width, min_count=1)
    # One unit alone may be meant for any column, so it is settled only when a column is chosen.
    listed_units = _values_by_column(facts, UNIT_KEY, width, min_count=2)
    has_distal_pressure = bool(headers) and any(cell.lower() == "pd" for cell in headers[0].cells)
    labels = []
    for index in range(width):
        if headers:
            cells = [row.cell(index)[:MAX_LABEL_LENGTH] for row in headers]
        else:
            cells = [listed_names[index]]
        if cells == [AORTIC_PRESSURE] and has_distal_pressure:
            label = Label(AORTIC_PRESSURE, None)
        else:
            label = parse_label(cells)
        labels.append(Label(label.name, _merge_units(label.unit, listed_units[index])))
    return labels


def parse_label(cells: Sequence[str]) -> Label:
    """Read one column's header, which is a single cell, or a name and then its unit."""
    if not cells:
        return Label("", None)
    if len(cells) == 1 and is_unit(cells[0]):
        return Label("", bare_unit(cells[0]))
    name, unit = split_label(cells[0])
    unit_cell = cells[1] if len(cells) > 1 else ""
    return Label(name, _merge_units(unit, unit_cell))


def bare_unit(cell: str) -> str | None:
    """Return a cell's unit without its brackets, or None if the cell is empty or a dash."""
    unit = cell.strip("()[]- ")
    return unit if unit else None


def _merge_units(unit_in_name: str | None, unit_cell: str) -> str | None:
    """Return the unit of a column that may have been given one in two places.

    Two that differ are joined into an unknown unit, which is refused if the column is used.
    """
    unit = bare_unit(unit_cell)
    if unit is None:
        return unit_in_name
    if unit_in_name and is_unit(unit_in_name) and not same_unit(unit_in_name, unit):
        return f"{unit_in_name} and {unit}"
    return unit


def _holds_only_units(row: Row) -> bool:
    """Tell whether every filled cell of a row is a unit."""
    return all(is_unit(cell) for cell in row.cells if cell)


def _is_row_of_units(row: Row, row_above: Row) -> bool:
    """Tell whether a row gives the units of the names above it.

    A row that names no quantity, below one that does, holds units even if none of them is known.
    """
    cells = [cell for cell in row.cells if cell]
    if any(named_quantity(cell) and not is_unit(cell) for cell in cells):
        return False
    max_words = 2 if len(row_above.cells) > 1 else 1  # in a name; a title has more
    names = (cell for cell in row_above.cells if len(cell.split()) <= max_words)
    return any(map(is_unit, cells)) or any(map(named_quantity, names))


def rejoin_header_words(row: Row, width: int) -> Row:
    """Rejoin the words of a header, such as "flow in ml/s", that was split at its spaces.

    A row that has no more cells than the table's `width` is returned as it is.
    """
    if len(row.cells) <= width:
        return row
    if width == 1:
        return Row(row.line, [" ".join(row.cells)])
    cells = row.cells[:1]
    for cell in row.cells[1:]:
        if is_unit(cell) or cell == "in":
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return Row(row.line, cells)


def _values_by_column(
    facts: Sequence[Fact], key_pattern: re.Pattern[str], width: int, min_count: int
) -> list[str]:
    """Return a text for each column, from the first matching fact that lists enough values.

    The key takes the place of the clock's one or two columns, so its values end with the last
    column. The other columns get "".
    """
    for key, values in facts:
        lists_the_columns = max(min_count, width - 2) <= len(values) <= width
        if lists_the_columns and key_pattern.fullmatch(plain_key(key)):
            return [""] * (width - len(values)) + [text[:MAX_LABEL_LENGTH] for text in values]
    return [""] * width
