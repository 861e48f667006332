"""The chains change their proposals when those prove poor, and stay exact."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import emuinfer
from emuinfer import Problem
from emuinfer.engine import chains
from emuinfer.inference.proposals.surrogate import build_surrogate
from scripts.battery import kinds, shapes
from tests.inference.known_posteriors import worst_shift
from tests.support import assert_same_draws, decay_problem, trained

pytestmark = pytest.mark.slow
JUMP = kinds.cases()["against a jump"]


def test_an_emulator_that_is_too_low_in_a_tail_is_trained_there(monkeypatch):
    """The emulator passed its test, but its posterior is a third as wide as it should be."""
    monkeypatch.setattr(chains, "tested_beyond_draws", lambda ready: ready)

    def draw_with_narrow_emulator():
        ready = trained(decay_problem(), min_ess=2000)
        local = ready.main_emulator
        narrow = build_surrogate(ready.posterior, local.emulator)._replace(power=9.0)
        modes = replace(ready.modes, emulators=[replace(local, surrogate=narrow)])
        return chains.draw(replace(ready, modes=modes))

    drawn = draw_with_narrow_emulator()
    exact = emuinfer.infer(decay_problem(), method="exact", min_ess=500, runs_dir=None)
    assert drawn.sampler == "dram" and drawn.sampled.new_solves < 8000
    for name, draws in drawn.sampled.trace.draws(drawn.posterior).items():
        assert draws.std() == pytest.approx(exact.posterior[name].sd, rel=0.15)
    monkeypatch.setattr(chains, "retrain", lambda ready, points: ready)
    assert draw_with_narrow_emulator().sampler == "mixture"


def test_a_mixture_on_one_stretch_of_a_thin_ridge_is_not_converged(monkeypatch):
    case = shapes.ridge(1e-5)
    monkeypatch.setattr(chains._Chains, "_by_emulators", lambda _: None)
    monkeypatch.setattr("emuinfer.engine.mixture._mixture_of", None)
    monkeypatch.setattr("emuinfer.engine.stages.ridge_profiles", lambda *_: ())
    monkeypatch.setattr("emuinfer.engine.stages.train_emulators", without_emulators)
    result = emuinfer.infer(*case.subject(), min_ess=50, max_draws=400)
    assert result.sampler == "mixture" and np.log(result.draws["a"]).std() < 0.3
    assert result.has_finding("mode-missed")


def without_emulators(budget, peaks, *_):
    return chains.Modes.of(peaks[:1], [])


def test_a_job_that_is_interrupted_while_it_fits_a_mixture_goes_on_with_the_same_draws():
    (problem,) = JUMP.subject()
    whole = emuinfer.infer(problem, min_ess=400, runs_dir=None)
    last, calls = sum(whole.solves.values()) - whole.solves["sampling"] + 200, itertools.count()

    def simulator(theta):
        if next(calls) == last:
            raise KeyboardInterrupt
        return kinds.two_regimes(*theta)

    stored = Problem(simulator, problem.space, problem.signals, version="1")
    with pytest.raises(KeyboardInterrupt):
        emuinfer.infer(stored, min_ess=400)
    resumed = emuinfer.infer(stored, min_ess=400)
    assert whole.sampler == "mixture"
    assert_same_draws(resumed.draws, whole.draws)
    assert resumed.solves["sampling"] < whole.solves["sampling"] - 150


@pytest.mark.parametrize("cap", [1500, 3900, 6000])
def test_under_a_cap_a_jump_is_sampled_rightly_or_is_not_converged(cap):
    result = emuinfer.infer(*JUMP.subject(), min_ess=400, max_solves=cap, runs_dir=None)
    assert sum(result.solves.values()) <= cap
    assert result.converged or cap < 6000
    assert not result.converged or worst_shift(JUMP, result) < 0.25
