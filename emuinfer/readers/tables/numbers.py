"""Numbers as they are typed, with either decimal mark."""

import re
from collections.abc import Iterable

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


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_missing(cell: str) -> bool:
    """Tell whether a cell says that it has no value."""
    return cell.lower() in MISSING


def to_number(cell: str, decimal: str) -> float | None:
    """Return a cell's value, or None if it is not a number."""
    return float(cell.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(cell) else None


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
