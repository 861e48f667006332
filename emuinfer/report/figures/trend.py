"""A trend's quantities against time, each beside its change since the first window."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emuinfer.core.arrays import Floats
from emuinfer.report.figures.style import BLUE, GREY, ORANGE, draw_band, grid

_ALPHA = 0.25
_LEAST_SPAN = 0.04  # of an axis, as a share of the level, so that a steady quantity looks steady


def trend_figure(trend: Mapping[str, Floats], panels: Sequence[tuple[str, str, float]]) -> Figure:
    """Draw a row for each quantity. A gap is left empty.

    Args:
        trend: The columns of trend.csv.
        panels: Each quantity's name, its label, and the factor to the label's unit.
    """
    figure, rows = grid(len(panels), 2, 0.6 + 1.25 * len(panels), hspace=0.55, wspace=0.2)
    minutes = trend["time"] / 60

    def band(name: str) -> Floats:
        return np.array([trend[f"{name}_lower"], trend[name], trend[f"{name}_upper"]])

    for (level, change), (name, label, factor) in zip(rows, panels, strict=True):
        draw_band(level, minutes, factor * band(name), BLUE, _ALPHA, marker=".", ms=2)
        draw_band(
            change, minutes, 100 * (band(f"{name}_ratio") - 1), ORANGE, _ALPHA, marker=".", ms=2
        )
        change.axhline(0, color=GREY, lw=0.6)
        _span_at_least(level, _LEAST_SPAN * abs(np.mean(level.get_ylim())))
        _span_at_least(change, 100 * _LEAST_SPAN)
        level.set_title(label)
        change.set_title("its change since the first window (%)")
    for axes in rows[-1]:
        axes.set_xlabel("time (min)")
    return figure


def _span_at_least(axes: Axes, span: float) -> None:
    """Widen the vertical axis about its middle, if it spans less than this."""
    low, high = axes.get_ylim()
    margin = max(span - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)
