"""The pressure at a calibrated sensor, which is what it recorded and not what the model made of it.

No model follows a real wave exactly. Where a sensor lies, the model's misfit is known, and is added
to each draw (as the discrepancy of Kennedy and O'Hagan 2001 is). What is left uncertain there is
the sensor's own error: its zero, and any white noise.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.study.observations.measurements import LEVEL_SD, Measurement, Site

# The derived pressures at a study's own site, each with the statistic that it is of the beat.
STATISTICS_AT_SITE = {
    "systolic_pressure": "max",
    "diastolic_pressure": "min",
    "mean_pressure": "mean",
}


class Misfit(NamedTuple):
    """What a recording adds to the model's pressure at its site. Each has a row for each draw."""

    statistics: dict[str, Floats]  # to its "max", its "min" and its "mean"
    wave: Floats  # to its beat, at the model's times
    shifts: Floats  # the time in the model's beat at which the recording's clock starts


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
    noise_power = _noise_power(recording.at(even_times)[None])
    misfits = _without_white_noise(residuals, noise_power) + levels[:, None]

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
    return Misfit(statistics, np.array(wave), shifts)


def as_recorded(
    derived: Mapping[str, Floats],
    site: Site,
    outcomes: Sequence[Measurement],
    misfits: Mapping[Site, Misfit],
) -> dict[str, Floats]:
    """Add the misfit to each derived pressure that lies at a sensor.

    Args:
        derived: The model's own values.
        site: The study's own site.
        outcomes: The single values among them.
        misfits: By the sites of the sensors.
    """
    places = {name: (site, statistic) for name, statistic in STATISTICS_AT_SITE.items()}
    for outcome in outcomes:
        if outcome.quantity == "pressure" and outcome.keys.statistic:
            places[outcome.name] = outcome.site, outcome.keys.statistic
    recorded = dict(derived)
    for name, (place, statistic) in places.items():
        if place in misfits:
            recorded[name] = recorded[name] + misfits[place].statistics[statistic]
    return recorded


def _without_zero_error(levels: Floats, sensor_sd: float) -> Floats:
    """Return each draw's mean residual, less as much of its spread as the sensor explains."""
    deviations = levels - levels.mean()
    return levels - deviations * min(sensor_sd / (deviations.std() + 1e-300), 1.0)


def _without_white_noise(residuals: Floats, most_noise_power: Floats) -> Floats:
    """Keep what stands above white noise in rows of residuals, and drop their means.

    Each harmonic is shrunk by Breiman's garrote, at the power that the strongest of so many
    harmonics of noise would have.
    """
    harmonics = np.fft.rfft(residuals)
    noise_power = np.minimum(_noise_power(residuals), most_noise_power)
    threshold = np.log(harmonics.shape[1]) * noise_power
    gains = (1 - threshold / (np.square(np.abs(harmonics)) + 1e-300)).clip(min=0)
    gains[:, 0] = 0
    return np.fft.irfft(gains * harmonics, residuals.shape[1])


def _noise_power(beats: Floats) -> Floats:
    """Return the mean power of white noise in each row, from its upper half of harmonics."""
    power = np.square(np.abs(np.fft.rfft(beats)))
    return np.median(power[:, power.shape[1] // 2 :], axis=1, keepdims=True) / np.log(2)
