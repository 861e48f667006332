"""A network from the connectivity and dimensions files of Olufsen and Colebank's solver.

A row of the first is a parent and up to three daughters, padded with zeros. Row i of the second
is vessel i's length, radius and, optionally, outlet radius.
"""

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Vessel
from emuinfer.tables.numbers import to_number
from emuinfer.tables.sheet import Sheet


def vessels_from_connectivity(connectivity: Sheet, dimensions: Sheet, scale: float) -> list[Vessel]:
    """Return vessels named by their numbers, which may start at 0 or at 1."""
    sizes = _numbers(dimensions, (2, 3), "a length, a radius and perhaps an outlet radius")
    junctions = _numbers(connectivity, (1, 2, 3, 4), "a parent and up to three daughters")
    first = 0 if any(row[0] == 0 and any(row) for row in junctions) or junctions == [[0]] else 1
    parents: dict[int, int] = {}
    for row, (parent, *daughters) in zip(connectivity, junctions, strict=True):
        daughters = [daughter for daughter in daughters if daughter > 0]
        for vessel in (parent, *daughters) if daughters else ():
            if vessel % 1 or not first <= vessel < first + len(sizes):
                raise InputError(
                    f"{connectivity.name}, line {row.line}, names vessel {vessel:g}, but "
                    f"{dimensions.name} lists {first} to {first + len(sizes) - 1}. Correct one."
                )
        for daughter in map(int, daughters):
            if daughter in parents:
                raise InputError(
                    f"Vessel '{daughter}' is a daughter twice in {connectivity.name}. "
                    "Give each vessel one parent."
                )
            parents[daughter] = int(parent)
    return [
        Vessel(
            str(number),
            str(parents[number]) if number in parents else None,
            length=scale * row[0],
            radius=scale * row[1],
            radius_out=scale * row[2] if len(row) == 3 else None,
        )
        for number, row in enumerate(sizes, first)
    ]


def _numbers(sheet: Sheet, widths: tuple[int, ...], meaning: str) -> list[list[float]]:
    rows = []
    for row in sheet:
        parsed = [to_number(cell, sheet.decimal) for cell in row.cells if cell]
        values = [value for value in parsed if value is not None]
        if len(values) < len(parsed) or len(values) not in widths:
            raise InputError(
                f"{sheet.name}, line {row.line}, reads '{' '.join(row.cells)[:60]}'. "
                f"Give {meaning}, and nothing else."
            )
        rows.append(values)
    return rows
