"""Recordings as they come: with a wandering baseline, or an artefact at an end."""

import numpy as np
import pytest

from tests.readers import human
from tests.readers.human import PERIOD, assert_beat, notes_of, pressure_beats, write_signal

ARTEFACTS = {
    "flush": lambda times: np.full(times.size, 300.0),
    "zeroing": lambda times: 0 * times,
    "damping": lambda times: 110 + 0.2 * (human.pressure(times / PERIOD) - 100),
    "movement": lambda times: 100 + 120 * np.sin(9 * times) * np.cos(23 * times),
}


@pytest.mark.parametrize("kind", ARTEFACTS)
@pytest.mark.parametrize(("start", "end"), [(0, 3.1), (16.5, 20)])
def test_an_artefact_at_an_end_is_left_out_and_the_phase_is_kept(kind, start, end):
    times, pressure = pressure_beats(25)
    is_artefact = (times >= start) & (times <= end)
    write_signal("p", times, np.where(is_artefact, ARTEFACTS[kind](times), pressure))
    study = human.study(human.PRESSURE_FILE)
    assert_beat(study.inputs.pressure, tolerance=0.02)
    assert f"unlike its usual beats at its {'end' if start else 'start'}" in notes_of(study)


def test_a_clean_recording_is_left_whole():
    write_signal("p", *pressure_beats(25))
    assert "unlike" not in notes_of(human.study(human.PRESSURE_FILE))


@pytest.mark.parametrize(
    "baseline",
    [
        lambda times: 150 * np.sin(0.3 * times) + 10 * np.sin(1.4 * times),
        lambda times: 60 * np.tanh(2 * (times - 12)),
        lambda times: 20 * times,
    ],
)
def test_a_tonometers_baseline_is_removed(baseline):
    times, pressure = pressure_beats(25)
    human.write("p.csv", times, 2000 + pressure + baseline(times), header="time (s),tonometer")
    study = human.study('file = "p.csv"\ncalibrated = false')
    beat = study.inputs.measurements[0].waveform
    assert beat.period == pytest.approx(PERIOD, rel=1e-3)
    assert np.ptp(beat.values - human.pressure(beat.times / beat.period)) < 0.03 * np.ptp(pressure)
    assert "mmHg" not in notes_of(study)


def test_the_ripples_of_a_single_beat_are_no_rhythm():
    times, pressure = pressure_beats(1, step=0.001)
    write_signal("p", times, pressure + 0.5 * np.sin(2 * np.pi * 40 * times))
    assert human.measured("p.csv").values.size == times.size
