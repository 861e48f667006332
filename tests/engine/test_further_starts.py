"""The solves that a cap leaves after training go to further starts."""

import numpy as np
import pytest

import emuinfer
from emuinfer.engine import stages
from scripts.battery import shapes
from tests.support import decay_problem


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed", "share"), [("mirror", 5, 0.5), ("wells", 0, 0.75)])
def test_what_a_cap_leaves_finds_the_mode_that_the_short_search_missed(
    name, seed, share, monkeypatch
):
    """One search distrusts its global emulator, and the other trusts it."""
    (problem,) = shapes.cases()[name].subject()
    options = {"max_solves": 250, "seed": seed, "min_ess": 400, "runs_dir": None}
    result = emuinfer.infer(problem, **options)
    assert result.converged
    assert np.mean(result.draws["a"] > 0) == pytest.approx(share, abs=0.1)
    monkeypatch.setattr(stages, "finds_another_optimum", lambda *_: False)
    assert np.mean(emuinfer.infer(problem, **options).draws["a"] > 0) in (0, 1)


@pytest.mark.slow
def test_further_starts_leave_the_correction_its_solves():
    options = {"min_ess": 400, "runs_dir": None}
    solves_to_train = emuinfer.train(decay_problem(), max_solves=5000, **options).solves
    result = emuinfer.infer(decay_problem(), max_solves=solves_to_train + 600, **options)
    assert (result.converged, result.approximate) == (True, False)
