"""A result's tables of numbers, in which a first column may say whose each row is."""

import csv
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.files import explaining_read_errors, write_csv

Columns = Mapping[str, Floats]
BY_VESSEL, BY_MEASUREMENT = "vessel", "measurement"  # the titles of such a first column


def write_columns(path: Path, columns: Columns) -> None:
    """Write one table."""
    write_csv(path, list(columns), _rows(columns))


def write_blocks(path: Path, title: str, blocks: Mapping[str, Columns]) -> None:
    """Write tables of the same columns one after another, with their names in a first column."""
    header = [title, *next(iter(blocks.values()))]
    rows = ([name, *row] for name, columns in blocks.items() for row in _rows(columns))
    write_csv(path, header, rows)


def read_blocks(path: Path) -> list[dict[str, Floats]]:
    """Return the columns of each vessel's or measurement's rows, or else of all the rows."""
    with (
        explaining_read_errors(path, "Repeat the command that made it."),
        path.open(encoding="utf-8", newline="") as file,
    ):
        rows = csv.reader(file)
        header = next(rows, [])
        first_number = 1 if header[:1] in ([BY_VESSEL], [BY_MEASUREMENT]) else 0
        blocks = []
        for _, rows_of_block in groupby(rows, key=lambda row: row[:first_number]):
            numbers = np.array([row[first_number:] for row in rows_of_block], dtype=float)
            blocks.append(dict(zip(header[first_number:], numbers.T, strict=True)))
        if not blocks:
            raise ValueError("no rows")
        return blocks


def _rows(columns: Columns) -> list[list[float]]:
    return np.column_stack(list(columns.values())).tolist()
