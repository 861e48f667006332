"""The comparison of two sets of chains."""

import numpy as np

from emuinfer.assessment.agreement import compare_draws
from tests.assessment.chains import ar1


def linked_chains(seed, correlation, link=0.8):
    """Return chains of two standard normal quantities, whose correlation is `link`."""
    x = ar1(correlation, 3000, 2 * seed)
    return {"x": x, "y": link * x + np.sqrt(1 - link**2) * ar1(correlation, 3000, 2 * seed + 1)}


def test_autocorrelated_chains_of_one_distribution_agree():
    assert [
        compare_draws(linked_chains(seed, 0.2), linked_chains(seed + 50, 0.93)).failures
        for seed in range(15)
    ] == [[]] * 15


def test_a_shift_a_stretch_and_a_changed_dependence_are_all_caught():
    reference, same = linked_chains(1, 0.8), linked_chains(2, 0.0)
    assert "mean of x" in compare_draws(same | {"x": same["x"] + 0.2}, reference).failures[0]
    assert "sd of x" in compare_draws(same | {"x": same["x"] * 1.15}, reference).failures[0]
    (failure,) = compare_draws(linked_chains(2, 0.0, link=0.3), reference).failures
    assert "joint" in failure
