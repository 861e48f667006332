"""Same seed, same draws; and no run is made twice."""

import json
from pathlib import Path

import arviz
import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Study
from tests.support import assert_same_draws, decay_problem


@pytest.mark.slow
def test_draws_depend_on_the_seed_and_not_on_workers_or_the_store(sample_study):
    def run(**options):
        return emuinfer.infer(Study.load(sample_study), "4d", min_ess=100, **options)

    first, again = run(workers=1), run(workers=3)
    assert_same_draws(first.draws, again.draws)
    assert_same_draws(first.draws, run(workers=2, runs_dir=None).draws)
    assert first.solves["training"] > 0 == again.solves["training"]
    assert first.draws["f"][0, 0] != run(seed=1).draws["f"][0, 0]


def test_another_seed_or_a_mild_prior_makes_no_training_runs():
    fresh = emuinfer.infer(decay_problem(), min_ess=50).solves["training"]
    assert emuinfer.infer(decay_problem(), min_ess=50, seed=9).solves["training"] == 0
    assert (
        emuinfer.infer(decay_problem(prior_mean=3, prior_sd=2), min_ess=50).solves["training"] == 0
    )
    far = emuinfer.infer(decay_problem(prior_mean=4.5, prior_sd=0.05), min_ess=50)
    assert far.converged
    assert 0 < far.solves["training"] < fresh


def test_the_stages_leave_nothing_for_infer_to_train():
    assert emuinfer.design(decay_problem()).solves == 128
    best = emuinfer.optimize(decay_problem())
    assert emuinfer.train(decay_problem()).log_likelihood_error < 0.05
    result = emuinfer.infer(decay_problem(), min_ess=50)
    assert result.solves["training"] == 0
    assert result.mle == best


@pytest.mark.slow
def test_the_output_folder_and_its_protection():
    result = emuinfer.infer(decay_problem(), min_ess=50, out="out")
    stored = arviz.from_netcdf("out/model/posterior.nc").posterior
    np.testing.assert_array_equal(stored["rate"], result.draws["rate"])
    assert stored["rate"].dims == ("chain", "draw")
    before = Path("out/summary.json").read_text()
    assert json.loads(before)["provenance"]["settings"]["seed"] == 0
    with pytest.raises(InputError, match="--force"):
        emuinfer.infer(decay_problem(), min_ess=50, out="out", seed=1)
    assert Path("out/summary.json").read_text() == before
    emuinfer.infer(decay_problem(), min_ess=50, out="out")
    emuinfer.infer(decay_problem(), min_ess=50, out="out", seed=1, force=True)
    assert json.loads(Path("out/summary.json").read_text())["provenance"]["settings"]["seed"] == 1
    assert not list(Path("training_runs").glob("*/chains-*"))


def test_an_exhausted_budget_and_an_approximation_say_so():
    short = emuinfer.infer(decay_problem(), max_draws=100)
    assert not short.converged
    assert short.warnings[0].startswith("NOT CONVERGED")
    approximate = emuinfer.infer(decay_problem(), method="emulator", min_ess=50)
    assert approximate.approximate
    assert approximate.solves["sampling"] == 0
    assert approximate.warnings[0].startswith("APPROXIMATE")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sed": 1}, "Did you mean 'seed'"),
        ({"min_ess": 0}, "whole number"),
        ({"workers": 0}, "workers"),
        ({"sampler": "emcee"}, "--method exact"),
        ({"emulator": "rss", "noise": "student-t"}, "--emulator waveform"),
        ({"training_runs": 3}, "at least 8"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        emuinfer.infer(decay_problem(), **options)


def test_a_simulator_that_never_works_or_has_the_wrong_size():
    with pytest.raises(InputError, match=r"first round failed alike.*KeyError"):
        emuinfer.infer(decay_problem(lambda theta: {}["height"]))
    with pytest.raises(InputError, match="3 values for 40 observations"):
        emuinfer.infer(decay_problem(lambda theta: theta))
