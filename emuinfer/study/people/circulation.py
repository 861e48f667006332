"""The closed circulation of a typical adult, and how far a patient's may be from it.

The medians are set so that an adult at rest has what healthy people are measured to have:

    The ventricles' volumes         Luu et al. (2022), doi:10.1186/s12968-021-00819-z
    The pressures in the lungs      Kovacs et al. (2009), Eur Respir J 34:888
    The veins' compliance           Maas et al. (2012), Anesth Analg 115:880
    The timing of the chambers      Mynard et al. (2012), Int J Numer Meth Biomed Eng 28:626

The spreads are judgements. Within two or three of them lie a left ventricle that ejects a fifth of
its volume, a stiff one, a failing right one, and a pulmonary resistance of 10 Wood units.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from emuinfer.haemodynamics.circulation import SYSTEMIC_ARTERIES, VESSELS, Circulation
from emuinfer.haemodynamics.lumped.chamber import ATRIUM_POWER, Chamber
from emuinfer.haemodynamics.lumped.element import Element
from emuinfer.haemodynamics.lumped.valve import Diode, Orifice
from emuinfer.haemodynamics.lumped.vessel import LumpedVessel
from emuinfer.study.people.norms import SYSTEMIC, Person
from emuinfer.study.people.ranges import usual_ranges

# The numbers that `person` infers unless the study gives them, each with the sd of its logarithm.
# A number of the whole circulation has no part.
SPREADS = {
    ("", "volume"): 0.3,
    ("left_ventricle", "max_elastance"): 0.6,
    ("left_ventricle", "min_elastance"): 0.55,
    ("left_ventricle", "unstressed_volume"): 0.8,
    ("right_ventricle", "max_elastance"): 0.6,
    ("right_ventricle", "min_elastance"): 0.5,
    ("right_ventricle", "unstressed_volume"): 0.6,
    ("systemic_arteries", "resistance"): 0.45,
    ("systemic_arteries", "compliance"): 0.5,
    ("systemic_veins", "compliance"): 0.3,
    ("pulmonary_arteries", "resistance"): 0.8,
    ("pulmonary_arteries", "compliance"): 0.6,
}
# That of any other number, which is inferred only where a wave shows it or the study asks.
OTHER_SPREADS = {"contraction_time": 0.35, "relaxation_time": 0.2, "valve_area": 0.6}
USUAL_SPREAD = 0.5

# The numbers below are of a body with this stroke volume, in ml, at this period, in s.
_STROKE_VOLUME, _RESTING_PERIOD = 80.0, 60 / 65
_TIMED_PERIOD = 0.8  # s, at which the chambers have Mynard's shares of the beat
_MOST_STRETCH = 1.4  # of those shares in a fast heart, which must still have time to fill
_ATRIAL_LEAD = 0.15  # of that beat, by which an atrium begins before its ventricle
_LEFT_VENTRICLE = Chamber(
    max_elastance=2.6,
    min_elastance=0.085,
    unstressed_volume=10.0,
    contraction_time=0.269,
    relaxation_time=0.452,
    source_resistance=5e-4,
)
_RIGHT_VENTRICLE = replace(
    _LEFT_VENTRICLE,
    max_elastance=0.5,
    min_elastance=0.045,
    unstressed_volume=20.0,
    source_resistance=1e-3,
)
_LEFT_ATRIUM = Chamber(
    max_elastance=0.34,
    min_elastance=0.17,
    unstressed_volume=5.0,
    contraction_time=0.11,
    relaxation_time=0.18,
    relaxation_power=ATRIUM_POWER,
)
_RIGHT_ATRIUM = replace(_LEFT_ATRIUM, max_elastance=0.16, min_elastance=0.08)
_MEAN_PRESSURES = {"systemic_veins": 8.0, "pulmonary_arteries": 15.0, "pulmonary_veins": 9.0}
_STRESSED_IN_CHAMBERS = 330.0  # ml, at the end of diastole
VALVE_RESISTANCE = 0.005  # mmHg s/ml, of one that is open
_STORED_SHARE = 0.65  # of a stroke volume, that the arteries take up in systole


def usual_parts(person: Person, period: float, onsets: Mapping[str, float]) -> dict[str, Element]:
    """Return each part as it is in a healthy person of this age and size.

    Args:
        person: Whose they are.
        period: The length of a beat, in s. Systole lengthens as its root.
        onsets: That of the "left" and of the "right" ventricle, as a share of the beat.
    """
    size = person.measured_stroke_volume / _STROKE_VOLUME
    stretch = min(math.sqrt(_TIMED_PERIOD / period), _MOST_STRETCH)

    def chamber(usual: Chamber, onset: float) -> Chamber:
        return replace(
            usual,
            max_elastance=usual.max_elastance / size,
            min_elastance=usual.min_elastance / size,
            unstressed_volume=usual.unstressed_volume * size,
            contraction_time=usual.contraction_time * stretch,
            relaxation_time=usual.relaxation_time * stretch,
            source_resistance=usual.source_resistance / size,
            onset=onset,
        )

    def atrium(usual: Chamber, side: str) -> Chamber:
        return chamber(usual, (onsets[side] - _ATRIAL_LEAD * stretch) % 1)

    def vessel(compliance: float, resistance: float) -> LumpedVessel:
        return LumpedVessel(compliance * size, resistance / size)

    driving_pressure = person.typical("mean_pressure") - _MEAN_PRESSURES["systemic_veins"]
    return {
        "systemic_arteries": vessel(
            _STORED_SHARE * _STROKE_VOLUME / _usual_pulse(person),
            driving_pressure * _RESTING_PERIOD / _STROKE_VOLUME,
        ),
        "systemic_veins": vessel(80.0, 0.045),
        "right_atrium": atrium(_RIGHT_ATRIUM, "right"),
        "tricuspid_valve": Diode(VALVE_RESISTANCE / size),
        "right_ventricle": chamber(_RIGHT_VENTRICLE, onsets["right"]),
        "pulmonary_valve": usual_orifice("pulmonary_valve"),
        "pulmonary_arteries": vessel(3.5, 0.07),
        "pulmonary_veins": vessel(12.0, 0.012),
        "left_atrium": atrium(_LEFT_ATRIUM, "left"),
        "mitral_valve": Diode(VALVE_RESISTANCE / size),
        "left_ventricle": chamber(_LEFT_VENTRICLE, onsets["left"]),
        "aortic_valve": usual_orifice("aortic_valve"),
    }


def usual_orifice(valve: str) -> Orifice:
    """Return a healthy valve of the kind that has an area."""
    areas = {"aortic_valve": 4.0, "pulmonary_valve": 5.0, "mitral_valve": 5.0}
    rate = 16.0 if valve in ("aortic_valve", "mitral_valve") else 27.0
    return Orifice(areas.get(valve, 6.0), opening_rate=rate, closing_rate=rate)


def usual_volume(person: Person, circulation: Circulation) -> float:
    """Return the volume that fills the parts of a circulation to the usual pressures, in ml."""
    pressures = _MEAN_PRESSURES | {SYSTEMIC_ARTERIES: person.typical("mean_pressure")}
    in_vessels = sum(circulation.vessel(name).compliance * pressures[name] for name in VESSELS)
    size = person.measured_stroke_volume / _STROKE_VOLUME
    return in_vessels + circulation.unstressed_volume + size * _STRESSED_IN_CHAMBERS


def _usual_pulse(person: Person) -> float:
    """Return the pulse pressure that a cuff finds at the person's age, in mmHg."""
    ranges = usual_ranges(Person(SYSTEMIC, person.age))
    systolic, diastolic = (ranges[f"brachial_{end}_pressure"] for end in ("systolic", "diastolic"))
    return (sum(systolic) - sum(diastolic)) / 2
