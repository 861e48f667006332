"""All recordings get one period, or the disagreement is refused."""

import re

import numpy as np
import pytest

from emuinfer import InputError
from tests.readers import human, mouse
from tests.readers.human import (
    FLOW_FILE,
    PERIOD,
    PRESSURE_FILE,
    assert_beat,
    ejection_train,
    measured,
    notes_of,
    pressure_beats,
    study,
    write,
    write_signal,
)


def alternating(beats, weak):
    times = np.arange(0, beats * PERIOD, 0.01)
    onsets = np.arange(-8.0, beats + 1)
    return times, ejection_train(onsets, np.where(onsets % 2, weak, 1.0), times)


def test_very_unequal_beats_need_a_guide():
    times, (flow, pressure) = alternating(8, 0.3)
    write("q.csv", times, flow)
    write("p.csv", times, pressure)
    with pytest.raises(InputError, match=r"4 beats of 1.6 s or 8 beats of 0.8 s. Set period"):
        study(inflow='file = "q.csv"')
    guided = study(inflow='file = "q.csv"\nperiod = 0.8').inputs.model.inflow
    assert_beat(guided, lambda phase: 0.65 * human.flow(phase), 0.01)
    assert measured("p.csv").times.size == 80  # by the inflow's period


def test_two_unequal_beats_are_not_taken_for_one():
    times, (flow, _) = alternating(2, 0.7)
    write("q.csv", times, flow)
    try:
        assert study(inflow='file = "q.csv"').describe()["period"] == pytest.approx(0.8, rel=0.01)
    except InputError as error:
        assert "2 beats of 0.8 s" in str(error)


@pytest.mark.parametrize("period", [0.4, 0.6, 1.6, 2.4])
def test_a_period_that_the_beats_contradict_is_refused(period):
    times, (flow, _) = alternating(12, 0.8)
    write("q.csv", times, flow)
    with pytest.raises(InputError, match=r"periods disagree|does not repeat"):
        study(inflow=f'file = "q.csv"\nperiod = {period}')


def test_an_irregular_rhythm_is_refused():
    onsets = np.cumsum(np.tile([0.6, 1.5, 0.9, 0.62, 1.3, 1.9, 0.7, 1.1, 0.65, 1.6], 2)[:17]) - 2
    times = np.arange(0, 9, 0.005)
    write("q.csv", times, ejection_train(onsets, np.ones(17), times)[0])
    with pytest.raises(InputError, match="steady part"):
        study(inflow='file = "q.csv"')


def test_a_flat_end_that_may_lack_its_last_step_is_noted():
    times = np.arange(20) * 0.04
    write("q.csv", times, human.flow(times / PERIOD).round(3))
    assert "at 0.76 s. If the beat goes on" in study(inflow='file = "q.csv"').inputs.notes[0]
    assert study().inputs.notes == ()


def test_a_repeated_first_value_means_both_ends():
    write("q.csv", mouse.flow(np.append(mouse.TIMES, 0.0)))
    assert mouse.load("period = 0.11").model.inflow.times[-1] == pytest.approx(mouse.PERIOD)
    assert mouse.load("period = 0.11\nendpoint = false").model.inflow.times[-1] == pytest.approx(
        mouse.PERIOD * 110 / 111
    )


@pytest.mark.parametrize("count", [1, 12])
@pytest.mark.parametrize("frames", [12, 20, 160])
@pytest.mark.parametrize("period", [0.7, 0.775, 0.81, 0.83, 0.86, 0.95])
def test_periods_that_differ_never_pass_in_silence(period, frames, count):
    phases = np.arange(frames) / frames
    write_signal("q", 0.8 * phases, 5 + human.flow(phases + 0.1))
    write_signal("p", *pressure_beats(count, period, 0.002))
    try:
        message = notes_of(human.study(PRESSURE_FILE, FLOW_FILE))
    except InputError as error:
        message = str(error)
    assert "stretch" in message


@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("period", [0.6, 0.73, 1.05])
@pytest.mark.parametrize("stated", ["", "period = 0.8"])
def test_another_heart_rate_is_refused_and_then_stretched(period, count, stated):
    times = np.linspace(0, 0.8, 81)
    write_signal("q", times, human.flow(times / 0.8))
    write_signal("p", *pressure_beats(count, period))
    with pytest.raises(InputError, match=r"stretch = true under \[pressure\]"):
        human.study(PRESSURE_FILE, FLOW_FILE + stated)
    study = human.study(PRESSURE_FILE + "stretch = true", FLOW_FILE + stated)
    assert_beat(study.inputs.pressure, tolerance=0.01)
    assert f"lasts {period} s, and is stretched by" in notes_of(study)


def test_the_inflow_may_be_stretched_to_the_pressure():
    times = np.linspace(0, 1, 81)
    write_signal("q", times, human.flow(times))
    write_signal("p", *pressure_beats(1))
    assert_beat(
        human.study(PRESSURE_FILE, FLOW_FILE + "stretch = true").inputs.model.inflow, human.flow
    )


def test_frames_that_end_in_systole_are_refused():
    times = np.linspace(0, 0.2, 20)
    write_signal("q", times, human.flow(times / 0.8))
    with pytest.raises(InputError, match="periods disagree"):
        human.study(None, FLOW_FILE + "period = 0.8")


@pytest.mark.parametrize("seed", range(4))
def test_an_irregular_rhythm_is_refused_with_a_beat_to_choose(seed):
    onsets = np.cumsum([0, *np.random.default_rng(seed).uniform(0.45, 1.25, 30)])
    times = np.arange(0, onsets[-1], 0.005)
    pulses = sum(human.pulse((times - onset) / 0.8) for onset in [-1.6, -0.8, *onsets])
    write_signal("p", times, 75 + pulses)
    with pytest.raises(InputError, match="does not repeat") as caught:
        human.study(PRESSURE_FILE)
    window = re.search(r"window = \[.*?\]", str(caught.value))[0]
    assert_beat(human.measured("p.csv", f"{window}\nstretch = true"), tolerance=0.15)
