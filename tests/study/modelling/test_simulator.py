"""A study's simulator, and its fingerprint."""

import numpy as np
import pytest

from emuinfer import InputError, Study
from emuinfer.study.examples.mouse import TRUTH


def test_the_simulator_gives_rows_and_nan_for_a_failure(sample_study):
    simulator = Study.load(sample_study).simulator("5d")
    thetas = [list(TRUTH.values()), [8e4, 2.4, 0, 0, 0]]
    pressure = simulator(thetas)
    assert pressure.shape == (2, 512)
    assert np.isfinite(pressure[0]).all() and np.isnan(pressure[1]).all()
    np.testing.assert_array_equal(pressure, simulator(thetas, workers=1))
    with pytest.raises(InputError, match="one row of 5"):
        simulator([[1, 2, 3]])


def test_a_fixed_parameter_and_a_site_in_another_vessel(load_edited_sample):
    study = load_edited_sample(
        "[parameters.c]\nfixed = -0.8", '# vessel = "1"', 'vessel = "8"\nposition = 0.25\n#'
    )
    assert study.problem("5d").space.names == ("f", "r1", "r2", "xi")
    expected = study.simulate(TRUTH, at=[("8", 0.25)], points=512).pressure
    np.testing.assert_allclose(study.simulator("5d")([[8e4, 1.2, 0.2, 0.2]]), expected, atol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        {"extra": "[physics]\nviscosity = 0.05"},
        {"extra": "[solver]\nrefinement = 2"},
        {"old": "time_constant = 0.13", "new": "time_constant = 0.14"},
        {"old": "# position = 0.0", "new": "position = 0.5"},
        {"old": '# unit = "ml/min"', "new": "scale = 1.01"},
        {"old": 'file = "network.csv"', "new": 'preset = "mouse-hypoxic"'},
    ],
)
def test_whatever_changes_the_solver_changes_its_fingerprint(load_edited_sample, change):
    original = load_edited_sample().simulator().fingerprint
    assert load_edited_sample(**change).simulator().fingerprint != original
    assert (
        load_edited_sample("[parameters.f]\nprior_mean = 1e5\nprior_sd = 1e4")
        .simulator()
        .fingerprint
        == original
    )
