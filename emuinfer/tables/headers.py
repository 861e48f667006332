"""What the lines above the samples say: names, units, and facts such as `Interval= 0.04 s`."""

import re
from collections.abc import Sequence

from emuinfer.tables.numbers import is_sample
from emuinfer.tables.sheet import Row
from emuinfer.tables.units import is_unit, same_unit, split_label

Fact = tuple[str, list[str]]
Label = tuple[str, str | None]  # a name, and its unit if it has one

WORDS = {
    "time": {"t", "time", "times", "seconds", "timestamp", "zeit", "temps", "tiempo", "tempo"},
    "flow": {"q", "qin", "flow", "inflow", "flowrate", "fluss"},
    "pressure": {"p", "pressure", "press", "pap", "abp", "bp", "druck", "pression"},
    "velocity": {"velocity", "vel", "speed"},
    "area": {"area", "csa"},
    "diameter": {"diameter", "diam"},
}
AORTIC_PRESSURE = "Pa"  # and not the pascal, where it stands beside Pd, the distal one
UNIT_KEY = re.compile(r"(?:channel|signal|y|data)?units?(?:names?|labels?)?")
_NAME_KEY = re.compile(r"(?:channel|signal|column)s?(?:titles?|names?|labels?)?|labels?")
_FACT = re.compile(r"([^\W\d][\w .()\[\]/-]{0,40}?)[ \t]*(=|:)[ ]*\t?(.*)", re.S)
_MAX_LABEL = 200  # characters


def words_of(name: str) -> set[str]:
    """Return the words in a name such as "leftFlow_2", in lower case."""
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def named_quantity(name: str) -> str | None:
    """Return the quantity that a name speaks of."""
    words = words_of(name)
    return next((quantity for quantity, known in WORDS.items() if words & known), None)


def plain_key(key: str) -> str:
    """Return a fact's key without its case, spaces and punctuation."""
    return re.sub(r"[^a-z0-9]", "", key.lower())


def is_key_row(row: Row) -> bool:
    """Tell whether a row starts with a key, and so is neither samples nor a plain header."""
    first = row.cell(0)
    return "=" in first or row.cell(1) == "=" or bool(UNIT_KEY.fullmatch(plain_key(first[:40])))


def fact_in(row: Row) -> Fact | None:
    """Read a row such as `UnitName=, kPa, kPa` or `Sampling rate: 500 Hz`."""
    if match := _FACT.fullmatch("\t".join(row.cells)):
        return match[1], [value.strip() for value in match[3].split("\t")]
    return (row.cells[0], row.cells[1:]) if len(row.cells) > 1 else None


def header_rows(above: Sequence[Row], width: int, filled: int, spaced: bool) -> list[Row]:
    """Return the row of names and the row of units, as far as they exist, the names first.

    The samples reach over `width` columns and fill `filled` of them.
    """
    rows: list[Row] = []
    for row in reversed([row for row in above if not is_key_row(row)][-2:]):
        row = regrouped(row, width) if spaced else row
        cells = [cell for cell in row.cells[: width + 1] if cell]
        too_wide = spaced and len(row.cells) > width + 1
        too_narrow = len(cells) < filled - 1 or (len(row.cells) < width and not _only_units(row))
        if not cells or too_wide or too_narrow or any(map(is_sample, cells)):
            break
        rows.insert(0, row)
    if len(rows) < 2 or _gives_units(rows[1], rows[0]):
        return rows
    return rows[::-1] if _only_units(rows[0]) else rows[1:]


def labels(headers: Sequence[Row], facts: Sequence[Fact], width: int) -> list[Label]:
    """Return the name and the unit of each column."""
    names, units = (_aligned(facts, key, width) for key in (_NAME_KEY, UNIT_KEY))
    beside = {cell.lower() for row in headers[:1] for cell in row.cells}
    found = []
    for index in range(width):
        cells = [row.cell(index)[:_MAX_LABEL] for row in headers] or [names[index]]
        is_aortic = cells == [AORTIC_PRESSURE] and "pd" in beside
        name, unit = (AORTIC_PRESSURE, None) if is_aortic else label_of(cells)
        found.append((name, _one_unit(unit, units[index])))
    return found


def label_of(cells: Sequence[str]) -> Label:
    """Read one column's header: a label, or a name and then its unit."""
    if not cells:
        return "", None
    if len(cells) == 1 and is_unit(cells[0]):
        return "", _bare(cells[0])
    name, unit = split_label(cells[0])
    return name, _one_unit(unit, cells[1] if len(cells) > 1 else "")


def _one_unit(first: str | None, second: str) -> str | None:
    """Two units that differ are kept as one that nobody knows, which is refused if it is used."""
    other = _bare(second)
    if first and other and is_unit(first) and not same_unit(first, other):
        return f"{first} and {other}"
    return other or first


def _bare(unit: str) -> str | None:
    return unit.strip("()[]- ") or None


def _only_units(row: Row) -> bool:
    return all(is_unit(cell) for cell in row.cells if cell)


def _gives_units(lower: Row, upper: Row) -> bool:
    """A row that names no quantity, below one that does, holds units even if none is known."""
    cells = [cell for cell in lower.cells if cell]
    if any(named_quantity(cell) and not is_unit(cell) for cell in cells):
        return False
    longest = 2 if len(upper.cells) > 1 else 1  # words in a name; a title has more
    names = (cell for cell in upper.cells if len(cell.split()) <= longest)
    return any(map(is_unit, cells)) or any(map(named_quantity, names))


def regrouped(row: Row, width: int) -> Row:
    """Where spaces part the cells, a header's words may have been parted too."""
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


def _aligned(facts: Sequence[Fact], key: re.Pattern[str], width: int) -> list[str]:
    """A key takes the place of the clock's columns, so its values end with the last column."""
    for name, values in facts:
        # One unit alone may be meant for any column, and is settled when one is chosen.
        least = 2 if key is UNIT_KEY else 1
        if key.fullmatch(plain_key(name)) and max(least, width - 2) <= len(values) <= width:
            return [""] * (width - len(values)) + [value[:_MAX_LABEL] for value in values]
    return [""] * width
