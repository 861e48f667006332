"""The pressure at a calibrated sensor, which is what it recorded and not what the model made of it.

No model follows a real wave exactly. Where a sensor lies, the model's misfit is known, and is added
to each draw (as the discrepancy of Kennedy and O'Hagan 2001 is). What is left uncertain there is
the sensor's own error: its zero, and any white noise.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.study.observations.measurements import LEVEL_SD, Measurement


class Misfit(NamedTuple):
    """What a recording adds to the model's pressure at its site. Each has a row for each draw."""

    statistics: dict[str, Floats]  # to its "max", its "min" and its "mean"
    wave: Floats  # to its beat, at the model's times


def misfit_at_sensor(
    sensor: Measurement, predicted: Floats, shifts: Floats, times: Floats
) -> Misfit:
    """Return the misfit of each draw.

    Args:
        sensor: A wave that shows the true pressure.
        predicted: The model's prediction of it, with a row for each draw.
        shifts: The time in the model's beat at which the recording's clock starts, at each draw.
        times: The model's times.
    """
    recording = sensor.waveform
    assert recording
    count, period = recording.times.size, recording.period
    even_times = np.arange(count) * period / count
    residuals = np.array(
        [
            np.interp(even_times, recording.times, recording.values - row, period=period)
            for row in predicted
        ]
    )
    levels = _without_zero_error(residuals.mean(axis=1), sensor.keys.level_sd or LEVEL_SD)
    misfits = _without_white_noise(residuals) + levels[:, None]

    at_samples = [np.interp(recording.times, even_times, row, period=period) for row in misfits]
    recorded = predicted + at_samples
    statistics = {
        "max": recorded.max(axis=1) - predicted.max(axis=1),
        "min": recorded.min(axis=1) - predicted.min(axis=1),
        "mean": levels,
    }
    wave = [
        np.interp(times - shift, even_times, row, period=period)
        for shift, row in zip(shifts, misfits, strict=True)
    ]
    return Misfit(statistics, np.array(wave))


def _without_zero_error(levels: Floats, sensor_sd: float) -> Floats:
    """Return the mean residual of each draw, less as much of its spread as the sensor can explain."""
    deviations = levels - levels.mean()
    return levels - deviations * min(sensor_sd / (deviations.std() + 1e-300), 1.0)


def _without_white_noise(residuals: Floats) -> Floats:
    """Keep what stands above white noise in rows of residuals, and drop their means.

    The upper half of the harmonics gives the noise's power. Each harmonic is shrunk by Breiman's
    garrote, at the power that the strongest of so many harmonics of noise would have.
    """
    harmonics = np.fft.rfft(residuals)
    power, count = np.square(np.abs(harmonics)), harmonics.shape[1]
    noise_power = np.median(power[:, count // 2 :], axis=1, keepdims=True) / np.log(2)
    gains = (1 - np.log(count) * noise_power / (power + 1e-300)).clip(min=0)
    gains[:, 0] = 0
    return np.fft.irfft(gains * harmonics, residuals.shape[1])
