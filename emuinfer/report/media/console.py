"""Tables and verdicts as text."""

import re
from collections.abc import Iterable
from typing import TextIO

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table as RichTable

from emuinfer.core.findings import BAD, GOOD, NOTE, WARNING
from emuinfer.report.blocks import Conclusion, ReportTable

_COLOUR_OF_VERDICT = {GOOD: "green", WARNING: "yellow", BAD: "red"}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_WIDTH = 200  # characters; a table is never squeezed to fit a narrow terminal


def print_tables(
    file: TextIO, tables: Iterable[ReportTable], conclusion: Conclusion | None = None
) -> None:
    """Print the verdict, and then the tables. Only a terminal gets colour."""
    console = Console(
        file=file,
        width=_WIDTH,
        markup=False,  # names from users' files stay text
        highlight=False,
        emoji=False,
        force_jupyter=False,
        force_terminal=file.isatty(),
    )
    if conclusion:
        style = f"bold {_COLOUR_OF_VERDICT[conclusion.level]}"
        console.print(printable(conclusion.headline), style=style, soft_wrap=True)
        for line in lines_below_headline(conclusion):
            print(printable(line), file=file)
        print(file=file)
    for table in tables:
        console.print(printable(table.title), style="bold")
        console.print(_as_rich_table(table))
        if table.note:
            print(printable(table.note), file=file)
        print(file=file)


def lines_below_headline(conclusion: Conclusion) -> list[str]:
    """Return the warnings and the remarks. Text cannot fold, so notes are only named."""
    lines = [f"- {warning}" for warning in conclusion.warnings] + conclusion.remarks
    notes = [finding for finding in conclusion.findings if finding.level == NOTE]
    if notes:
        codes = ", ".join(dict.fromkeys(note.code for note in notes))
        lines.append(f"Notes, which the report and `findings` spell out: {codes}.")
    return lines


def printable(text: str) -> str:
    """Replace control characters, so that a name from a file cannot steer the terminal."""
    return _CONTROL_CHARACTERS.sub("?", text)


def _as_rich_table(table: ReportTable) -> RichTable:
    """Lay out a table for the terminal, with words to the left and numbers to the right."""
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for column, title in enumerate(table.header):
        side: JustifyMethod = "left" if table.is_text(column) else "right"
        grid.add_column(printable(title), justify=side, overflow="fold")  # no name is cut short
    for row in table.rows:
        grid.add_row(*map(printable, row))
    return grid
