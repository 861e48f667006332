import shutil
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Study
from emuinfer.study.synthetic import TRUTH


@pytest.fixture
def edited(sample_study):
    def load(extra="", old="", new=""):
        shutil.copytree(sample_study.parent, ".", dirs_exist_ok=True)
        Path("study.toml").write_text(sample_study.read_text().replace(old, new) + extra)
        return Study.load("study.toml")

    return load


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("[physics]\nviscocity = 1", r"'viscocity' under \[physics\].*Did you mean 'viscosity'"),
        ("[physcs]", "Did you mean 'physics'"),
        ("[physics]\nperiod = 1", r"belongs under \[inflow\]"),
        ("[physics]\ndensity = -1", "density.*greater than 0"),
        ('[physics]\ndensity = "1"', "valid number"),
        ("[physics]\ndensity = nan", "finite"),
        ('[physics]\nwall = "rot"', "'inverse-root', 'root' or"),
        ("[physics]\nprofile_order = 2", "needs friction"),
        ("[parameters.x]", "Did you mean 'xi'"),
        ("[parameters]\nf = 3", r"write \[parameters.f\]"),
        ("[parameters.f]\nbounds = [2e5, 1e5]", "lower first"),
        ('[parameters.f]\nbounds = [1, "a"]', "bounds under"),
        ("[parameters.f]\nprior_mean = 1e5", "both prior_mean and prior_sd"),
        ("[parameters.r1]\nbounds = [2.1, 2.4]", "can be solved"),
        ("[parameters.r1]\nfixed = 3", "at most 2"),
        ("[parameters.c]\nfixed = 0\nbounds = [0, 1]", "Keep one"),
        ("what", "not valid TOML"),
    ],
)
def test_a_bad_study_names_cause_and_remedy(edited, extra, message):
    with pytest.raises(InputError, match=message):
        edited(extra)


def test_the_simulator_gives_rows_and_nan_for_a_failure(sample_study):
    simulator = Study.load(sample_study).simulator("5d")
    thetas = [list(TRUTH.values()), [8e4, 2.4, 0, 0, 0]]
    pressure = simulator(thetas)
    assert pressure.shape == (2, 512)
    assert np.isfinite(pressure[0]).all() and np.isnan(pressure[1]).all()
    np.testing.assert_array_equal(pressure, simulator(thetas, workers=1))
    with pytest.raises(InputError, match="one row of 5"):
        simulator([[1, 2, 3]])


def test_a_fixed_parameter_and_a_site_in_another_vessel(edited):
    study = edited(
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
def test_whatever_changes_the_solver_changes_its_fingerprint(edited, change):
    original = edited().simulator().fingerprint
    assert edited(**change).simulator().fingerprint != original
    assert (
        edited("[parameters.f]\nprior_mean = 1e5\nprior_sd = 1e4").simulator().fingerprint
        == original
    )


def test_a_human_artery_is_inferred_with_the_default_bounds():
    times = np.arange(200) / 200
    inflow = 4 + 12 * np.sin(np.pi * np.minimum(times / 0.35, 1)) ** 2
    np.savetxt("q.txt", np.column_stack([times, inflow]))
    Path("n.csv").write_text(
        "name,parent,length,radius,stiffness,R1,R2,C\na,,12,0.3,2e6,2500,18000,1.8e-5"
    )
    keys = '[network]\nfile = "n.csv"\n[inflow]\nfile = "q.txt"\n[physics]\nwall = "root"\n'
    Path("s.toml").write_text(keys)
    truth = {"f": 1.5e6, "r1": 0.3, "r2": -0.2, "c": 0.4}
    beat = Study.load("s.toml").simulate(truth, points=200)
    np.savetxt("p.txt", beat.pressure[0] + np.random.default_rng(0).normal(0, 0.3, 200))
    result = emuinfer.infer(Study.load("s.toml", pressure="p.txt"), "4d", min_ess=200)
    assert result.converged
    for name, value in truth.items():
        assert abs(result.posterior[name].mean - value) < 3.5 * result.posterior[name].sd
    derived = {name: values["mean"] for name, values in result.derived.items()}
    assert derived["systolic_pressure"] == pytest.approx(beat.pressure.max(), abs=0.3)
    assert derived["total_resistance"] == pytest.approx(
        beat.pressure.mean() / inflow.mean(), rel=0.002
    )
    modulus = (4 / 3 * result.posterior["f"].mean + beat.pressure.mean() * 1333.22) / 2
    assert derived["pulse_wave_speed"] == pytest.approx(np.sqrt(modulus / 1.055) / 100, rel=0.03)
    compliance = 0.8 * 1.8e-5 + 12 * beat.area.mean() / modulus
    assert derived["total_compliance"] == pytest.approx(1333.22 * compliance, rel=0.05)
