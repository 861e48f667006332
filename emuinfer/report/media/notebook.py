"""How a job and its result look in a notebook, or at Python's prompt."""

import html
import io
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from emuinfer.core import progress
from emuinfer.report.blocks import Conclusion, ReportTable, without_details
from emuinfer.report.kinds import presentation_of
from emuinfer.report.media.console import lines_below_headline, print_tables, printable
from emuinfer.report.media.templates import render

_REDRAW_SECONDS = 0.25
_LINE_WIDTH = 100  # characters of prose


class Shown:
    """Makes a result print as its verdict and its main tables, as text or as HTML."""

    def _contents(self) -> tuple[Conclusion, list[ReportTable]]:
        """Return what is shown. By default that follows from the kind of the document."""
        presentation = presentation_of(self)
        return presentation.conclusion(self), without_details(presentation.tables(self))

    def __repr__(self) -> str:
        conclusion, tables = self._contents()
        paragraphs = [conclusion.headline, *lines_below_headline(conclusion)]
        prose = [
            textwrap.fill(printable(paragraph), _LINE_WIDTH, subsequent_indent="  ")
            for paragraph in paragraphs
        ]
        wrapped = [replace(table, note=textwrap.fill(table.note, _LINE_WIDTH)) for table in tables]
        printed = io.StringIO()
        print_tables(printed, wrapped)
        table_lines = [line.rstrip() for line in printed.getvalue().splitlines()]
        return "\n".join([*prose, "", *table_lines]).rstrip()

    def _repr_html_(self) -> str:
        conclusion, tables = self._contents()
        return render("cell.html", conclusion=conclusion, tables=tables)


@contextmanager
def notebook_progress() -> Iterator[None]:
    """In a notebook, show a job's progress on one line, which needs no widgets."""
    if progress.display.get() or not _is_in_notebook():
        yield
        return
    line = _ProgressLine()
    try:
        with progress.using_display(line.stage):
            yield
    except BaseException:
        line.end("Stopped after")
        raise
    line.end("Finished in")


def _is_in_notebook() -> bool:
    """Tell whether a Jupyter kernel runs this code, without importing IPython to find out."""
    if "IPython" not in sys.modules:
        return False
    shell = sys.modules["IPython"].get_ipython()
    return getattr(shell, "kernel", None) is not None


class _ProgressLine:
    """One output of a notebook's cell, which is rewritten as the job goes on."""

    def __init__(self) -> None:
        from IPython.display import display

        self._began_at = self._drawn_at = time.monotonic()
        self._handle = display(_mime_bundle("Starting"), raw=True, display_id=True)

    @contextmanager
    def stage(self, meter: progress.Meter) -> Iterator[Callable[[], None]]:
        """Show a stage of the job, and yield the function that redraws it."""

        def redraw() -> None:
            if time.monotonic() - self._drawn_at > _REDRAW_SECONDS:
                extent = f' value="{meter.done:g}" max="{meter.total:g}"' if meter.total else ""
                text = f"{meter.description}: {meter.in_words()}"
                self._draw(text, f"<progress{extent}></progress> ")

        self._draw(meter.description, "<progress></progress> ")
        yield redraw

    def end(self, words: str) -> None:
        """Leave the job's whole time in place of the bar."""
        self._draw(f"{words} {time.monotonic() - self._began_at:.1f} s")

    def _draw(self, text: str, bar: str = "") -> None:
        self._drawn_at = time.monotonic()
        self._handle.update(_mime_bundle(text, bar), raw=True)


def _mime_bundle(text: str, bar: str = "") -> dict[str, str]:
    return {"text/plain": text, "text/html": f"<div>{bar}{html.escape(text)}</div>"}
