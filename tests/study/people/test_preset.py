"""The model `person`: its priors, what a study may change of it, and what it infers."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Study
from emuinfer.study.examples.human import write_sample
from tests.study.studies import BODY, CUFF, LUNG, WRIST, free_parameters, load_study, record_wrist
from tests.support import emuinfer_command


def test_every_prior_is_proper_and_no_bound_is_near():
    record_wrist()
    parameters = free_parameters(load_study(BODY + CUFF + WRIST))
    assert 8 <= len(parameters) <= 12 and {"height", "pressure_lag"} <= parameters.keys()
    for parameter in parameters.values():
        ends = (
            np.log(parameter.limits)
            if parameter.prior_name == "log-normal"
            else np.array(parameter.limits)
        )
        assert np.abs(ends - parameter.prior_mean).min() > 7 * parameter.prior_sd
    known = free_parameters(load_study(f"{BODY}age = 30\nheight = 170\n{CUFF}"))
    assert "height" not in known
    assert known["wall_stiffness"].prior_sd < parameters["wall_stiffness"].prior_sd
    assert known["wall_stiffness"].prior_mean < parameters["wall_stiffness"].prior_mean


def test_the_studys_keys_override_the_preset():
    keys = "[inflow]\nstroke_volume = 90\n[parameters.sag]\nfixed = 1.0\n"
    study = load_study(f"{BODY}{CUFF}{keys}[parameters.wall_stiffness]\nprior_sd = 0.1\n")
    assert not {"stroke_volume", "sag"} & free_parameters(study).keys()
    assert free_parameters(study)["wall_stiffness"].prior_sd == 0.1
    beat = study.simulate(points=1000)
    assert beat.flow.sum() * beat.times[1] == pytest.approx(90, rel=2e-3)
    printed = emuinfer_command("check", "study.toml").stdout
    assert all(name in printed for name in free_parameters(study))


@pytest.mark.parametrize(
    "prior",
    ["prior_mean = 0.0\nprior_sd = 0.2", 'prior = "normal"\nprior_mean = 1.0\nprior_sd = 0.2'],
)
def test_no_usual_bound_cuts_a_prior_that_the_user_gives(prior):
    keys = f"{BODY}{CUFF}[parameters.aortic_diameter]\n{prior}\n"
    assert free_parameters(load_study(f"{BODY}{CUFF}"))["aortic_diameter"].lower > 0.7
    assert free_parameters(load_study(keys))["aortic_diameter"].lower < 0.25
    assert free_parameters(load_study(f"{keys}bounds = [0.9, 4]"))["aortic_diameter"].lower == 0.9


@pytest.mark.parametrize("lag", [0, 37, 120])
def test_the_lag_of_a_wave_is_found_before_any_solve(lag):
    record_wrist(lag=lag)
    parameter = free_parameters(load_study(f"{BODY}age = 50\n{WRIST}"))["pressure_lag"]
    assert abs((parameter.prior_mean + lag * 0.004 + 0.4) % 0.8 - 0.4) < parameter.prior_sd


def test_a_measured_inflow_has_an_uncertain_size():
    write_sample("person", Path())
    parameters = free_parameters(load_study(f'{BODY}{CUFF}[inflow]\nfile = "flow.csv"'))
    assert "flow_scale" in parameters and "stroke_volume" not in parameters


def test_a_person_infers_what_is_not_given_and_the_offset_between_two_sensors():
    text = write_sample("heart", Path()).read_text()
    names = {parameter.name for parameter in Study.load("study.toml").problem().space}
    assert names >= {"max_elastance", "valve_area", "ventricle_pressure_offset", "pressure_lag"}
    Path("study.toml").write_text(
        text.replace('side = "right"', 'valve_area = 4\nleak_area = "leak_area"')
    )
    changed = {parameter.name for parameter in Study.load("study.toml").problem().space}
    assert changed == names - {"valve_area"} | {"leak_area"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (f"height = 1.75\n{CUFF}", "in m, write 175"),
        (f"age = 9\n{CUFF}", "those of adults"),
        ("[cuff]\nsystolic = 80\ndiastolic = 120", "systolic pressure is the higher"),
        ("[cuff]\nsystolic = 17\ndiastolic = 11", "in mmHg"),
        (WRIST.replace("radial", "wrist"), "aortic_root, carotid, brachial, radial, finger"),
        (f"[inflow]\nheart_rate = 50\n{WRIST}", "50 beats a minute.*75 a minute"),
        (f"[inflow]\nejection_time = 280\n{CUFF}", "in ms, write 0.28"),
        (WRIST.replace('vessel = "radial"', ""), "does not say where it was recorded"),
    ],
)
def test_a_bad_person_names_its_cause(keys, words):
    record_wrist()
    with pytest.raises(InputError, match=words):
        load_study(BODY + keys)


@pytest.mark.slow
def test_a_cuff_alone_marks_what_it_cannot_know():
    study = load_study(f"{BODY}age = 62\nheight = 172\n{CUFF}[states.fast]\nperiod = 0.6\n")
    result = emuinfer.infer(study, min_ess=100, out="out")
    assert result.verdict == "good" and result.states["fast"]["derived"]
    assert {"stroke_volume", "cardiac_output", "carotid_femoral_speed"} <= result.prior_led.keys()
    assert "brachial_systolic_pressure" not in result.prior_led
    assert result.derived["brachial_systolic_pressure"]["median"] == pytest.approx(132, abs=4)
    page = Path("out/report.html").read_text("utf-8")
    assert all(words in page for words in ("research software", "Wood units", "usual at 62"))
    assert result.plot("body").axes


@pytest.mark.slow
def test_an_arm_wave_gives_the_central_pressure_but_not_the_stroke_volume():
    record_wrist()
    result = emuinfer.infer(load_study(f"{BODY}age = 50\n{WRIST}"), min_ess=100)
    assert result.derived["central_systolic_pressure"]["data_share"] > 0.5
    assert "central_systolic_pressure" not in result.prior_led
    assert "stroke_volume" in result.prior_led


@pytest.mark.slow
def test_a_region_where_the_noise_would_have_to_be_huge_has_little_mass(shared):
    """Without the volume of the noise, such regions seem to hold a fifth of the mass here."""
    path = shared / "data/heart/rhc_3.csv"
    wedge = np.loadtxt(path, delimiter=",", skiprows=1)[:, 4].mean()
    keys = f"{LUNG}[pressure]\nfile = '{path}'\ncolumn = 'pa_mmHg'\n[outlets]\npressure = {wedge}\n"
    output = '[[measurement]]\nquantity = "cardiac_output"\nvalue = 4.0\nsd = 0.4\n'
    result = emuinfer.infer(load_study(keys + output), min_ess=100)
    resistance = result.derived["vascular_resistance"]
    assert result.verdict == "good" and resistance["lower"] < 0.683 < resistance["upper"]
