"""Whether the pressures that a posterior implies can be believed."""

from collections.abc import Mapping

from emuinfer.study.inputs import Inputs

IMPLAUSIBLE = "The inferred pressure is not credible: "  # how every warning of it begins
_SYSTOLIC, _MEAN, _DIASTOLIC = 250.0, (5.0, 200.0), 0.0  # mmHg; the extremes in living arteries
_FAR = 0.25  # of the stated mean


def level_doubt(inputs: Inputs) -> list[str]:
    """Say so if no measurement fixes the level of the pressure."""
    keys = [each.keys for each in inputs.measurements if each.quantity == "pressure"]
    if any(not isinstance(own.offset, str) for own in keys):
        return []
    cause = "every measured pressure has a free offset" if keys else "none is a pressure"
    return [
        f"No measurement fixes the level of the pressure, since {cause}. It rests on the priors "
        "and the wall's law. Add a pressure, such as a cuff's, as a [[measurement]] with a "
        "statistic, a value and an sd."
    ]


def pressure_doubts(inputs: Inputs, derived: Mapping[str, Mapping[str, float]]) -> list[str]:
    """Judge the medians of the derived pressures. What was measured to be so is credible."""
    if not derived:
        return []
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
    remedy = "Measure a pressure, or give the resistances priors, or check the radii and the wall."
    return [f"{IMPLAUSIBLE}{', and '.join(faults)}. {remedy}"] if faults else []
