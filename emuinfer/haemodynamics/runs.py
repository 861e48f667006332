"""Dealing the cells into runs, which the kernels sweep a vector's width at a time.

A run is a stretch of one segment. The runs of a block are swept together, so they need equally many
cells. A shorter one is given more cells, where padding would cost as much and gain nothing.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array
from emuinfer.core.limits import WIDTH

_LONGEST = 32  # cells in a run
_RUN_COST = 4  # of its ends and its joint, in cells


class Runs(NamedTuple):
    """The segment and the number of cells of each run. A segment's runs are in their order."""

    segments: Array
    cells: Array

    def of_segments(self) -> Array:
        """Return the number of cells in each segment."""
        return np.bincount(self.segments, self.cells).astype(int)


def deal(wanted: Array) -> Runs:
    """Return the cheapest runs that give each segment at least the cells that it wants."""
    options = (_cut(wanted, longest) for longest in range(1, min(wanted.max(), _LONGEST) + 1))
    return min(options, key=lambda runs: (runs.cells + _RUN_COST).sum())


def _cut(wanted: Array, longest: int) -> Runs:
    counts = -(-wanted // longest)
    for _ in range(-counts.sum() % WIDTH):
        counts[np.argmax(wanted / counts)] += 1
    segments = np.repeat(np.arange(wanted.size), counts)
    places = np.arange(segments.size) - (np.cumsum(counts) - counts)[segments]
    cells = np.maximum((wanted[segments] + places) // counts[segments], 1)
    order = np.argsort(cells, kind="stable")
    return Runs(segments[order], np.repeat(cells[order][WIDTH - 1 :: WIDTH], WIDTH))
