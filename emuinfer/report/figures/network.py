"""Figures of the network: its tree, its pressures, and the waveforms in its vessels."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from emuinfer.core.arrays import Floats
from emuinfer.report.figures.style import (
    COLOURS,
    INK,
    ORANGE,
    draw_band,
    grid,
    legend,
    single_panel,
)
from emuinfer.study.description_types import SiteDescription, VesselDescription

Tree = Sequence[VesselDescription]  # each vessel comes after its parent

_MOST_NAMED = 45  # vessels of a tree
_MOST_IN_LEGEND = 6
_LONGEST_NAME = 20  # characters
_PRESSURE_LABEL, _FLOW_LABEL = "pressure (mmHg)", "flow (ml/s)"


class VesselBeat(NamedTuple):
    """The posterior of the beat in the middle of one vessel."""

    times: Floats
    bands: dict[str, Floats]  # of each quantity: its lower limit, its median and its upper limit


class DrawnTree(NamedTuple):
    """The vessels as they were drawn."""

    lines: LineCollection
    starts: Floats  # (vessel, 2)
    ends: Floats


class _BandRow(NamedTuple):
    """A row of the panels of `band_figure`."""

    label: str
    quantities: tuple[str, ...]
    scale: float = 1.0


_BAND_ROWS = (
    _BandRow(_PRESSURE_LABEL, ("pressure",)),
    _BandRow(_FLOW_LABEL, ("flow",)),
    _BandRow("wall shear (dyn/cm²)", ("shear_stress",)),
    _BandRow("wave intensity\n(MW/(m² s²))", ("forward_intensity", "backward_intensity"), 1e-6),
)


def draw_tree(axes: Axes, tree: Tree, values: Floats) -> DrawnTree:
    """Draw vessels to scale along the flow, as thick as their radius, coloured by some values."""
    index_of = _indices(tree)
    parents = [index_of[vessel.parent] if vessel.parent else -1 for vessel in tree]
    lengths, radii = np.array([(vessel.length, vessel.radius) for vessel in tree]).T
    distances, heights, outlet_count = _layout(parents, lengths)
    starts = np.column_stack([distances, heights])
    ends = np.column_stack([distances + lengths, heights])

    links = [[ends[parent], starts[index]] for index, parent in enumerate(parents) if parent >= 0]
    axes.add_collection(LineCollection(links, colors="#bbbbbb", linewidths=0.6))
    loops = [
        ends[[index, index_of[vessel.joins]]] for index, vessel in enumerate(tree) if vessel.joins
    ]
    if loops:
        axes.add_collection(
            LineCollection(loops, label="ends that meet", colors=INK, lw=0.7, linestyles="dashed")
        )
    widths = np.maximum(radii / radii.max() * min(9.0, 350 / outlet_count), 0.5)
    lines = LineCollection(list(np.stack([starts, ends], 1)), array=values, linewidths=widths)
    axes.add_collection(lines)
    if len(tree) <= _MOST_NAMED:
        for vessel, middle in zip(tree, (starts + ends) / 2, strict=True):
            name = _shortened(vessel.name)
            axes.annotate(name, middle, (0, 5), textcoords="offset points", ha="center", size=6.5)
    axes.autoscale()
    axes.set(xlabel="distance from the inlet (cm)", yticks=[], ylim=(-0.7, outlet_count - 0.1))
    axes.spines.left.set_visible(False)
    return DrawnTree(lines, starts, ends)


def tree_height(tree: Tree) -> float:
    """Return the inches that a tree needs."""
    leaves = {vessel.name for vessel in tree} - {vessel.parent for vessel in tree}
    return min(1.6 + 0.2 * len(leaves), 7.0)


def mark_sites(
    axes: Axes, tree: Tree, drawn: DrawnTree, sites: Mapping[str, SiteDescription]
) -> None:
    """Mark where each measurement was made, and name them if there are several."""
    index_of = _indices(tree)
    sites = {name: site for name, site in sites.items() if site.vessel in index_of}  # not lumped
    names_by_place = defaultdict(list)
    for name, site in sites.items():
        index = index_of[site.vessel]
        along = 1 - site.position if tree[index].backwards else site.position
        start, end = drawn.starts[index], drawn.ends[index]
        names_by_place[tuple(start + along * (end - start))].append(name)
    x, y = np.reshape(list(names_by_place), (-1, 2)).T
    axes.plot(x, y, "o", mfc="white", mec=INK, ms=6, label="measured here")
    if len(sites) > 1:
        for place, names in names_by_place.items():
            label = ", ".join(map(_shortened, names))
            axes.annotate(label, place, (-4, -10), textcoords="offset points", size=6, color=ORANGE)


def add_colour_bar(figure: Figure, axes: Axes, drawn: DrawnTree, label: str) -> None:
    """Add the scale of a tree's colours."""
    figure.colorbar(drawn.lines, ax=axes, label=label, fraction=0.11, pad=0.02, aspect=30)


