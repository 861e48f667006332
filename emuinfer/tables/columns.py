"""A file as labelled columns of numbers, with whatever else it says about them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.tables.numbers import is_missing, to_numbers, to_seconds

MIN_SAMPLES = 8
LARGEST = 1e30  # beyond any measurement, and far from overflow


@dataclass(frozen=True, eq=False)
class Column:
    """A missing value is NaN. A cell that is no number matters only if the column is used."""

    number: int  # from 1, as in the file
    name: str
    unit: str | None
    values: Floats
    place: Callable[[int], str]  # says where a value stands in the file
    fault: str = ""
    kind: str = "column"  # or "row", where that is how the samples run

    def __str__(self) -> str:
        return f"{self.kind} {self.number}" + (f" ('{self.name}')" if self.name else "")

    @property
    def count(self) -> int:
        """The number of values that are not missing."""
        return int(np.count_nonzero(~np.isnan(self.values)))


@dataclass(frozen=True, eq=False)
class Table:
    """`facts` are the keys and values that the file states, and `text` is all but its columns."""

    columns: list[Column]
    facts: list[tuple[str, list[str]]] = field(default_factory=list)
    text: str = ""
    notes: list[str] = field(default_factory=list)
    skips_lines: bool = False  # whether empty lines lie among the samples


def parse(
    cells: Sequence[str], decimal: str, clock: bool, place: Callable[[int], str], first: int = 0
) -> tuple[Floats, str]:
    """Return the values of cells, which start at index `first`, and the first fault among them."""
    values = to_seconds(cells) if clock else to_numbers(cells, decimal)
    for index in np.flatnonzero(np.isnan(values)).tolist():
        if not is_missing(cells[index]):
            wanted = "clock time" if clock else "number"
            return values, f"{place(first + index)} has '{cells[index][:40]}', which is no {wanted}"
    return values, ""
