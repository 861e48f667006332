"""The study of designs."""

import pytest

import emuinfer
from tests.support import decay_problem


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
        (point["design"], point["size"]): point["log_likelihood_error"]
        for point in study.curves
        if point["target"] == "waveform"
    }
    assert errors["adaptive", 128] < errors["sobol", 128] < errors["sobol", 24]
    assert (study.recommendation["design"], study.recommendation["size"]) == ("adaptive", 24)
    again = emuinfer.doe(decay_problem(noise=0.002), **options)
    assert again.rows == study.rows
    assert again.solves < study.solves / 2  # only the reference chains are run again
