"""The human presets, and the model `person`."""

import json
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Study
from emuinfer.haemodynamics.ejection import NUMBERS
from emuinfer.study.samples import write_sample
from tests.support import emuinfer_command

BODY = '[network]\npreset = "human-systemic"\n'
LUNG = '[network]\npreset = "human-pulmonary"\n'
CUFF = "[cuff]\nsystolic = 132\ndiastolic = 84\n"
WRIST = '[pressure]\nfile = "wrist.csv"\nvessel = "radial"\n'


def load(keys):
    Path("study.toml").write_text(keys)
    return Study.load("study.toml")


def free(study):
    return {own.name: own for own in study.problem().space}


def record_wrist(gain=1.0, zero=0.0, lag=0):
    study = load(f"{BODY}age = 50\n[inflow]\nheart_rate = 75")
    beat = study.simulate(at=["radial"], points=200)
    rows = np.c_[beat.times, zero + gain * np.roll(beat.pressure[0], lag)]
    np.savetxt("wrist.csv", rows, delimiter=",", header="time (s),pressure", comments="")


@pytest.mark.parametrize("age", [25, 35, 45, 55, 65, 75])
def test_the_preset_is_another_solvers_typical_person(shared, age):
    path = shared / f"data/virtual_people/typical_{age}.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1)

    def errors(age):
        study = load(f"{BODY}age = {age}\n[inflow]\nfile = '{path}'\n")
        beat = study.simulate(at=["aortic_root", "carotid", "brachial", "femoral"], points=1000)
        period = beat.times[1] * 1000
        ours = [np.interp(table[:, 0], beat.times, own, period=period) for own in beat.pressure]
        return np.sqrt(np.square(ours - table[:, 2:].T).mean(axis=1))

    assert errors(age).max() < 2 < errors(age + 30 if age < 50 else age - 30).max()


def test_the_pulse_grows_towards_the_wrist_and_less_so_with_age():
    def amplification(age):
        pulses = np.ptp(
            load(f"{BODY}age = {age}").simulate(at=["aortic_root", "radial"]).pressure, axis=1
        )
        return pulses[1] / pulses[0]

    assert 1.0 < amplification(75) < 1.4 < amplification(25) < 2.0


def test_a_steep_rebound_from_the_notch_is_not_taken_for_the_upstroke():
    def speed(reverse_volume):
        shape = f"heart_rate = 68\nreverse_volume = {reverse_volume}\npeak_time = 0.15\n"
        measured = '[[measurement]]\nquantity = "carotid_femoral_speed"\nvalue = 12\nsd = 1\n'
        problem = load(f"{BODY}age = 82\n[inflow]\n{shape}{measured}").problem()
        return problem.simulator(problem.space.from_prior(np.full((1, len(problem.space)), 0.5)))

    assert speed(6).item() == pytest.approx(speed(0.1).item(), rel=0.1)


def test_a_taller_person_has_longer_arteries_and_the_same_pressure():
    short, tall = (load(f"{BODY}age = 40\nheight = {height}") for height in (155, 195))
    lengths = [own.inputs.model.network.vessels[40].length for own in (short, tall)]
    assert lengths[1] / lengths[0] == pytest.approx(195 / 155)
    beats = [own.simulate() for own in (short, tall)]
    assert beats[0].pressure.mean() == pytest.approx(beats[1].pressure.mean(), abs=0.5)
    assert beats[1].flow.mean() > 1.3 * beats[0].flow.mean()


def test_the_lung_drains_to_its_wedge_pressure():
    keys = "[inflow]\nheart_rate = 60\nstroke_volume = 80\n[outlets]\npressure = {}"
    low, high = (load(LUNG + keys.format(wedge)).simulate() for wedge in (5, 15))
    assert low.flow.mean() == pytest.approx(80, rel=2e-3)
    assert high.pressure.mean() - low.pressure.mean() == pytest.approx(10, abs=0.2)


