"""The division of segments into spans."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from emuinfer.haemodynamics.spans import divide_into_spans


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(1, 200), min_size=1, max_size=40))
def test_spans_fill_their_blocks_and_give_every_segment_its_cells(least_cells):
    spans = divide_into_spans(np.array(least_cells))
    assert np.all(spans.cells_per_segment() >= least_cells)
    assert np.all(np.ptp(spans.cells.reshape(-1, 8), axis=1) == 0)
