"""A network from a table with a row for each vessel."""

import math
import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.network import Vessel, Windkessel
from emuinfer.machinery.files import as_given
from emuinfer.readers.networks.headings import NODES, Heading, field_of, read_headings
from emuinfer.readers.networks.nodes import Link, vessels_from_links
from emuinfer.tables.numbers import is_missing, is_number, to_number
from emuinfer.tables.sheet import Row, Sheet
from emuinfer.tables.units import is_unit

_NO_PARENT = ("root", "inlet", "heart", "0", "-1")  # unless a vessel has that name
_MAX_TITLES = 100  # rows
_MAX_DRAIN = 200.0  # mmHg


def find_header(sheet: Sheet) -> Row | None:
    """Return the row that names most of a network's columns, or else the first row of words."""
    rows = sorted([*sheet.comments, *map(sheet.peek, range(min(len(sheet), _MAX_TITLES)))])

    def known(row: Row) -> int:
        return len({field_of(cell) for cell in row.cells[:50] if cell} - {None})

    best = max(rows[:_MAX_TITLES], key=lambda row: min(known(row), 4))
    first = sheet.peek(0)
    if all(is_number(cell) for cell in first.cells if cell) and (known(best) < 4):
        return None
    return best if known(best) > 1 else first


def vessels_from_table(
    sheet: Sheet, header: Row, length_unit: str | None, notes: list[str], inlets: Sequence[str] = ()
) -> list[Vessel]:
    """Read the vessels below the header row. `inlets` names some that are known to be such."""
    rows = [row for row in sheet if row.line > header.line]
    units = None
    if rows and not any(map(is_number, rows[0].cells)) and any(map(is_unit, rows[0].cells[:200])):
        units = rows.pop(0)
    footer = _take_footer(rows)
    titles = map(sheet.peek, range(bisect_left(sheet.lines, header.line)))
    comments = (row for row in sheet.comments if row.line != header.line)
    title = "\n".join(" ".join(row.cells) for row in (*titles, *comments, *footer))
    headings = read_headings(sheet.name, header, units, rows, title, length_unit, notes)
    notes += [
        f"In {sheet.name}, line {row.line} and what follows is taken for text."
        for row in footer[:1]
    ]
    for row in rows:
        if any(row.cells[len(header.cells) :]):
            raise InputError(
                f"{sheet.name}, line {row.line}, has more cells than the header. "
                "Check for a separator inside a name or a number."
            )
    if "parent" not in headings:
        return vessels_from_links([_link(row, headings, sheet) for row in rows], notes, inlets)
    if headings.keys() >= set(NODES):
        notes.append(f"{sheet.name} has parents, so its nodes are not used.")
    vessels = _rooted([_vessel(row, headings, sheet) for row in rows], notes)
    if all(vessel.parent is None or vessel.name not in inlets for vessel in vessels):
        return vessels
    links = [Link(v, ("inlet", v.name) if v.parent is None else v.parent, v.name) for v in vessels]
    return vessels_from_links(links, notes, inlets)


def _take_footer(rows: list[Row]) -> list[Row]:
    """Remove the last rows that hold no number, and refer to no vessel above."""
    above = {cell for row in rows if any(map(is_number, row.cells[:50])) for cell in row.cells[:50]}
    above.discard("")
    footer: list[Row] = []
    while rows and not any(is_number(cell) or cell in above for cell in rows[-1].cells[:50]):
        footer.append(rows.pop())
    return footer[::-1]


def _rooted(vessels: list[Vessel], notes: list[str]) -> list[Vessel]:
    """The root's parent is left empty, or is a word for the heart, or is the one unlisted name."""
    names = {vessel.name for vessel in vessels}
    orphans = [vessel for vessel in vessels if vessel.parent not in names]
    roots = {
        v.name for v in orphans if is_missing(str(v.parent)) or str(v.parent).lower() in _NO_PARENT
    }
    if not roots and len(orphans) == 1:
        roots = {orphans[0].name}
        notes.append(
            f"Vessel '{orphans[0].name}' is taken for the root, as its parent "
            f"'{orphans[0].parent}' is not in the network."
        )
    return [replace(v, parent=None) if v.name in roots else v for v in vessels]


def _label(row: Row, heading: Heading, sheet: Sheet) -> str:
    """A spreadsheet may have turned the name 3 into 3.0."""
    label = as_given(" ".join(row.cell(heading.index).split()))
    return re.sub(rf"^(-?\d+)[{sheet.decimal}]0$", r"\1", label)


def _link(row: Row, headings: dict[str, Heading], sheet: Sheet) -> Link:
    vessel = _vessel(row, headings, sheet)
    start, end = (_label(row, headings[field], sheet) for field in NODES)
    if is_missing(start) or is_missing(end):
        raise InputError(f"{sheet.name}, line {row.line}: give both nodes of '{vessel.name}'.")
    return Link(vessel, start, end)


def _vessel(row: Row, headings: dict[str, Heading], sheet: Sheet) -> Vessel:
    name = _label(row, headings["name"], sheet)
    parent = _label(row, headings["parent"], sheet) if "parent" in headings else None
    where = f"{sheet.name}, line {row.line}"
    if not name:
        raise InputError(f"{where}: the vessel has no name. Give it one, or remove the row.")

    def number(field: str) -> float | None:
        if field not in headings or is_missing(cell := row.cell(headings[field].index)):
            return None
        if (value := to_number(cell, sheet.decimal)) is None:
            raise InputError(
                f"{where}: the {field} of '{name}' is '{cell[:40]}'. "
                f"Give a number, with '{sheet.decimal}' as its decimal mark like the others."
            )
        return value * headings[field].factor

    def radius_at(end: str) -> float | None:
        if f"radius{end}" in headings:
            return number(f"radius{end}")
        if (diameter := number(f"diameter{end}")) is not None:
            return diameter / 2
        area = number(f"area{end}")
        return area and math.copysign(math.sqrt(abs(area) / math.pi), area)

    length, radius = number("length"), radius_at("")
    if length is None or radius is None:
        raise InputError(f"{where}: vessel '{name}' lacks its length or radius. Give both.")
    load = [value for value in map(number, ("R1", "R2", "C")) if value is not None]
    if len(load) == 1 and number("R1") is not None:
        load += [0.0, 0.0]
    if len(load) not in (0, 3):
        raise InputError(
            f"{where}: vessel '{name}' has part of a Windkessel. Give R1, R2 and C, or R1 alone "
            "for a pure resistance."
        )
    windkessel = Windkessel(*load) if load else None
    if (drain := number("p_out")) and abs(drain) > _MAX_DRAIN:
        raise InputError(
            f"{where}: the p_out of '{name}' is read as {drain:g} mmHg. Name its unit in the "
            "header, as in 'p_out (dyn/cm2)'."
        )
    sizes = length, radius, radius_at("_out"), number("stiffness")
    return Vessel(name, parent, *sizes, windkessel, None if drain is None else drain * MMHG)
