"""A network from a table with a row for each vessel, linked by parents or by nodes."""

import math
import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.network import Vessel, Windkessel
from emuinfer.machinery.csv_text import unescape_formula
from emuinfer.readers.networks.nodes import Link, vessels_from_links
from emuinfer.readers.networks.table_columns import NODE_FIELDS, FieldColumn, field_of, find_columns
from emuinfer.tables.numbers import is_missing, is_number, to_number
from emuinfer.tables.sheet import Row, Sheet
from emuinfer.tables.units import is_unit

_WORDS_FOR_NO_PARENT = ("root", "inlet", "heart", "0", "-1")  # unless a vessel has that name
_REQUIRED_FIELD_COUNT = 4  # a name, a parent, a length and a size
_MAX_OUTLET_PRESSURE = 200.0  # mmHg; a larger number is far more likely to be in another unit
# These limits bound the time that an odd file can take.
_MAX_TITLE_ROWS = 100
_SCANNED_CELLS = 50  # of a row, to tell what kind of row it is


def find_header(sheet: Sheet) -> Row | None:
    """Return the row that names most of a network's columns, or else the first row of words.

    Return None if the sheet starts with bare numbers, as a file of connectivity does.
    """
    top_rows = [sheet.peek(index) for index in range(min(len(sheet), _MAX_TITLE_ROWS))]

    def count_fields(row: Row) -> int:
        fields = {field_of(cell) for cell in row.cells[:_SCANNED_CELLS] if cell} - {None}
        return min(len(fields), _REQUIRED_FIELD_COUNT)  # The first row with enough is the best.

    best = max(sorted(sheet.comments + top_rows)[:_MAX_TITLE_ROWS], key=count_fields)
    starts_with_numbers = all(is_number(cell) for cell in top_rows[0].cells if cell)
    if starts_with_numbers and count_fields(best) < _REQUIRED_FIELD_COUNT:
        return None
    return best if count_fields(best) > 1 else top_rows[0]


def vessels_from_table(
    sheet: Sheet, header: Row, length_unit: str | None, notes: list[str], inlets: Sequence[str] = ()
) -> list[Vessel]:
    """Read the vessels below the header row.

    Args:
        sheet: The table.
        header: Its row of names, from `find_header`.
        length_unit: The unit that the study gives to lengths.
        notes: Gains what the user should know of how the table was read.
        inlets: The names of vessels that are known to be inlets.
    """
    rows = [row for row in sheet if row.line > header.line]
    unit_row = rows.pop(0) if rows and _is_unit_row(rows[0]) else None
    footer = _take_footer(rows)
    titles = [sheet.peek(index) for index in range(bisect_left(sheet.lines, header.line))]
    comments = [row for row in sheet.comments if row.line != header.line]
    free_text = "\n".join(" ".join(row.cells) for row in titles + comments + footer)
    columns = find_columns(sheet.name, header, unit_row, rows, free_text, length_unit, notes)
    if footer:
        notes.append(f"In {sheet.name}, line {footer[0].line} and what follows is taken for text.")
    for row in rows:
        if any(row.cells[len(header.cells) :]):
            raise InputError(
                f"{sheet.name}, line {row.line}, has more cells than the header. "
                "Check for a separator inside a name or a number."
            )
    vessel_rows = [_VesselRow(row, columns, sheet) for row in rows]
    if "parent" not in columns:
        return vessels_from_links([row.link() for row in vessel_rows], notes, inlets)
    if all(field in columns for field in NODE_FIELDS):
        notes.append(f"{sheet.name} has parents, so its nodes are not used.")
    vessels = _mark_roots([row.vessel() for row in vessel_rows], notes)
    if all(vessel.parent is None or vessel.name not in inlets for vessel in vessels):
        return vessels
    # A vessel with a parent is an inlet too, so the directions are found anew. Each node is named
    # after the vessel that ends there.
    links = []
    for vessel in vessels:
        start = ("inlet", vessel.name) if vessel.parent is None else vessel.parent
        links.append(Link(vessel, start, vessel.name))
    return vessels_from_links(links, notes, inlets)


def _is_unit_row(row: Row) -> bool:
    """Tell whether a row has no number, and a unit among its first 200 cells."""
    return not any(map(is_number, row.cells)) and any(map(is_unit, row.cells[:200]))


def _take_footer(rows: list[Row]) -> list[Row]:
    """Remove and return the last rows that hold no number, and refer to no vessel above."""
    cells_of_vessels: set[str] = set()
    for row in rows:
        cells = row.cells[:_SCANNED_CELLS]
        if any(map(is_number, cells)):
            cells_of_vessels.update(filter(None, cells))

    def is_text(row: Row) -> bool:
        cells = row.cells[:_SCANNED_CELLS]
        return not any(is_number(cell) or cell in cells_of_vessels for cell in cells)

    footer = []
    while rows and is_text(rows[-1]):
        footer.append(rows.pop())
    return footer[::-1]


