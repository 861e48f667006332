"""Recordings of many beats are cut and averaged."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emuinfer
from tests.readers import human, mouse
from tests.readers.human import (
    PERIOD,
    PRESSURE_FILE,
    assert_beat,
    ejection_train,
    measured,
    pressure_beats,
    study,
    write,
    write_signal,
)


def rhythm(kind, beats, rng):
    onsets, sizes = np.arange(-8.0, beats + 2), np.ones(beats + 10)
    if kind == "alternating":
        sizes += rng.uniform(0.05, 0.25) * (-1) ** onsets
    if kind == "breathing":
        onsets = onsets + 0.03 * np.sin(onsets * 2 * np.pi / rng.uniform(3, 6))
    if kind == "ectopic":
        ectopic = 8 + rng.integers(2, beats - 2)
        onsets[ectopic] -= rng.uniform(0.3, 0.45)
        sizes[ectopic] = rng.uniform(0, 0.7)
    return onsets, sizes


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["steady", "alternating", "breathing", "ectopic"]),
    st.sampled_from(["timed", "untimed", "stated", "together", "inflow alone"]),
    st.sampled_from([25, 125, 500]),
    st.integers(0, 2**32),
)
@pytest.mark.slow
def test_unsteady_beats_give_the_mean_period(kind, setting, rate, seed):
    rng = np.random.default_rng(seed)
    beats, start = int(rng.integers(8, 20)), rng.uniform(0, 1)
    times = np.arange(0, (beats - 1) * PERIOD, 1 / rate) + start * PERIOD
    flow, pressure = ejection_train(*rhythm(kind, beats, rng), times)
    if kind == "breathing":
        pressure += rng.uniform(3, 15) * np.sin(2 * np.pi * times / rng.uniform(3, 5))
    pressure += rng.normal(0, 0.3, times.size)
    write("both.csv", times, flow, pressure, header="time,flow,pressure")
    write("bare.csv", pressure)
    both = 'file = "both.csv"'
    if setting == "inflow alone":
        beat, signal = study(inflow=both).inputs.model.inflow, human.flow
    else:
        special_keys = {"untimed": 'file = "bare.csv"', "stated": f"{both}\nperiod = 0.8"}
        keys = special_keys.get(setting, both)
        beat = study(keys, both if setting == "together" else None).inputs.pressure
        signal = human.pressure
    assert beat.period == pytest.approx(PERIOD, rel=0.02)
    assert beat.times.size == pytest.approx(rate * PERIOD, rel=0.03, abs=1)
    phases = beat.times / beat.period
    misfits = [np.std(beat.values - signal(phases + lag)) for lag in np.arange(0, 1, 0.005)]
    assert min(misfits) < 0.2 * np.std(signal(phases))
    if setting not in ("timed", "stated"):  # those are moved to the inflow's clock
        assert abs((np.argmin(misfits) * 0.005 - start + 0.5) % 1 - 0.5) < 0.06


def test_an_ectopic_beat_is_left_out_of_the_average():
    onsets, sizes = np.arange(-8.0, 14), np.ones(22)
    onsets[13], sizes[13] = 4.6, 0.5
    times = np.arange(0, 12 * PERIOD, 0.004)
    write("q.csv", times, ejection_train(onsets, sizes, times)[0])
    inputs = study(inflow='file = "q.csv"').inputs
    assert_beat(inputs.model.inflow, human.flow, 0.005)
    assert "12 whole beats of 0.8 s, of which 9 regular" in inputs.notes[0]


def test_a_little_more_than_one_beat_is_cut_to_one():
    times = np.arange(0, 1.4 * PERIOD, 0.004)
    write("q.csv", times, human.flow(times / PERIOD))
    assert_beat(study(inflow='file = "q.csv"').inputs.model.inflow, human.flow, 0.01)


@pytest.mark.parametrize("beats", [1, 6])
def test_a_second_wave_is_not_a_beat(beats):
    def triphasic(phases):
        waves = ((0.15, 400), (0.33, -150), (0.6, 70))
        return 40 + sum(size * np.exp(-(((phases % 1 - at) / 0.06) ** 2)) for at, size in waves)

    times = np.arange(100 * beats + 1) * PERIOD / 100
    write("q.csv", times, triphasic(times / PERIOD))
    assert_beat(study(inflow='file = "q.csv"\nendpoint = true').inputs.model.inflow, triphasic)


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
    beat = measured("p.csv")
    lags = np.linspace(-0.03, 0.03, 61)  # by which the wandering rate may move the start
    assert min(np.std(beat.values - smooth(beat.times / PERIOD + lag)) for lag in lags) < 0.4


@pytest.mark.parametrize("beats", [2, 7.4, 60])
def test_many_noisy_beats_are_averaged(beats):
    rng = np.random.default_rng(1)
    times = np.arange(0, beats * mouse.PERIOD, 0.00037)
    noisy = (
        mouse.flow(times) + rng.normal(0, 0.001, times.size),
        mouse.pressure(times) + rng.normal(0, 0.02, times.size),
    )
    write("q.csv", 3 + times, *noisy, header="time,flow,pressure")
    inputs = mouse.load(measured='file = "q.csv"')
    assert f"holds {int(beats)} whole beats" in inputs.notes[0]
    mouse.assert_beat(inputs.model.inflow, mouse.flow, 0.015)
    mouse.assert_beat(inputs.pressure, mouse.pressure, 0.015)


def test_beats_of_varying_length_are_not_smeared():
    lengths = mouse.PERIOD * (1 + 0.04 * np.sin(np.arange(21) * 2 * np.pi / 7))
    times = np.arange(0, lengths.sum() + 0.01, 0.0004)
    phases = np.interp(times, np.cumsum([0, *lengths, mouse.PERIOD]), np.arange(23) * mouse.PERIOD)
    write("q.csv", times, mouse.flow(phases))
    mouse.assert_beat(mouse.load().model.inflow, mouse.flow, 0.04)


def test_the_picture_shows_the_beats_that_were_dropped():
    times, pressure = pressure_beats(12)
    write_signal("p", times, pressure + 30 * ((times > 4.3) & (times < 4.5)))
    axes = emuinfer.draw_inputs(human.study(PRESSURE_FILE)).subfigs[0].axes[1]
    colours = [tuple(colour) for colour in axes.collections[0].get_facecolor()]
    assert [number for number, colour in enumerate(colours) if colour != colours[0]] == [4, 5, 6]