def test_every_prior_is_proper_and_no_bound_is_near():
    record_wrist()
    parameters = free(load(BODY + CUFF + WRIST))
    assert 8 <= len(parameters) <= 12 and {"height", "pressure_lag"} <= parameters.keys()
    for own in parameters.values():
        ends = np.log(own.limits) if own.prior_name == "log-normal" else np.array(own.limits)
        assert np.abs(ends - own.prior_mean).min() > 7 * own.prior_sd
    known = free(load(f"{BODY}age = 30\nheight = 170\n{CUFF}"))
    assert "height" not in known
    assert known["wall_stiffness"].prior_sd < parameters["wall_stiffness"].prior_sd
    assert known["wall_stiffness"].prior_mean < parameters["wall_stiffness"].prior_mean


def test_a_user_changes_any_of_it():
    keys = "[inflow]\nstroke_volume = 90\n[parameters.sag]\nfixed = 1.0\n"
    study = load(f"{BODY}{CUFF}{keys}[parameters.wall_stiffness]\nprior_sd = 0.1\n")
    assert not {"stroke_volume", "sag"} & free(study).keys()
    assert free(study)["wall_stiffness"].prior_sd == 0.1
    beat = study.simulate(points=1000)
    assert beat.flow.sum() * beat.times[1] == pytest.approx(90, rel=2e-3)
    printed = emuinfer_command("check", "study.toml").stdout
    assert all(name in printed for name in free(study))


@pytest.mark.parametrize(
    "prior",
    ["prior_mean = 0.0\nprior_sd = 0.2", 'prior = "normal"\nprior_mean = 1.0\nprior_sd = 0.2'],
)
def test_no_usual_bound_cuts_a_prior_that_the_user_gives(prior):
    keys = f"{BODY}{CUFF}[parameters.aortic_diameter]\n{prior}\n"
    assert free(load(f"{BODY}{CUFF}"))["aortic_diameter"].lower > 1
    assert free(load(keys))["aortic_diameter"].lower < 0.25
    assert free(load(f"{keys}bounds = [0.9, 4]"))["aortic_diameter"].lower == 0.9


@pytest.mark.parametrize("lag", [0, 37, 120])
def test_the_lag_of_a_wave_is_found_before_any_solve(lag):
    record_wrist(lag=lag)
    own = free(load(f"{BODY}age = 50\n{WRIST}"))["pressure_lag"]
    assert abs((own.prior_mean + lag * 0.004 + 0.4) % 0.8 - 0.4) < own.prior_sd


def test_an_uncalibrated_wave_says_the_same_in_any_units():
    def misfit(gain, zero):
        record_wrist(gain, zero)
        problem = load(f"{BODY}age = 70\n{CUFF}{WRIST}calibrated = false\n").problem()
        theta = problem.space.from_prior(np.full((1, len(problem.space)), 0.5))[0]
        residual = problem.observations - problem.simulator.solve(theta)[0]
        wave = problem.slices[[own.name for own in problem.signals].index("pressure")]
        return residual[wave] / gain

    assert np.std(misfit(1, 0)) > 1
    np.testing.assert_allclose(misfit(0.02, -3), misfit(1, 0), atol=1e-3)


def test_a_measured_inflow_has_an_uncertain_size():
    write_sample("person", Path())
    parameters = free(load(f'{BODY}{CUFF}[inflow]\nfile = "flow.csv"'))
    assert "flow_scale" in parameters and "stroke_volume" not in parameters


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (f"height = 1.75\n{CUFF}", "height = 175"),
        (f"age = 9\n{CUFF}", "those of adults"),
        ("[cuff]\nsystolic = 80\ndiastolic = 120", "systolic pressure is the higher"),
        ("[cuff]\nsystolic = 17\ndiastolic = 11", "in mmHg"),
        (WRIST.replace("radial", "wrist"), "aortic_root, carotid, brachial, radial, finger"),
        (f"[inflow]\nheart_rate = 50\n{WRIST}", "50 beats a minute.*75 a minute"),
        (f"[inflow]\nejection_time = 280\n{CUFF}", "times in s"),
    ],
)
def test_bad_input_names_its_cause(keys, words):
    record_wrist()
    with pytest.raises(InputError, match=words):
        load(BODY + keys)


