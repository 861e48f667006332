"""The look of every figure, and its bytes."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, fontManager
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import StorageError
from emuinfer.machinery.files import write_bytes

SIGNATURE = "drawn by emuinfer"  # in the metadata of every figure's file
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#999999", "#000000")
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], COLOURS[6]
INK = "#222222"
WIDTH = 7.2  # inches: a journal's full page
_BOTTOM_MARGIN = 0.5  # inches
_MOST_IN_LEGEND_ROW = 6
_DOTS_PER_INCH = 180

_STYLE = {
    "font.size": 8.5,
    "axes.titlesize": 9.0,
    "axes.titley": 1.0,  # which spares a search for its place
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.unicode_minus": False,  # that one sign makes each PDF embed its font twice
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "axes.prop_cycle": cycler(color=COLOURS),
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "legend.fontsize": 8.0,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # names from users' files stay text, dollar signs and all
    "text.usetex": False,
}
_SAVING_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"metadata": {"Software": SIGNATURE}, "pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None, "Creator": SIGNATURE}},
    "svg": {"metadata": {"Creator": SIGNATURE}},
}


class HouseFigure(Figure):
    """A figure that a notebook shows, whether or not pyplot has been loaded."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        with house_style():
            return as_bytes(self, "png"), {"width": round(100 * WIDTH)}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in the house style, leaving the user's own settings as they were."""
    settings: Any = _STYLE | {"font.family": _font_families()}
    with mpl.rc_context(settings), catch_warnings():
        filterwarnings("ignore", "Glyph .* missing")  # a box is drawn; the tables have the name
        yield


def grid(
    rows: int, columns: int, height: float, left: float = 0.7, top: float = 0.3, **spacing: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure and its rows of axes. Margins are fixed, in inches: fitting them is slow."""
    figure = HouseFigure(figsize=(WIDTH, height))
    margins = {
        "left": left / WIDTH,
        "right": 0.98,
        "top": 1 - top / height,
        "bottom": _BOTTOM_MARGIN / height,
    }
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spacing)


def single_panel(height: float, **margins: float) -> tuple[Figure, Axes]:
    """Return a figure and its one pair of axes."""
    figure, axes = grid(1, 1, height, **margins)
    return figure, axes[0, 0]


def panels(count: int, columns: int, height: float, **layout: float) -> tuple[Figure, list[Axes]]:
    """Return a figure and that many axes, in rows of the given height."""
    rows = math.ceil(count / columns)
    figure, axes = grid(rows, columns, 0.6 + height * rows, **layout)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, list(axes.ravel()[:count])


def legend(figure: Figure) -> None:
    """Put the labels of the first axes in one row above the figure."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    columns = min(len(labels), _MOST_IN_LEGEND_ROW)
    figure.legend(handles, labels, loc="upper center", ncols=columns, borderaxespad=0.1)


def labelled(name: str, unit: str | None) -> str:
    """Return an axis label, with its unit if there is one."""
    return f"{name} ({unit})" if unit else name


def nth_colour(index: int) -> str:
    """Return a colour of the palette, which begins again when it runs out."""
    return COLOURS[index % len(COLOURS)]


def rows_downwards(count: int) -> tuple[float, float]:
    """Return the limits of a y axis that lists so many rows from the top."""
    return count - 0.4, -0.6


def draw_band(
    axes: Axes, times: Floats, band: Floats, colour: str, alpha: float, **line: Any
) -> None:
    """Draw a median as a line within its 95% band. The rows of `band` are lower, median, upper."""
    lower, median, upper = band
    axes.fill_between(times, lower, upper, color=colour, alpha=alpha, lw=0)
    axes.plot(times, median, color=colour, **line)


def write_ticks_plainly(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, and not with powers of ten."""
    axis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:,.8g}"))


def as_bytes(figure: Figure, extension: str) -> bytes:
    """Return a figure's file, which is the same whenever it is made."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)  # or all its ticks would be measured to place it
    buffer = io.BytesIO()
    options = _SAVING_OPTIONS.get(extension, {})
    figure.savefig(buffer, format=extension, dpi=_DOTS_PER_INCH, **options)
    return buffer.getvalue()


@cache
def _font_families() -> list[str]:
    """Return the fonts to draw with.

    The first is the Latin part of DejaVu Sans, since each PDF would take 0.1 s to prune the whole.
    """
    path = Path(mpl.get_cachedir()) / f"emuinfer-latin-{mpl.__version__}.ttf"
    with suppress(StorageError):
        if not path.exists():
            write_bytes(path, _latin_font())
        font = FontEntry(fname=str(path), name="emuinfer", weight=400, size="scalable")
        fontManager.ttflist.append(font)
        return ["emuinfer", "DejaVu Sans"]
    return ["DejaVu Sans"]


def _latin_font() -> bytes:
    """Cut DejaVu Sans down to Latin-1 and the few other signs that the figures use."""
    from fontTools import subset, ttLib

    with ttLib.TTFont(Path(mpl.get_data_path()) / "fonts/ttf/DejaVuSans.ttf") as font:
        for table in {"FFTM", "GDEF", "GPOS", "GSUB", "MATH"} & set(font.keys()):
            del font[table]
        pruner = subset.Subsetter(subset.Options(notdef_outline=True, legacy_kern=True))
        pruner.populate(unicodes=range(32, 256), text="†…−")
        pruner.subset(font)
        buffer = io.BytesIO()
        font.save(buffer)
    return buffer.getvalue()
