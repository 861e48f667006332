"""The pieces of a presentation, shared by the terminal, the notebook and the page."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from emuinfer.core.findings import NOTE, Finding, gravest_first, verdict_of
from emuinfer.report.numbers import short_list

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARK = "†"  # beside a number that is prior-led
_MOST_ALIKE = 3  # warnings of one code that are spelt out


@dataclass(frozen=True)
class ReportTable:
    """A table whose cells are already text.

    Attributes:
        note: Stands below the table.
        label_columns: How many columns, from the first, hold words and not numbers.
        is_detail: Whether it is shown only on request.
        has_marks: Whether the last column says which rows are prior-led.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    label_columns: int = 1
    is_detail: bool = False
    has_marks: bool = False

    def is_text(self, column: int) -> bool:
        """Tell whether a column is aligned to the left."""
        return column < self.label_columns or (self.has_marks and column == len(self.header) - 1)

    def with_marks(self, directions: Sequence[str | None] = ()) -> "ReportTable":
        """Add a column that says which way each prior-led row may lie, if any row is prior-led.

        Any mark, in that column or in another cell, is explained below the table.
        """
        table = self
        if any(directions) or any(cell.endswith(MARK) for row in self.rows for cell in row):
            legend = f"{MARK} Prior-led: a prior or a bound sets this number more than the data do."
            table = replace(table, note=f"{table.note} {legend}".strip())
        if not any(directions):
            return table
        rows = [
            [*row, f"{MARK} may be {direction}" if direction else ""]
            for row, direction in zip(table.rows, directions, strict=True)
        ]
        return replace(table, header=[*table.header, ""], rows=rows, has_marks=True)


@dataclass(frozen=True)
class Drawing:
    """A figure that is yet to be drawn, here or in another process.

    Attributes:
        name: That of its files.
        draw: Makes the figure. It can be pickled.
        is_narrow: Whether it stands beside a table on the page.
    """

    name: str
    caption: str
    draw: Callable[[], "Figure"]
    is_narrow: bool = False

    def figure(self) -> "Figure":
        """Draw it in the house style."""
        from emuinfer.report.figures.style import house_style

        with house_style():
            return self.draw()

    def files(self) -> dict[str, bytes]:
        """Return the contents of a PNG and a PDF, by their extensions."""
        from emuinfer.report.figures.style import as_bytes, house_style

        with house_style():
            figure = self.draw()
            return {extension: as_bytes(figure, extension) for extension in ("png", "pdf")}


Block = ReportTable | Drawing


@dataclass(frozen=True)
class Section:
    """A part of the page. One that `leads` precedes the contents, and a `folded` one is shut."""

    title: str
    blocks: Sequence[Block]
    leads: bool = False
    folded: bool = False


@dataclass(frozen=True)
class Conclusion:
    """What a reader must know first: a headline, the findings, and some remarks on the result."""

    headline: str
    findings: list[Finding]
    remarks: list[str] = field(default_factory=list)

    @property
    def level(self) -> str:
        """The verdict: "good", "warning" or "bad"."""
        return verdict_of(self.findings)

    @property
    def warnings(self) -> list[str]:
        """The sentences that ask for action, the gravest first. A long run of one kind is cut."""
        by_code: dict[str, list[Finding]] = {}
        for finding in gravest_first(self.findings):
            if finding.level != NOTE:
                by_code.setdefault(finding.code, []).append(finding)
        lines = []
        for alike in by_code.values():
            is_long = len(alike) > _MOST_ALIKE
            spelt_out = _one_of_each_wording(alike)[:_MOST_ALIKE] if is_long else alike
            lines += _sentences(spelt_out)
            if others := [finding for finding in alike if finding not in spelt_out]:
                lines.append(_count_in_words(others))
        return lines

    @property
    def notes(self) -> list[str]:
        """The sentences that need no action."""
        return _sentences(finding for finding in self.findings if finding.level == NOTE)


def without_details(tables: Iterable[ReportTable]) -> list[ReportTable]:
    """Return the tables that are shown without being asked for."""
    return [table for table in tables if not table.is_detail]


def _sentences(findings: Iterable[Finding]) -> list[str]:
    return list(dict.fromkeys(finding.text for finding in findings))


def _one_of_each_wording(findings: list[Finding]) -> list[Finding]:
    """Leave out the findings that repeat an earlier one but for its numbers and what it names."""
    first_of: dict[str, Finding] = {}
    for finding in findings:
        wording = re.sub(r"[\d.,]+", "", finding.text.replace(finding.about, "", 1))
        first_of.setdefault(wording, finding)
    return list(first_of.values())


def _count_in_words(findings: list[Finding]) -> str:
    """Say how many further warnings there are, and what they are about."""
    count = "is 1" if len(findings) == 1 else f"are {len(findings):,}"
    if names := short_list(finding.about for finding in findings if finding.about):
        return f"There {count} more like that, about {names}."
    return f"There {count} more like that."
