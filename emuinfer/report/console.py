"""Tables and verdicts as text."""

import re
from collections.abc import Iterable
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from emuinfer.core.findings import NOTE
from emuinfer.report.blocks import Conclusion, Table

_COLOURS = {"good": "green", "warning": "yellow", "bad": "red"}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def print_tables(file: TextIO, tables: Iterable[Table], conclusion: Conclusion | None) -> None:
    """Print the verdict, and then the tables. Only a terminal gets colour."""
    console = Console(
        file=file, width=200, markup=False, highlight=False, emoji=False,
        force_jupyter=False, force_terminal=file.isatty(),
    )  # fmt: skip
    if conclusion:
        style = f"bold {_COLOURS[conclusion.level]}"
        console.print(printable(conclusion.headline), style=style, soft_wrap=True)
        print(printable("".join(f"{line}\n" for line in details(conclusion))), file=file)
    for table in tables:
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
        for index, label in enumerate(table.header):
            grid.add_column(printable(label), justify="left" if table.is_text(index) else "right")
        for row in table.rows:
            grid.add_row(*map(printable, row))
        console.print(printable(table.title), style="bold")
        console.print(grid)
        print(printable(f"{table.note}\n" if table.note else ""), file=file)


def details(conclusion: Conclusion) -> list[str]:
    """Return the lines below the headline. Text cannot fold, so notes are only named."""
    lines = [*(f"- {text}" for text in conclusion.warnings), *conclusion.remarks]
    if codes := dict.fromkeys(own.code for own in conclusion.findings if own.level == NOTE):
        lines.append(f"Notes, which the report and `findings` spell out: {', '.join(codes)}.")
    return lines


def printable(text: str) -> str:
    """A name from a file must not be able to steer the terminal."""
    return _CONTROL.sub("?", text)
