"""Wall shear stress, wave intensity and stretch, against a wave whose answers are known."""

import numpy as np
import pytest

from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.mechanics import mechanics
from emuinfer.haemodynamics.physics import Physics

PHASE = 2 * np.pi * np.arange(128) / 128


@pytest.mark.parametrize("direction", [1, -1])
def test_a_single_wave_has_one_intensity_and_poiseuille_shear(direction):
    physics = Physics(wall="root", friction="power-law", profile_order=2)
    speed, pressure = np.sqrt(6e5 / 1.5 / 1.055), 100 * np.sin(PHASE)[None]
    velocity = 20 + direction * pressure / (1.055 * speed)
    radius = 0.5 * (1 + pressure / 8e5)
    area = np.pi * radius**2
    computed = mechanics(pressure / MMHG, velocity * area, area, np.array([6e5]), physics, 0.5, 1.0)
    forward, backward = computed["forward_intensity"], -computed["backward_intensity"]
    with_wave, against_wave = (forward, backward) if direction > 0 else (backward, forward)
    expected = (4 * np.pi * 10 * np.cos(PHASE)) ** 2 / (1055 * speed / 100)  # in SI
    np.testing.assert_allclose(with_wave[0], expected, atol=1e-3 * expected.max())
    assert against_wave.max() < 1e-6 * expected.max()
    np.testing.assert_allclose(computed["shear_stress"], 4 * 0.049 * velocity / radius)
    assert computed["stretch"][0, 0] == pytest.approx(200 / 8e5, rel=1e-3)
