"""The pieces of a presentation, shared by the terminal and the page."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from emuinfer.core.findings import NOTE, Finding, gravest_first, verdict_of

Document = dict[str, Any]  # as stored in JSON
ENDS = ("lower", "median", "upper")  # the keys of an interval
MARK = "†"  # beside a number that is prior-led
FROM_DATA = "from data"  # the heading of the `data_share`
_MAX_NOISE = 3  # quantities that stand among the parameters
_MAX_ALIKE = 3  # warnings of one code that are spelt out


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text, and the rest numbers. `detail` is shown on request."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    labels: int = 1
    detail: bool = False
    has_marks: bool = False  # whether the last column is text too

    def is_text(self, column: int) -> bool:
        return column < self.labels or (self.has_marks and column == len(self.header) - 1)


@dataclass(frozen=True)
class Conclusion:
    """What a reader must know first: a headline, some `remarks` on the result, and its findings."""

    headline: str
    findings: list[Finding]
    remarks: list[str] = field(default_factory=list)

    @property
    def level(self) -> str:
        return verdict_of(self.findings)

    @property
    def warnings(self) -> list[str]:
        """The sentences that ask for action, the gravest first. A long run of one kind is cut."""
        kinds: dict[str, list[Finding]] = {}
        for own in gravest_first(own for own in self.findings if own.level != NOTE):
            kinds.setdefault(own.code, []).append(own)
        lines = []
        for alike in kinds.values():
            lines += _sentences(alike[:_MAX_ALIKE])
            if rest := alike[_MAX_ALIKE:]:
                names = ", ".join(dict.fromkeys(own.about for own in rest if own.about))
                lines.append(f"There are {len(rest)} more like that{names and ', about '}{names}.")
        return lines

    @property
    def notes(self) -> list[str]:
        """The sentences that need no action."""
        return _sentences(own for own in self.findings if own.level == NOTE)


def _sentences(findings: Iterable[Finding]) -> list[str]:
    return list(dict.fromkeys(own.text for own in findings))


def marked(table: Table, leans: list[str | None]) -> Table:
    """Add a column that says of each row whether it is prior-led, and which way it may lie.

    Any mark, there or in a cell, is explained below the table.
    """
    if any(leans) or any(cell.endswith(MARK) for row in table.rows for cell in row):
        legend = f"{MARK} Prior-led: a prior or a bound sets this number more than the data do."
        table = replace(table, note=f"{table.note} {legend}".strip())
    if not any(leans):
        return table
    rows = [
        [*row, f"{MARK} may be {lean}" if lean else ""]
        for row, lean in zip(table.rows, leans, strict=True)
    ]
    return replace(table, header=[*table.header, ""], rows=rows, has_marks=True)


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


def data_share(estimate: Document) -> str:
    """Give the share of what is known of a quantity that came from the data, if it was stored."""
    share = estimate.get("data_share")
    return "" if share is None else f"{share:.0%}"


def fixed(value: float | None, style: str) -> str:
    """Format a value that may be missing."""
    return "n/a" if value is None else format(value, style)
