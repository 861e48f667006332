"""Findings on whether what a posterior says of a subject can be believed.

The thresholds are judgements. They are loose enough that real disease passes them.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from emuinfer.assessment.misfit import NOTABLE_MISFIT
from emuinfer.core.findings import Finding
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.configuration import DRAIN
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.study.keys.bindings import value_or_zero
from emuinfer.study.modelling.model import Model
from emuinfer.study.observations.measurements import Measurement
from emuinfer.study.reading.inputs import Inputs

# The extremes in living arteries, in mmHg.
_MAX_SYSTOLIC, _MIN_DIASTOLIC, _MEAN_RANGE = 250.0, 0.0, (5.0, 200.0)
_TOLERATED_PRESSURE_SHARE = 0.25  # by which a mean may differ from the stated or measured one
_VENTRICLE_TROUGH = 1 / 3  # of its peak, below which a ventricle's pressure falls
_TRACE_POINTS = 200  # in the beat on which a trace's shape is judged
_SLOWEST_WAVE = 100.0  # cm/s; a lung at the lowest pressures
_SENSOR_DELAY = 0.1  # of a beat, which a catheter's line or a filter may add
_MAX_LAG = 0.25  # of a beat, however far the site is


def free_level_findings(inputs: Inputs) -> Iterator[Finding]:
    """Yield a finding if no measurement and no inlet fixes the level of the pressure."""
    pressures = [
        measurement.keys
        for measurement in inputs.measurements
        if measurement.quantity.endswith("pressure")
    ]
    if any(inlet.holds_pressure for inlet in inputs.model.inlets):
        return
    if any(keys.calibrated and not isinstance(keys.offset, str) for keys in pressures):
        return
    if pressures:
        cause = "every measured pressure is uncalibrated or has a free offset"
    else:
        cause = "none is a pressure"
    yield Finding.of(
        "free-level",
        f"No measurement fixes the level of the pressure, since {cause}. It rests on the "
        "priors and the wall's law. Add a pressure, such as a cuff's, as a [[measurement]] "
        "with a statistic, a value and an sd.",
    )


def pressure_findings(
    inputs: Inputs, systolic: float, diastolic: float, mean: float
) -> Iterator[Finding]:
    """Yield a finding if the inferred pressures, in mmHg, are extreme or far from a stated mean.

    A pressure that agrees with a measured waveform is credible whatever its size.
    """
    range_is_measured = mean_is_measured = False
    if measured := inputs.pressure:
        slack = _TOLERATED_PRESSURE_SHARE * abs(measured.mean())
        lowest, highest = measured.values.min() - slack, measured.values.max() + slack
        range_is_measured = lowest < diastolic and systolic < highest
        mean_is_measured = abs(mean - measured.mean()) < slack

    faults = []
    is_extreme = (
        systolic > _MAX_SYSTOLIC
        or diastolic < _MIN_DIASTOLIC
        or not _MEAN_RANGE[0] <= mean <= _MEAN_RANGE[1]
    )
    if is_extreme and not range_is_measured:
        faults.append(f"{systolic:.0f} over {diastolic:.0f} mmHg is not physiological")
    stated = inputs.keys.windkessel.mean_pressure
    if stated and not mean_is_measured and abs(mean - stated) > _TOLERATED_PRESSURE_SHARE * stated:
        faults.append(f"its mean of {mean:.3g} mmHg is far from the stated {stated:g}")
    if faults:
        yield Finding.of(
            "implausible-pressure",
            f"The inferred pressure is not credible: {', and '.join(faults)}. Check the radii and "
            "the wall, or measure a pressure.",
            "mean_pressure",
        )


def waveform_findings(
    inputs: Inputs, model: Model, values: dict[str, float], misfits: Mapping[str, float]
) -> Iterator[Finding]:
    """Yield findings on measured waveforms that are not an artery's, or are shifted too far.

    Args:
        inputs: What was read from the study.
        model: The model that was fitted.
        values: Its parameters' values at the best draw.
        misfits: The systematic error of each measurement's fit, as a share of its sd.
    """
    drain = model.configure(values).loads[:, DRAIN].min(initial=np.inf) / MMHG
    for measurement in inputs.measurements:
        name, waveform = measurement.name, measurement.waveform
        if waveform is None:
            continue
        # A model that follows the trace has shown that an artery can give it.
        is_in_mmhg = measurement.is_pressure_in_vessel and measurement.keys.calibrated
        if is_in_mmhg and misfits[name] > NOTABLE_MISFIT:
            offset = value_or_zero(measurement.keys.offset, values)
            yield from _non_arterial_findings(name, waveform, offset, drain)
        if measurement.shares_clock:
            yield from _lag_findings(measurement, waveform.period, values, model.flow_model.network)


def _non_arterial_findings(
    name: str, trace: Waveform, offset: float, drain: float
) -> Iterator[Finding]:
    """Yield a finding if a trace looks like a ventricle's, or falls below the outlets' pressure."""
    beat = trace.at(np.arange(_TRACE_POINTS) * trace.period / _TRACE_POINTS)
    faults = []
    if beat.min() < _VENTRICLE_TROUGH * beat.max() and _is_lowest_early_in_diastole(beat):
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


def _is_lowest_early_in_diastole(beat: np.ndarray) -> bool:
    """Tell whether a beat's minimum comes in the first two thirds of its time below mid-range.

    A valve holds an artery's pressure up, so that is lowest just before it rises again.
    """
    from_peak = np.roll(beat, -beat.argmax())
    diastole = np.flatnonzero(from_peak < (beat.max() + beat.min()) / 2)
    if diastole.size == 0:
        return False
    lowest = from_peak.argmin()
    return bool(diastole[-1] - lowest > (lowest - diastole[0]) / 2)


def _lag_findings(
    measurement: Measurement, period: float, values: dict[str, float], network: Network
) -> Iterator[Finding]:
    """Yield a finding if a waveform on the inlet's clock is shifted too far.

    On one clock, a shift can stand only for a sensor's delay or for a misjudged site.
    """
    shift = value_or_zero(measurement.keys.shift, values)
    lag = abs((shift + period / 2) % period - period / 2)
    longest = _SENSOR_DELAY * period + network.distance_to(measurement.site) / _SLOWEST_WAVE
    if lag > min(longest, _MAX_LAG * period):
        yield Finding.of(
            "implausible-lag",
            f"'{measurement.name}' is shifted by {lag:.2g} s, or {lag / period:.0%} of a beat, "
            "though it was recorded on one clock with the inlet. No wave or sensor needs such a "
            "lag, so the fit pairs up parts of the beat that do not belong together. Give it "
            "shift = 0. If the model then misses the measurement, it lacks something that is real.",
            measurement.name,
        )
