"""What a calibrated sensor recorded is what a result reports there."""

import numpy as np
import pytest

from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.study.interpretation.sensors import misfit_at_sensor
from emuinfer.study.keys.schema import MeasurementTable
from emuinfer.study.observations.measurements import Measurement

TIMES = np.arange(200) * 0.004
TRUE = 95 + 20 * np.sin(2 * np.pi * TIMES / 0.8) + 8 * np.sin(4 * np.pi * TIMES / 0.8)


def reported(recorded, predicted, statistic):
    keys = MeasurementTable(quantity="pressure")
    sensor = Measurement("line", keys, (0, 0.0), Waveform(TIMES, recorded, 0.8))
    misfit = misfit_at_sensor(sensor, predicted, np.zeros(len(predicted)), TIMES)
    return getattr(predicted, statistic)(axis=1) + misfit.statistics[statistic]


@pytest.mark.parametrize("statistic", ["max", "min", "mean"])
def test_a_models_misfit_neither_moves_nor_blurs_a_recording(statistic):
    rng = np.random.default_rng(0)
    gains, levels = rng.normal(0.85, 0.1, (300, 1)), rng.normal(91, 4, (300, 1))
    draws = reported(TRUE, levels + gains * (TRUE - 95), statistic)
    assert draws.mean() == pytest.approx(getattr(TRUE, statistic)(), abs=0.05)
    assert draws.std() == pytest.approx(1, abs=0.05)


def test_white_noise_is_not_taken_for_pressure():
    rng = np.random.default_rng(0)
    noisy = TRUE + rng.normal(0, 3, TRUE.size)
    assert noisy.max() > TRUE.max() + 3
    draws = reported(noisy, TRUE + rng.normal(0, 0.2, (300, 1)), "max")
    assert draws.mean() == pytest.approx(TRUE.max(), abs=0.8)
