"""The subjects of a table side by side, however many they are."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from emuinfer.core.arrays import Floats
from emuinfer.report.figures.style import BLUE, panels

_MOST_SUBJECTS = 300  # in a panel; of more, so many are taken evenly by their ranks


def ranked_figure(intervals: Mapping[str, Floats]) -> Figure:
    """Draw a panel for each label, from rows of a median and the two ends of its interval."""
    figure, all_axes = panels(len(intervals), 2, 1.6, hspace=0.45, wspace=0.2)
    for axes, (label, rows) in zip(all_axes, intervals.items(), strict=True):
        ranks = np.unique(np.linspace(0, len(rows) - 1, _MOST_SUBJECTS).astype(int))
        medians, lowers, uppers = rows[np.argsort(rows[:, 0])[ranks]].T
        axes.vlines(ranks + 1, lowers, uppers, color=BLUE, alpha=0.35, lw=0.8)
        axes.plot(ranks + 1, medians, ".", color=BLUE, ms=3)
        axes.set_title(label)
        axes.locator_params("x", integer=True)
    for axes in all_axes[-2:]:
        axes.set_xlabel("rank among the subjects")
    return figure
