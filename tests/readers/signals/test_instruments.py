"""A recording is compared with the model through its instrument's response and gain."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

import emuinfer
from tests.readers import human
from tests.readers.human import PRESSURE_FILE, pressure_beats, write_signal

INSTRUMENT_AND_GAIN = """
[parameters.hertz]
bounds = [3, 30]
[parameters.gain]
scales = "inflow"
bounds = [0.7, 1.4]
[models.m]
parameters = ["hertz", "gain"]
"""


def test_an_instrument_responds_as_a_second_order_system():
    write_signal("p", *pressure_beats(1))
    study = human.study(
        PRESSURE_FILE + 'response = { frequency = "hertz", damping = 0.3 }',
        keys=INSTRUMENT_AND_GAIN,
    )
    true_beat = study.simulate(points=3200)
    omega, times = 2 * np.pi * 7, np.arange(3 * 3200) * true_beat.times[1]
    instrument = [omega**2], [1, 0.6 * omega, omega**2]
    _, expected, _ = lsim(instrument, np.tile(true_beat.pressure[0], 3), times)
    np.testing.assert_allclose(
        study.simulator("m")(np.array([[7.0, 1.0]]))[0], expected[6400::20], atol=0.01
    )
    assert np.abs(expected[6400:] - true_beat.pressure[0]).max() > 2


def test_an_uncertain_inflow_is_scaled_and_its_loads_are_not():
    write_signal("p", *pressure_beats(1))
    study = human.study(
        PRESSURE_FILE + 'response = { frequency = "hertz", damping = 0.3 }',
        keys=INSTRUMENT_AND_GAIN,
    )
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
