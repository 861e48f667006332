"""The priors of the model `person`: what its numbers may be before anything is measured.

Each is log-normal. Its median is that of healthy people of the person's age, sex and size, and its
spread is the sd of the logarithm. The spreads are judgements. They are about twice those among
healthy people, so that shock, sepsis and hypertension lie within two or three of them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.study.people.anatomy import LISTED_OUTFLOW_PRESSURE, WEDGE_PRESSURE
from emuinfer.study.people.norms import Person


class Prior(NamedTuple):
    """A log-normal prior."""

    median: float
    log_sd: float


_EJECTION_SPREADS = {
    "stroke_volume": 0.35,
    "ejection_time": 0.18,
    "peak_time": 0.3,
    "reverse_volume": 0.8,
    "sag": 0.5,
}
# These reach from health to failure, and to a severely narrow valve.
HEART_SPREADS = {
    "max_elastance": 0.55,
    "min_elastance": 0.5,
    "unstressed_volume": 0.8,
    "contraction_time": 0.35,
    "relaxation_time": 0.2,
    "filling_pressure": 0.5,
    "filling_resistance": 0.5,
    "valve_area": 0.6,
}
# These are inferred only where a study writes their own names. Pressures say little of them.
_OPTIONAL_SPREADS = {
    "source_resistance": 0.6,
    "valve_length": 0.5,
    "opening_rate": 0.5,
    "closing_rate": 0.5,
    "leak_area": 1.2,
}
MEDIAN_LEAK = 0.05  # cm², where it is inferred; a healthy valve's area of zero has no logarithm
_HEALTHY_STROKE_VOLUME = 75.0  # ml, about what the listed ventricles eject
_SYSTEMIC_SPREADS = {"stiffness": 0.5, "resistance": 0.55, "compliance": 0.6}
_LUNG_SPREADS = {"stiffness": 0.9, "resistance": 0.9, "compliance": 1.0}
_DIAMETER_SPREAD = 0.2

FLOW_SCALE = Prior(1.0, 0.2)  # a Doppler flow's size varies so much between one person's visits
PROXIMAL_FACTOR = Prior(1.0, 0.6)  # on a lung's R1
UNLISTED_LOAD = Prior(1.0, 0.7)  # on the usual load of a network that lists none
WEDGE = Prior(WEDGE_PRESSURE, 0.45)  # mmHg
# The pressure at which the small arteries close, in mmHg. When a heart is stopped in the laboratory
# its arteries settle at 24 (Schipke et al. 2003, Am J Physiol Heart Circ Physiol 285:H2510), and
# after cardiac surgery it is 45 (Maas et al. 2012, Anesth Analg 114:803).
OUTFLOW = Prior(math.sqrt(24 * 45), 0.45)

# A faster heart has less time to fill. The stroke volume is taken to fall as the root of the
# period, which is halfway between a fixed volume and a fixed output.
_RESTING_PERIOD = 60 / 65  # s, at which the measured volume is taken to hold


def stroke_volume(person: Person, period: float) -> float:
    """Return the median stroke volume of such a person at a period, in ml."""
    return person.measured_stroke_volume * math.sqrt(period / _RESTING_PERIOD)


def of_ejection(person: Person, listed: Ejection) -> dict[str, Prior]:
    """Return the prior of each number of the inflow's shape."""
    typical = replace(listed, stroke_volume=stroke_volume(person, listed.period))
    return {key: Prior(getattr(typical, key), sd) for key, sd in _EJECTION_SPREADS.items()}


def of_heart(person: Person, listed: Ventricle) -> dict[str, Prior]:
    """Return the prior of each number of a ventricle, whose volumes suit the person's size."""
    size = person.measured_stroke_volume / (_HEALTHY_STROKE_VOLUME * person.stature**2)
    typical = replace(
        listed,
        max_elastance=listed.max_elastance / size,
        min_elastance=listed.min_elastance / size,
        unstressed_volume=listed.unstressed_volume * size,
        leak_area=MEDIAN_LEAK,
    )
    spreads = HEART_SPREADS | _OPTIONAL_SPREADS
    return {key: Prior(getattr(typical, key), log_sd) for key, log_sd in spreads.items()}


def of_stiffness(person: Person, listed: float) -> Prior:
    """Return the prior of the large arteries' stiffness."""
    if not person.is_systemic:
        return Prior(listed, _LUNG_SPREADS["stiffness"])
    return Prior(listed, person.log_sd("stiffness", _SYSTEMIC_SPREADS["stiffness"]))


def of_diameter(person: Person, listed: float) -> Prior:
    """Return the prior of their width, which grows as the cube root of the body's surface."""
    return Prior(listed * person.build ** (1 / 3), person.log_sd("widening", _DIAMETER_SPREAD))


def of_height(person: Person) -> Prior:
    """Return the prior of a height that is not known."""
    return Prior(person.likely_height, person.height_sd / person.likely_height)


def of_resistance(person: Person, listed: float, period: float, drain: float | None) -> Prior:
    """Return the prior of all the outlets' resistance, at which the mean pressure is the usual one.

    Args:
        person: Whose outlets they are.
        listed: Their listed resistance, which suits the listed flow and outflow pressure.
        period: The length of the person's beat, in s.
        drain: The outflow pressure in mmHg, if the study states it.
    """
    if not person.is_systemic:
        return Prior(listed, _LUNG_SPREADS["resistance"])
    listed_flow = person.typical("stroke_volume") * person.typical("heart_rate") / 60
    flow = stroke_volume(person, period) / period
    pressure = person.typical("mean_pressure")
    driving_pressure = pressure - (OUTFLOW.median if drain is None else drain)
    ratio = listed_flow / flow * driving_pressure / (pressure - LISTED_OUTFLOW_PRESSURE)
    return Prior(listed * ratio, _SYSTEMIC_SPREADS["resistance"])


def of_compliance(person: Person, listed: float, burden: float | None) -> Prior:
    """Return the prior of all the outlets' compliance.

    In the body it grows with the stroke volume. In the lung it falls as the resistance rises, so
    that their product hardly differs between health and hypertension (Lankhaar et al. 2006, Am J
    Physiol Heart Circ Physiol 291:H1731).

    Args:
        person: Whose outlets they are.
        listed: Their listed compliance.
        burden: The resistance that a measured mean pressure implies, over the listed one.
    """
    if not person.is_systemic:
        if burden is None:
            return Prior(listed, _LUNG_SPREADS["compliance"])
        return Prior(listed / burden, _SYSTEMIC_SPREADS["compliance"])
    size = person.measured_stroke_volume / person.typical("stroke_volume")
    return Prior(listed * size, person.log_sd("compliance", _SYSTEMIC_SPREADS["compliance"]))
