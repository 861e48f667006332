"""A group of parameters, one for each vessel or outlet: as a forest, and on the network."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from emuinfer.report.blocks import Document
from emuinfer.report.network_figures import draw_tree
from emuinfer.report.style import COLOURS, grid, legend

_MAX_ROWS = 80


def group_figure(
    group: str, model: Document, tree: Sequence[Document], vessels: Mapping[str, str]
) -> Figure:
    """Draw each member's 95% interval beside its prior's. `vessels` says whose each member is."""
    names = [name for name, prior in model["prior"].items() if prior["group"] == group]
    shown = sorted(names, key=lambda name: -abs(model["prior"][name]["shift"]))[:_MAX_ROWS]
    shown = [name for name in names if name in shown]
    on_tree = bool(tree) and all(name in vessels for name in names)
    height = max(1.3 + 0.17 * len(shown), 3.0)
    figure, (panels,) = grid(1, 1 + on_tree, height, left=1.1, wspace=0.12)
    rows = np.arange(len(shown))
    for key, colour, offset in (("prior", "#aaaaaa", -0.17), ("posterior", COLOURS[0], 0.17)):
        lower, median, upper = np.array(
            [[model[key][name][end] for name in shown] for end in ("lower", "median", "upper")]
        )
        panels[0].hlines(rows + offset, lower, upper, color=colour, label=f"{key}, 95%")
        panels[0].plot(median, rows + offset, "o", color=colour, ms=2.5)
    panels[0].set_yticks(rows, [vessels.get(name, name)[:20] for name in shown])
    panels[0].set(xlabel=group, ylim=(len(shown) - 0.4, -0.6))
    if on_tree:
        medians = {vessels[name]: model["posterior"][name]["median"] for name in names}
        factors = np.array([medians.get(vessel["name"], np.nan) for vessel in tree])
        reach = np.exp(np.nanmax(np.abs(np.log(factors + 1e-9)))) * 1.01
        lines = draw_tree(panels[1], tree, factors)[0]
        lines.set(norm=LogNorm(1 / reach, reach), cmap="coolwarm")
        lines.set_cmap(lines.get_cmap().with_extremes(bad="#444444"))
        ticks = [1 / reach, 1, reach]
        bar = figure.colorbar(
            lines, ax=panels[1], label="posterior median", ticks=ticks, fraction=0.25, format="%.2f"
        )
        bar.minorticks_off()
    legend(figure)
    return figure
