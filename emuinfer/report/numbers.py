"""Numbers as text, with as many digits as they deserve."""

import math
from collections.abc import Iterable
from typing import Protocol

MISSING = "n/a"  # for a value that does not exist, or is not finite
_EVERYDAY_SIZES = (1e-4, 1e9)  # which are written without an exponent
_MOST_DIGITS = 12
_MOST_NAMED = 12  # subjects or parameters in one sentence


class Interval(Protocol):
    """The posterior of a quantity in brief: its median, its 95% interval and its sd."""

    @property
    def lower(self) -> float: ...
    @property
    def median(self) -> float: ...
    @property
    def upper(self) -> float: ...
    @property
    def sd(self) -> float: ...


def number(value: float | None, digits: int = 3) -> str:
    """Write a number to some significant digits, with no exponent for everyday sizes."""
    if value is None or not math.isfinite(value):
        return MISSING
    if value == 0:
        return f"{value:.0f}"
    if _EVERYDAY_SIZES[0] <= abs(value) < _EVERYDAY_SIZES[1]:
        decimals = digits - 1 - _exponent(value)
        return f"{value:,.{max(decimals, 0)}f}"
    return f"{value:.{digits - 1}e}"


def to_precision(value: float, sd: float) -> str:
    """Write a value down to the second significant digit of its uncertainty."""
    if value == 0 or sd == 0 or not (math.isfinite(value) and math.isfinite(sd)):
        return number(value, 4)
    digits = _exponent(value) - _exponent(sd) + 2
    return number(value, min(max(digits, 1), _MOST_DIGITS))


def formatted(value: float | None, style: str) -> str:
    """Write a value that may be missing, in one of Python's formats such as ".1f"."""
    if value is None or not math.isfinite(value):
        return MISSING
    return format(value, style)


def percent(share: float | None) -> str:
    """Write a share as a whole percentage, or nothing if it was not measured."""
    if share is None or not math.isfinite(share):
        return ""
    return f"{share:.0%}"


def median_and_limits(interval: Interval, factor: float = 1.0) -> list[str]:
    """Write the median, the lower and the upper limit, each times the factor of another unit."""
    values = interval.median, interval.lower, interval.upper
    return [to_precision(factor * value, factor * interval.sd) for value in values]


def in_prose(quantity: str) -> str:
    """Write a quantity's name with spaces between its words."""
    return quantity.replace("_", " ")


def short_list(names: Iterable[str]) -> str:
    """Join the first few names with commas, and count the rest."""
    distinct = list(dict.fromkeys(names))
    listed, others = ", ".join(distinct[:_MOST_NAMED]), distinct[_MOST_NAMED:]
    return f"{listed} and {len(others):,} more" if others else listed


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))
