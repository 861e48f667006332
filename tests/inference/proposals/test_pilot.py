"""The pilot's comparison of moves."""

import numpy as np

from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.pilot import _spreads_as_far


def test_one_long_excursion_of_a_slow_chain_does_not_rule_out_a_fast_move():
    rng = np.random.default_rng(0)
    slow = np.repeat([-1.0, 0.5, 3.5, 0.0, -0.5], 200)[:, None]
    fast, caught = (Pilot(rng.normal(0, sd, (1000, 1)), 500, None, None) for sd in (1.0, 0.3))
    assert _spreads_as_far(fast, Pilot(slow, 3, None, None))
    assert not _spreads_as_far(caught, Pilot(slow, 3, None, None))
    assert not _spreads_as_far(fast, Pilot(slow, 1000, None, None))
