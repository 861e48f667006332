"""Figures of the tree: its pressures, and the waveforms in its vessels."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from emuinfer.core.arrays import Floats
from emuinfer.report.blocks import ENDS, Document
from emuinfer.report.style import COLOURS, INK, grid, legend

_MAX_NAMED = 45
_MAX_IN_LEGEND = 6
_BAND_ROWS = {
    "pressure (mmHg)": ("pressure",),
    "flow (ml/s)": ("flow",),
    "wall shear (dyn/cm²)": ("shear_stress",),
    "wave intensity\n(MW/(m² s²))": ("forward_intensity", "backward_intensity"),
}


def draw_tree(
    axes: Axes, tree: Sequence[Document], values: Floats
) -> tuple[LineCollection, Floats, Floats]:
    """Draw vessels to scale along the flow, as thick as their radius, coloured by some values.

    Return them, with the places of their starts and their ends.
    """
    index = {vessel["name"]: number for number, vessel in enumerate(tree)}
    parents = [index.get(vessel["parent"], -1) for vessel in tree]
    lengths, radii = np.array([(vessel["length"], vessel["radius"]) for vessel in tree]).T
    distances, heights, outlets = _layout(parents, lengths)
    starts, ends = (np.column_stack([x, heights]) for x in (distances, distances + lengths))
    links = [
        [ends[parent], start] for start, parent in zip(starts, parents, strict=True) if parent >= 0
    ]
    axes.add_collection(LineCollection(links, colors="#bbbbbb", linewidths=0.6))
    if loops := [ends[[i, index[v["joins"]]]] for i, v in enumerate(tree) if v.get("joins")]:
        axes.add_collection(
            LineCollection(loops, label="ends that meet", colors=INK, lw=0.7, linestyles="dashed")
        )
    widths = np.maximum(radii / radii.max() * min(9.0, 350 / outlets), 0.5)
    vessels = LineCollection(list(np.stack([starts, ends], 1)), array=values, linewidths=widths)
    axes.add_collection(vessels)
    for named, middle in zip(
        tree if len(tree) <= _MAX_NAMED else (), (starts + ends) / 2, strict=False
    ):
        name = _short(named["name"])
        axes.annotate(name, middle, (0, 5), textcoords="offset points", ha="center", size=6.5)
    axes.autoscale()
    axes.set(xlabel="distance from the inlet (cm)", yticks=[], ylim=(-0.7, outlets - 0.1))
    axes.spines["left"].set_visible(False)
    return vessels, starts, ends


def tree_height(tree: Sequence[Document]) -> float:
    """Return the inches that a tree needs."""
    leaves = {vessel["name"] for vessel in tree} - {vessel["parent"] for vessel in tree}
    return min(1.6 + 0.2 * len(leaves), 7.0)


def mark_sites(
    axes: Axes,
    tree: Sequence[Document],
    starts: Floats,
    ends: Floats,
    sites: Mapping[str, Document],
) -> None:
    """Mark where each measurement was made, on a tree that was drawn."""
    index = {vessel["name"]: number for number, vessel in enumerate(tree)}
    places = defaultdict(list)
    for name, site in sites.items():
        own = index[site["vessel"]]
        along = 1 - site["position"] if tree[own].get("backwards") else site["position"]
        places[tuple(starts[own] + along * (ends[own] - starts[own]))].append(name)
    axes.plot(
        *np.reshape(list(places), (-1, 2)).T, "o", mfc="white", mec=INK, ms=6, label="measured here"
    )
    for place, names in places.items() if len(sites) > 1 else ():
        label = ", ".join(map(_short, names))
        axes.annotate(label, place, (-4, -10), textcoords="offset points", size=6, color=COLOURS[1])


def tree_figure(
    tree: Sequence[Document], pressures: Floats, sites: Mapping[str, Document]
) -> Figure:
    """Draw the mean pressures, and the sites of the measurements."""
    figure, ((axes,),) = grid(1, 1, tree_height(tree), left=0.2)
    vessels, starts, ends = draw_tree(axes, tree, pressures)
    mark_sites(axes, tree, starts, ends, sites)
    figure.colorbar(
        vessels, ax=axes, label="mean pressure (mmHg)", fraction=0.11, pad=0.02, aspect=30
    )
    legend(figure)
    return figure


def band_figure(vessels: Mapping[str, Mapping[str, Floats]]) -> Figure:
    """Draw the 95% bands over the beat, with a column for each vessel."""
    stored = next(iter(vessels.values()))
    rows = {label: own for label, own in _BAND_ROWS.items() if f"{own[0]}_median" in stored}
    figure, axes = grid(
        len(rows), len(vessels), 0.8 + 1.3 * len(rows), left=0.8, wspace=0.5, hspace=0.2
    )
    for column, (name, bands) in zip(axes.T, vessels.items(), strict=True):
        colours = iter(COLOURS)
        for panel, quantities in zip(column, rows.values(), strict=True):
            for quantity, colour in zip(quantities, colours, strict=False):
                scale = 1e-6 if quantity.endswith("intensity") else 1.0
                low, middle, high = (scale * bands[f"{quantity}_{end}"] for end in ENDS)
                panel.fill_between(bands["time"], low, high, color=colour, alpha=0.35, lw=0)
                panel.plot(bands["time"], middle, color=colour, lw=0.8)
            panel.locator_params(nbins=3)
            if panel is not column[-1]:
                panel.set_xticks([])
        column[0].set_title(f"vessel {_short(name)}")
        column[-1].set_xlabel("time (s)")
    for panel, label in zip(axes[:, 0], rows, strict=True):
        panel.set_ylabel(label)
    return figure


def state_figure(state: str, vessels: Mapping[str, Sequence[Mapping[str, Floats]]]) -> Figure:
    """Draw the listed state and another on one axis. Each vessel has the bands of both."""
    figure, axes = grid(2, len(vessels), 4.0, top=0.55, wspace=0.3, hspace=0.15)
    for column, (name, pair) in zip(axes.T, vessels.items(), strict=True):
        for panel, quantity in zip(column, ("pressure", "flow"), strict=True):
            for label, bands, colour in zip(("as listed", state), pair, COLOURS, strict=False):
                low, middle, high = (bands[f"{quantity}_{end}"] for end in ENDS)
                panel.fill_between(bands["time"], low, high, color=colour, alpha=0.3, lw=0)
                panel.plot(bands["time"], middle, color=colour, label=label)
        column[0].set(title=f"vessel {_short(name)}", xticklabels=[])
        column[1].set_xlabel("time (s)")
    axes[0, 0].set_ylabel("pressure (mmHg)")
    axes[1, 0].set_ylabel("flow (ml/s)")
    legend(figure)
    return figure


def beat_figure(names: Sequence[str], times: Floats, pressure: Floats, flow: Floats) -> Figure:
    """Draw simulated waveforms, one line for each named site."""
    figure, (panels,) = grid(1, 2, 3.2, wspace=0.28, top=0.4)
    for axes, rows, label in zip(
        panels, (pressure, flow), ("pressure (mmHg)", "flow (ml/s)"), strict=True
    ):
        axes.set(xlabel="time (s)", ylabel=label)
        if len(names) <= _MAX_IN_LEGEND:
            axes.plot(times, rows.T, label=[f"vessel {_short(name)}" for name in names])
        else:
            curves = [np.column_stack([times, row]) for row in rows]
            lines = LineCollection(
                curves, array=pressure.mean(axis=1), cmap="viridis", linewidths=0.7
            )
            axes.add_collection(lines)
            axes.autoscale()
    if len(names) <= _MAX_IN_LEGEND:
        legend(figure)
    else:
        figure.colorbar(
            lines, ax=panels, label="vessel's mean pressure (mmHg)", fraction=0.11, pad=0.02
        )
    return figure


def _layout(parents: list[int], lengths: Floats) -> tuple[Floats, Floats, int]:
    """Give each outlet a row, and put each vessel midway across the rows below it."""
    count = len(parents)
    below = np.zeros(count + 1)  # the last is the parent of the roots
    for vessel in reversed(range(count)):
        below[vessel] = max(below[vessel], 1)
        below[parents[vessel]] += below[vessel]
    ends, first_rows, taken = np.zeros((3, count + 1))
    for vessel, parent in enumerate(parents):
        ends[vessel] = ends[parent] + lengths[vessel]
        first_rows[vessel] = first_rows[parent] + taken[parent]
        taken[parent] += below[vessel]
    return ends[:-1] - lengths, (first_rows + (below - 1) / 2)[:-1], int(below[-1])


def _short(name: str) -> str:
    return name if len(name) <= 20 else f"{name[:19]}…"
