"""Figures of Sobol indices."""

import math

import numpy as np
from matplotlib.figure import Figure

from emuinfer.report.blocks import Document
from emuinfer.report.sensitivity_text import KINDS
from emuinfer.report.style import grid, legend

_COLUMNS = 4


def index_figure(result: Document) -> Figure:
    """Draw both indices of each parameter, with a panel for each quantity."""
    names = result["parameters"]
    count, height = len(result["quantities"]), 0.7 + 0.3 * len(names)
    rows = math.ceil(count / _COLUMNS)
    layout = {"left": 0.3 + 0.07 * min(max(map(len, names)), 24), "top": 0.55, "wspace": 0.2}
    figure, axes = grid(
        rows, min(count, _COLUMNS), 0.6 + rows * height, hspace=0.8 / (height - 0.6), **layout
    )
    panels = axes.ravel()[:count]
    for spare in axes.ravel()[count:]:
        spare.remove()
    for column, (panel, quantity) in enumerate(zip(panels, result["quantities"], strict=True)):
        for offset, (kind, label) in zip((-0.19, 0.19), KINDS.items(), strict=True):
            values = np.array(result["indices"][kind])[:, column]
            limits = np.array(result["indices"][f"{kind}_interval"])[:, column]
            errors = np.abs(limits - values[:, None]).T
            panel.barh(
                np.arange(len(names)) + offset,
                values,
                0.36,
                xerr=errors,
                label=label,
                error_kw={"lw": 0.7},
            )
        panel.set(title=quantity, xlim=(0, 1.05), xticks=[0, 0.5, 1], xlabel="share of variance")
        panel.set_yticks(range(len(names)), names if column % _COLUMNS == 0 else [""] * len(names))
        panel.invert_yaxis()
    legend(figure)
    return figure


def along_beat_figure(result: Document) -> Figure:
    """Draw the indices of the output at each time."""
    figure, (panels,) = grid(1, 2, 2.9, top=0.55, wspace=0.15)
    skipped = len(result["quantities"])
    for panel, (kind, title) in zip(panels, KINDS.items(), strict=True):
        for row, name in enumerate(result["parameters"]):
            (line,) = panel.plot(
                result["times"], result["indices"][kind][row][skipped:], label=name
            )
            limits = np.array(result["indices"][f"{kind}_interval"][row][skipped:]).T
            panel.fill_between(result["times"], *limits, color=line.get_color(), alpha=0.2, lw=0)
        panel.set(
            title=title, xlabel="time (s)" if result["of_pressure"] else "time", ylim=(-0.02, 1.05)
        )
    panels[0].set_ylabel("share of variance")
    legend(figure)
    return figure