def _mark_roots(vessels: list[Vessel], notes: list[str]) -> list[Vessel]:
    """Set the parent of each root to None.

    In the table, a root's parent is empty, or a word such as "heart", or the one unlisted name.
    """
    names = {vessel.name for vessel in vessels}
    orphans = [vessel for vessel in vessels if vessel.parent not in names]
    roots = {
        vessel.name
        for vessel in orphans
        if is_missing(str(vessel.parent)) or str(vessel.parent).lower() in _WORDS_FOR_NO_PARENT
    }
    if not roots and len(orphans) == 1:
        roots = {orphans[0].name}
        notes.append(
            f"Vessel '{orphans[0].name}' is taken for the root, as its parent "
            f"'{orphans[0].parent}' is not in the network."
        )
    return [replace(vessel, parent=None) if vessel.name in roots else vessel for vessel in vessels]


@dataclass(frozen=True)
class _VesselRow:
    """One vessel's row, whose cells are read by their fields."""

    row: Row
    columns: dict[str, FieldColumn]
    sheet: Sheet

    def link(self) -> Link:
        """Read the vessel, with the nodes at which it starts and ends."""
        vessel = self.vessel()
        start, end = (self._text(field) for field in NODE_FIELDS)
        if is_missing(start) or is_missing(end):
            raise self._error(f"give both nodes of '{vessel.name}'.")
        return Link(vessel, start, end)

    def vessel(self) -> Vessel:
        """Read the vessel, in CGS. Its parent is the text in that column, if there is one."""
        name = self._text("name")
        if not name:
            raise self._error("the vessel has no name. Give it one, or remove the row.")
        length, radius = self._number("length"), self._radius("")
        if length is None or radius is None:
            raise self._error(f"vessel '{name}' lacks its length or radius. Give both.")
        windkessel = self._windkessel()
        outlet_pressure = self._number("p_out")  # mmHg
        if outlet_pressure is not None and abs(outlet_pressure) > _MAX_OUTLET_PRESSURE:
            raise self._error(
                f"the p_out of '{name}' is read as {outlet_pressure:g} mmHg. Name its unit in the "
                "header, as in 'p_out (dyn/cm2)'."
            )
        return Vessel(
            name=name,
            parent=self._text("parent") if "parent" in self.columns else None,
            length=length,
            radius=radius,
            radius_out=self._radius("_out"),
            stiffness=self._number("stiffness"),
            windkessel=windkessel,
            p_out=None if outlet_pressure is None else outlet_pressure * MMHG,
        )

    def _radius(self, suffix: str) -> float | None:
        """Return the radius at the inlet (suffix "") or the outlet ("_out"), from any measure."""
        if f"radius{suffix}" in self.columns:
            return self._number(f"radius{suffix}")
        diameter = self._number(f"diameter{suffix}")
        if diameter is not None:
            return diameter / 2
        area = self._number(f"area{suffix}")
        if area is None:
            return None
        # A negative area gives a negative radius, which the network refuses by name.
        return math.copysign(math.sqrt(abs(area) / math.pi), area)

    def _windkessel(self) -> Windkessel | None:
        """Return the vessel's load, if it lists one. R1 alone is a pure resistance."""
        proximal, distal, compliance = self._number("R1"), self._number("R2"), self._number("C")
        if distal is None and compliance is None:
            return None if proximal is None else Windkessel(proximal, 0.0, 0.0)
        if proximal is None or distal is None or compliance is None:
            raise self._error(
                f"vessel '{self._text('name')}' has part of a Windkessel. Give R1, R2 and C, or R1 "
                "alone for a pure resistance."
            )
        return Windkessel(proximal, distal, compliance)

    def _text(self, field: str) -> str:
        """Return a name. A spreadsheet may have turned the name 3 into 3.0, which is undone."""
        cell = self.row.cell(self.columns[field].index)
        text = unescape_formula(" ".join(cell.split()))
        return re.sub(rf"^(-?\d+)[{self.sheet.decimal}]0$", r"\1", text)

    def _number(self, field: str) -> float | None:
        """Return a field's converted value, or None if its column or its cell is missing."""
        if field not in self.columns:
            return None
        column = self.columns[field]
        cell = self.row.cell(column.index)
        if is_missing(cell):
            return None
        number = to_number(cell, self.sheet.decimal)
        if number is None:
            raise self._error(
                f"the {field} of '{self._text('name')}' is '{cell[:40]}'. Give a number, with "
                f"'{self.sheet.decimal}' as its decimal mark like the others."
            )
        return number * column.factor

    def _error(self, fault: str) -> InputError:
        """Make an error that names this row, and goes on with its fault."""
        return InputError(f"{self.sheet.name}, line {self.row.line}: {fault}")
