"""Results to standard output; progress and warnings to standard error."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from emuinfer.core import progress
from emuinfer.report.blocks import Conclusion, Table
from emuinfer.report.console import print_tables, printable

_QUIET_SECONDS = 20.0


def say(text: str) -> None:
    """Print a result."""
    print(printable(text))


def complain(text: str) -> None:
    """Print a warning, an error or a line of progress."""
    print(printable(text), file=sys.stderr, flush=True)


def show(tables: Iterable[Table], conclusion: Conclusion | None = None) -> None:
    """Print the verdict and the main tables, in the order of the report."""
    print_tables(sys.stdout, tables, conclusion)


@contextmanager
def front_end() -> Iterator[None]:
    """Show the library's progress and warnings for as long as a command runs."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # names may not fit the locale
    handler, logger = _Notes(), logging.getLogger("emuinfer")
    logger.addHandler(handler)
    try:
        with progress.showing(_display):
            yield
    finally:
        logger.removeHandler(handler)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "in_verdict", False):
            complain(f"Note: {record.getMessage()}")


@contextmanager
def _display(description: str) -> Iterator[progress.Update]:
    """A stage leaves one line. Until then a terminal shows a bar, and a log a line now and then."""
    began = time.monotonic()
    with _bar(description) if sys.stderr.isatty() else nullcontext(_lines(description)) as update:
        yield update
    complain(f"{description}: {time.monotonic() - began:.1f} s")


def _lines(description: str) -> progress.Update:
    last = time.monotonic()

    def update(done: float, total: float | None) -> None:
        nonlocal last
        if time.monotonic() - last > _QUIET_SECONDS:
            last = time.monotonic()
            complain(progress.in_words(description, done, total))

    return update


@contextmanager
def _bar(description: str) -> Iterator[progress.Update]:
    columns = (
        TextColumn(description),
        BarColumn(),
        TaskProgressColumn(text_format_no_percentage="{task.completed:,.0f}"),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
