"""How a job and its result look in a notebook, or at Python's prompt."""

import html
import io
import sys
import textwrap
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from emuinfer.core import progress
from emuinfer.report.blocks import Conclusion, Table
from emuinfer.report.console import details, print_tables, printable
from emuinfer.report.templates import render

_REDRAW_SECONDS = 0.25
_WIDTH = 100  # of a line of prose


class Shown(ABC):
    """A result that prints as its verdict and its main tables, as text or as HTML."""

    @abstractmethod
    def _contents(self) -> tuple[Iterable[Table], Conclusion]: ...

    def __repr__(self) -> str:
        tables, conclusion = self._contents()
        shown = (table for table in tables if not table.detail)
        tables = (replace(table, note=textwrap.fill(table.note, _WIDTH)) for table in shown)
        print_tables(text := io.StringIO(), tables, None)
        remarks = [conclusion.headline, *details(conclusion)]
        wrapped = (textwrap.fill(printable(r), _WIDTH, subsequent_indent="  ") for r in remarks)
        return "\n".join([*wrapped, "", *map(str.rstrip, text.getvalue().splitlines())]).rstrip()

    def _repr_html_(self) -> str:
        tables, conclusion = self._contents()
        shown = [table for table in tables if not table.detail]
        return render("cell.html", conclusion=conclusion, tables=shown)


@contextmanager
def notebook_progress() -> Iterator[None]:
    """In a notebook, show a job's progress on one line, which needs no widgets."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if progress.display.get() or getattr(shell, "kernel", None) is None:
        yield
        return
    line, ending = _Line(), "Stopped after"
    try:
        with progress.showing(line.stage):
            yield
        ending = "Finished in"
    finally:
        line.end(ending)


class _Line:
    def __init__(self) -> None:
        from IPython.display import display

        self._began = self._drawn = time.monotonic()
        self._handle = display(_forms("Starting"), raw=True, display_id=True)

    @contextmanager
    def stage(self, meter: progress.Meter) -> Iterator[Callable[[], None]]:
        def redraw() -> None:
            if time.monotonic() - self._drawn > _REDRAW_SECONDS:
                share = f' value="{meter.done:g}" max="{meter.total:g}"' if meter.total else ""
                text = f"{meter.description}: {meter.in_words()}"
                self._draw(text, f"<progress{share}></progress> ")

        self._draw(meter.description, "<progress></progress> ")
        yield redraw

    def end(self, words: str) -> None:
        self._draw(f"{words} {time.monotonic() - self._began:.1f} s")

    def _draw(self, text: str, bar: str = "") -> None:
        self._drawn = time.monotonic()
        self._handle.update(_forms(text, bar), raw=True)


def _forms(text: str, bar: str = "") -> dict[str, Any]:
    return {"text/plain": text, "text/html": f"<div>{bar}{html.escape(text)}</div>"}
