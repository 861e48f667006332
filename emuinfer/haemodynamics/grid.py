"""The nodes of all vessels in one flat array, and the inflow that drives them.

Cell i lies between nodes i and i + 1. The cells between one vessel's last node and the next
one's first belong to neither: they are swept with the rest, and their values are never used.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.waveform import Waveform

VECTOR_WIDTH = 8  # arrays are padded to a multiple, so that no loop ends with scalar work
INFLOW_INTERVALS = 16_384  # many in each time step


class Grid(NamedTuple):
    """What no configuration changes. Indices are unsigned, which numba need not wrap."""

    vessel: Array  # of each node
    fraction: Floats  # of the way along it
    flow_share: Floats
    first: Array  # node of each vessel
    last: Array
    junction_ends: Array  # nodes: for each junction those that end there, then those that begin
    junction_turns: Array  # where the second kind start, in `junction_ends`
    junction_bounds: Array  # of each junction in `junction_ends`
    outlet_nodes: Array


class Inflow(NamedTuple):
    """The volume that has entered by each of many even times, over one beat and a margin."""

    volume: Floats
    rate: float  # intervals per second
    period: float
    mean: float


def build_grid(network: Network, cell_counts: Floats, flow_shares: Floats) -> Grid:
    """Divide each vessel into its number of equal cells."""
    cells = cell_counts.astype(int)
    last = np.cumsum(cells + 1) - 1
    first = last - cells
    padding = -(last[-1] + 1) % VECTOR_WIDTH
    owner = np.pad(np.repeat(np.arange(len(network)), cells + 1), (0, padding), mode="edge")
    fraction = np.minimum((np.arange(owner.size) - first[owner]) / cells[owner], 1.0)
    joined = network.junctions()
    junctions = [[*last[arriving], *first[leaving]] for arriving, leaving in joined]
    bounds = np.cumsum([0, *map(len, junctions)])
    return Grid(
        vessel=_indices(owner),
        fraction=fraction,
        flow_share=flow_shares[owner],
        first=_indices(first),
        last=_indices(last),
        junction_ends=_indices([node for ends in junctions for node in ends]),
        junction_turns=_indices(bounds[:-1] + [len(arriving) for arriving, _ in joined]),
        junction_bounds=_indices(bounds),
        outlet_nodes=_indices(last[network.outlets]),
    )


def tabulate_inflow(inflow: Waveform, refinement: float) -> Inflow:
    """Integrate the curve through the samples, from one beat's start to the next's end.

    The solver takes differences of this volume, so any time step delivers it exactly.
    """
    intervals = max(int(INFLOW_INTERVALS * refinement), 2 * inflow.times.size)
    flow = inflow.at((np.arange(intervals) + 0.5) * inflow.period / intervals)
    rate = intervals / inflow.period
    volume = np.concatenate([[0.0], np.cumsum(np.tile(flow, 2))]) / rate
    return Inflow(volume, rate, float(inflow.period), float(flow.mean()))


def locate(grid: Grid, sites: Sequence[tuple[int, float]]) -> tuple[Array, Floats]:
    """Return the cell that holds each (vessel, fraction), and how far through the cell it is."""
    vessels = np.array([vessel for vessel, _ in sites], dtype=int)
    cells = (grid.last[vessels] - grid.first[vessels]).astype(int)
    position = np.array([fraction for _, fraction in sites]) * cells
    cell = np.minimum(position.astype(int), cells - 1)
    return grid.first[vessels] + _indices(cell), position - cell


def _indices(values: Sequence[int] | Array) -> Array:
    return np.array(values, dtype=np.uint32)
