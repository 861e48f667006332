"""Pulse wave analysis, on waves whose parts are known."""

import numpy as np
import pytest

from emuinfer.study.interpretation.pulse_wave import CentralBeat

SHARES = np.arange(512) / 512
IMPEDANCE = 0.08


def lobe(start, duration):
    return np.sin(np.pi * np.minimum((SHARES - start) % 1 / duration, 1))


def test_the_waves_are_those_that_made_the_beat():
    forward, backward = 30 * lobe(0.1, 0.3), 12 * lobe(0.22, 0.3)
    beat = CentralBeat(80 + forward + backward, (forward - backward) / IMPEDANCE, IMPEDANCE)
    np.testing.assert_allclose(beat.waves()["forward"], forward, atol=0.7)
    np.testing.assert_allclose(beat.waves()["backward"], backward, atol=1e-9)
    assert beat.reflection_magnitude() == pytest.approx(0.4, abs=1e-3)


def test_a_reflection_in_systole_augments_the_pressure_and_none_does_not():
    flow = 400 * lobe(0.1, 0.3)
    unreflected = CentralBeat(80 + IMPEDANCE * flow, flow, IMPEDANCE)
    assert unreflected.augmentation_pressure() == pytest.approx(0, abs=0.05)
    pressure = unreflected.pressure + 25 * lobe(0.26, 0.2)
    augmented = CentralBeat(pressure, flow, IMPEDANCE)
    assert augmented.augmentation_pressure() == pytest.approx(pressure.max() - 112, abs=0.1)


def test_the_viability_at_a_constant_pressure_is_the_ratio_of_the_times():
    beat = CentralBeat(np.full(SHARES.size, 90.0), lobe(0.8, 0.4), IMPEDANCE)
    assert beat.subendocardial_viability() == pytest.approx(0.6 / 0.4, rel=0.03)
