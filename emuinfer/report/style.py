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
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, fontManager
from matplotlib.rcsetup import cycler

from emuinfer.core.errors import StorageError
from emuinfer.machinery.files import write_bytes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
SIGNATURE = "drawn by emuinfer"  # in the metadata of every figure's file
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#999999", "#000000")
INK = "#222222"
WIDTH = 7.2  # inches: a journal's full page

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


class HouseFigure(Figure):
    """A notebook shows it, whether or not pyplot has been loaded."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        with house_style():
            return as_bytes(self, "png"), {"width": round(100 * WIDTH)}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in the house style, leaving the user's own settings as they were."""
    with mpl.rc_context(_STYLE | {"font.family": _font_families()}), catch_warnings():  # type: ignore[arg-type]
        filterwarnings("ignore", "Glyph .* missing")  # a box is drawn; the tables have the name
        yield


@cache
def _font_families() -> list[str]:
    """Put first a small part of DejaVu Sans, since each PDF would take 0.1 s to prune the whole."""
    path = Path(mpl.get_cachedir()) / f"emuinfer-latin-{mpl.__version__}.ttf"
    with suppress(StorageError):
        if not path.exists():
            from fontTools import subset, ttLib

            with ttLib.TTFont(Path(mpl.get_data_path()) / "fonts/ttf/DejaVuSans.ttf") as font:
                for table in {"FFTM", "GDEF", "GPOS", "GSUB", "MATH"} & {*font.keys()}:
                    del font[table]
                pruner = subset.Subsetter(subset.Options(notdef_outline=True, legacy_kern=True))
                pruner.populate(unicodes=range(32, 256), text="†…−")
                pruner.subset(font)
                font.save(lean := io.BytesIO())
            write_bytes(path, lean.getvalue())
        fontManager.ttflist.append(
            FontEntry(fname=str(path), name="emuinfer", weight=400, size="scalable")
        )
        return ["emuinfer", "DejaVu Sans"]
    return ["DejaVu Sans"]


def grid(
    rows: int, columns: int, height: float, left: float = 0.7, top: float = 0.3, **spacing: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure and its rows of axes. Margins are fixed, in inches: fitting them is slow."""
    figure = HouseFigure(figsize=(WIDTH, height))
    margins = {"left": left / WIDTH, "right": 0.98, "top": 1 - top / height}
    margins["bottom"] = 0.5 / height
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spacing)


def panels(count: int, columns: int, height: float, **layout: float) -> tuple[Figure, list[Axes]]:
    """Return a figure and that many axes, in rows of the given height."""
    rows = math.ceil(count / columns)
    figure, axes = grid(rows, columns, 0.6 + height * rows, **layout)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, list(axes.ravel()[:count])


def legend(figure: Figure) -> None:
    """Put the first axes' labels in one row above the figure."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="upper center", ncols=min(len(labels), 6), borderaxespad=0.1)


def labelled(name: str, unit: str | None) -> str:
    """Return an axis label."""
    return f"{name} ({unit})" if unit else name


def as_bytes(figure: Figure, kind: str) -> bytes:
    """Return a figure's file, which is the same whenever it is made."""
    for axis in (own for axes in figure.axes for own in (axes.xaxis, axes.yaxis)):
        if not axis.get_label_text():
            axis.set_label_coords(0, 0)  # or all its ticks would be measured to place it
    options: dict[str, Any] = {
        "png": {"metadata": {"Software": SIGNATURE}, "pil_kwargs": {"compress_level": 3}},
        "pdf": {"metadata": {"CreationDate": None, "Creator": SIGNATURE}},
        "svg": {"metadata": {"Creator": SIGNATURE}},
    }
    figure.savefig(buffer := io.BytesIO(), format=kind, dpi=180, **options.get(kind, {}))
    return buffer.getvalue()
