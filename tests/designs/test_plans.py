"""Space-filling plans."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import emuinfer
from emuinfer.designs.plans import plan
from tests.support import decay_problem


@pytest.mark.parametrize("kind", ["lhs", "maximin", "sobol"])
def test_every_slice_of_every_axis_has_one_point(kind):
    slices = np.sort((64 * plan(kind, 64, 4)).astype(int), axis=0)
    assert (slices == np.arange(64)[:, None]).all()


def test_sobol_and_maximin_plans_beat_their_baselines():
    assert qmc.discrepancy(plan("sobol", 128, 5)) < qmc.discrepancy(plan("random", 128, 5)) / 5
    assert pdist(plan("maximin", 128, 5)).min() > 1.5 * pdist(plan("lhs", 128, 5)).min()


def test_a_sobol_design_extends_without_repeating_a_run():
    short, long = (emuinfer.design(decay_problem(), size=size) for size in (20, 50))
    assert (short.solves, long.solves) == (20, 30)
    np.testing.assert_array_equal(long.runs.outputs[:20], short.runs.outputs)
