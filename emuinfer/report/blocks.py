"""The pieces of a presentation, shared by the terminal and the page."""

import math
from dataclasses import dataclass, field
from typing import Any

Document = dict[str, Any]  # as stored in JSON
ENDS = ("lower", "median", "upper")  # the keys of an interval
_MAX_NOISE = 3  # quantities that stand among the parameters


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text, and the rest numbers. `detail` is for the page alone."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    labels: int = 1
    detail: bool = False


@dataclass(frozen=True)
class Verdict:
    """What a reader must know first.

    A good result is `qualified` if it still must not be quoted.
    """

    good: bool
    headline: str
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    qualified: bool = False

    @property
    def level(self) -> str:
        return "bad" if not self.good else "warning" if self.qualified else "good"


def main_quantities(model: Document) -> Document:
    """Return the marginals that are shown first. The noise of many signals has its own table."""
    marginals = model["posterior"]
    many = len(marginals) - len(model["mle"]) >= _MAX_NOISE
    return {name: own for name, own in marginals.items() if name in model["mle"] or not many}


def number(value: float | None, digits: int = 3) -> str:
    """Give significant digits, with no exponent for everyday sizes."""
    if value is None:
        return "n/a"
    if value == 0 or 1e-4 <= abs(value) < 1e9:
        decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
        return f"{value:,.{max(decimals, 0)}f}"
    return f"{value:.{digits - 1}e}"


def beside(value: float, sd: float) -> str:
    """Give a value to the second digit of its uncertainty."""
    if not (value and sd):
        return number(value, 4)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(sd)) + 2
    return number(value, min(max(digits, 1), 12))


def fixed(value: float | None, style: str) -> str:
    """Format a value that may be missing."""
    return "n/a" if value is None else format(value, style)
