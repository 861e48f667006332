"""The paths that moves are joined into."""

import numpy as np
import pytest

from emuinfer.inference.proposals.move import path_through


def test_a_path_has_its_start_at_any_place_alike():
    rng, places = np.random.default_rng(0), []
    for _ in range(2000):
        points, gains = path_through(np.zeros(1), 3, lambda point: (point + 1, 2.0), rng)
        np.testing.assert_array_equal(gains, 2 * points[:, 0])
        places.append(tuple(points[:, 0]))
    expected = {(0, 1, 2, 3), (0, 1, 2, 1), (0, 3, 2, 1)}
    assert set(places) == expected  # with one point before it or with two, the steps look alike
    assert places.count((0, 1, 2, 3)) == pytest.approx(500, abs=70)
    assert places.count((0, 3, 2, 1)) == pytest.approx(500, abs=70)
