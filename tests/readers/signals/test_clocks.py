"""Times that are rounded, out of order or in another unit, and windows."""

import numpy as np
import pytest

from emuinfer import InputError
from tests.readers import human
from tests.readers.human import (
    BEAT,
    FLOW_FILE,
    PERIOD,
    PRESSURE_FILE,
    TIMES,
    assert_beat,
    measured,
    pressure,
    pressure_beats,
    study,
    write,
    write_signal,
)


def test_a_traced_curve_that_slips_back_is_sorted():
    times = np.insert(TIMES, 6, TIMES[5] - 0.001)
    write("p.csv", times, pressure(times / PERIOD))
    inputs = study('file = "p.csv"').inputs
    assert_beat(inputs.pressure, samples=41)
    assert "line 7" in inputs.notes[0]


@pytest.mark.parametrize(
    ("times", "message", "advice"),
    [
        (TIMES.round(1), "set sampling_rate", "sampling_rate = 50"),
        (TIMES / 60, '"min" would make it', 'time_unit = "min"'),
    ],
)
def test_advice_on_a_clock_leads_to_the_right_beat(times, message, advice):
    write("p.csv", times, BEAT, header="time,pressure")
    with pytest.raises(InputError, match=message):
        measured("p.csv")
    assert_beat(measured("p.csv", advice), samples=40)


def test_a_sampling_rate_does_not_override_an_uneven_clock():
    times = np.array([0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.13, 0.2, 0.3, 0.5, 0.8])
    write("p.csv", times, pressure(times / PERIOD))
    assert_beat(measured("p.csv", "column = 2\nsampling_rate = 12.5"))


@pytest.mark.parametrize("rounding", [np.round, np.floor])
@pytest.mark.parametrize(
    ("frames", "period"), [(20, 0.85), (30, 0.8), (25, 0.937), (16, 0.71), (40, 1.1)]
)
def test_rounded_times_are_even_times(frames, period, rounding):
    phases = np.arange(frames) / frames
    write_signal("q", rounding(1000 * period * phases) / 1000, human.flow(phases).round(3))
    write_signal("p", *pressure_beats(1, period, period / 200))
    inflow = human.study(PRESSURE_FILE, FLOW_FILE).inputs.model.inflow
    assert inflow.period == pytest.approx(period, rel=3e-4)
    np.testing.assert_allclose(inflow.times / inflow.period, phases, atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("window = [3, 2]", "later end"),
        ("window = [40, 50]", "runs from 0 to 3.995 s"),
        ("window = 3", "list"),
    ],
)
def test_a_meaningless_window_is_refused(keys, message):
    write_signal("p", *pressure_beats(5))
    with pytest.raises(InputError, match=message):
        human.measured("p.csv", keys)
