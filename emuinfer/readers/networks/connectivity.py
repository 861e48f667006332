"""A network from the connectivity and dimensions files of Olufsen and Colebank's solver.

A row of the first is a parent and up to three daughters, padded with zeros. Row i of the second
is vessel i's length, radius and, optionally, outlet radius.
"""

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Vessel
from emuinfer.tables.numbers import to_number
from emuinfer.tables.sheet import Sheet


def vessels_from_connectivity(connectivity: Sheet, dimensions: Sheet, to_cm: float) -> list[Vessel]:
    """Return vessels that are named by their numbers, which may start at 0 or at 1.

    The dimensions are multiplied by `to_cm`.
    """
    sizes = _read_numbers(dimensions, (2, 3), "a length, a radius and perhaps an outlet radius")
    junctions = _read_numbers(connectivity, (1, 2, 3, 4), "a parent and up to three daughters")
    zero_is_parent = any(junction[0] == 0 and any(junction) for junction in junctions)
    first = 0 if zero_is_parent or junctions == [[0]] else 1
    parents: dict[int, int] = {}
    for line, (parent, *padded_daughters) in zip(connectivity.lines, junctions, strict=True):
        daughters = [daughter for daughter in padded_daughters if daughter > 0]
        if not daughters:
            continue
        for number in (parent, *daughters):
            if number % 1 or not first <= number < first + len(sizes):
                raise InputError(
                    f"{connectivity.name}, line {line}, names vessel {number:g}, but "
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
            name=str(number),
            parent=str(parents[number]) if number in parents else None,
            length=to_cm * row[0],
            radius=to_cm * row[1],
            radius_out=to_cm * row[2] if len(row) == 3 else None,
        )
        for number, row in enumerate(sizes, first)
    ]


def _read_numbers(sheet: Sheet, allowed_widths: tuple[int, ...], meaning: str) -> list[list[float]]:
    """Return the numbers of each row. `meaning` tells the user what a faulty row should hold."""
    rows = []
    for row in sheet:
        parsed = [to_number(cell, sheet.decimal) for cell in row.cells if cell]
        numbers = [number for number in parsed if number is not None]
        if len(numbers) < len(parsed) or len(numbers) not in allowed_widths:
            raise InputError(
                f"{sheet.name}, line {row.line}, reads '{' '.join(row.cells)[:60]}'. "
                f"Give {meaning}, and nothing else."
            )
        rows.append(numbers)
    return rows
