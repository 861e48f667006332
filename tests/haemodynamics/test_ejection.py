"""The inflow that is given as a shape with a few numbers."""

from dataclasses import replace

import numpy as np
import pytest

from emuinfer.haemodynamics.ejection import EJECTION_KEYS, Ejection

USUAL = Ejection(0.8, 70.0, 0.3, 0.08, 1.5)
TIMES = np.arange(8000) * 1e-4


@pytest.mark.parametrize("sag", [0.0, 3.0, 8.0])
def test_the_flow_has_the_stated_volumes_and_times(sag):
    flow = replace(USUAL, sag=sag).waveform.at(TIMES)
    assert flow.sum() * 1e-4 == pytest.approx(70, rel=1e-4)
    assert TIMES[flow.argmax()] == pytest.approx(0.08, abs=0.004)  # corners are rounded so far
    assert TIMES[np.argmax(flow < 0)] == pytest.approx(0.3, abs=0.004)
    assert -flow[flow < 0].sum() * 1e-4 == pytest.approx(1.5, rel=0.1)
    assert np.abs(flow[3600:7700]).max() < 1e-6


def test_with_no_sag_the_flow_is_two_parabolas():
    flow = replace(USUAL, sag=0.0, reverse_volume=0.0).waveform.at(TIMES)
    assert flow.max() == pytest.approx(1.5 * 70 / 0.3, rel=0.003)


@pytest.mark.parametrize("name", EJECTION_KEYS)
def test_the_flow_is_smooth_in_every_number(name):
    """A corner that crossed a sample would bend the line as much over a short step."""

    def second_difference(step):
        numbers = getattr(USUAL, name) * (1 + step * np.arange(-5, 6))
        ejections = [replace(USUAL, **{name: number}) for number in numbers]
        flows = np.array([ejection.waveform.at(TIMES[::40]) for ejection in ejections])
        return np.abs(np.diff(flows, 2, axis=0)).max()

    assert second_difference(0.001) < second_difference(0.004) / 8 + 1e-9


@pytest.mark.parametrize(
    ("change", "message"),
    [({"peak_time": 0.4}, "outside the ejection"), ({"ejection_time": 0.75}, "fills the beat")],
)
def test_an_impossible_shape_says_why(change, message):
    assert message in replace(USUAL, **change).fault
    assert not USUAL.fault
