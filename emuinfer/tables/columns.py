"""A file as labelled columns of numbers, with whatever else it says about them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.tables.numbers import is_missing, to_numbers, to_seconds

# The fewest samples that are taken for a signal. A lower limit would let a short row of labels
# or settings pass for one, and a higher one would refuse coarse beats, such as those of MRI.
MIN_SAMPLES = 8

Fact = tuple[str, list[str]]  # a key that a file states, such as "UnitName", and its values


@dataclass(frozen=True, eq=False)
class Column:
    """One signal of a file.

    Attributes:
        number: Its position in the file, from 1.
        name: The name in its header, or "".
        unit: The unit in its header, as it is written there.
        values: Its samples, with NaN for a missing one.
        locate: Given the index of a sample, says where that is in the file, such as "line 12".
        fault: Describes the first cell that is no number. It matters only if the column is used.
        kind: "column", or "row" if the samples run along a row.
    """

    number: int
    name: str
    unit: str | None
    values: Floats
    locate: Callable[[int], str]
    fault: str = ""
    kind: str = "column"

    def __str__(self) -> str:
        if self.name:
            return f"{self.kind} {self.number} ('{self.name}')"
        return f"{self.kind} {self.number}"

    @property
    def count(self) -> int:
        """The number of values that are not missing."""
        return int(np.count_nonzero(~np.isnan(self.values)))


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a file, and what surrounds them.

    Attributes:
        columns: The signals.
        facts: The keys and values that the file states, such as `Interval= 0.04 s`.
        text: Everything but the columns, which may mention a unit.
        notes: What the user should know of how the file was read.
        skips_lines: Whether empty lines lie among the samples.
    """

    columns: list[Column]
    facts: list[Fact] = field(default_factory=list)
    text: str = ""
    notes: list[str] = field(default_factory=list)
    skips_lines: bool = False


def parse_cells(
    cells: Sequence[str],
    decimal: str,
    is_clock: bool,
    locate: Callable[[int], str],
    first_index: int = 0,
) -> tuple[Floats, str]:
    """Return the values of cells, and a description of the first faulty one, or "".

    Args:
        cells: The texts to convert.
        decimal: The decimal mark.
        is_clock: Whether they are clock times, which are converted to seconds.
        locate: Says where the cell with an index is in the file.
        first_index: The index of `cells[0]`, as `locate` counts.
    """
    values = to_seconds(cells) if is_clock else to_numbers(cells, decimal)
    for index in np.flatnonzero(np.isnan(values)).tolist():
        if not is_missing(cells[index]):
            expected = "clock time" if is_clock else "number"
            where = locate(first_index + index)
            return values, f"{where} has '{cells[index][:40]}', which is no {expected}"
    return values, ""
