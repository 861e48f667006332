"""Results to standard output; progress and warnings to standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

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
    """Print the verdict and some tables, in the order of the report."""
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
def _display(meter: progress.Meter) -> Iterator[Callable[[], None]]:
    """A stage leaves one line. Until then a terminal shows a bar, and a log a line now and then."""
    with _bar(meter) if sys.stderr.isatty() else nullcontext(_lines(meter)) as redraw:
        yield redraw
    rounds = f", {meter.rounds:,} round{'s' * (meter.rounds > 1)}" * (meter.rounds > 0)
    complain(f"{meter.description}: {time.monotonic() - meter.began:.1f} s{rounds}")


def _lines(meter: progress.Meter) -> Callable[[], None]:
    last = time.monotonic()

    def redraw() -> None:
        nonlocal last
        if time.monotonic() - last > _QUIET_SECONDS:
            last = time.monotonic()
            complain(f"{meter.description}: {meter.in_words()}")

    return redraw


@contextmanager
def _bar(meter: progress.Meter) -> Iterator[Callable[[], None]]:
    words = TextColumn("{task.description}")
    columns = TextColumn(meter.description), BarColumn(), words, TimeElapsedColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda: bar.update(
            task, description=meter.in_words(), completed=meter.done, total=meter.total
        )
