"""A network from a table with a row for each vessel."""

import re
from dataclasses import dataclass
from difflib import get_close_matches

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Vessel, Windkessel
from emuinfer.readers.tables.numbers import is_missing, is_number, to_number
from emuinfer.readers.tables.sheets import Row, Sheet
from emuinfer.readers.tables.units import is_unit, settle_unit, split_label

_SPELLINGS = {
    "name": "name vessel vesselname vesselid id label segment",
    "parent": "parent parentname parentid parentvessel mother",
    "length": "length l len",
    "radius": "radius r radiusin rin inletradius",
    "radius_out": "radiusout rout outletradius",
    "diameter": "diameter d diameterin inletdiameter",
    "diameter_out": "diameterout outletdiameter",
    "stiffness": "stiffness f",
    "R1": "r1",
    "R2": "r2",
    "C": "c compliance",
}
_FIELDS = {word: field for field, words in _SPELLINGS.items() for word in words.split()}
_QUANTITIES = {"stiffness": "stiffness", "R1": "resistance", "R2": "resistance", "C": "compliance"}
_NO_PARENT = ("root", "inlet", "0", "-1")  # unless a vessel has that name


@dataclass(frozen=True)
class _Heading:
    index: int
    factor: float


def find_header(sheet: Sheet) -> int | None:
    """Return the index of the row that names the columns."""
    for index, row in enumerate(sheet.rows[:100]):
        if len({_field(cell) for cell in row.cells} - {None}) >= 3:
            return index
    return None


def vessels_from_table(
    sheet: Sheet, header: int, length_unit: str | None, notes: list[str]
) -> list[Vessel]:
    """Read the vessels below the header row. Bare headers mean CGS."""
    rows = sheet.rows[header + 1 :]
    units: list[str] = []
    if rows and not any(map(is_number, rows[0].cells)) and any(map(is_unit, rows[0].cells)):
        units = [cell.strip("()[]- ") for cell in rows.pop(0).cells]
    headings = _headings(sheet, sheet.rows[header], units, length_unit, notes)
    names = {_name(_cell(row, headings["name"]), sheet) for row in rows}
    width = len(sheet.rows[header].cells)
    for row in rows:
        if any(row.cells[width:]):
            raise InputError(
                f"{sheet.name}, line {row.line}, has more cells than the header. "
                "Check for a separator inside a name or a number."
            )
    return [_vessel(row, headings, names, sheet) for row in rows]


def _word(label: str) -> str:
    return re.sub(r"[^a-z0-9]", "", split_label(label)[0].lower())


def _field(label: str) -> str | None:
    return _FIELDS.get(_word(label))


def _headings(
    sheet: Sheet, header: Row, units: list[str], length_unit: str | None, notes: list[str]
) -> dict[str, _Heading]:
    headings: dict[str, _Heading] = {}
    fields = [_field(label) for label in header.cells]
    for index, (label, field) in enumerate(zip(header.cells, fields, strict=True)):
        if field == "name" and _word(label) != "name" and "name" in map(_word, header.cells):
            field = None
        if field is None:
            near = get_close_matches(_word(label), _FIELDS, n=1, cutoff=0.8)
            if near and _FIELDS[near[0]] not in fields:
                raise InputError(
                    f"{sheet.name} has an unknown column '{label}'. "
                    f"Did you mean '{_FIELDS[near[0]]}'?"
                )
            if label:
                notes.append(f"The network's column '{label}' is not used.")
            continue
        if field in headings:
            raise InputError(f"{sheet.name} has two columns for the {field}. Remove one.")
        factor = None
        if field not in ("name", "parent"):
            quantity = _QUANTITIES.get(field, "length")
            unit = split_label(label)[1] or (units[index] if index < len(units) else "") or None
            stated = length_unit if quantity == "length" else None
            key = "unit under [network]" if quantity == "length" else "the header"
            factor = settle_unit(quantity, unit, stated, f"In {sheet.name}, '{label}'", key)
        headings[field] = _Heading(index, factor or 1.0)
    for radius, diameter in (("radius", "diameter"), ("radius_out", "diameter_out")):
        if radius not in headings and diameter in headings:
            headings[radius] = _Heading(headings[diameter].index, headings[diameter].factor / 2)
    if absent := [
        field for field in ("name", "parent", "length", "radius") if field not in headings
    ]:
        raise InputError(
            f"{sheet.name} has no column '{absent[0]}'. A network needs name, parent, length and "
            "radius."
        )
    return headings


def _cell(row: Row, heading: _Heading | None) -> str:
    return row.cells[heading.index] if heading and heading.index < len(row.cells) else ""


def _name(cell: str, sheet: Sheet) -> str:
    """A spreadsheet may have turned the name 3 into 3.0."""
    return re.sub(rf"^(-?\d+)[{sheet.decimal}]0$", r"\1", " ".join(cell.split()))


def _vessel(row: Row, headings: dict[str, _Heading], names: set[str], sheet: Sheet) -> Vessel:
    name, parent = (_name(_cell(row, headings[field]), sheet) for field in ("name", "parent"))
    where = f"{sheet.name}, line {row.line}"
    if not name:
        raise InputError(f"{where}: the vessel has no name. Give it one, or remove the row.")

    def number(field: str) -> float | None:
        cell = _cell(row, headings.get(field))
        if is_missing(cell):
            return None
        if (value := to_number(cell, sheet.decimal)) is None:
            raise InputError(
                f"{where}: the {field} of '{name}' is '{cell}'. "
                f"Give a number, with '{sheet.decimal}' as its decimal mark like the others."
            )
        return value * headings[field].factor

    length, radius = number("length"), number("radius")
    if length is None or radius is None:
        raise InputError(f"{where}: vessel '{name}' lacks its length or radius. Give both.")
    load = [value for value in map(number, ("R1", "R2", "C")) if value is not None]
    if len(load) not in (0, 3):
        raise InputError(f"{where}: vessel '{name}' has part of a Windkessel. Give R1, R2 and C.")
    is_root = parent not in names and (is_missing(parent) or parent.lower() in _NO_PARENT)
    return Vessel(
        name,
        None if is_root else parent,
        length,
        radius,
        number("radius_out"),
        number("stiffness"),
        Windkessel(*load) if load else None,
    )
