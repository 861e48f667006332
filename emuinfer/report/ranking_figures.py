"""Figures of what the candidates are worth."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from emuinfer.report.blocks import Document
from emuinfer.report.drawings import Drawing
from emuinfer.report.network_figures import draw_tree, tree_height
from emuinfer.report.style import COLOURS, INK, grid

_MOST_BARS = 15
_LABEL = "expected information (nats)"


def ranking_drawings(ranking: Document) -> Iterator[Drawing]:
    """Yield the best candidates, and the network for each quantity that could be measured."""
    caption = "The best candidates, with two standard errors."
    yield Drawing("suggest", caption, partial(bar_figure, ranking))
    for quantity in dict.fromkeys(site["quantity"] for site in ranking["sites"].values()):
        caption = f"The worth of measuring {quantity} in each vessel. Grey ones have no candidate."
        yield Drawing(f"suggest-{quantity}", caption, partial(worth_figure, ranking, quantity))


def bar_figure(ranking: Document) -> Figure:
    """Draw a bar for each of the best."""
    shown = dict(list(ranking["candidates"].items())[:_MOST_BARS])
    values, errors = np.transpose([(own["information"], own["error"]) for own in shown.values()])
    figure, ((axes,),) = grid(1, 1, 0.9 + 0.2 * len(shown), left=1.9, top=0.1)
    axes.barh(range(len(shown)), values, xerr=2 * errors, color=COLOURS[0], ecolor=INK)
    axes.set_yticks(range(len(shown)), [name[:30] for name in shown])
    axes.set(xlabel=_LABEL, xlim=(0, None), ylim=(len(shown) - 0.4, -0.6))
    return figure


def worth_figure(ranking: Document, quantity: str) -> Figure:
    """Colour each vessel by its best candidate of one quantity, on the scale of all candidates."""
    tree, worths = ranking["study"]["tree"], dict[str, float]()
    for name, own in ranking["candidates"].items():
        if (site := ranking["sites"][name])["quantity"] == quantity:
            worths.setdefault(site["vessel"], own["information"])
    figure, ((axes,),) = grid(1, 1, tree_height(tree), left=0.2)
    values = np.ma.masked_invalid([worths.get(vessel["name"], np.nan) for vessel in tree])
    vessels = draw_tree(axes, tree, values)[0]
    most = max(own["information"] for own in ranking["candidates"].values())
    vessels.set(cmap=colormaps["viridis"].with_extremes(bad="#cccccc"), clim=(0, most or 1))
    axes.set_title(quantity)
    figure.colorbar(vessels, ax=axes, label=_LABEL, fraction=0.11, pad=0.02, aspect=30)
    return figure
