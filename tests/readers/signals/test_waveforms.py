"""Gaps in a beat are bridged in an inflow, and left out of a measurement."""

import numpy as np
import pytest

from tests.readers import human, mouse
from tests.readers.human import (
    FLOW_FILE,
    PRESSURE_FILE,
    assert_beat,
    notes_of,
    pressure_beats,
    write,
    write_signal,
)


def test_gaps_in_pressure_are_left_out_with_a_note():
    write("q.csv", mouse.TIMES, mouse.flow(mouse.TIMES))
    write(
        "p.csv",
        np.where(
            (mouse.TIMES > 0.0495) & (mouse.TIMES < 0.0595), np.nan, mouse.pressure(mouse.TIMES)
        ),
    )
    inputs = mouse.load(measured='file = "p.csv"')
    assert inputs.pressure.times.size == 100
    mouse.assert_beat(inputs.pressure, mouse.pressure)
    assert "left out of the likelihood" in inputs.notes[0]


@pytest.mark.parametrize(("first", "last"), [(0, 0.64), (0, 0.75), (0.02, 0.54)])
def test_gated_frames_are_bridged_across_diastole(first, last):
    times = np.linspace(first, last, 24)
    write_signal("q", times, human.flow(times / 0.8))
    write_signal("p", *pressure_beats(1))
    study = human.study(PRESSURE_FILE, FLOW_FILE + "period = 0.8")
    assert "bridged" in notes_of(study)
    mean = human.flow(np.arange(1000) / 1000).mean()
    assert study.describe()["inflow"]["mean"] == pytest.approx(mean, rel=0.01)
    assert_beat(study.inputs.pressure.shifted(first), tolerance=0.002)
