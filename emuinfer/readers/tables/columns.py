"""Any supported file as labelled columns of numbers."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_TABLE_CELLS
from emuinfer.core.text import read_bytes
from emuinfer.readers.tables.numbers import is_missing, is_number, to_number
from emuinfer.readers.tables.sheets import Row, Sheet, read_sheet
from emuinfer.readers.tables.units import is_unit, split_label

MIN_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class Column:
    """A missing value is NaN. A cell that is no number matters only if the column is used."""

    number: int  # from 1, as in the file
    name: str
    unit: str | None
    values: Floats
    lines: Array
    fault: str = ""

    def __str__(self) -> str:
        return f"column {self.number}" + (f" ('{self.name}')" if self.name else "")


def read_columns(
    path: Path, sheet: str | None = None, decimal: str | None = None
) -> tuple[list[Column], str]:
    """Return the columns, and the free text above them."""
    if path.suffix.lower() in (".npy", ".npz", ".mat"):
        return _array_columns(path), ""
    table = read_sheet(path, sheet, decimal)
    rows = _upright(table.rows)
    start = _first_data_row(rows, table)
    above, data = [*table.comments, *rows[:start]], rows[start:]
    width = max(len(row.cells) for row in data)
    headers = _header_rows(above, data)
    lines = np.array([row.line for row in data])
    columns = []
    for index in range(max([width, *(len(row.cells) for row in headers)])):
        cells = [_cell(row, index) for row in data]
        while cells and not cells[-1]:
            cells.pop()
        name, unit = _label([_cell(row, index) for row in headers])
        values, fault = _parse(cells, lines, table)
        columns.append(Column(index + 1, name, unit, values, lines, fault))
    return columns, " ".join(cell for row in above if row not in headers for cell in row.cells)


def _cell(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _upright(rows: list[Row]) -> list[Row]:
    """Turn a few long rows into columns."""
    long = [row.cells for row in rows[:50] if sum(map(is_number, row.cells[:50])) >= MIN_SAMPLES]
    if not 0 < len(long) < MIN_SAMPLES:
        return rows
    return [Row(1, list(cells)) for cells in zip_longest(*long, fillvalue="")]


def _first_data_row(rows: list[Row], table: Sheet) -> int:
    """Data begin where no column of numbers holds words any longer."""
    tail = rows[len(rows) // 2 :][:200]
    width = max(len(row.cells) for row in tail)
    numeric = [
        i for i in range(width) if sum(is_number(_cell(row, i)) for row in tail) > len(tail) / 4
    ]
    if not numeric:
        raise InputError(
            f"{table.name} has no column of numbers; line {rows[-1].line} reads "
            f"'{' '.join(rows[-1].cells)[:60]}'. Give one number for each sample."
        )
    for index, row in enumerate(rows):
        cells = [_cell(row, i) for i in numeric]
        if any(map(is_number, cells)) and all(is_number(c) or is_missing(c) for c in cells):
            start = index
            break
    else:
        start = len(rows) // 2
    # A first sample that is missing or mistyped must not pass for a title.
    while start > 0 and _resembles_data([_cell(rows[start - 1], i) for i in numeric]):
        start -= 1
    return start


def _resembles_data(cells: list[str]) -> bool:
    def spoilt(cell: str) -> bool:
        words = cell.lower().strip("+-~<> ").split()
        return bool(words) and (is_number(words[-1]) or words[-1] in ("inf", "infinity"))

    if all(is_missing(cell) for cell in cells):
        return any(cell.strip("-") for cell in cells)
    if len(cells) == 1:
        return cells[0].lower().strip("+-") in ("inf", "infinity") or cells[0].startswith("#")
    return any(map(is_number, cells)) and all(
        is_missing(cell) or spoilt(cell) or cell.startswith("#") for cell in cells
    )


def _header_rows(above: list[Row], data: list[Row]) -> list[Row]:
    """Return the row of names and the row of units below it, as far as they exist."""
    filled = max(sum(map(bool, row.cells)) for row in data[:20])
    headers: list[Row] = []
    for row in reversed(above[-2:]):
        cells = [cell for cell in row.cells if cell]
        only_units = all(map(is_unit, cells))
        too_wide = len(row.cells) > len(data[0].cells) + 1
        too_narrow = not only_units and (len(row.cells) < filled or len(cells) < filled - 1)
        if filled == 1 and len(cells) > 1 and len(row.cells) > len(data[0].cells):
            row = Row(row.line, [" ".join(cells)])  # one column's header, parted at its spaces
        elif too_wide or too_narrow or any(map(is_number, cells)):
            break
        headers.insert(0, row)
        if not (only_units or sum(map(is_unit, cells)) > len(cells) / 2):
            break
    return headers


def _label(cells: list[str]) -> tuple[str, str | None]:
    if len(cells) == 2 and cells[1].strip("()[]- "):
        return split_label(cells[0])[0], cells[1].strip("()[] ")
    if cells and cells[0] != "-" and is_unit(cells[0]):
        return "", cells[0].strip("()[] ")
    return split_label(cells[0]) if cells else ("", None)


def _parse(cells: list[str], lines: Array, table: Sheet) -> tuple[Floats, str]:
    values, fault = np.full(len(cells), np.nan), ""
    for index, cell in enumerate(cells):
        value = to_number(cell, table.decimal)
        if value is not None:
            values[index] = value
        elif not fault and not is_missing(cell):
            fault = f"line {lines[index]} has '{cell[:40]}', which is not a number"
    return values, fault


def _array_columns(path: Path) -> list[Column]:
    content = io.BytesIO(read_bytes(path))
    try:
        variables = list(_flatten("", _load_arrays(path, content)))
    except Exception as error:  # the loaders raise many types on a damaged file
        raise InputError(
            f"{path.name} does not hold plain numeric arrays ({error}). Save it again."
        ) from None
    columns: list[Column] = []
    for label, array in variables:
        matrix = np.atleast_2d(array)
        matrix = matrix if matrix.shape[1] >= matrix.shape[0] else matrix.T
        if matrix.shape[1] < MIN_SAMPLES:
            continue
        name, unit = split_label(label) if len(matrix) == 1 else ("", None)
        lines = np.arange(1, matrix.shape[1] + 1)
        for values in matrix.astype(float):
            columns.append(Column(len(columns) + 1, name, unit, values, lines))
    if not columns:
        raise InputError(
            f"{path.name} has no vector or matrix of at least {MIN_SAMPLES} real numbers. "
            "Save the waveform as one."
        )
    return columns


def _load_arrays(path: Path, content: io.BytesIO) -> Any:
    if path.suffix.lower() != ".mat":
        return np.load(content, allow_pickle=False)
    if content.getvalue().startswith(b"MATLAB 7.3"):
        import h5py

        return h5py.File(content)
    from scipy.io import loadmat

    return loadmat(content, simplify_cells=True)


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Yield the real arrays inside structs, groups and records, each under its own name."""
    fields = (
        value.keys() if hasattr(value, "keys") else getattr(value, "dtype", np.dtype(int)).names
    )
    if fields:
        for field in fields:
            if not field.startswith(("__", "#")):
                yield from _flatten(field, value[field])
    elif hasattr(value, "dtype") and value.dtype.kind in "fiu":
        if value.size > MAX_TABLE_CELLS:
            raise ValueError(f"it is beyond the limit of {MAX_TABLE_CELLS:,} values")
        if (array := np.squeeze(value)).ndim <= 2:
            yield name, array
