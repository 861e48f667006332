"""Figures of Sobol indices."""

import math

import numpy as np
from matplotlib.figure import Figure

from emuinfer.report.figures.style import grid, legend
from emuinfer.results.sensitivity import SensitivityDocument

_COLUMNS = 4
_BAR_HEIGHT, _BAR_OFFSETS = 0.36, (-0.19, 0.19)  # of the two indices, within a parameter's row


def index_figure(result: SensitivityDocument) -> Figure:
    """Draw both indices of each parameter, with a panel for each quantity."""
    names, count = result.parameters, len(result.quantities)
    rows, row_height = math.ceil(count / _COLUMNS), 0.7 + 0.3 * len(names)
    figure, cells = grid(
        rows,
        min(count, _COLUMNS),
        0.6 + rows * row_height,
        left=0.3 + 0.07 * min(max(map(len, names)), 24),
        top=0.55,
        wspace=0.2,
        hspace=0.8 / (row_height - 0.6),
    )
    for spare in cells.ravel()[count:]:
        spare.remove()
    for column, (axes, quantity) in enumerate(zip(cells.ravel(), result.quantities, strict=False)):
        for offset, (kind, indices, intervals) in zip(
            _BAR_OFFSETS, result.kinds_of_index(), strict=True
        ):
            shares = indices[:, column]
            errors = np.abs(intervals[:, column] - shares[:, None]).T
            places = np.arange(len(names)) + offset
            axes.barh(places, shares, _BAR_HEIGHT, xerr=errors, label=kind, error_kw={"lw": 0.7})
        axes.set(title=quantity, xlim=(0, 1.05), xticks=[0, 0.5, 1], xlabel="share of variance")
        is_leftmost = column % _COLUMNS == 0
        axes.set_yticks(range(len(names)), [name if is_leftmost else "" for name in names])
        axes.invert_yaxis()
    legend(figure)
    return figure


def along_beat_figure(result: SensitivityDocument) -> Figure:
    """Draw the indices of the output at each time."""
    figure, (panels,) = grid(1, 2, 2.9, top=0.55, wspace=0.15)
    at_times = slice(len(result.quantities), None)
    for axes, (kind, indices, intervals) in zip(panels, result.kinds_of_index(), strict=True):
        for row, name in enumerate(result.parameters):
            (line,) = axes.plot(result.times, indices[row, at_times], label=name)
            lower, upper = intervals[row, at_times].T
            axes.fill_between(result.times, lower, upper, color=line.get_color(), alpha=0.2, lw=0)
        axes.set(title=kind, xlabel=_time_label(result), ylim=(-0.02, 1.05))
    panels[0].set_ylabel("share of variance")
    legend(figure)
    return figure


def band_figure(result: SensitivityDocument) -> Figure:
    """Draw the median and the 95% band of the output under the priors."""
    assert result.band is not None
    figure, ((axes,),) = grid(1, 1, 2.6)
    lower, median, upper = result.band
    (line,) = axes.plot(result.times, median)
    axes.fill_between(result.times, lower, upper, color=line.get_color(), alpha=0.2, lw=0)
    axes.set(xlabel=_time_label(result), ylabel=result.along)
    return figure


def _time_label(result: SensitivityDocument) -> str:
    return "time (s)" if result.of_pressure else "time"
