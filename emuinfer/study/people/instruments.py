"""What the model `person` allows for in its measurements: lags, zeros, and its own error."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emuinfer.haemodynamics.circulation import ARTERIES, Circulation
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.networks.network_file import NetworkFile
from emuinfer.study.keys.schema import Name
from emuinfer.study.observations.measurements import LEVEL_SD, Measurement, Site
from emuinfer.study.people.anatomy import STIFFNESS_PER_MODULUS
from emuinfer.study.people.parameter_keys import Parameters, normal, with_defaults

_OFFSET_SD = 4.0  # mmHg, between two catheters' zeros
_LAG_SD = 0.04  # s, round the lag at which the upstrokes meet
_USUAL_WAVE_SPEED = 600.0  # cm/s, in a network that is no preset
_VENTRICLE_UPSTROKE = 0.06  # the share of the beat at which a ventricle's pressure rises fastest
# An upstroke is found on this many harmonics, which keep its place and drop the noise.
_UPSTROKE_HARMONICS, _UPSTROKE_POINTS = 12, 512
# Of a wave's sd, or about 1 mmHg: by so much two solvers of this one anatomy differ.
_LEAST_ERROR = 0.07


def expand_measurements(
    measurements: Sequence[Measurement],
    inlets: Mapping[str | None, InletCondition],
    network_file: NetworkFile,
) -> tuple[tuple[Measurement, ...], Parameters]:
    """Infer each waveform's lag and a second catheter's zero, and allow for the model's error."""
    completed = []
    parameters: Parameters = {}
    for measurement in measurements:
        stated, waveform = measurement.keys.model_fields_set, measurement.waveform
        defaults: dict[str, Any] = {}
        if waveform and "shift" not in stated:
            name = _parameter_name(measurement, "lag")
            defaults["shift"] = Name(name)
            lag = _likely_lag(measurement, waveform, inlets[measurement.state], network_file)
            parameters[name] = (
                normal(0.0, waveform.period / 4) if lag is None else normal(lag, _LAG_SD)
            )
        if _may_have_other_zero(measurement, measurements):
            name = _parameter_name(measurement, "offset")
            defaults["offset"] = Name(name)
            parameters[name] = normal(0.0, _OFFSET_SD)
        if waveform and "sd" not in stated:
            defaults["least_sd"] = _LEAST_ERROR * float(waveform.values.std())
        if measurement is _sensor_of_level(measurement.state, measurements):
            defaults["level_sd"] = LEVEL_SD
        completed.append(replace(measurement, keys=with_defaults(measurement.keys, defaults)))
    return tuple(completed), parameters


def _sensor_of_level(state: str | None, measurements: Sequence[Measurement]) -> Measurement | None:
    """Return the first wave of arterial pressure that gives a state's level.

    Two sensors often differ by more than the arteries between them explain, so a fit follows one.
    """
    for measurement in measurements:
        if measurement.state == state and measurement.shows_true_pressure:
            return measurement
    return None


def _parameter_name(measurement: Measurement, suffix: str) -> str:
    """Make a valid parameter's name from a measurement's, which may have any characters."""
    return re.sub(r"\W|^(?=\d)", "_", f"{measurement.name}_{suffix}")


def _may_have_other_zero(measurement: Measurement, measurements: Sequence[Measurement]) -> bool:
    """Tell whether it is a ventricle's pressure whose zero may differ from a measured artery's."""
    keys = measurement.keys
    if _of_ventricle(measurement) != "pressure":
        return False
    if not keys.calibrated or "offset" in keys.model_fields_set:
        return False
    return any(
        other.quantity == "pressure" and other.keys.calibrated and other.keys.offset == 0
        for other in measurements
        if other.part in ("", *ARTERIES)
    )


def _of_ventricle(measurement: Measurement) -> str:
    """Return "pressure" or "volume" if it is of that in a ventricle, and else something other."""
    if measurement.part.endswith("ventricle"):
        return measurement.quantity if measurement.waveform else ""
    _, is_of_ventricle, quantity = measurement.quantity.partition("ventricle_")
    return quantity if is_of_ventricle else ""


def _likely_lag(
    measurement: Measurement, wave: Waveform, inlet: InletCondition, network_file: NetworkFile
) -> float | None:
    """Return the shift, within half a beat, at which a wave's upstroke meets the model's.

    Return None for a wave that has no single upstroke, as an atrium's or a vein's has not.
    """
    part, is_flow = measurement.part, measurement.quantity == "flow"
    if _of_ventricle(measurement) == "pressure":
        onset = inlet.chamber(part).onset if isinstance(inlet, Circulation) else 0.0
        expected = (onset + _VENTRICLE_UPSTROKE) * wave.period
    elif _of_ventricle(measurement) == "volume":  # which falls fastest as the flow peaks
        expected = inlet.waveform.times[inlet.waveform.values.argmax()]
        wave = replace(wave, values=-wave.values)
    elif not part:
        expected = _upstroke(inlet.waveform) + _travel_time(measurement.site, network_file)
    elif part in (("aortic_valve", "pulmonary_valve") if is_flow else ARTERIES):
        expected = _upstroke(inlet.waveform)
    else:
        return None
    return float((expected - _upstroke(wave) + wave.period / 2) % wave.period - wave.period / 2)


def _travel_time(site: Site, network_file: NetworkFile) -> float:
    """Return the time that a small wave takes from the inlet to a site."""
    network, physics = network_file.network, network_file.physics
    radii = np.array([(vessel.radius + vessel.outlet_radius) / 2 for vessel in network.vessels])
    lengths = np.array([vessel.length for vessel in network.vessels])
    if not physics.stiffness:
        return network.distance_to(site) / _USUAL_WAVE_SPEED
    speeds = np.sqrt(physics.stiffness.at(radii) / STIFFNESS_PER_MODULUS / physics.density)
    return network.distance_to(site, lengths / speeds)


def _upstroke(wave: Waveform) -> float:
    """Return the time of the steepest rise."""
    times = np.arange(_UPSTROKE_POINTS) * wave.period / _UPSTROKE_POINTS
    harmonics = np.fft.rfft(wave.at(times))[: _UPSTROKE_HARMONICS + 1]
    slopes = np.fft.irfft(1j * np.arange(harmonics.size) * harmonics, _UPSTROKE_POINTS)
    return float(times[slopes.argmax()])
