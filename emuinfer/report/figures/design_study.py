"""The learning curves of a design study."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from emuinfer.report.figures.style import COLOURS, INK, grid, legend, write_ticks_plainly
from emuinfer.results.design_study import (
    CurvePoint,
    DesignScores,
    DesignStudyDocument,
    DesignTrial,
)


class _Score(NamedTuple):
    """What a row of panels shows."""

    label: str
    read: Callable[[DesignScores], float | None]
    goal: float | None
    scale: str


def learning_figure(study: DesignStudyDocument, target: str) -> Figure:
    """Draw each score against the size of the design, with a column for each kernel."""
    box_goal = None if study.noise else study.tolerance
    scores = [
        _Score("held-out error,\nwhole box", lambda scored: scored.held_out_error, box_goal, "log"),
        _Score("95% coverage,\nwhole box", lambda scored: scored.coverage, 0.95, "linear"),
    ]
    if study.noise:
        label = "log-likelihood error,\nposterior"
        over_posterior = _Score(
            label, lambda scored: scored.log_likelihood_error, study.tolerance, "log"
        )
        scores.insert(0, over_posterior)
    kernels = list(dict.fromkeys(point.kernel for point in study.curves))
    figure, all_axes = grid(
        len(scores), len(kernels), 2.0 * len(scores), left=0.9, top=0.55, hspace=0.2, wspace=0.22
    )
    for row, score in zip(all_axes, scores, strict=True):
        for axes, kernel in zip(row, kernels, strict=True):
            _draw_panel(axes, study, target, kernel, score)
        _share_limits(row, score.scale)
        row[0].set_ylabel(score.label)
    for top, bottom, kernel in zip(all_axes[0], all_axes[-1], kernels, strict=True):
        top.set_title(f"{kernel} kernel")
        bottom.set_xlabel("runs in the design")
    legend(figure)
    return figure


def _draw_panel(
    axes: Axes, study: DesignStudyDocument, target: str, kernel: str, score: _Score
) -> None:
    """Draw one score of one kernel: a line of medians for each design, and its replicates."""

    def draw(points: Sequence[CurvePoint | DesignTrial], design: str, **look: Any) -> None:
        wanted = target, design, kernel
        chosen = [point for point in points if (point.target, point.design, point.kernel) == wanted]
        values = np.array([score.read(point) for point in chosen], dtype=float)
        axes.plot([point.size for point in chosen], values, **look)

    designs = dict.fromkeys(point.design for point in study.curves)
    for design, colour in zip(designs, COLOURS, strict=False):
        draw(study.curves, design, color=colour, marker="o", ms=3, label=design)
        draw(study.rows, design, color=colour, ls="", marker="_", alpha=0.5)
    sizes = sorted({point.size for point in study.curves})
    axes.set(xscale="log", yscale=score.scale)
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
    write_ticks_plainly(axes.yaxis)
    axes.yaxis.set_minor_formatter(NullFormatter())
    if score.goal:
        axes.axhline(score.goal, color=INK, lw=0.7, ls="--", label="goal")


def _share_limits(row: np.ndarray, scale: str) -> None:
    """Give a row of panels one y axis. A log scale reaches out to powers of ten, for its labels."""
    limits = np.array([axes.get_ylim() for axes in row])
    low, high = limits.min(), limits.max()
    if scale == "log":
        low, high = 10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high))
    for axes in row:
        axes.set_ylim(low, high)
