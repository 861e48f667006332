"""The options of `infer`: its output folder, its limits, and mistakes in them."""

import json
from pathlib import Path

import arviz
import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from tests.support import decay_problem


@pytest.mark.slow
def test_the_output_folder_holds_the_draws_and_is_replaced_only_by_force():
    result = emuinfer.infer(decay_problem(), min_ess=50, out="out")
    stored = arviz.from_netcdf("out/model/posterior.nc").posterior
    np.testing.assert_array_equal(stored["rate"], result.draws["rate"])
    assert stored["rate"].dims == ("chain", "draw")
    first_summary = Path("out/summary.json").read_text()
    assert json.loads(first_summary)["provenance"]["settings"]["seed"] == 0
    with pytest.raises(InputError, match="--force"):
        emuinfer.infer(decay_problem(), min_ess=50, out="out", seed=1)
    assert Path("out/summary.json").read_text() == first_summary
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
def test_a_bad_option_is_refused_with_its_remedy(options, message):
    with pytest.raises(InputError, match=message):
        emuinfer.infer(decay_problem(), **options)
