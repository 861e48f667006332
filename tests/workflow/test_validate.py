"""Each method against the full solver."""

import json
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from scripts.battery.shapes import saturation
from tests.support import TIMES, decay, decay_problem


def test_a_trained_emulator_passes_with_or_without_correction():
    validation = emuinfer.validate(decay_problem(), out="out")
    assert all(trial.passed for trial in validation.verdicts["model"].values())
    stored = json.loads(Path("out/validation.json").read_text())
    assert stored["passed"] is True
    corrected = stored["models"]["model"]["methods"]["corrected"]
    assert max(map(abs, corrected["criterion_gaps"].values())) < 2
    assert corrected["emulator_error"]["log_likelihood_error"] < 0.1


@pytest.mark.slow
def test_a_starved_emulator_fails_alone_but_is_right_when_corrected():
    def rippled(theta):
        return decay(theta) + 0.05 * np.sin(40 * theta[1]) * np.cos(3 * TIMES)

    trials = emuinfer.validate(decay_problem(rippled), training_runs=12).verdicts["model"]
    assert not trials["emulator-waveform"].passed
    assert not trials["emulator-rss"].passed
    assert trials["corrected"].passed
    assert trials["corrected"].result.solves["training"] <= 12


@pytest.mark.slow
def test_the_reference_needs_no_emulator_and_finds_mass_that_the_search_missed(monkeypatch):
    """The search is made blind to the far end of a saturating curve's ridge."""
    monkeypatch.setattr("emuinfer.engine.stages.ridge_profiles", lambda *_: ())
    case = saturation(1e4, 0)
    validation = emuinfer.validate(*case.subject(), noise="iid", min_ess=100)
    reference, corrected = validation.references["model"], validation.verdicts["model"]["corrected"]
    ((far, share, _),) = case.moments(reference)
    assert (reference.method, reference.emulator) == ("exact", None)
    assert far.mean() == pytest.approx(share, abs=0.15)
    assert corrected.result.posterior["K"].upper < 50
    assert not validation.passed


def test_unconverged_chains_are_not_a_validation():
    validation = emuinfer.validate(decay_problem(), max_draws=40)
    assert not validation.passed
    assert "did not converge" in validation.verdicts["model"]["corrected"].failures[0]