def tree_figure(tree: Tree, pressures: Floats, sites: Mapping[str, SiteDescription]) -> Figure:
    """Draw the mean pressures, and the sites of the measurements."""
    figure, axes = single_panel(tree_height(tree), left=0.2)
    drawn = draw_tree(axes, tree, pressures)
    mark_sites(axes, tree, drawn, sites)
    add_colour_bar(figure, axes, drawn, "mean pressure (mmHg)")
    legend(figure)
    return figure


def band_figure(vessels: Mapping[str, VesselBeat]) -> Figure:
    """Draw the 95% bands over the beat, with a column for each vessel."""
    stored = next(iter(vessels.values())).bands  # early releases stored only pressure and flow
    rows = [row for row in _BAND_ROWS if row.quantities[0] in stored]
    height = 0.8 + 1.3 * len(rows)
    figure, all_axes = grid(len(rows), len(vessels), height, left=0.8, wspace=0.5, hspace=0.2)
    for column, (name, beat) in zip(all_axes.T, vessels.items(), strict=True):
        colours = iter(COLOURS)
        for axes, row in zip(column, rows, strict=True):
            for quantity in row.quantities:
                band = row.scale * beat.bands[quantity]
                draw_band(axes, beat.times, band, next(colours), alpha=0.35, lw=0.8)
            axes.locator_params(nbins=3)
        for axes in column[:-1]:
            axes.set_xticks([])
        column[0].set_title(f"vessel {_shortened(name)}")
        column[-1].set_xlabel("time (s)")
    for axes, row in zip(all_axes[:, 0], rows, strict=True):
        axes.set_ylabel(row.label)
    return figure


def state_figure(state: str, vessels: Mapping[str, tuple[VesselBeat, VesselBeat]]) -> Figure:
    """Draw each vessel's pressure and flow, as listed and in another state."""
    figure, all_axes = grid(2, len(vessels), 4.0, top=0.55, wspace=0.3, hspace=0.15)
    for column, (name, beats) in zip(all_axes.T, vessels.items(), strict=True):
        for axes, quantity in zip(column, ("pressure", "flow"), strict=True):
            for label, beat, colour in zip(("as listed", state), beats, COLOURS, strict=False):
                draw_band(axes, beat.times, beat.bands[quantity], colour, alpha=0.3, label=label)
        column[0].set(title=f"vessel {_shortened(name)}", xticklabels=[])
        column[1].set_xlabel("time (s)")
    all_axes[0, 0].set_ylabel(_PRESSURE_LABEL)
    all_axes[1, 0].set_ylabel(_FLOW_LABEL)
    legend(figure)
    return figure


def beat_figure(names: Sequence[str], times: Floats, pressure: Floats, flow: Floats) -> Figure:
    """Draw simulated waveforms, with a line for each site. Many are coloured by their pressure."""
    figure, (row,) = grid(1, 2, 3.2, wspace=0.28, top=0.4)
    row[0].set(xlabel="time (s)", ylabel=_PRESSURE_LABEL)
    row[1].set(xlabel="time (s)", ylabel=_FLOW_LABEL)
    if len(names) <= _MOST_IN_LEGEND:
        for axes, waves in zip(row, (pressure, flow), strict=True):
            axes.plot(times, waves.T, label=[f"vessel {_shortened(name)}" for name in names])
        legend(figure)
        return figure
    for axes, waves in zip(row, (pressure, flow), strict=True):
        curves = [np.column_stack([times, wave]) for wave in waves]
        lines = LineCollection(curves, array=pressure.mean(axis=1), cmap="viridis", linewidths=0.7)
        axes.add_collection(lines)
        axes.autoscale()
    figure.colorbar(lines, ax=row, label="vessel's mean pressure (mmHg)", fraction=0.11, pad=0.02)
    return figure


def _indices(tree: Tree) -> dict[str, int]:
    return {vessel.name: index for index, vessel in enumerate(tree)}


def _layout(parents: list[int], lengths: Floats) -> tuple[Floats, Floats, int]:
    """Return each vessel's distance from the inlet and its height, and the number of outlets.

    Each outlet gets a row, and each other vessel lies midway across the rows of its outlets. The
    arrays have one further entry, at the index -1, for the parent of the roots.
    """
    count = len(parents)
    outlets_below = np.zeros(count + 1)
    for vessel in reversed(range(count)):
        outlets_below[vessel] = max(outlets_below[vessel], 1)
        outlets_below[parents[vessel]] += outlets_below[vessel]
    end_distances, first_rows, rows_taken = np.zeros((3, count + 1))
    for vessel, parent in enumerate(parents):
        end_distances[vessel] = end_distances[parent] + lengths[vessel]
        first_rows[vessel] = first_rows[parent] + rows_taken[parent]
        rows_taken[parent] += outlets_below[vessel]
    heights = first_rows + (outlets_below - 1) / 2
    return end_distances[:-1] - lengths, heights[:-1], int(outlets_below[-1])


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
