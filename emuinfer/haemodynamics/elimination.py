"""Gaussian elimination of the joints' equations, planned once as a list of equal operations.

The equations lie in one array: the diagonal, the right-hand sides, and then all other entries.
"""

from collections import defaultdict
from collections.abc import Sequence
from heapq import heapify, heappop, heappush
from itertools import product
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array
from emuinfer.core.limits import WIDTH


class Elimination(NamedTuple):
    """After the `updates`, a joint's pressure is its right-hand side over its diagonal."""

    sides: int  # where the right-hand sides begin
    size: int
    places: Array  # for each run: the three terms of its near joint's equation, then of its far's
    updates: Array  # rows of a, b, c and d, for x[a] −= x[b] x[c] / x[d]
    inwards: int  # how many of them it takes to leave the last joint's equation with one unknown


def plan_elimination(near: Sequence[int], far: Sequence[int], last: int = -1) -> Elimination:
    """Plan for runs that lie between those joints, of which one may have to be the `last`."""
    joints = max(*near, *far) + 1
    sides = joints + -joints % WIDTH
    others: dict[tuple[int, int], int] = {}

    def place(row: int, column: int) -> int:
        return row if row == column else others.setdefault((row, column), 2 * sides + len(others))

    places = [
        [own for row in ends for own in (place(row, ends[0]), place(row, ends[1]), sides + row)]
        for ends in zip(near, far, strict=True)
    ]
    order, updates = _order(near, far, last), []
    for pivot, remaining in order:
        for row, column in product(remaining, repeat=2):
            updates.append([place(row, column), place(row, pivot), place(pivot, column), pivot])
        updates += [[sides + row, place(row, pivot), sides + pivot, pivot] for row in remaining]
    inwards = len(updates)
    for row, remaining in reversed(order):
        updates += [[sides + row, place(row, known), sides + known, known] for known in remaining]
    return Elimination(sides, 2 * sides + len(others), indices(places), indices(updates), inwards)


def _order(near: Sequence[int], far: Sequence[int], last: int) -> list[tuple[int, list[int]]]:
    """Return each joint in its turn, with its neighbours that remain.

    The next is the one with the fewest, which leaves a tree no fill. Among equals it is the one
    that has waited longest, so that a processor can overlap the updates.
    """
    neighbours = defaultdict[int, set[int]](set)
    for first, second in zip(near, far, strict=True):
        neighbours[first] |= {second} - {first}
        neighbours[second] |= {first} - {second}
    waiting, order = [(len(own), 0, joint) for joint, own in neighbours.items()], []
    heapify(waiting)
    while waiting:
        degree, _, joint = heappop(waiting)
        if joint != last and joint in neighbours and degree == len(neighbours[joint]):
            order.append((joint, remaining := sorted(neighbours.pop(joint))))
            for other in remaining:
                neighbours[other] = neighbours[other].union(remaining) - {joint, other}
                heappush(waiting, (len(neighbours[other]), len(order), other))
    return order + [(joint, []) for joint in neighbours]


def indices(values: Sequence | Array) -> Array:
    """Return unsigned indices, which numba need not wrap."""
    return np.array(values, dtype=np.uint32)
