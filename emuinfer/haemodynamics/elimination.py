"""Gaussian elimination of the joints' equations, planned once as a list of like operations.

The equations of `kernels.joints` are a sparse system M P = b, with a row for each joint. M has an
entry off its diagonal wherever a span connects two joints. That pattern is the same in every step
of every solve, so the order of the elimination and all its indices are worked out here, in advance.

    Forward, for each pivot k in turn, and its neighbours i and j that are not yet eliminated:
        M_ij ← M_ij − M_ik M_kj/M_kk
        b_i  ← b_i − M_ik b_k/M_kk
    Backward, for each joint i in the reverse order, and the neighbours k that it had in its turn:
        b_i  ← b_i − M_ik b_k/M_kk
    At last:
        P_i = b_i/M_ii

All of M and b lie in one array x: the diagonal, then b, and then the other entries. So every update
has the one form x[target] −= x[factor] x[source]/x[pivot], and the kernel is a single loop. Rows
are never exchanged. The order is that of minimum degree, which adds no entries to a tree's matrix.
"""

from collections import defaultdict
from collections.abc import Sequence
from heapq import heapify, heappop, heappush
from itertools import product
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array
from emuinfer.core.limits import VECTOR_WIDTH

NO_JOINT = -1


class Elimination(NamedTuple):
    """The layout of the array x, and the updates that solve its system."""

    rhs_start: int  # where b begins: the number of joints, rounded up to whole vectors
    size: int  # of x
    # (spans, 6): for a span from joint n to joint f, the indices of M_nn, M_nf, b_n, M_fn, M_ff
    # and b_f.
    span_terms: Array
    updates: Array  # (updates, 4): the indices of the target, the factor, the source and the pivot
    forward_updates: int  # after so many, the last joint's equation has only one unknown


def plan_elimination(
    near_joints: Sequence[int], far_joints: Sequence[int], last_joint: int = NO_JOINT
) -> Elimination:
    """Plan the elimination for a network of spans.

    Args:
        near_joints: The joint at which each span begins.
        far_joints: The joint at which each ends.
        last_joint: A joint that must be eliminated last, as that of a heart must.
    """
    joint_count = max([*near_joints, *far_joints], default=-1) + 1
    rhs_start = joint_count + -joint_count % VECTOR_WIDTH
    off_diagonal: dict[tuple[int, int], int] = {}

    def index_of(row: int, column: int) -> int:
        """Return the index in x of an entry of M. One that is new gets the next free index."""
        if row == column:
            return row
        return off_diagonal.setdefault((row, column), 2 * rhs_start + len(off_diagonal))

    span_terms = []
    for near, far in zip(near_joints, far_joints, strict=True):
        near_equation = [index_of(near, near), index_of(near, far), rhs_start + near]
        far_equation = [index_of(far, near), index_of(far, far), rhs_start + far]
        span_terms.append(near_equation + far_equation)

    order = _minimum_degree_order(near_joints, far_joints, last_joint)
    updates = []
    for k, neighbours in order:
        for i, j in product(neighbours, repeat=2):
            updates.append([index_of(i, j), index_of(i, k), index_of(k, j), k])
        updates += [[rhs_start + i, index_of(i, k), rhs_start + k, k] for i in neighbours]
    forward_updates = len(updates)
    for i, neighbours in reversed(order):
        updates += [[rhs_start + i, index_of(i, k), rhs_start + k, k] for k in neighbours]

    size = 2 * rhs_start + len(off_diagonal)
    return Elimination(
        rhs_start,
        size,
        as_indices(span_terms).reshape(-1, 6),
        as_indices(updates).reshape(-1, 4),
        forward_updates,
    )


def _minimum_degree_order(
    near_joints: Sequence[int], far_joints: Sequence[int], last_joint: int
) -> list[tuple[int, list[int]]]:
    """Return the joints in their order of elimination, each with its neighbours that then remain.

    The next joint is the one with the fewest neighbours. Among equals it is the one that has waited
    longest, so that successive updates are independent and a processor can overlap them.
    """
    neighbours = defaultdict[int, set[int]](set)
    for near, far in zip(near_joints, far_joints, strict=True):
        neighbours[near].update({far} - {near})
        neighbours[far].update({near} - {far})

    # The queue holds a joint's degree, the turn at which it got that degree, and the joint.
    queue = [(len(adjacent), 0, joint) for joint, adjacent in neighbours.items()]
    heapify(queue)
    order: list[tuple[int, list[int]]] = []
    while queue:
        degree, _, joint = heappop(queue)
        is_current = joint in neighbours and degree == len(neighbours[joint])
        if joint == last_joint or not is_current:
            continue
        remaining = sorted(neighbours.pop(joint))
        order.append((joint, remaining))
        for neighbour in remaining:  # they all become each other's neighbours
            neighbours[neighbour] = neighbours[neighbour].union(remaining) - {joint, neighbour}
            heappush(queue, (len(neighbours[neighbour]), len(order), neighbour))
    return order + [(joint, []) for joint in neighbours]


def as_indices(integers: Sequence | Array) -> Array:
    """Convert to unsigned indices, which numba need not test for a negative sign."""
    return np.array(integers, dtype=np.uint32)
