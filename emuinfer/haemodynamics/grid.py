"""The nodes of all vessels in one flat array, and the inflow that drives them.

Cell i lies between nodes i and i + 1. A vessel is one run of nodes or, if its cells are links, a
run for each cell. The cells between two runs are swept with the rest, and their values are never
used. Nor are those of the ghosts: node 0, and the nodes that fill the last vector.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.joints import Joints, build_joints, indices
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.waveform import Waveform

INFLOW_INTERVALS = 16_384  # many in each time step


class Grid(NamedTuple):
    """What no configuration changes."""

    vessel: Array  # of each node
    fraction: Floats  # of the way along it
    flow_share: Floats
    cells: Array  # the number in each vessel
    linked: Array  # whether they are links
    first: Array  # node of each run
    last: Array
    joints: Joints


class Inflow(NamedTuple):
    """The volume that has entered by each of many even times, over one beat and a margin."""

    volume: Floats
    rate: float  # intervals per second
    period: float
    mean: float


def build_grid(network: Network, cell_counts: Floats, linked: Array, flow_shares: Floats) -> Grid:
    """Divide each vessel into its number of equal cells."""
    cells = cell_counts.astype(int)
    places = [
        np.arange(1, 2 * count + 1) // 2 if split else np.arange(count + 1)
        for count, split in zip(cells, linked, strict=True)
    ]
    sizes = np.array([len(own) for own in places])
    ends = np.cumsum(sizes)
    starts, ghosts = ends - sizes + 1, (1, -ends[-1] % WIDTH)
    owner = np.pad(np.repeat(np.arange(len(network)), sizes), ghosts, mode="edge")
    cuts = [node for v in np.flatnonzero(linked) for node in range(starts[v] + 1, ends[v], 2)]
    last = np.sort([*ends, *cuts])
    first = np.append(1, last[:-1] + 1)
    junctions = [[*ends[arriving], *starts[leaving]] for arriving, leaving in network.junctions()]
    junctions += [[node, node + 1] for node in cuts]
    return Grid(
        vessel=indices(owner),
        fraction=np.pad(np.concatenate(places), ghosts, mode="edge") / cells[owner],
        flow_share=np.pad(flow_shares[owner[1 : ends[-1] + 1]], ghosts),
        cells=cells,
        linked=linked,
        first=indices(first),
        last=indices(last),
        joints=build_joints(1, junctions, ends[network.outlets], last, first[linked[owner[first]]]),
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
    cells = grid.cells[vessels]
    position = np.array([fraction for _, fraction in sites]) * cells
    cell = np.minimum(position.astype(int), cells - 1)
    starts = grid.first[np.searchsorted(grid.vessel[grid.first], vessels)]
    return indices(starts + cell * (1 + grid.linked[vessels])), position - cell
