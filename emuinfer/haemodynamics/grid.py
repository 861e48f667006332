"""The nodes of all runs in one flat array, the joints between runs, and what drives them.

A block holds the first node of each of its runs, then the second of each, and so on. So cell i lies
between nodes i and i + WIDTH, and the last row of a block has no cells.
"""

from collections.abc import Sequence
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import WIDTH
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.elimination import Elimination, indices, plan_elimination
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.model import FlowModel

_LEAST_POINTS = 4096  # at which a waveform is evaluated


class Grid(NamedTuple):
    """What no configuration changes.

    Of the joints, the loaded ports come first, and then the inlets that are given a flow.
    """

    segment: Array  # of each node
    fraction: Floats  # of the way along it
    flow_share: Floats
    cells: Array  # the number in each segment
    along: Array  # all cells, in the order of their segments and of their places in them
    bounds: Array  # of each block, among the nodes
    near: Array  # the joint at which each run begins
    far: Array
    degrees: Floats  # the number of vessels at each joint; infinite unless it is a junction
    loaded: Array  # the nodes of the ports: the outlets, and then the inlets of pressure
    heart: int  # the joint that a ventricle feeds, or −1
    plan: Elimination


class Inflow(NamedTuple):
    """Each inlet's mean over each half of each step.

    The rows of flows come first; a ventricle's is only a first guess. Those of pressures count from
    their `pressures`.
    """

    means: Floats
    flows: int  # how many rows are of flow
    pressures: Floats  # dyn/cm²
    period: float
    mean: float  # of all those flows together
    scale: float = 1.0  # on them


def build_grid(model: FlowModel) -> Grid:
    """Divide each segment into its number of equal cells."""
    runs, cells, network = model.runs, model.cell_counts(), model.segments.network
    bounds = np.cumsum([0, *(WIDTH * (runs.cells[::WIDTH] + 1))])
    first = (bounds[:-1, None] + np.arange(WIDTH)).ravel()  # node of each run
    segment, place = np.zeros((2, bounds[-1]), int)
    own_runs: list[list[int]] = [[] for _ in cells]
    for run, (own, size) in enumerate(zip(*runs, strict=True)):
        nodes = first[run] + WIDTH * np.arange(size + 1)
        segment[nodes], place[nodes] = own, runs.cells[own_runs[own]].sum() + np.arange(size + 1)
        own_runs[own].append(run)
    last = first + WIDTH * runs.cells
    along = np.setdiff1d(np.arange(segment.size), last)
    held = [v for v, own in zip(network.inlets, model.inlets, strict=True) if own.holds_pressure]
    near, far, degrees = _join(model, own_runs, held)
    heart = -1 if model.heart is None else near[own_runs[network.inlets[model.heart]][0]]
    return Grid(
        segment=indices(segment),
        fraction=place / cells[segment],
        flow_share=model.flow_shares()[model.segments.vessels][segment],
        cells=cells,
        along=indices(along[np.lexsort((place[along], segment[along]))]),
        bounds=bounds,
        near=indices(near),
        far=indices(far),
        degrees=degrees,
        loaded=indices(
            [
                *(last[own_runs[v][-1]] for v in network.outlets),
                *(first[own_runs[v][0]] for v in held),
            ]
        ),
        heart=heart,
        plan=plan_elimination(near, far, heart),
    )


def _join(
    model: FlowModel, own_runs: list[list[int]], held: list[int]
) -> tuple[list[int], list[int], Floats]:
    """Return the near and the far joint of each run, and the degree of each joint."""
    network, junctions = model.segments.network, model.segments.network.junctions()
    fed = [vessel for vessel in network.inlets if vessel not in held]
    ports = [*(([v], []) for v in network.outlets), *(([], [v]) for v in (*held, *fed))]
    near, far = ([0] * len(model.runs.cells) for _ in range(2))
    for joint, (arriving, leaving) in enumerate([*ports, *junctions]):
        for vessel in arriving:
            far[own_runs[vessel][-1]] = joint
        for vessel in leaving:
            near[own_runs[vessel][0]] = joint
    cuts = count(len(ports) + len(junctions))
    for own in own_runs:
        for before, after in pairwise(own):
            far[before] = near[after] = next(cuts)
    degrees = np.full(next(cuts), np.inf)
    degrees[len(ports) :][: len(junctions)] = [len(a) + len(b) for a, b in junctions]
    return near, far, degrees


def tabulate_inflow(inlets: Sequence[InletCondition], steps: int) -> Inflow:
    """Average the curves through the samples, so that no sample is missed and no noise aliased."""
    samples, period = max(inlet.waveform.times.size for inlet in inlets), inlets[0].period
    points = 2 * steps * -(-max(samples, _LEAST_POINTS) // (2 * steps))
    times = (np.arange(points) + 0.5) * (period / points)
    flows = [own.waveform.at(times) for own in inlets if not own.holds_pressure]
    held = [MMHG * own.waveform.at(times) for own in inlets if own.holds_pressure]
    rows = np.array([*flows, *(row - row[0] for row in held)])
    means = rows.reshape(len(rows), 2 * steps, -1).mean(axis=2)
    mean, starts = means[: len(flows)].sum() / (2 * steps), np.array([row[0] for row in held])
    return Inflow(means, len(flows), starts, float(period), float(mean))


def locate(grid: Grid, segments: Array, fractions: Floats) -> tuple[Array, Floats]:
    """Return the cell that holds each fraction of a segment, and how far through the cell it is."""
    cells = grid.cells[segments]
    cell = np.minimum((fractions * cells).astype(int), cells - 1)
    return grid.along[np.cumsum(grid.cells)[segments] - cells + cell], fractions * cells - cell
