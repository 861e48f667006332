"""Results to standard output; progress and warnings to standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from emuinfer.core import progress
from emuinfer.report.blocks import Conclusion, ReportTable
from emuinfer.report.media.console import print_tables, printable

BAD_INPUT, BAD_VERDICT, INTERRUPTED = 2, 3, 130  # the exit codes
_QUIET_SECONDS = 20.0  # between two lines of progress in a log


def say(text: str) -> None:
    """Print a result."""
    print(printable(text))


def complain(text: str) -> None:
    """Print a warning, an error or a line of progress."""
    print(printable(text), file=sys.stderr, flush=True)


def show(tables: Iterable[ReportTable], conclusion: Conclusion | None = None) -> None:
    """Print the verdict and some tables, in the order of the report."""
    print_tables(sys.stdout, tables, conclusion)


@contextmanager
def front_end() -> Iterator[None]:
    """Show the library's progress and warnings for as long as a command runs."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # names may not fit the locale
    handler, logger = _NoteHandler(), logging.getLogger("emuinfer")
    logger.addHandler(handler)
    try:
        with progress.using_display(_display):
            yield
    finally:
        logger.removeHandler(handler)


class _NoteHandler(logging.Handler):
    """Prints the library's warnings, but for those that the verdict will show."""

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "in_verdict", False):
            complain(f"Note: {record.getMessage()}")


@contextmanager
def _display(meter: progress.Meter) -> Iterator[Callable[[], None]]:
    """Show a stage's progress, as a bar in a terminal or as lines in a log. Leave one line."""
    with _bar(meter) if sys.stderr.isatty() else nullcontext(_log_lines(meter)) as redraw:
        yield redraw
    line = f"{meter.description}: {time.monotonic() - meter.began:.1f} s"
    if meter.rounds == 1:
        line += ", 1 round"
    elif meter.rounds > 1:
        line += f", {meter.rounds:,} rounds"
    complain(line)


def _log_lines(meter: progress.Meter) -> Callable[[], None]:
    """Return a function that prints the progress, unless it has lately done so."""
    printed_at = time.monotonic()

    def redraw() -> None:
        nonlocal printed_at
        if time.monotonic() - printed_at > _QUIET_SECONDS:
            printed_at = time.monotonic()
            complain(f"{meter.description}: {meter.in_words()}")

    return redraw


@contextmanager
def _bar(meter: progress.Meter) -> Iterator[Callable[[], None]]:
    """Show a bar that vanishes at the end, and yield the function that redraws it."""
    in_words = TextColumn("{task.description}")
    columns = TextColumn(meter.description), BarColumn(), in_words, TimeElapsedColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda: bar.update(
            task, description=meter.in_words(), completed=meter.done, total=meter.total
        )
