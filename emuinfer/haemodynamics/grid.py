"""The grid as the kernels need it: all nodes in one flat array, the joints, and the inlets' table.

    Segment   A vessel, or a part of one beside or within a stenosis. Its cells are equally long.
    Cell      The piece of a segment between two nodes. It has a flow, and a node has an area.
    Span      A stretch of neighbouring cells in one segment, with a node at each end.
    Block     WIDTH spans with equally many cells, which the kernels sweep together.
    Joint     Where spans end: an outlet, an inlet, a junction, or a cut between two spans.
    Port      A joint with a load: an outlet, or an inlet that is given a pressure.

A block holds the first node of each of its spans, then the second of each, and so on. So cell i
lies between nodes i and i + WIDTH, and the last row of a block has no cells.

The joints are numbered in this order: the outlets, the inlets of pressure, the inlets of flow, the
junctions, and the cuts.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import VECTOR_WIDTH
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.elimination import NO_JOINT, Elimination, as_indices, plan_elimination
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network

# A waveform is evaluated at no fewer points than this, which are four to each half of a usual step.
_LEAST_POINTS = 4096


class Grid(NamedTuple):
    """The part of the discrete problem that no configuration changes."""

    segment: Array  # of each node
    fraction: Floats  # of the way along that segment, for each node
    flow_share: Floats  # of the network's mean flow, at each node; it serves the first guess
    cell_counts: Array  # of each segment
    ordered_cells: Array  # all cells, segment by segment, and in their order along each
    block_bounds: Array  # the first node of each block, and then the number of nodes
    near_joint: Array  # at which each span begins
    far_joint: Array  # at which each span ends
    degrees: Floats  # the number of vessels at each joint; infinite unless it is a junction
    port_nodes: Array  # the node at each port
    heart_joint: int  # the joint that a ventricle feeds, or NO_JOINT
    plan: Elimination


class Inflow(NamedTuple):
    """The inlets' waveforms, as a table of their means over each half of each usual step."""

    # (inlets, 2 × steps). The rows of flow come first, in ml/s; a ventricle's is only a first
    # guess. The rows of pressure follow, in dyn/cm² above their `start_pressures`.
    means: Floats
    flow_rows: int  # how many rows are of flow
    start_pressures: Floats  # dyn/cm², of each inlet of pressure at the start of the beat
    period: float  # s
    total_mean: float  # of all the rows of flow together, over the beat
    scale: float = 1.0  # a factor on all those flows


class _Joints(NamedTuple):
    """How the spans are connected."""

    near: list[int]  # the joint at which each span begins
    far: list[int]  # the joint at which each span ends
    degrees: Floats  # as in `Grid`


def build_grid(model: FlowModel) -> Grid:
    """Number the nodes and the joints of a model's spans, and plan their elimination."""
    spans, cell_counts, network = model.spans, model.cell_counts(), model.segments.network
    block_bounds = np.cumsum([0, *(VECTOR_WIDTH * (spans.cells[::VECTOR_WIDTH] + 1))])
    first_nodes = (block_bounds[:-1, None] + np.arange(VECTOR_WIDTH)).ravel()  # of each span
    last_nodes = first_nodes + VECTOR_WIDTH * spans.cells

    # For each node, its segment and the number of that segment's cells that lie before it.
    node_segments, cells_before = np.zeros((2, block_bounds[-1]), int)
    spans_of: list[list[int]] = [[] for _ in cell_counts]  # each segment, in their order along it
    for span, (segment, cell_count) in enumerate(zip(spans.segments, spans.cells, strict=True)):
        along_span = np.arange(cell_count + 1)
        nodes = first_nodes[span] + VECTOR_WIDTH * along_span
        node_segments[nodes] = segment
        cells_before[nodes] = spans.cells[spans_of[segment]].sum() + along_span
        spans_of[segment].append(span)
    cells = np.setdiff1d(np.arange(node_segments.size), last_nodes)

    inlets = zip(network.inlets, model.inlets, strict=bool(network.vessels))
    pressure_inlets = [segment for segment, inlet in inlets if inlet.holds_pressure]
    port_nodes = [last_nodes[spans_of[segment][-1]] for segment in network.outlets]
    port_nodes += [first_nodes[spans_of[segment][0]] for segment in pressure_inlets]
    joints = _number_joints(network, spans_of, pressure_inlets)
    heart_joint = NO_JOINT
    if model.heart_index is not None and network.vessels:
        heart_joint = joints.near[spans_of[network.inlets[model.heart_index]][0]]

    return Grid(
        segment=as_indices(node_segments),
        fraction=cells_before / cell_counts[node_segments],
        flow_share=model.flow_shares()[model.segments.vessels][node_segments],
        cell_counts=cell_counts,
        ordered_cells=as_indices(cells[np.lexsort((cells_before[cells], node_segments[cells]))]),
        block_bounds=block_bounds,
        near_joint=as_indices(joints.near),
        far_joint=as_indices(joints.far),
        degrees=joints.degrees,
        port_nodes=as_indices(port_nodes),
        heart_joint=heart_joint,
        plan=plan_elimination(joints.near, joints.far, heart_joint),
    )


