"""A table as rows of cleaned cells, with their line numbers, whatever file it came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS

MAX_COMMENTS = 1000  # that are kept; the limit bounds the time spent searching them for units
# About so many rows are looked at to find a sheet's layout. More would take longer, and with
# fewer a long title could outvote the samples.
_SAMPLED_ROWS = 400

_Row = TypeVar("_Row")


class Row(NamedTuple):
    """The cells of a line, without the empty ones at its end. Lines are numbered from 1."""

    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        """Return a cell, or "" if the row ends before it."""
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows of a file that hold something. To spare memory, they are split only on demand.

    Attributes:
        name: What messages call the file.
        lines: The line number of each row.
        raw_rows: Each row before it is split: a line of text, or a workbook's list of cells.
        split: Turns a raw row into its cells.
        split_start: Does the same, but gives only the first cells of a very wide row.
        comments: The comment lines, without their marks. They are not among the rows.
        separator: What parts the cells.
        decimal: The decimal mark.
    """

    name: str
    lines: Sequence[int]
    raw_rows: Sequence[Any]
    split: Callable[[Any], list[str]]
    split_start: Callable[[Any], list[str]]
    comments: list[Row]
    separator: str
    decimal: str = "."

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[Row]:
        return map(self.row, range(len(self)))

    def with_decimal(self, mark: str) -> "Sheet":
        """Return the same sheet with this decimal mark."""
        return replace(self, decimal=mark)

    def row(self, index: int) -> Row:
        """Return a whole row."""
        return Row(self.lines[index], self.split(self.raw_rows[index]))

    def peek(self, index: int) -> Row:
        """Return enough of a row to tell what kind it is, at a cost that its width cannot raise."""
        return Row(self.lines[index], self.split_start(self.raw_rows[index]))

    def sampled_rows(self) -> list[Row]:
        """Peek at the first rows, and at others spread evenly below them."""
        return [self.peek(index) for index in spread_sample(range(len(self)))]


def spread_sample(rows: Sequence[_Row]) -> list[_Row]:
    """Return the first rows, and about as many again that are spread evenly over the rest."""
    half = _SAMPLED_ROWS // 2
    stride = max(len(rows) // half, 1)
    return [*rows[:half], *rows[half::stride]]


def drop_trailing_blanks(cells: list[str]) -> list[str]:
    """Remove the empty cells at the end of a list, in place, and return it."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def check_size(name: str, length: int, cell_count: int) -> None:
    """Refuse a table that is too long in either direction, or has too many cells in all."""
    if length > MAX_TABLE_ROWS or cell_count > MAX_TABLE_CELLS:
        raise InputError(
            f"{name} is beyond the limit of {MAX_TABLE_ROWS:,} rows or columns and "
            f"{MAX_TABLE_CELLS:,} cells, the empty ones between others included. "
            "Export a smaller part of it."
        )
