"""The nominal Windkessels."""

import numpy as np
import pytest

from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.haemodynamics.windkessel import diastolic_time_constant, nominal_windkessels
from emuinfer.study.examples.mouse import PERIOD


def test_nominal_windkessels_share_the_flow_as_r4_over_l():
    network = Network(
        [Vessel("a", None, 1, 1), Vessel("b", "a", 1, 1), Vessel("c", "a", 16 / 3, 2)]
    )
    first, second = nominal_windkessels(network, 100.0, 0.5)
    assert vars(first) == pytest.approx(vars(Windkessel(80, 320, 0.5 / 400)))
    assert second.distal_resistance == pytest.approx(0.8 * 400 / 3)


def test_the_time_constant_of_an_exponential_diastole():
    times = np.arange(200) * PERIOD / 200
    pressure = np.roll(20 * np.exp(-times / 0.09), 60)
    assert diastolic_time_constant(Waveform(times, pressure, PERIOD)) == pytest.approx(0.09)
