"""Tables and verdicts as text."""

import re
from collections.abc import Iterable
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from emuinfer.report.blocks import Table, Verdict

_COLOURS = {"good": "green", "warning": "yellow", "bad": "red"}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def print_tables(file: TextIO, tables: Iterable[Table], verdict: Verdict | None) -> None:
    """Print the verdict, and then the main tables. Only a terminal gets colour."""
    console = Console(
        file=file, width=200, markup=False, highlight=False, emoji=False,
        force_jupyter=False, force_terminal=file.isatty(),
    )  # fmt: skip
    if verdict:
        style = f"bold {_COLOURS[verdict.level]}"
        console.print(printable(verdict.headline), style=style, soft_wrap=True)
        print(printable("".join(f"{finding}\n" for finding in verdict.findings)), file=file)
    for table in tables:
        if table.detail:
            continue
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
        for index, label in enumerate(table.header):
            grid.add_column(printable(label), justify="left" if index < table.labels else "right")
        for row in table.rows:
            grid.add_row(*map(printable, row))
        console.print(printable(table.title), style="bold")
        console.print(grid)
        print(printable(f"{table.note}\n" if table.note else ""), file=file)


def printable(text: str) -> str:
    """A name from a file must not be able to steer the terminal."""
    return _CONTROL.sub("?", text)
