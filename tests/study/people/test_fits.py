"""Whole fits of people, judged as a physiologist would."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import Study
from tests.study.studies import BODY, load_study

pytestmark = pytest.mark.slow


def fit_case(shared, name, **options):
    study = Study.load(shared / f"cases/people/{name}.toml")
    result = emuinfer.infer(study, min_ess=100, **options)
    assert result.verdict == "good", result.warnings
    return study, result


def assert_recorded(result, wave):
    recorded = {"systolic": wave.values.max(), "diastolic": wave.values.min(), "mean": wave.mean()}
    for name, value in recorded.items():
        assert result.derived[f"{name}_pressure"].median == pytest.approx(value, abs=0.5)
        assert result.derived[f"{name}_pressure"].sd < 1.2


def test_an_old_persons_speed_is_fast_and_measuring_one_costs_little(shared):
    _, old = fit_case(shared, "old_and_stiff")
    assert old.predictions.derived["carotid_femoral_speed"].min() > 4
    _, measured = fit_case(shared, "measured_speed")
    assert measured.derived["carotid_femoral_speed"].median == pytest.approx(7.2, abs=0.3)
    assert sum(measured.solves.values()) < 2 * sum(old.solves.values())


def test_shock_is_fitted_with_a_low_outflow_pressure(shared):
    study, result = fit_case(shared, "shock")
    assert_recorded(result, study.inputs.pressure)
    assert result.posterior["outflow_pressure"].upper < 33


def test_a_line_keeps_its_pressures_and_a_state_that_changes_nothing_does_too(shared):
    line = shared / "cases/people/arterial_line.csv"
    keys = f"{BODY}height = 180\nweight = 80\n[pressure]\nfile = '{line}'\nvessel = 'radial'\n"
    emuinfer.infer(load_study(keys), min_ess=100, out="out")
    study = load_study(f"{keys}[states.same]\ntimes = {{ stroke_volume = 1 }}\nreflex = 0")
    result = emuinfer.infer(study, min_ess=100, out="out")  # which reads the first from its files
    assert_recorded(result, study.inputs.pressure)
    assert abs(result.states["same"].change["systolic_pressure"].upper) < 0.01
    # The model itself has the line's level, and not only what is reported.
    assert np.mean(result.bands["median"] - result.bands["observed"]) == pytest.approx(0, abs=0.5)

    derived = result.predictions.derived
    np.testing.assert_allclose(derived["cardiac_index"], derived["cardiac_output"] / 2, rtol=1e-4)
    central = np.genfromtxt("out/person/central.csv", delimiter=",", names=True)
    systolic = result.derived["central_systolic_pressure"]
    assert systolic.lower < central["pressure_median"].max() < systolic.upper
    page = Path("out/report.html").read_text("utf-8")
    assert page.index("can be used") < page.index("person-central") < page.index("The circulation")
    assert page.count("Systemic vascular resistance") == 1 and "total resistance" not in page


def test_the_sampling_rate_does_not_decide_the_search(shared):
    path = shared / "cases/people/at_1_khz.toml"
    beat = Study.load(path).inputs.pressure
    times = np.arange(149) * beat.period / 149
    rows = np.c_[times, beat.at(times)]
    np.savetxt("at_1_khz.csv", rows, delimiter=",", header="time (s),p (mmHg)", comments="")
    studies = Study.load(path), load_study(path.read_text())
    dense, sparse = (emuinfer.infer(study, min_ess=50, runs_dir=None) for study in studies)
    assert dense.solves["optimization"] < 2 * sparse.solves["optimization"]


def test_a_tonometer_on_a_wandering_baseline_is_read(shared):
    wandering, clean = (
        Study.load(shared / f"cases/people/{name}.toml").inputs.measurements[0].waveform
        for name in ("wandering_tonometer", "at_1_khz")
    )
    shares = np.arange(500) / 500
    read, true = (wave.at(shares * wave.period) for wave in (wandering, clean))
    assert max(np.corrcoef(np.roll(read, lag), true)[0, 1] for lag in range(500)) > 0.999


def test_a_lung_follows_its_catheter(shared):
    _, result = fit_case(shared, "lung_compliance")
    assert result.derived["systolic_pressure"].median == pytest.approx(89.8, abs=1)
    assert result.signal_bands()["pressure"].median.max() > 85
    compliance = result.derived["total_compliance"]
    assert compliance.lower < 0.89 < compliance.upper and compliance.median < 2


def test_a_replaced_valve_has_a_usual_drop(shared):
    _, result = fit_case(shared, "valve_replaced")
    after = result.states["tavi"].derived
    assert after["valve_mean_drop"].lower < 10 < after["valve_mean_drop"].upper
    # The simplified Bernoulli equation, by which a clinic finds the peak drop.
    peak_drop = 4 * result.derived["valve_peak_velocity"].median ** 2
    assert 1.3 < peak_drop / result.derived["valve_mean_drop"].median < 1.9


def test_the_wrist_gives_the_pulse_that_a_catheter_found_in_the_aorta(shared):
    wrist = shared / "data/catheter_pullback/radial_1.csv"
    study = load_study(f"{BODY}[pressure]\nfile = '{wrist}'\nvessel = 'radial'")
    result = emuinfer.infer(study, min_ess=100)
    assert_recorded(result, study.inputs.pressure)
    pulse = result.derived["central_pulse_pressure"]
    assert pulse.lower < 36.7 < pulse.upper and pulse.median < 40
