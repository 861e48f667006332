"""A measurement is put on the inflow's clock."""

import pytest

from tests.readers import human, mouse
from tests.readers.human import assert_beat, pressure_beats, write, write_signal


def test_a_pressure_that_starts_later_keeps_its_phase():
    write("q.csv", mouse.TIMES, mouse.flow(mouse.TIMES))
    write("p.csv", mouse.TIMES + 0.03, mouse.pressure(mouse.TIMES + 0.03))
    mouse.assert_beat(mouse.load(measured='file = "p.csv"').pressure, mouse.pressure)
    write("p.csv", mouse.pressure(mouse.TIMES + 0.05))
    assert "set shift" in mouse.load(measured='file = "p.csv"').notes[0]
    mouse.assert_beat(mouse.load(measured='file = "p.csv"\nshift = 0.05').pressure, mouse.pressure)


@pytest.mark.parametrize("start", [8.0, 8.31, 8.55])
@pytest.mark.parametrize("length", [0.8, 7])
def test_a_window_keeps_the_phase_of_the_recording(start, length):
    write_signal("p", *pressure_beats(30))
    assert_beat(human.measured("p.csv", f"window = [{start}, {start + length}]"), tolerance=0.02)


def test_a_window_may_set_the_phase_of_a_recording_that_starts_anywhere():
    times, pressure = pressure_beats(30)
    write_signal("p", times[70:], pressure[70:])
    assert_beat(human.measured("p.csv", "window = [8, 16]"), tolerance=0.005)
