"""What most healthy people have, by the names of the derived quantities and in their units."""

import math
from dataclasses import replace

import numpy as np

from emuinfer.core.units import MMHG
from emuinfer.study.people.norms import AGES, SYSTEMIC, Person

# Each has its means at the `AGES`, and then its sds.
_BY_AGE = {
    # The simulated population of Charlton et al. (2019), which they fitted to measured pressures.
    "central_systolic_pressure": ((100, 104, 110, 113, 115, 118), (8.4, 9, 9.3, 10.6, 11.8, 14.6)),
    "central_diastolic_pressure": ((75, 77, 78.5, 77, 74, 70), (5.7, 6, 6.2, 6.4, 7.2, 8.3)),
    "brachial_systolic_pressure": ((112, 116, 121, 122, 122, 122), (9.2, 9.7, 9.5, 10, 11, 14)),
    "brachial_diastolic_pressure": ((72, 74, 76, 74, 71, 68), (5.6, 6, 6.3, 6.5, 7.2, 8.2)),
    "mean_pressure": ((89.1, 92.7, 96.1, 96.3, 95.5, 94.3), (6.4, 6.3, 6.2, 6.2, 6.1, 6.1)),
    "pulse_amplification": (
        (1.62, 1.58, 1.45, 1.35, 1.25, 1.16),
        (0.16, 0.19, 0.16, 0.15, 0.14, 0.1),
    ),
    # The normal values of the Reference Values for Arterial Stiffness' Collaboration (2010), Eur
    # Heart J 31:2338.
    "carotid_femoral_speed": ((6.2, 6.5, 7.2, 8.3, 10.3, 10.9), (0.75, 1.35, 1.3, 1.9, 2.4, 2.7)),
}
_STROKE_VOLUME_SHARE = 0.17  # its sd over its mean, for a body's size (Luu et al. 2022)

# What clinics call normal at rest, whatever the age.
_OF_HEART = {"cardiac_output": (4.0, 8.0), "cardiac_index": (2.5, 4.0)}
_OF_BODY = {"systemic_resistance": (700 / MMHG, 1600 / MMHG)}  # from dyn s/cm⁵
_OF_LUNG = {
    "central_systolic_pressure": (15.0, 30.0),
    "central_diastolic_pressure": (4.0, 12.0),
    "mean_pressure": (8.0, 20.0),
    "vascular_resistance": (0.018, 0.12),  # 0.3 to 2 Wood units
}
_OF_LOOP = {
    "systemic_systolic_pressure": (90.0, 140.0),
    "systemic_diastolic_pressure": (60.0, 90.0),
    "systemic_mean_pressure": (70.0, 105.0),
    "pulmonary_systolic_pressure": _OF_LUNG["central_systolic_pressure"],
    "pulmonary_diastolic_pressure": _OF_LUNG["central_diastolic_pressure"],
    "pulmonary_mean_pressure": _OF_LUNG["mean_pressure"],
    "pulmonary_resistance": _OF_LUNG["vascular_resistance"],
    "wedge_pressure": (4.0, 15.0),
    "venous_pressure": (2.0, 6.0),
    "ejection_fraction": (0.52, 0.74),
    "right_ejection_fraction": (0.45, 0.7),
}


def usual_ranges_of_loop(person: Person) -> dict[str, tuple[float, float]]:
    """Return each range of a closed circulation, and of the body's arteries in it."""
    return usual_ranges(replace(person, preset=SYSTEMIC)) | _OF_LOOP


def usual_ranges(person: Person) -> dict[str, tuple[float, float]]:
    """Return each range. One from a population is two sds either side of its mean."""
    volume = person.measured_stroke_volume
    ranges = _OF_HEART | {"stroke_volume": _two_sds(volume, _STROKE_VOLUME_SHARE * volume)}
    if not person.is_systemic:
        return ranges | _OF_LUNG
    by_age = {name: _range_at(person.age, *rows) for name, rows in _BY_AGE.items()}
    return ranges | _OF_BODY | by_age


def _range_at(
    age: float | None, means: tuple[float, ...], sds: tuple[float, ...]
) -> tuple[float, float]:
    """Return the range at an age or, if that is not known, over all the ages."""
    if age is None:
        variance = np.var(means) + np.mean(np.square(sds))
        return _two_sds(float(np.mean(means)), math.sqrt(variance))
    return _two_sds(float(np.interp(age, AGES, means)), float(np.interp(age, AGES, sds)))


def _two_sds(mean: float, sd: float) -> tuple[float, float]:
    return mean - 2 * sd, mean + 2 * sd
