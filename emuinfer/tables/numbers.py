"""Numbers as people type them, with either decimal mark, and times as a clock shows them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError

MAX_MAGNITUDE = 1e30  # of a usable number: beyond any measurement, and far from overflow

_MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "."})
# With either decimal mark, the other may group the thousands. So may an apostrophe or a space.
_THOUSANDS_MARK = {".": ",", ",": "."}
# These two are keyed by the decimal mark. An exponent may have Fortran's D in place of E.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][+-]?\d+)?"
    )
    for mark, thousands in _THOUSANDS_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", thousands: None, "'": None, " ": None, "d": "e", "D": "e"})
    for mark, thousands in _THOUSANDS_MARK.items()
}
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_CLOCK = re.compile(
    rf"\[?(?:{_DATE}[ T]|\d+ days?,? )?"
    r"(?:(?P<hours>\d{1,9}):)?(?P<minutes>\d{1,9}):(?P<seconds>[0-5]?\d(?:[.,]\d+)?)"
    rf"(?: ?[AP]M)?(?:Z|[+-]\d\d:\d\d)?(?: {_DATE})?\]?"
)
_CLOCK_CYCLES = (3600.0, 43_200.0, 86_400.0)  # seconds after which a clock may start again


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_clock(cell: str) -> bool:
    """Tell whether a cell is a time such as 00:05:00.040 or 0:00.020, perhaps with a date."""
    return ":" in cell and _CLOCK.fullmatch(cell) is not None


def is_sample(cell: str) -> bool:
    """Tell whether a cell is a number or a clock time."""
    return is_number(cell) or is_clock(cell)


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or says that it has no value."""
    return cell.lower() in _MISSING


def to_number(cell: str, decimal: str) -> float | None:
    """Return a cell's value under a decimal mark, or None if it is not a number."""
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    return float(cell.translate(_TO_PYTHON[decimal]))


def to_numbers(cells: Sequence[str], decimal: str) -> Floats:
    """Return the cells' values under a decimal mark, with NaN for whatever is not a number."""
    joined = "\0".join(cells)
    # numpy's conversion is a hundred times faster than the patterns. It is right when it succeeds,
    # unless there are marks of thousands, or underscores, which it would skip.
    if "_" not in joined and _THOUSANDS_MARK[decimal] not in joined:
        try:
            plain_cells = joined.replace(",", ".").split("\0")
            return np.array([cell if cell else "nan" for cell in plain_cells], dtype=float)
        except ValueError:
            pass
    return np.array([to_number(cell, decimal) for cell in cells], dtype=float)


def to_seconds(cells: Sequence[str]) -> Floats:
    """Return the seconds that each clock time shows, with NaN for whatever is not one."""
    seconds = np.full(len(cells), np.nan)
    for index, match in enumerate(map(_CLOCK.fullmatch, cells)):
        if match:
            hours = int(match["hours"]) if match["hours"] else 0
            minutes = 60 * hours + int(match["minutes"])
            seconds[index] = 60 * minutes + float(match["seconds"].replace(",", "."))
    return seconds


def unwrap_clock(seconds: Floats) -> Floats:
    """Carry a clock on past the hour, noon or midnight at which it starts again.

    It has started again where adding a whole cycle leaves a step of between 0 and 1 s.
    """
    steps = np.diff(seconds, prepend=seconds[:1])
    skipped = sum(cycle * (np.abs(steps + cycle - 0.5) < 0.5) for cycle in _CLOCK_CYCLES)
    return seconds + np.cumsum(skipped)


def find_decimal_mark(cells: Iterable[str], separator: str, name: str) -> str:
    """Find a table's decimal mark, by a vote of the cells that can be read only one way.

    Args:
        cells: Some of the table's cells.
        separator: What parts them. A semicolon implies a decimal comma, if no cell decides.
        name: What messages call the table.
    """
    votes = {".": 0, ",": 0}
    ambiguous_cell = ""
    for cell in cells:
        possible_marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(possible_marks) == 1:
            votes[possible_marks[0]] += 1
        elif possible_marks and "," in cell:
            ambiguous_cell = cell
    if any(votes.values()) or not ambiguous_cell:
        return max(votes, key=votes.__getitem__)
    if separator == ";":
        return ","
    raise InputError(
        f"In {name}, the comma in '{ambiguous_cell}' may mark decimals or thousands. "
        'Set decimal = "," or decimal = "." beside the file in the study.'
    )
