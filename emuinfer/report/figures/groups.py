"""A group of parameters, one for each vessel or outlet: as a forest plot, and on the network."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from emuinfer.assessment.convergence import Marginal
from emuinfer.assessment.prior_comparison import PriorComparison
from emuinfer.report.figures.network import draw_tree
from emuinfer.report.figures.style import BLUE, grid, legend, rows_downwards
from emuinfer.report.numbers import Interval
from emuinfer.study.description_types import SubjectDescription

_MOST_ROWS = 80  # of a larger group, those that moved furthest from their priors are shown


def group_figure(
    group: str,
    priors: Mapping[str, PriorComparison],
    posterior: Mapping[str, Marginal],
    study: SubjectDescription | None,
) -> Figure:
    """Draw each member's 95% interval beside its prior's, and a study's members on its network."""
    furthest = sorted(priors, key=lambda name: -abs(priors[name].shift))[:_MOST_ROWS]
    shown = [name for name in priors if name in furthest]
    vessel_of = study.members if study else {}
    is_on_tree = all(name in vessel_of for name in priors)
    height = max(1.3 + 0.17 * len(shown), 3.0)
    figure, (row,) = grid(1, 2 if is_on_tree else 1, height, left=1.1, wspace=0.12)
    forest = row[0]
    _draw_intervals(forest, [priors[name] for name in shown], -0.17, "#aaaaaa", "prior, 95%")
    _draw_intervals(forest, [posterior[name] for name in shown], 0.17, BLUE, "posterior, 95%")
    forest.set_yticks(np.arange(len(shown)), [vessel_of.get(name, name)[:20] for name in shown])
    forest.set(xlabel=group, ylim=rows_downwards(len(shown)))
    if study and is_on_tree:
        medians = {vessel_of[name]: posterior[name].median for name in priors}
        _draw_factors(figure, row[1], study, medians)
    legend(figure)
    return figure


def _draw_intervals(
    axes: Axes, intervals: Sequence[Interval], offset: float, colour: str, label: str
) -> None:
    """Draw each median and 95% interval in a row of its own, shifted by the offset."""
    rows = np.arange(len(intervals)) + offset
    lower = [interval.lower for interval in intervals]
    upper = [interval.upper for interval in intervals]
    axes.hlines(rows, lower, upper, color=colour, label=label)
    axes.plot([interval.median for interval in intervals], rows, "o", color=colour, ms=2.5)


def _draw_factors(
    figure: Figure, axes: Axes, study: SubjectDescription, medians: Mapping[str, float]
) -> None:
    """Colour each vessel by its factor, on a log scale that is centred on 1."""
    factors = np.array([medians.get(vessel.name, np.nan) for vessel in study.tree])
    extreme = np.exp(np.nanmax(np.abs(np.log(factors + 1e-9)))) * 1.01
    lines = draw_tree(axes, study.tree, factors).lines
    lines.set(norm=LogNorm(1 / extreme, extreme), cmap="coolwarm")
    lines.set_cmap(lines.get_cmap().with_extremes(bad="#444444"))
    ticks = [1 / extreme, 1, extreme]
    bar = figure.colorbar(
        lines, ax=axes, label="posterior median", ticks=ticks, fraction=0.25, format="%.2f"
    )
    bar.minorticks_off()