def _number_joints(
    network: Network, spans_of: list[list[int]], pressure_inlets: list[int]
) -> _Joints:
    """Number the joints of a network of segments, given the spans of each segment."""
    flow_inlets = [segment for segment in network.inlets if segment not in pressure_inlets]
    # Each of these joints is the segments that end there, and those that begin there.
    boundaries: list[tuple[list[int], list[int]]] = [([end], []) for end in network.outlets]
    boundaries += [([], [segment]) for segment in pressure_inlets + flow_inlets]
    junctions = network.junctions()

    span_count = sum(map(len, spans_of))
    near, far = [0] * span_count, [0] * span_count
    for joint, (arriving, leaving) in enumerate(boundaries + junctions):
        for segment in arriving:
            far[spans_of[segment][-1]] = joint
        for segment in leaving:
            near[spans_of[segment][0]] = joint
    joint_count = len(boundaries) + len(junctions)
    for spans in spans_of:
        for before, after in pairwise(spans):
            far[before] = near[after] = joint_count
            joint_count += 1

    degrees = np.full(joint_count, np.inf)
    for joint, (arriving, leaving) in enumerate(junctions, start=len(boundaries)):
        degrees[joint] = len(arriving) + len(leaving)
    return _Joints(near, far, degrees)


def tabulate_inflow(inlets: Sequence[InletCondition], steps: int) -> Inflow:
    """Average each inlet's waveform over each half of each step.

    Averaging the curve through the samples, and not sampling it, means that no sample is missed and
    no noise is aliased.
    """
    period, columns = inlets[0].period, 2 * steps
    most_samples = max(inlet.waveform.times.size for inlet in inlets)
    points_per_column = -(-max(most_samples, _LEAST_POINTS) // columns)  # rounded up
    points = columns * points_per_column
    times = (np.arange(points) + 0.5) * (period / points)

    flows = [inlet.waveform.at(times) for inlet in inlets if not inlet.holds_pressure]
    pressures = [MMHG * inlet.waveform.at(times) for inlet in inlets if inlet.holds_pressure]
    start_pressures = np.array([pressure[0] for pressure in pressures])
    rows = np.array(flows + [pressure - pressure[0] for pressure in pressures])
    means = rows.reshape(len(rows), columns, -1).mean(axis=2)
    total_mean = means[: len(flows)].sum() / columns
    return Inflow(means, len(flows), start_pressures, float(period), float(total_mean))


def locate_cells(grid: Grid, segments: Array, fractions: Floats) -> tuple[Array, Floats]:
    """Return the cell that holds each fraction of a segment, and how far through the cell it is."""
    cell_counts = grid.cell_counts[segments]
    first_cells = np.cumsum(grid.cell_counts)[segments] - cell_counts
    cells_before = np.minimum((fractions * cell_counts).astype(int), cell_counts - 1)
    return grid.ordered_cells[first_cells + cells_before], fractions * cell_counts - cells_before
