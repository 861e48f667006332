"""Results to standard output; progress and warnings to standard error."""

import logging
import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table as RichTable

from emuinfer.core import progress
from emuinfer.report.blocks import Table, Verdict

_LOG_SECONDS = 10  # between lines of progress, when there is no terminal to redraw
_COLOURS = {"good": "green", "warning": "yellow", "bad": "red"}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str) -> None:
    """Print a result."""
    print(_printable(text))


def complain(text: str) -> None:
    """Print a warning, an error or a line of progress."""
    print(_printable(text), file=sys.stderr, flush=True)


def show(tables: Iterable[Table], verdict: Verdict | None = None) -> None:
    """Print the main tables, and the verdict last, where the eye lands."""
    console = Console(markup=False, highlight=False, emoji=False, width=200)
    for table in tables:
        if table.detail:
            continue
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
        for index, label in enumerate(table.header):
            grid.add_column(label, justify="left" if index < table.labels else "right")
        for row in table.rows:
            grid.add_row(*map(_printable, row))
        console.print(table.title, style="bold")
        console.print(grid)
        say(f"{table.note}\n" if table.note else "")
    if verdict:
        console.print(verdict.headline, style=f"bold {_COLOURS[verdict.level]}", soft_wrap=True)
        for finding in verdict.findings:
            say(finding)


@contextmanager
def front_end() -> Iterator[None]:
    """Show the library's progress and warnings for as long as a command runs."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # names may not fit the locale
    handler, logger = _Notes(), logging.getLogger("emuinfer")
    logger.addHandler(handler)
    token = progress.display.set(_Display())
    try:
        yield
    finally:
        progress.display.reset(token)
        logger.removeHandler(handler)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "in_verdict", False):
            complain(f"Note: {record.getMessage()}")


class _Display:
    """A bar on a terminal, and now and then a line in a log. Stages within a stage are silent."""

    def __init__(self) -> None:
        self._busy = False

    @contextmanager
    def __call__(self, description: str) -> Iterator[progress.Update]:
        if self._busy:
            yield lambda done, total: None
            return
        self._busy, began = True, time.monotonic()
        try:
            with (_bar if sys.stderr.isatty() else _lines)(description) as update:
                yield update
        finally:
            self._busy = False
        complain(f"{description}: {time.monotonic() - began:.1f} s")


@contextmanager
def _bar(description: str) -> Iterator[progress.Update]:
    columns = TextColumn(description), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _lines(description: str) -> Iterator[progress.Update]:
    last = time.monotonic()

    def update(done: float, total: float) -> None:
        nonlocal last
        if time.monotonic() - last > _LOG_SECONDS:
            last = time.monotonic()
            complain(f"{description}: {done:,.0f} of {total:,.0f}")

    yield update


def _printable(text: str) -> str:
    """A name from a file must not be able to steer the terminal."""
    return _CONTROL.sub("?", text)
