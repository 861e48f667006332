"""Recordings of many beats give one beat of the right length, or a refusal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuinfer import InputError
from tests.readers import human
from tests.readers.human import PERIOD, assert_beat, measured, study, write


def train(onsets, sizes, times):
    """Return flow and pressure for ejections at the given onsets, in periods."""
    since = times[:, None] / PERIOD - np.asarray(onsets)
    flow = np.where((since > 0) & (since < 0.6), human.flow(since), 0) @ sizes
    return flow, 75 + human.pulse(since) @ sizes


def rhythm(kind, beats, rng):
    onsets, sizes = np.arange(-8.0, beats + 2), np.ones(beats + 10)
    if kind == "alternating":
        sizes += rng.uniform(0.05, 0.25) * (-1) ** onsets
    if kind == "breathing":
        onsets = onsets + 0.03 * np.sin(onsets * 2 * np.pi / rng.uniform(3, 6))
    if kind == "ectopic":
        odd = 8 + rng.integers(2, beats - 2)
        onsets[odd] -= rng.uniform(0.3, 0.45)
        sizes[odd] = rng.uniform(0, 0.7)
    return onsets, sizes


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["steady", "alternating", "breathing", "ectopic"]),
    st.sampled_from(["timed", "untimed", "stated", "together", "inflow alone"]),
    st.sampled_from([25, 125, 500]),
    st.integers(0, 2**32),
)
@pytest.mark.slow
def test_unsteady_beats_give_their_own_period(kind, setting, rate, seed):
    rng = np.random.default_rng(seed)
    beats, start = int(rng.integers(8, 20)), rng.uniform(0, 1)
    times = np.arange(0, (beats - 1) * PERIOD, 1 / rate) + start * PERIOD
    flow, pressure = train(*rhythm(kind, beats, rng), times)
    if kind == "breathing":
        pressure += rng.uniform(3, 15) * np.sin(2 * np.pi * times / rng.uniform(3, 5))
    pressure += rng.normal(0, 0.3, times.size)
    write("both.csv", times, flow, pressure, header="time,flow,pressure")
    write("bare.csv", pressure)
    both = 'file = "both.csv"'
    if setting == "inflow alone":
        found, signal = study(inflow=both).inputs.model.inflow, human.flow
    else:
        keys = {"untimed": 'file = "bare.csv"', "stated": f"{both}\nperiod = 0.8"}.get(
            setting, both
        )
        found = study(keys, both if setting == "together" else None).inputs.pressure
        signal = human.pressure
    assert found.period == pytest.approx(PERIOD, rel=0.02)
    assert found.times.size == pytest.approx(rate * PERIOD, rel=0.03, abs=1)
    phases = found.times / found.period
    misfits = [np.std(found.values - signal(phases + lag)) for lag in np.arange(0, 1, 0.005)]
    assert min(misfits) < 0.2 * np.std(signal(phases))
    if setting != "timed" and setting != "stated":  # those are moved to the inflow's clock
        assert abs((np.argmin(misfits) * 0.005 - start + 0.5) % 1 - 0.5) < 0.06


def test_an_ectopic_beat_is_left_out_of_the_average():
    onsets, sizes = np.arange(-8.0, 14), np.ones(22)
    onsets[13], sizes[13] = 4.6, 0.5
    times = np.arange(0, 12 * PERIOD, 0.004)
    write("q.csv", times, train(onsets, sizes, times)[0])
    inputs = study(inflow='file = "q.csv"').inputs
    assert_beat(inputs.model.inflow, human.flow, 0.005)
    assert "12 whole beats of 0.8 s, of which 9 regular" in inputs.notes[0]


def alternating(beats, weak):
    times = np.arange(0, beats * PERIOD, 0.01)
    onsets = np.arange(-8.0, beats + 1)
    return times, train(onsets, np.where(onsets % 2, weak, 1.0), times)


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


def test_a_little_more_than_one_beat_is_cut_to_one():
    times = np.arange(0, 1.4 * PERIOD, 0.004)
    write("q.csv", times, human.flow(times / PERIOD))
    assert_beat(study(inflow='file = "q.csv"').inputs.model.inflow, human.flow, 0.01)


@pytest.mark.parametrize("period", [0.4, 0.6, 1.6, 2.4])
def test_a_period_that_the_beats_contradict_is_refused(period):
    times, (flow, _) = alternating(12, 0.8)
    write("q.csv", times, flow)
    with pytest.raises(InputError, match=r"periods disagree|does not repeat"):
        study(inflow=f'file = "q.csv"\nperiod = {period}')


def test_an_irregular_rhythm_is_refused():
    onsets = np.cumsum(np.tile([0.6, 1.5, 0.9, 0.62, 1.3, 1.9, 0.7, 1.1, 0.65, 1.6], 2)[:17]) - 2
    times = np.arange(0, 9, 0.005)
    write("q.csv", times, train(onsets, np.ones(17), times)[0])
    with pytest.raises(InputError, match="steady part"):
        study(inflow='file = "q.csv"')


@pytest.mark.parametrize("beats", [1, 6])
def test_a_second_wave_is_not_a_beat(beats):
    def triphasic(phases):
        waves = ((0.15, 400), (0.33, -150), (0.6, 70))
        return 40 + sum(size * np.exp(-(((phases % 1 - at) / 0.06) ** 2)) for at, size in waves)

    times = np.arange(100 * beats + 1) * PERIOD / 100
    write("q.csv", times, triphasic(times / PERIOD))
    assert_beat(study(inflow='file = "q.csv"\nendpoint = true').inputs.model.inflow, triphasic)


def test_a_flat_end_that_may_lack_its_last_step_is_noted():
    times = np.arange(20) * 0.04
    write("q.csv", times, human.flow(times / PERIOD).round(3))
    assert "at 0.76 s. If the beat goes on" in study(inflow='file = "q.csv"').inputs.notes[0]
    assert study().inputs.notes == ()


@pytest.mark.parametrize("seed", range(30))
def test_a_smooth_pulse_needs_no_upstroke(seed):
    """It may rise in two equal steps, as behind a damped line. The rate and the level wander."""
    rng = np.random.default_rng(seed)
    sizes, shifts = rng.uniform([15, 0, 0], [15, 9, 4]), rng.uniform(0, 2 * np.pi, 3)

    def smooth(phases):
        return 92 + np.cos(2 * np.pi * np.outer(phases, [1, 2, 3]) + shifts) @ sizes

    times = np.arange(0, rng.integers(8, 25) * PERIOD, 1 / rng.choice([50, 250]))
    pressure = smooth(times / PERIOD + 0.02 * np.sin(1.5 * times)) + 2 * np.sin(1.3 * times)
    write("p.csv", times, pressure + rng.normal(0, 0.3, times.size))
    found = measured("p.csv")
    lags = np.linspace(-0.03, 0.03, 61)  # by which the wandering rate may move the start
    assert min(np.std(found.values - smooth(found.times / PERIOD + lag)) for lag in lags) < 0.4
