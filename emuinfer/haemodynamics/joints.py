"""Which nodes meet where, laid out so that a kernel can take a block of joints at a time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import WIDTH


class Joints(NamedTuple):
    """The loaded ports come first, then those that are given a flow, then the junctions.

    A block of joints has the first end of each, then the second of each, and so on. Where a joint
    has no more, its end is the ghost node 0, with the sign 0.
    """

    bounds: Array  # of each block of joints, among the ends
    nodes: Array  # of each end
    cells: Array  # beside it
    neighbours: Array  # the node beyond that cell
    signs: Floats  # of the flow out of the vessel
    degrees: Floats  # the number of ends at its junction; infinite at a port
    loaded: Array  # the nodes of those ports: the outlets, and then the inlets of pressure
    leaves: Array  # of each link's two joints, the one nearer a leaf of their tree
    stems: Array  # and the other
    roots: Array  # of those trees
    near_ends: Array  # its end at the first; these four repeat their last, to fill a vector
    far_ends: Array
    link_cells: Array
    link_ends: Array  # the node after each of those cells


def build_joints(
    loaded: Array, fed: Array, junctions: Sequence[Sequence[int]], last: Array, links: Array
) -> Joints:
    """All are given as nodes: `last` those at which a vessel ends, `links` where one begins."""
    joints = [*([node] for node in (*loaded, *fed)), *sorted(junctions, key=len)]
    blocks: list[Array] = []
    places: dict[int, tuple[int, int]] = {}  # of each node, among the joints and among the ends
    for start in range(0, len(joints), WIDTH):
        members, before = joints[start : start + WIDTH], sum(map(len, blocks))
        table = np.zeros((len(members[-1]), WIDTH), int)
        for lane, ends in enumerate(members):
            table[: len(ends), lane] = ends
            places |= {n: (start + lane, before + k * WIDTH + lane) for k, n in enumerate(ends)}
        blocks.append(table.ravel())
    nodes = np.concatenate(blocks)
    signs = np.where(np.isin(nodes, last), 1, -1) * (nodes > 0)
    cells = indices(nodes - (signs > 0))
    rows = indices(_from_the_leaves([(places[n], places[n + 1]) for n in links])).reshape(-1, 4)
    near, far = np.vstack([rows, *[rows[-1:]] * (-len(rows) % WIDTH)]).T[2:].copy()
    degrees = {node: len(ends) for ends in junctions for node in ends}
    return Joints(
        bounds=np.cumsum([0, *map(len, blocks)]),
        nodes=indices(nodes),
        cells=cells,
        neighbours=indices(nodes - signs),
        signs=signs.astype(float),
        degrees=np.array([degrees.get(node, np.inf) for node in nodes.tolist()], float),
        loaded=indices(loaded),
        leaves=rows[:, 0].copy(),
        stems=rows[:, 1].copy(),
        roots=np.setdiff1d(rows[:, 1], rows[:, 0]),
        near_ends=near,
        far_ends=far,
        link_cells=cells[near],
        link_ends=indices(cells[near] + 1),
    )


def _from_the_leaves(links: list[tuple[tuple[int, int], tuple[int, int]]]) -> list[list[int]]:
    """Take all the leaves in turn, so that successive links seldom wait for each other."""
    attached: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)
    for (first, first_end), (second, second_end) in links:
        attached[first][second] = first_end, second_end
        attached[second][first] = second_end, first_end
    leaves, order = [joint for joint, others in attached.items() if len(others) == 1], []
    for leaf in leaves:
        for stem, ends in attached[leaf].items():
            order.append([leaf, stem, *ends])
            del attached[stem][leaf]
            leaves += [stem] * (len(attached[stem]) == 1)
    return order


def indices(values: Sequence | Array) -> Array:
    """Return unsigned indices, which numba need not wrap."""
    return np.array(values, dtype=np.uint32)
