"""Figures of what the candidate measurements are worth."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from emuinfer.report.blocks import Drawing
from emuinfer.report.figures.network import Tree, add_colour_bar, draw_tree, tree_height
from emuinfer.report.figures.style import BLUE, INK, rows_downwards, single_panel
from emuinfer.results.ranking import RankingDocument

_MOST_BARS = 15
_LABEL = "expected information (nats)"


def ranking_drawings(ranking: RankingDocument) -> Iterator[Drawing]:
    """Yield the best candidates, and the network for each quantity that could be measured."""
    caption = "The best candidates, with two standard errors."
    yield Drawing("suggest", caption, partial(_bar_figure, ranking))
    if not (ranking.study and ranking.study.tree):
        return
    for quantity in dict.fromkeys(site.quantity for site in ranking.sites.values()):
        caption = f"The worth of measuring {quantity} in each vessel. Grey ones have no candidate."
        draw = partial(_network_figure, ranking, ranking.study.tree, quantity)
        yield Drawing(f"suggest-{quantity}", caption, draw)


def _bar_figure(ranking: RankingDocument) -> Figure:
    """Draw a bar for each of the best."""
    names = list(ranking.candidates)[:_MOST_BARS]
    information = [ranking.candidates[name].information for name in names]
    errors = np.array([ranking.candidates[name].error for name in names])
    figure, axes = single_panel(0.9 + 0.2 * len(names), left=1.9, top=0.1)
    axes.barh(range(len(names)), information, xerr=2 * errors, color=BLUE, ecolor=INK)
    axes.set_yticks(range(len(names)), [name[:30] for name in names])
    axes.set(xlabel=_LABEL, xlim=(0, None), ylim=rows_downwards(len(names)))
    return figure


def _network_figure(ranking: RankingDocument, tree: Tree, quantity: str) -> Figure:
    """Colour each vessel by its best candidate of one quantity, on the scale of all candidates."""
    best_in_vessel: dict[str, float] = {}
    for name, worth in ranking.candidates.items():  # the best comes first
        site = ranking.sites[name]
        if site.quantity == quantity:
            best_in_vessel.setdefault(site.vessel, worth.information)
    figure, axes = single_panel(tree_height(tree), left=0.2)
    information = np.ma.masked_invalid([best_in_vessel.get(vessel.name, np.nan) for vessel in tree])
    drawn = draw_tree(axes, tree, information)
    most = max(worth.information for worth in ranking.candidates.values())
    drawn.lines.set(cmap=colormaps["viridis"].with_extremes(bad="#cccccc"), clim=(0, most or 1))
    axes.set_title(quantity)
    add_colour_bar(figure, axes, drawn, _LABEL)
    return figure
