"""An order in which to eliminate all nodes, for a diffusion that is implicit over the network."""

from heapq import heapify, heappop, heappush
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.grid import Grid
from emuinfer.haemodynamics.joints import indices

TIE, FILL = -1, -2  # edges that are no cell: between two ends of a joint, and left by a loop


class Elimination(NamedTuple):
    """Each node is eliminated into its neighbours that remain, one edge for each."""

    nodes: Array  # in their order
    bounds: Array  # of each one's edges
    sources: Array  # of each edge, the node that is eliminated
    targets: Array
    cells: Array  # that it is, or else TIE or FILL
    fills: Array  # for each pair of a node's edges in turn, the edge between their targets


def plan_elimination(grid: Grid) -> Elimination:
    """Take the node with the fewest neighbours, which leaves a tree no fill.

    Among equals take the one that has waited longest, so that a processor can overlap the steps.
    """
    neighbours = _graph(grid)
    waiting = [(len(own), 0, node) for node, own in neighbours.items()]
    heapify(waiting)
    nodes, bounds, edges, pairs = list[int](), [0], list[tuple[int, int, int]](), list[tuple]()
    while waiting:
        degree, _, node = heappop(waiting)
        if node not in neighbours or degree != len(neighbours[node]):
            continue
        own = neighbours.pop(node)
        nodes.append(node)
        edges += [(node, other, cell) for other, cell in own.items()]
        bounds.append(len(edges))
        for first, second in combinations(own, 2):
            neighbours[first][second] = neighbours[second].setdefault(first, FILL)
            pairs.append((first, second))
        for other in own:
            del neighbours[other][node]
            heappush(waiting, (len(neighbours[other]), len(nodes), other))
    numbers = {frozenset(edge[:2]): number for number, edge in enumerate(edges)}
    sources, targets, cells = np.array(edges).T.copy()
    fills = [numbers[frozenset(pair)] for pair in pairs]
    return Elimination(
        indices(nodes), indices(bounds), indices(sources), indices(targets), cells, indices(fills)
    )


def _graph(grid: Grid) -> dict[int, dict[int, int]]:
    """Return each node's neighbours, with the edge that leads to each."""
    runs, joints = zip(grid.first.tolist(), grid.last.tolist(), strict=True), grid.joints
    edges = [(cell, cell + 1, cell) for first, last in runs for cell in range(first, last)]
    for start, stop in pairwise(joints.bounds):
        for first, *others in joints.nodes[start:stop].reshape(-1, WIDTH).T.tolist():
            edges += [(first, other, TIE) for other in others if other]
    neighbours: dict[int, dict[int, int]] = {}
    for first, second, cell in edges:
        neighbours.setdefault(first, {})[second] = neighbours.setdefault(second, {})[first] = cell
    return neighbours