def test_a_shape_drives_any_network():
    Path("net.csv").write_text(
        "name,parent,length,radius,stiffness,R1,R2,C\ntube,,30,1.2,4e5,100,1500,9e-4"
    )
    keys = '[network]\nfile = "net.csv"\n[inflow]\nheart_rate = 60\nstroke_volume = "beat"\n'
    study = load(f"{keys}[parameters.beat]\nbounds = [40, 120]\n")
    for volume in (50, 75):
        mean = study.simulate({"beat": volume}).pressure.mean()
        assert mean == pytest.approx(volume * 1600 / 1333.22, rel=0.01)
    with pytest.raises(InputError, match=r"Define that under \[parameters.beat\]"):
        load(keys)


def test_a_stenosis_and_a_state_work_on_the_body():
    stenosis = '[[stenosis]]\nvessel = "left_femoral"\nlength = 2\nseverity = "narrowing"\n'
    state = "[parameters.narrowing]\nfixed = 0.95\n[states.stent]\nset = { narrowing = 0 }\n"
    study = load(f"{BODY}age = 65\n{stenosis}{state}")
    before, after = (
        study.simulate(at=["ankle", "brachial"], state=own).pressure.max(axis=1)
        for own in (None, "stent")
    )
    assert before[0] / before[1] < 0.9 < after[0] / after[1]  # the ankle-brachial index


@pytest.mark.parametrize("preset", [BODY, LUNG])
def test_a_written_preset_solves_as_it_did(preset):
    shape = "[inflow]\nheart_rate = 70\n" + "".join(
        f"{name} = {value}\n" for name, value in zip(NUMBERS, (70, 0.3, 0.08, 1, 3), strict=True)
    )
    before = load(f"{preset}age = 55\n{shape}").simulate().pressure
    keys = emuinfer.write_network("study.toml", "table.csv")
    after = load(f'[network]\nfile = "table.csv"\n{shape}{keys}').simulate().pressure
    assert np.abs(after - before).max() < 0.5


@pytest.mark.slow
def test_a_cuff_alone_marks_what_it_cannot_know():
    study = load(f"{BODY}age = 62\nheight = 172\n{CUFF}[states.fast]\nperiod = 0.6\n")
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
    result = emuinfer.infer(load(f"{BODY}age = 50\n{WRIST}"), min_ess=100)
    assert result.derived["central_systolic_pressure"]["data_share"] > 0.5
    assert "central_systolic_pressure" not in result.prior_led
    assert "stroke_volume" in result.prior_led


@pytest.mark.slow
def test_the_sample_lung_gives_back_its_resistance():
    assert emuinfer_command("init", "lung", "--example", "lung").returncode == 0
    study = Study.load("lung/study.toml")
    result = emuinfer.infer(study, min_ess=100, out="out")
    found = json.loads(Path("out/summary.json").read_text("utf-8"))["models"]["person"]["derived"]
    assert result.verdict == "good"
    assert (
        found["vascular_resistance"]["lower"] < 0.45 < found["vascular_resistance"]["upper"] < 0.6
    )
    assert found["stroke_volume"]["lower"] < 55 < found["stroke_volume"]["upper"]
    assert "flow_main_pulmonary" in emuinfer.suggest(study, out="out").candidates


@pytest.mark.slow
def test_a_place_where_the_noise_would_have_to_be_huge_has_little_mass(shared):
    """Without the noise's own volume, such places of this catheter seem to hold a fifth."""
    path = shared / "data/heart/rhc_3.csv"
    wedge = np.loadtxt(path, delimiter=",", skiprows=1)[:, 4].mean()
    keys = f"{LUNG}[pressure]\nfile = '{path}'\ncolumn = 'pa_mmHg'\n[outlets]\npressure = {wedge}\n"
    output = '[[measurement]]\nquantity = "cardiac_output"\nvalue = 4.0\nsd = 0.4\n'
    result = emuinfer.infer(load(keys + output), min_ess=100)
    resistance = result.derived["vascular_resistance"]
    assert result.verdict == "good" and resistance["lower"] < 0.683 < resistance["upper"]
