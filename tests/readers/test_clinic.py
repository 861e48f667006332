"""Recordings as a scanner and a catheter leave them."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

import emuinfer
from emuinfer import InputError
from tests.readers import human
from tests.readers.human import assert_beat

P, Q = 'file = "p.csv"\n', 'file = "q.csv"\n'


def write(name, times, values):
    unit = {"p": "pressure (mmHg)", "q": "flow (ml/s)"}[name]
    human.write(f"{name}.csv", times, values, header=f"time (s),{unit}")


def beats(count, period=0.8, step=0.005):
    times = np.arange(round(count * period / step)) * step
    return times, human.pressure(times / period)


def notes_of(study):
    return " ".join(study.inputs.notes)


@pytest.mark.parametrize("rounding", [np.round, np.floor])
@pytest.mark.parametrize(
    ("frames", "period"), [(20, 0.85), (30, 0.8), (25, 0.937), (16, 0.71), (40, 1.1)]
)
def test_rounded_times_are_even_times(frames, period, rounding):
    phases = np.arange(frames) / frames
    write("q", rounding(1000 * period * phases) / 1000, human.flow(phases).round(3))
    write("p", *beats(1, period, period / 200))
    inflow = human.study(P, Q).inputs.model.inflow
    assert inflow.period == pytest.approx(period, rel=3e-4)
    np.testing.assert_allclose(inflow.times / inflow.period, phases, atol=1e-3)


@pytest.mark.parametrize("count", [1, 12])
@pytest.mark.parametrize("frames", [12, 20, 160])
@pytest.mark.parametrize("period", [0.7, 0.775, 0.81, 0.83, 0.86, 0.95])
def test_periods_that_differ_never_pass_in_silence(period, frames, count):
    phases = np.arange(frames) / frames
    write("q", 0.8 * phases, 5 + human.flow(phases + 0.1))
    write("p", *beats(count, period, 0.002))
    try:
        told = notes_of(human.study(P, Q))
    except InputError as error:
        told = str(error)
    assert "stretch" in told


@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("period", [0.6, 0.73, 1.05])
@pytest.mark.parametrize("stated", ["", "period = 0.8"])
def test_another_heart_rate_is_refused_and_then_stretched(period, count, stated):
    times = np.linspace(0, 0.8, 81)
    write("q", times, human.flow(times / 0.8))
    write("p", *beats(count, period))
    with pytest.raises(InputError, match=r"stretch = true under \[pressure\]"):
        human.study(P, Q + stated)
    study = human.study(P + "stretch = true", Q + stated)
    assert_beat(study.inputs.pressure, tolerance=0.01)
    assert f"lasts {period} s, and is stretched by" in notes_of(study)


def test_the_inflow_may_be_stretched_to_the_pressure():
    times = np.linspace(0, 1, 81)
    write("q", times, human.flow(times))
    write("p", *beats(1))
    assert_beat(human.study(P, Q + "stretch = true").inputs.model.inflow, human.flow)


@pytest.mark.parametrize(("first", "last"), [(0, 0.64), (0, 0.75), (0.02, 0.54)])
def test_gated_frames_are_bridged_across_diastole(first, last):
    times = np.linspace(first, last, 24)
    write("q", times, human.flow(times / 0.8))
    write("p", *beats(1))
    study = human.study(P, Q + "period = 0.8")
    assert "bridged" in notes_of(study)
    mean = human.flow(np.arange(1000) / 1000).mean()
    assert study.describe()["inflow"]["mean"] == pytest.approx(mean, rel=0.01)
    assert_beat(study.inputs.pressure.shifted(first), tolerance=0.002)


def test_frames_that_end_in_systole_are_refused():
    times = np.linspace(0, 0.2, 20)
    write("q", times, human.flow(times / 0.8))
    with pytest.raises(InputError, match="periods disagree"):
        human.study(None, Q + "period = 0.8")


@pytest.mark.parametrize(("time", "jump"), [(12.75, 15), (5.1, -12), (19.9, 25)])
def test_a_jump_is_refused_with_its_time_and_windows_that_mend_it(time, jump):
    times, pressure = beats(30)
    write("p", times, pressure + jump * (times > time) + np.sin(1.3 * times))
    with pytest.raises(InputError, match="jumps by") as caught:
        human.study(P)
    assert float(re.search(r"about ([\d.]+) s", str(caught.value))[1]) == pytest.approx(
        time, abs=0.2
    )
    windows = re.findall(r"\[[\d.]+, [\d.]+\]", str(caught.value))
    for window, level in zip(windows, (0, jump), strict=True):
        found = human.measured("p.csv", f"window = {window}")
        assert_beat(found, lambda phases, level=level: human.pressure(phases) + level, 0.025)


def test_a_drift_and_a_passing_jump_are_noted_but_breathing_is_not():
    times, pressure = beats(40)
    for change, note in (
        (0.3 * times, r"drifts by \+9"),
        (5.0 * ((times > 8) & (times < 16)), "jumps by .* at about 8.*back at about 1[56]"),
        (4 * np.sin(2 * np.pi * times / 4.3), "^(?!.*level)"),
    ):
        write("p", times, pressure + change)
        assert re.search(note, notes_of(human.study(P)))


@pytest.mark.parametrize("every", [3, 4, 5])
@pytest.mark.parametrize("size", [4, 10, 18])
@pytest.mark.parametrize("count", [12, 60])
def test_a_ventilators_baseline_is_averaged_out(every, size, count):
    times, pressure = beats(count - count % every)
    write("p", times, pressure + size * np.sin(2 * np.pi * times / (0.8 * every) + 1))
    assert_beat(human.measured("p.csv"), tolerance=0.04)


@pytest.mark.parametrize("start", [8.0, 8.31, 8.55])
@pytest.mark.parametrize("length", [0.8, 7])
def test_a_window_keeps_the_phase_of_the_recording(start, length):
    write("p", *beats(30))
    assert_beat(human.measured("p.csv", f"window = [{start}, {start + length}]"), tolerance=0.02)


def test_a_window_may_set_the_phase_of_a_recording_that_starts_anywhere():
    times, pressure = beats(30)
    write("p", times[70:], pressure[70:])
    assert_beat(human.measured("p.csv", "window = [8, 16]"), tolerance=0.005)


@pytest.mark.parametrize("seed", range(4))
def test_an_irregular_rhythm_is_refused_with_a_beat_to_choose(seed):
    onsets = np.cumsum([0, *np.random.default_rng(seed).uniform(0.45, 1.25, 30)])
    times = np.arange(0, onsets[-1], 0.005)
    pulses = sum(human.pulse((times - own) / 0.8) for own in [-1.6, -0.8, *onsets])
    write("p", times, 75 + pulses)
    with pytest.raises(InputError, match="does not repeat") as caught:
        human.study(P)
    window = re.search(r"window = \[.*?\]", str(caught.value))[0]
    assert_beat(human.measured("p.csv", f"{window}\nstretch = true"), tolerance=0.15)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("window = [3, 2]", "later end"),
        ("window = [40, 50]", "runs from 0 to 3.995 s"),
        ("window = 3", "list"),
    ],
)
def test_a_meaningless_window_is_refused(keys, message):
    write("p", *beats(5))
    with pytest.raises(InputError, match=message):
        human.measured("p.csv", keys)


def test_a_velocity_becomes_a_flow_through_the_listed_area():
    times = np.linspace(0, 0.8, 81)
    human.write("v.csv", times, human.flow(times / 0.8) / (169 * np.pi), header="t (s),v (m/s)")
    inflow = human.study(None, 'file = "v.csv"\nquantity = "velocity"').inputs.model.inflow
    assert_beat(inflow, human.flow)


def test_an_instrument_responds_as_a_second_order_system():
    write("p", *beats(1))
    study = human.study(P + 'response = { frequency = "hertz", damping = 0.3 }', keys=FREE)
    true = study.simulate(points=3200)
    omega, times = 2 * np.pi * 7, np.arange(3 * 3200) * true.times[1]
    expected = lsim(([omega**2], [1, 0.6 * omega, omega**2]), np.tile(true.pressure[0], 3), times)[
        1
    ]
    np.testing.assert_allclose(
        study.simulator("m")(np.array([[7.0, 1.0]]))[0], expected[6400::20], atol=0.01
    )
    assert np.abs(expected[6400:] - true.pressure[0]).max() > 2


FREE = """
[parameters.hertz]
bounds = [3, 30]
[parameters.gain]
scales = "inflow"
bounds = [0.7, 1.4]
[models.m]
parameters = ["hertz", "gain"]
"""


def test_an_uncertain_inflow_is_scaled_and_its_loads_are_not():
    write("p", *beats(1))
    study = human.study(P + 'response = { frequency = "hertz", damping = 0.3 }', keys=FREE)
    plain, scaled = (study.simulate({"gain": gain}) for gain in (1, 1.2))
    np.testing.assert_allclose(scaled.flow, 1.2 * plain.flow, atol=0.05)
    assert scaled.pressure.mean() == pytest.approx(1.2 * plain.pressure.mean(), rel=0.002)


@pytest.mark.slow
def test_a_damped_catheter_is_seen_through(shared):
    folder = shared / "cases/files/damped_catheter_green"
    text = (folder / "study.toml").read_text().replace('file = "', f'file = "{folder.as_posix()}/')
    Path("s.toml").write_text(text + "response = { frequency = 6, damping = 1.5 }")
    result = emuinfer.infer(
        emuinfer.Study.load("s.toml"), "4d", noise="auto", min_ess=200, runs_dir=None
    )
    assert result.derived["pulse_wave_speed"]["mean"] == pytest.approx(5.10, rel=0.03)


def test_the_picture_shows_the_beats_that_were_dropped():
    times, pressure = beats(12)
    write("p", times, pressure + 30 * ((times > 4.3) & (times < 4.5)))
    raw = emuinfer.draw_inputs(human.study(P)).subfigs[0].axes[1]
    colours = [tuple(own) for own in raw.collections[0].get_facecolor()]
    assert [number for number, own in enumerate(colours) if own != colours[0]] == [4, 5, 6]
