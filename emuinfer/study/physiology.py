"""Whether what a posterior says of a subject can be believed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from emuinfer.assessment.fit import NOTABLE_MISFIT
from emuinfer.core.findings import Finding
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.configuration import DRAIN
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.study.inputs import Inputs
from emuinfer.study.measurements import Measurement
from emuinfer.study.models import Model

_SYSTOLIC, _MEAN, _DIASTOLIC = 250.0, (5.0, 200.0), 0.0  # mmHg; the extremes in living arteries
_FAR = 0.25  # of the stated mean
_EMPTIED = 1 / 3  # of its peak, below which a ventricle's pressure falls
_SLOWEST_WAVE = 100.0  # cm/s; a lung at the lowest pressures
_SENSORS_DELAY = 0.1  # of a beat, which a catheter's line or a filter may add
_POINTS = 200


def free_level(inputs: Inputs) -> Iterator[Finding]:
    """Say so if nothing fixes the level of the pressure."""
    keys = [each.keys for each in inputs.measurements if each.quantity.endswith("pressure")]
    is_driven = any(inlet.holds_pressure for inlet in inputs.model.inlets)
    if not is_driven and all(isinstance(own.offset, str) or not own.calibrated for own in keys):
        cause = (
            "every measured pressure is uncalibrated or has a free offset"
            if keys
            else "none is a pressure"
        )
        yield Finding.of(
            "free-level",
            f"No measurement fixes the level of the pressure, since {cause}. It rests on the "
            "priors and the wall's law. Add a pressure, such as a cuff's, as a [[measurement]] "
            "with a statistic, a value and an sd.",
        )


def implausible_pressure(
    inputs: Inputs, derived: Mapping[str, Mapping[str, float]]
) -> Iterator[Finding]:
    """Judge the medians of the derived pressures. What was measured to be so is credible."""
    if not derived:
        return
    high, low, mean = (
        derived[f"{k}_pressure"]["median"] for k in ("systolic", "diastolic", "mean")
    )
    faults, stated, measured = [], inputs.keys.windkessel.mean_pressure, inputs.pressure
    is_extreme = high > _SYSTOLIC or low < _DIASTOLIC or not _MEAN[0] <= mean <= _MEAN[1]
    if measured is not None:
        slack = _FAR * abs(measured.mean())
        as_measured = measured.values.min() - slack < low and high < measured.values.max() + slack
        is_extreme &= not as_measured
        stated = None if abs(mean - measured.mean()) < slack else stated
    if is_extreme:
        faults.append(f"{high:.0f} over {low:.0f} mmHg is not physiological")
    if stated and abs(mean - stated) > _FAR * stated:
        faults.append(f"its mean of {mean:.3g} mmHg is far from the stated {stated:g}")
    if faults:
        yield Finding.of(
            "implausible-pressure",
            f"The inferred pressure is not credible: {', and '.join(faults)}. Check the radii and "
            "the wall, or measure a pressure.",
            "mean_pressure",
        )


def of_measurements(
    inputs: Inputs, model: Model, values: dict[str, float], fitted: Mapping[str, Any]
) -> Iterator[Finding]:
    """Judge each waveform, given the parameters' `values` and how each measurement was `fitted`."""
    drain = model.configure(values).loads[:, DRAIN].min() / MMHG
    for each in inputs.measurements:
        if each.waveform is None:
            continue
        # A model that follows the trace has shown that an artery can give it.
        is_level = each.quantity == "pressure" and each.keys.calibrated
        if is_level and (fitted[each.name]["misfit"] or 0) > NOTABLE_MISFIT:
            offset = _value_of(each.keys.offset, values)
            yield from _not_arterial(each.name, each.waveform, offset, drain)
        if each.shares_clock:
            yield from _implausible_lag(each, each.waveform.period, values, model.flow.network)


def _not_arterial(name: str, trace: Waveform, offset: float, drain: float) -> Iterator[Finding]:
    """A valve holds an artery's pressure up, so it is lowest just before it rises again."""
    beat = trace.at(np.arange(_POINTS) * trace.period / _POINTS)
    beat = np.roll(beat, -beat.argmax())
    low, lowest = np.flatnonzero(beat < (beat.max() + beat.min()) / 2), beat.argmin()
    faults = []
    if low.size and beat.min() < _EMPTIED * beat.max() and low[-1] - lowest > (lowest - low[0]) / 2:
        faults.append(
            f"it falls from {beat.max():.3g} to {beat.min():.2g} mmHg early in diastole, as a "
            "ventricle's does"
        )
    if beat.min() - offset < drain:
        faults.append(f"its diastole is below the outlets' pressure of {drain:.3g} mmHg")
    if faults:
        yield Finding.of(
            "not-arterial",
            f"'{name}' does not look like an artery's pressure: {', and '.join(faults)}. Check "
            "that the catheter lay beyond the valve, and check its zero and the outlets' pressure.",
            name,
        )


def _implausible_lag(
    measurement: Measurement, period: float, values: dict[str, float], network: Network
) -> Iterator[Finding]:
    """On one clock, a shift can stand only for a sensor's delay or for a misjudged site."""
    shift = _value_of(measurement.keys.shift, values)
    lag = abs((shift + period / 2) % period - period / 2)
    longest = _SENSORS_DELAY * period + network.distance_to(measurement.site) / _SLOWEST_WAVE
    if lag > min(longest, period / 4):
        yield Finding.of(
            "implausible-lag",
            f"'{measurement.name}' is shifted by {lag:.2g} s, or {lag / period:.0%} of a beat, "
            "though it was recorded on one clock with the inlet. No wave or sensor needs such a "
            "lag, so the fit pairs up parts of the beat that do not belong together. Remove the "
            "shift. If the model then misses the measurement, it lacks something that is real.",
            measurement.name,
        )


def _value_of(key: float | str, values: Mapping[str, float]) -> float:
    return values.get(key, 0.0) if isinstance(key, str) else key
