"""Numbers as they are typed, with either decimal mark, and times as a clock shows them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "."})

_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", group: None, "'": None, " ": None, "d": "e", "D": "e"})
    for mark, group in (".,", ",.")
}
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_CLOCK = re.compile(
    rf"\[?(?:{_DATE}[ T]|\d+ days?,? )?"
    r"(?:(?P<hours>\d{1,9}):)?(?P<minutes>\d{1,9}):(?P<seconds>[0-5]?\d(?:[.,]\d+)?)"
    rf"(?: ?[AP]M)?(?:Z|[+-]\d\d:\d\d)?(?: {_DATE})?\]?"
)
_DIALS = (3600.0, 43_200.0, 86_400.0)  # seconds after which a clock may start again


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
    """Tell whether a cell says that it has no value."""
    return cell.lower() in MISSING


def to_number(cell: str, decimal: str) -> float | None:
    """Return a cell's value, or None if it is not a number."""
    return float(cell.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(cell) else None


def to_numbers(cells: Sequence[str], decimal: str) -> Floats:
    """Return the cells' values, with NaN for whatever is not a number."""
    joined = "\0".join(cells)
    if "_" not in joined and ("." if decimal == "," else ",") not in joined:
        try:  # a hundred times faster than the patterns, and right when it succeeds
            plain = joined.replace(",", ".").split("\0")
            return np.array([cell or "nan" for cell in plain], dtype=float)
        except ValueError:
            pass
    return np.array([to_number(cell, decimal) for cell in cells], dtype=float)


def to_seconds(cells: Sequence[str]) -> Floats:
    """Return what each clock time shows, with NaN for whatever is not one."""
    seconds = np.full(len(cells), np.nan)
    for index, match in enumerate(map(_CLOCK.fullmatch, cells)):
        if match:
            minutes = 60 * int(match["hours"] or 0) + int(match["minutes"])
            seconds[index] = 60 * minutes + float(match["seconds"].replace(",", "."))
    return seconds


def unwind(seconds: Floats) -> Floats:
    """Carry a clock on past the hour, noon or midnight at which it starts again."""
    steps = np.diff(seconds, prepend=seconds[:1])
    return seconds + np.cumsum(sum(dial * (np.abs(steps + dial - 0.5) < 0.5) for dial in _DIALS))


def decimal_mark(cells: Iterable[str], separator: str, name: str) -> str:
    """Find the mark from the cells that can be read only one way."""
    votes = {".": 0, ",": 0}
    doubtful = ""
    for cell in cells:
        fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(fits) == 1:
            votes[fits[0]] += 1
        elif fits and "," in cell:
            doubtful = cell
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    if separator == ";":
        return ","
    raise InputError(
        f"In {name}, the comma in '{doubtful}' may mark decimals or thousands. "
        'Set decimal = "," or decimal = "." beside the file in the study.'
    )
