"""The pilot's comparison of moves."""

import numpy as np
import pytest

import emuinfer
from emuinfer.inference.proposals import pilot
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.pilot import _spreads_as_far


def test_one_long_excursion_of_a_slow_chain_does_not_rule_out_a_fast_move():
    rng = np.random.default_rng(0)
    slow = np.repeat([-1.0, 0.5, 3.5, 0.0, -0.5], 200)[:, None]
    fast, caught = (Pilot(rng.normal(0, sd, (1000, 1)), 500, None, None) for sd in (1.0, 0.3))
    assert _spreads_as_far(fast, Pilot(slow, 3, None, None))
    assert not _spreads_as_far(caught, Pilot(slow, 3, None, None))
    assert not _spreads_as_far(fast, Pilot(slow, 1000, None, None))


@pytest.mark.slow
@pytest.mark.parametrize(("signal_count", "is_tried"), [(1, True), (12, False)])
def test_no_bent_proposal_is_fitted_to_the_noise_of_many_signals(
    monkeypatch, signal_count, is_tried
):
    tried = []

    def refuse(*arguments):
        tried.append(arguments)
        raise np.linalg.LinAlgError

    monkeypatch.setattr(pilot, "tune_bent", refuse)
    times, rng = np.arange(12.0), np.random.default_rng(0)
    signals = [
        emuinfer.Signal(f"y{k}", 1 + rng.normal(0, 0.1, 12), times, noise="correlated")
        for k in range(signal_count)
    ]
    level = emuinfer.Parameter("level", 0, 2)
    problem = emuinfer.Problem(lambda theta: np.full(12 * signal_count, theta[0]), [level], signals)
    assert emuinfer.infer(problem, min_ess=20).posterior["level"].mean == pytest.approx(1, abs=0.1)
    assert bool(tried) == is_tried
