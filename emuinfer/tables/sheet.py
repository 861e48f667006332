"""A table as rows of cleaned cells, with their line numbers, whatever file it came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS

MAX_COMMENTS = 1000  # that are kept
_SAMPLED = 400  # rows


class Row(NamedTuple):
    """The cells of a line, without the empty ones at its end."""

    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows that hold something. They are split when asked for, which spares the memory."""

    name: str
    lines: Sequence[int]
    entries: Sequence[Any]  # one for each row
    split: Callable[[Any], list[str]]
    split_start: Callable[[Any], list[str]]  # gives only the first cells of a very wide row
    comments: list[Row]
    separator: str
    decimal: str = "."

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[Row]:
        return map(self.row, range(len(self)))

    def with_decimal(self, mark: str) -> "Sheet":
        """Return the same sheet, whose numbers have this decimal mark."""
        return replace(self, decimal=mark)

    def row(self, index: int) -> Row:
        """Return a whole row."""
        return Row(self.lines[index], self.split(self.entries[index]))

    def peek(self, index: int) -> Row:
        """Return enough of a row to tell what kind it is, at a cost that its width cannot raise."""
        return Row(self.lines[index], self.split_start(self.entries[index]))

    def sample(self) -> list[Row]:
        """Peek at the first rows, and at others spread evenly below them."""
        return [self.peek(index) for index in spread(range(len(self)))]


def spread(items: Sequence[Any]) -> list[Any]:
    """Return the first items, and as many again from among the rest."""
    half = _SAMPLED // 2
    return [*items[:half], *items[half :: max(len(items) // half, 1)]]


def trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells at the end."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def check_size(name: str, length: int, cells: int) -> None:
    """Refuse a table that is too long in either direction, or too large in all."""
    if length > MAX_TABLE_ROWS or cells > MAX_TABLE_CELLS:
        raise InputError(
            f"{name} is beyond the limit of {MAX_TABLE_ROWS:,} rows or columns and "
            f"{MAX_TABLE_CELLS:,} cells, the empty ones between others included. "
            "Export a smaller part of it."
        )
