"""Jumps and drifts in the level of a recording."""

import re

import numpy as np
import pytest

from emuinfer import InputError
from tests.readers import human
from tests.readers.human import PRESSURE_FILE, assert_beat, notes_of, pressure_beats, write_signal


@pytest.mark.parametrize(("time", "jump"), [(12.75, 15), (5.1, -12), (19.9, 25)])
def test_a_jump_is_refused_with_its_time_and_windows_that_mend_it(time, jump):
    times, pressure = pressure_beats(30)
    write_signal("p", times, pressure + jump * (times > time) + np.sin(1.3 * times))
    with pytest.raises(InputError, match="jumps by") as caught:
        human.study(PRESSURE_FILE)
    reported_time = float(re.search(r"about ([\d.]+) s", str(caught.value))[1])
    assert reported_time == pytest.approx(time, abs=0.2)
    windows = re.findall(r"\[[\d.]+, [\d.]+\]", str(caught.value))
    for window, level in zip(windows, (0, jump), strict=True):
        beat = human.measured("p.csv", f"window = {window}")
        assert_beat(beat, lambda phases, level=level: human.pressure(phases) + level, 0.025)


def test_a_drift_and_a_passing_jump_are_noted_but_breathing_is_not():
    times, pressure = pressure_beats(40)
    for change, note in (
        (0.3 * times, r"drifts by \+9"),
        (5.0 * ((times > 8) & (times < 16)), "jumps by .* at about 8.*back at about 1[56]"),
        (4 * np.sin(2 * np.pi * times / 4.3), "^(?!.*level)"),
    ):
        write_signal("p", times, pressure + change)
        assert re.search(note, notes_of(human.study(PRESSURE_FILE)))


@pytest.mark.parametrize("every", [3, 4, 5])
@pytest.mark.parametrize("size", [4, 10, 18])
@pytest.mark.parametrize("count", [12, 60])
def test_a_ventilators_baseline_is_averaged_out(every, size, count):
    times, pressure = pressure_beats(count - count % every)
    write_signal("p", times, pressure + size * np.sin(2 * np.pi * times / (0.8 * every) + 1))
    assert_beat(human.measured("p.csv"), tolerance=0.04)


@pytest.mark.parametrize("phase", np.linspace(0, 2 * np.pi, 12, endpoint=False))
def test_part_of_one_deep_breath_is_no_jump(phase):
    times, pressure = pressure_beats(9)
    write_signal("p", times, pressure + 7 * np.sin(2 * np.pi * times / 10 + phase))
    assert "jumps" not in notes_of(human.study(PRESSURE_FILE))
