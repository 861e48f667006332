"""A study with a heart: its keys, its measurements and its result."""

import re
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.haemodynamics.ventricle import Ventricle
from tests.study.studies import HEART, MOUSE_TUBE, TUBE_KEYS, load_tube, record_beat
from tests.support import emuinfer_command

VOLUME = '[[measurement]]\nquantity = "ventricle_volume"\nfile = "beat.csv"\n'


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (HEART + '[inflow]\nfile = "q.csv"', r"both \[heart\] and \[inflow\]"),
        (HEART + '[[inlet]]\nvessel = "a"\nfile = "q.csv"', r"both \[heart\] and an \[\[inlet"),
        (HEART + "min_elastance = 3", "min_elastance is 3, and must be below max_elastance"),
        (HEART + "leak_area = 5", "leak_area is 5 cm², and must be below valve_area"),
        (HEART + "relaxation_time = 350", "shares of the beat"),
        (HEART + "unstressed_volume = 10000", "µl"),
        (HEART + 'valve_area = "area"', r"Define that under \[parameters.area\]"),
        ("[heart]", r"Set heart_rate or period under \[heart\]"),
        (HEART + "[states.s.heart]\nleak_area = 5", "In state 's', leak_area is 5"),
        (HEART + "[states.s]\nset = { valve_area = -1 }", "sets valve_area. Give positive"),
        (HEART + '[states.s.inflow]\nfile = "q.csv"', r"under \[states.s.heart\]"),
        (
            HEART + '[[measurement]]\nquantity = "ejection_fraction"\nvalue = 55\nsd = 5',
            "as fractions",
        ),
        (
            "[inflow]\nperiod = 0.8\nstroke_volume = 70\n"
            '[[measurement]]\nquantity = "ejection_fraction"\nvalue = 0.5\nsd = 0.05',
            r"is of a heart. Add \[heart\]",
        ),
    ],
)
def test_a_bad_heart_names_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        load_tube(keys)


def test_a_lung_takes_no_left_ventricle():
    with pytest.raises(InputError, match="left ventricle does not feed human-pulmonary"):
        load_tube('[heart]\nside = "left"', head='network.preset = "human-pulmonary"\n')


def test_a_mouses_volumes_are_read_in_microlitres_and_never_as_millilitres():
    study = load_tube("[heart]\nperiod = 0.1\n", MOUSE_TUBE)
    beat = study.simulate(points=50)
    assert "scaled to its small artery" in " ".join(study.inputs.notes)
    assert 0.01 < np.ptp(beat.ventricle_volume) < 0.04
    for label, keys in (("lv_ul", ""), ("volume (µl)", ""), ("lv", 'unit = "ul"')):
        record_beat(f"time_s,{label}", beat.times, 1000 * beat.ventricle_volume)
        (measurement,) = load_tube(
            f"[heart]\nperiod = 0.1\n{VOLUME}{keys}", MOUSE_TUBE
        ).inputs.measurements
        np.testing.assert_allclose(measurement.waveform.values, beat.ventricle_volume)
    with pytest.raises(InputError, match=r"Is it in µl\? Set its unit"):
        load_tube(f"[heart]\nperiod = 0.1\n{VOLUME}", MOUSE_TUBE)
    with pytest.raises(InputError, match="often quoted in µl"):
        load_tube("[heart]\nperiod = 0.1\nmax_elastance = 6\nmin_elastance = 0.25", MOUSE_TUBE)


def test_a_heart_answers_to_stiffer_arteries_and_loads_follow_a_measured_output():
    study = load_tube(HEART)
    soft, stiff = study.simulate({"f": 5e5}), study.simulate({"f": 2e6, "c": 1.5})
    assert stiff.flow.mean() < 0.95 * soft.flow.mean()
    Path("bare.csv").write_text("name,parent,length,radius\na,,40,1.2")
    keys = HEART + "[windkessel]\nmean_pressure = 90\ntime_constant = 1.2\n"
    keys += '[[measurement]]\nquantity = "cardiac_output"\nvalue = 3.6\nsd = 0.3'
    loads = load_tube(keys, head=TUBE_KEYS.replace("tube", "bare")).describe()["windkessel"]
    assert loads["resistance"] == pytest.approx(90 / 60, rel=1e-3)


@pytest.mark.slow
def test_a_narrow_valve_is_found_and_its_relief_is_predicted():
    truth = load_tube(f"{HEART}valve_area = 0.9\nmax_elastance = 2.2").simulate(points=100)
    noise = np.random.default_rng(0).standard_normal((2, 100))
    record_beat(
        "time,lv,aorta",
        truth.times,
        *np.array([truth.ventricle_pressure, truth.pressure[0]]) + noise,
    )
    keys = f"""{HEART}valve_area = "area"\nmax_elastance = "strength"
[pressure]\nfile = "beat.csv"\ncolumn = "aorta"
[[measurement]]\nquantity = "ventricle_pressure"\nfile = "beat.csv"\ncolumn = "lv"
[parameters.area]\nbounds = [0.4, 3.5]\n[parameters.strength]\nbounds = [1, 5]
[models.m]\nparameters = ["area", "strength"]\n[states.mended]\nset = {{ valve_area = 3.5 }}"""
    result = emuinfer.infer(load_tube(keys), min_ess=200, out="out", runs_dir=None)
    for name, value in (("area", 0.9), ("strength", 2.2)):
        assert (
            abs(result.posterior[name].mean - value) < 3 * result.posterior[name].sd < 0.05 * value
        )
    change = result.states["mended"]["change"]
    assert change["valve_mean_drop"]["upper"] < -15
    assert change["cardiac_output"]["lower"] > 0
    (held,) = (finding.text for finding in result.findings if finding.code == "held-fixed")
    assert "the contractility" in held
    assert "the valve" not in held
    stored = emuinfer.load("out")
    np.testing.assert_allclose(
        stored.predictions.ventricle["ventricle_volume_median"],
        np.interp(stored.predictions.times, truth.times, truth.ventricle_volume),
        rtol=0.02,
    )
    assert len(stored.plot("heart-mended").axes) == 3
    assert re.search("Ejection fraction.*Coupling", Path("out/report.html").read_text(), re.S)
    assert emuinfer_command("simulate", "study.toml", "--out", "b.csv").returncode == 0
    assert Path("b.csv").read_text().startswith("time,pressure,flow,area,ventricle_pressure,")


def test_a_source_resistance_lowers_the_pressure_as_the_law_says_and_blunts_the_flow():
    plain, resisting = (
        load_tube(f"{HEART}source_resistance = {size}").simulate() for size in (0, 5e-4)
    )
    elastance = Ventricle().chamber.elastance(resisting.times / 0.8)
    expected = elastance * (resisting.ventricle_volume - 10) * (1 - 5e-4 * resisting.flow[0])
    assert np.abs(resisting.ventricle_pressure - expected)[10:-10].max() < 0.5
    assert resisting.flow.max() < 0.85 * plain.flow.max()
