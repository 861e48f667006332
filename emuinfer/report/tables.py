"""Reading back the CSV files of a result."""

import csv
from itertools import groupby
from pathlib import Path

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.files import reading


def read_table(path: Path) -> list[dict[str, Floats]]:
    """Return the numeric columns of each vessel's or measurement's rows, or else of all rows."""
    with (
        reading(path, "Repeat the command that made it."),
        path.open(encoding="utf-8", newline="") as file,
    ):
        rows = csv.reader(file)
        header = next(rows, [])
        named = int(header[:1] in (["vessel"], ["measurement"]))
        tables = [
            dict(
                zip(
                    header[named:],
                    np.array([row[named:] for row in group], dtype=float).T,
                    strict=True,
                )
            )
            for _, group in groupby(rows, key=lambda row: row[:named])
        ]
        if not tables:
            raise ValueError("no rows")
        return tables


def read_ventricle(folder: Path) -> dict[str, Floats]:
    """Return the bands of a model's or a state's heart, which are empty if it has none."""
    return read_table(path)[0] if (path := folder / "ventricle.csv").exists() else {}
