"""HMC on the emulated posterior."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from emuinfer import Parameter, Problem, Signal
from emuinfer.inference.proposals import hamiltonian
from tests.support import trained


@pytest.mark.slow
def test_trajectories_move_where_the_posterior_is_far_narrower_than_they_were_tuned_for(
    monkeypatch,
):
    parameters = [Parameter(f"p{i}", -8, 8) for i in range(4)]
    problem = Problem(lambda theta: theta, parameters, Signal("z", np.zeros(4), sd=1))
    local, rng = trained(problem, sampler="hmc").main_emulator, np.random.default_rng(0)
    move = replace(local.pilot.move, step_size=0.5)
    narrow = local.surrogate._replace(power=15.0**2)

    def share_that_move():
        starts = 0.5 + rng.normal(size=(200, 4)) / (16 * 15)
        return np.mean([move.propose(narrow, start, rng, Counter())[1] != 0 for start in starts])

    assert share_that_move() > 0.3
    monkeypatch.setattr(hamiltonian, "_MIN_STEP_FACTOR", 0.4)
    assert share_that_move() < 0.02
