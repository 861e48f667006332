"""The nodes of all vessels in one flat array, and the waveforms that drive them.

Cell i lies between nodes i and i + 1. A segment is one run of nodes or, if its cells are links, a
run for each cell. The cells between two runs are swept with the rest, and their values are never
used. Nor are those of the ghosts: node 0, and the nodes that fill the last vector.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.joints import Joints, build_joints, indices
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.physics import MMHG

INFLOW_INTERVALS = 16_384  # many in each time step


class Grid(NamedTuple):
    """What no configuration changes."""

    segment: Array  # of each node
    fraction: Floats  # of the way along it
    flow_share: Floats
    cells: Array  # the number in each segment
    linked: Array  # whether they are links
    first: Array  # node of each run
    last: Array
    joints: Joints


class Inflow(NamedTuple):
    """The integral of each inlet's waveform up to each of many even times, over two beats.

    The rows of flows come first. Those of pressures count from the `pressures` at the start.
    """

    integrals: Floats
    flows: int  # how many rows are of flow
    pressures: Floats  # dyn/cm²
    rate: float  # intervals per second
    period: float
    mean: float  # of all those flows together
    scale: float = 1.0  # on them


def build_grid(model: FlowModel) -> Grid:
    """Divide each segment into its number of equal cells."""
    network, flow_shares = model.segments.network, model.flow_shares()[model.segments.vessels]
    cells, linked = model.cell_counts().astype(int), model.linked()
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
    inlets, held = starts[network.inlets], np.array([own.holds_pressure for own in model.inlets])
    loaded = np.append(ends[network.outlets], inlets[held])
    return Grid(
        segment=indices(owner),
        fraction=np.pad(np.concatenate(places), ghosts, mode="edge") / cells[owner],
        flow_share=np.pad(flow_shares[owner[1 : ends[-1] + 1]], ghosts),
        cells=cells,
        linked=linked,
        first=indices(first),
        last=indices(last),
        joints=build_joints(loaded, inlets[~held], junctions, last, first[linked[owner[first]]]),
    )


def tabulate_inflow(inlets: Sequence[InletCondition], refinement: float) -> Inflow:
    """Integrate the curves through the samples, from one beat's start to the next's end.

    The solver takes differences of these, so any time step delivers a volume exactly.
    """
    samples, period = max(inlet.waveform.times.size for inlet in inlets), inlets[0].period
    intervals = max(int(INFLOW_INTERVALS * refinement), 2 * samples)
    times, rate = (np.arange(intervals) + 0.5) * period / intervals, intervals / period
    flows = [own.waveform.at(times) for own in inlets if not own.holds_pressure]
    held = [MMHG * own.waveform.at(times) for own in inlets if own.holds_pressure]
    rows = np.array([*flows, *(row - row[0] for row in held)])
    integrals = np.pad(np.cumsum(np.tile(rows, 2), axis=1), ((0, 0), (1, 0))) / rate
    mean, starts = sum(flow.mean() for flow in flows), np.array([row[0] for row in held])
    return Inflow(integrals, len(flows), starts, rate, float(period), float(mean))


def locate(grid: Grid, segments: Array, fractions: Floats) -> tuple[Array, Floats]:
    """Return the cell that holds each fraction of a segment, and how far through the cell it is."""
    cells = grid.cells[segments]
    cell = np.minimum((fractions * cells).astype(int), cells - 1)
    starts = grid.first[np.searchsorted(grid.segment[grid.first], segments)]
    return indices(starts + cell * (1 + grid.linked[segments])), fractions * cells - cell
