"""The division of segments into spans, which the kernels sweep eight at a time.

A *span* is a stretch of neighbouring cells in one segment. A *block* is WIDTH spans that are swept
together, one in each lane of a vector, so they need equally many cells. A shorter span is therefore
given more cells, where padding would cost as much and gain nothing.

Long spans need few joints, but short ones fill their blocks with less waste. Every limit on their
length is tried, and the cheapest division is kept.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array
from emuinfer.core.limits import VECTOR_WIDTH

# The work of a span's two ends and its joint, counted in cells. This is an estimate. It and the
# next number decide the grid, so a change to either moves the solver's output.
_SPAN_COST = 4
_MOST_CELLS_IN_SPAN = 32  # by then the ends are a ninth of the work, so longer spans gain little


class Spans(NamedTuple):
    """The spans of a grid, block by block. Those of one segment are in their order along it."""

    segments: Array  # to which each belongs
    cells: Array  # how many each has

    def cells_per_segment(self) -> Array:
        """Return the number of cells in each segment."""
        return np.bincount(self.segments, self.cells).astype(int)


def divide_into_spans(least_cells: Array) -> Spans:
    """Return the cheapest spans that give each segment at least its number of cells."""
    limits = range(1, min(least_cells.max(), _MOST_CELLS_IN_SPAN) + 1)
    divisions = (_divide(least_cells, limit) for limit in limits)
    return min(divisions, key=lambda spans: (spans.cells + _SPAN_COST).sum())


def _divide(least_cells: Array, limit: int) -> Spans:
    """Cut the segments into spans of at most `limit` cells, and group those into full blocks."""
    span_counts = -(-least_cells // limit)  # rounded up
    empty_lanes = -span_counts.sum() % VECTOR_WIDTH
    for _ in range(empty_lanes):  # each is filled by cutting the longest spans once more
        span_counts[np.argmax(least_cells / span_counts)] += 1

    # A segment's cells are shared as evenly as can be, with its longer spans last.
    segments = np.repeat(np.arange(least_cells.size), span_counts)
    first_spans = np.cumsum(span_counts) - span_counts
    rank_in_segment = np.arange(segments.size) - first_spans[segments]
    cells = np.maximum((least_cells[segments] + rank_in_segment) // span_counts[segments], 1)

    # Spans of like length share a block, and all take the length of its longest.
    order = np.argsort(cells, kind="stable")
    longest_in_block = cells[order][VECTOR_WIDTH - 1 :: VECTOR_WIDTH]
    return Spans(segments[order], np.repeat(longest_in_block, VECTOR_WIDTH))
