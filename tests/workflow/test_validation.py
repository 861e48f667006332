import json
from pathlib import Path

import pytest

import emuinfer
from tests.support import assert_same_draws, decay_problem


def test_a_trained_emulator_passes_with_or_without_correction():
    validation = emuinfer.validate(decay_problem(), out="out")
    assert all(verdict.passed for verdict in validation.verdicts["model"].values())
    stored = json.loads(Path("out/validation.json").read_text())
    assert stored["passed"] is True
    corrected = stored["models"]["model"]["methods"]["corrected"]
    assert max(map(abs, corrected["criterion_gaps"].values())) < 2
    assert corrected["emulator_error"]["log_likelihood_error"] < 0.1


def test_a_starved_emulator_fails_alone_but_is_right_when_corrected():
    verdicts = emuinfer.validate(decay_problem(noise=0.4), training_runs=12).verdicts["model"]
    assert not verdicts["emulator-waveform"].passed
    assert not verdicts["emulator-rss"].passed
    assert verdicts["corrected"].passed
    assert verdicts["corrected"].result.solves["training"] <= 12


def test_the_reference_chains_need_no_emulator(monkeypatch):
    reference = emuinfer.validate(decay_problem(), min_ess=50).references["model"]
    monkeypatch.delattr("emuinfer.emulation.emulator.fit_process")
    alone = emuinfer.infer(decay_problem(), method="exact", min_ess=50, runs_dir=None)
    assert_same_draws(reference.draws, alone.draws)


def test_unconverged_chains_are_not_a_validation():
    validation = emuinfer.validate(decay_problem(), max_draws=40)
    assert not validation.passed
    assert "did not converge" in validation.verdicts["model"]["corrected"].failures[0]


@pytest.mark.slow
def test_a_design_study_finds_that_adaptive_wins_and_reuses_its_runs():
    options = {
        "designs": ["sobol", "adaptive"],
        "sizes": [24, 128],
        "kernels": ["rbf"],
        "replicates": 2,
    }
    study = emuinfer.doe(decay_problem(noise=0.002), **options)
    errors = {
        (c["design"], c["size"]): c["log_likelihood_error"]
        for c in study.curves
        if c["target"] == "waveform"
    }
    assert errors["adaptive", 128] < errors["sobol", 128] < errors["sobol", 24]
    assert (study.recommendation["design"], study.recommendation["size"]) == ("adaptive", 24)
    again = emuinfer.doe(decay_problem(noise=0.002), **options)
    assert again.rows == study.rows
    assert again.solves < study.solves / 2  # only the reference chains are run again
