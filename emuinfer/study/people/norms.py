"""A person, and the typical numbers for their age, sex and size.

There are two kinds. The *listed* numbers are those by which Charlton et al. (2019), Am J Physiol
Heart Circ Physiol 317:H1062, age their simulated people. They make the anatomy, which can then be
checked against that solver. But its flows are lower than real people's, so the priors are centred
on a *measured* stroke volume.
"""

import math
from collections.abc import Container
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from emuinfer.core.errors import InputError

if TYPE_CHECKING:  # the process that draws figures has no other use for pydantic
    from emuinfer.study.keys.schema import NetworkTable

SYSTEMIC, PULMONARY = HUMANS = ("human-systemic", "human-pulmonary")
PERSON_KEYS = ("age", "height", "weight", "sex")  # of [network]
VENOUS_PRESSURE = 5.0  # mmHg; a usual central one, from which systemic resistance is counted
# These derived quantities say what that resistance says, so a report of the body leaves them out.
RESTATED_RESISTANCES = ("total_resistance", "vascular_resistance")
# The usual sites of measurement, each a vessel and a fraction of its length.
BODY_LANDMARKS = {
    "aortic_root": ("ascending_aorta", 0.0),
    "carotid": ("left_common_carotid", 0.5),
    "brachial": ("left_brachial", 0.75),
    "radial": ("left_radial", 1.0),
    "finger": ("left_digital_3", 1.0),
    "femoral": ("left_femoral", 0.0),
    "ankle": ("left_anterior_tibial", 1.0),
}
_LISTED_HEIGHT = 175.0  # cm, for which the anatomies are listed
_ADULT_AGES = (18, 110)  # years

# Round figures for adults, which stand in for what a study does not say.
_USUAL_HEIGHTS = {"male": 176.0, "female": 163.0, None: 170.0}  # cm
_HEIGHT_SDS = {"male": 7.0, "female": 7.0, None: 10.0}
_USUAL_BODY_MASS_INDEX = 25.0  # kg/m²

# Each row of this table has a value for each of these ages.
AGES = (25, 35, 45, 55, 65, 75)
_LISTED = {
    "heart_rate": (72.9, 76.7, 77.7, 77.3, 76.4, 74.4),  # a minute
    "stroke_volume": (66.3, 64.3, 61.7, 59.4, 56.8, 54.3),  # ml
    "mean_pressure": (89.1, 92.7, 96.1, 96.3, 95.5, 94.3),  # mmHg, at the aortic root
    "reference_pressure": (75, 77, 79, 79, 78, 76),  # mmHg
    "widening": (1, 1.037, 1.073, 1.107, 1.142, 1.178),  # of the large arteries
    "unfolding": (1, 1.08, 1.16, 1.24, 1.32, 1.40),  # of the ascending aorta and the arch
    "stiffness": (5.39e5, 6.57e5, 8.47e5, 10.7e5, 13.3e5, 16.6e5),  # k3, dyn/cm²
    "compliance": (0.534, 0.473, 0.413, 0.352, 0.291, 0.231),  # of the outlets, ml/mmHg
}
# Volumes and flows grow as the square of the height, and areas as the height. That is our own rule.
_POWER_OF_HEIGHT = {"stroke_volume": 2, "compliance": 2}

# The stroke volume over the body's surface, in ml/m², by MRI in 3,206 healthy adults. From tables 3
# and 4 of Luu et al. (2022), doi:10.1186/s12968-021-00819-z.
_MEASURED_AGES = (40, 50, 60, 70)
_STROKE_INDICES = {"male": (47, 46, 46, 43), "female": (45, 43, 41, 40)}


@dataclass(frozen=True)
class Person:
    """Whose arteries a preset stands for. What is None is not known."""

    preset: str
    age: float | None = None  # years
    height: float | None = None  # cm
    weight: float | None = None  # kg
    sex: str | None = None

    def __post_init__(self) -> None:
        if self.age is not None and not _ADULT_AGES[0] <= self.age <= _ADULT_AGES[1]:
            raise InputError(
                f"age is {self.age:g}, but the anatomy and the priors are those of adults, from "
                f"{_ADULT_AGES[0]} to {_ADULT_AGES[1]} years. For a child, give a network of your "
                "own."
            )

    @classmethod
    def of(cls, keys: "NetworkTable") -> "Person | None":
        """Return the person of a study's [network], or None if that is no human preset."""
        if keys.preset not in HUMANS:
            return None
        return cls(keys.preset, keys.age, keys.height, keys.weight, keys.sex)

    @property
    def is_systemic(self) -> bool:
        return self.preset == SYSTEMIC

    @property
    def listed_height(self) -> float:
        """The height at which the anatomy is listed, in cm."""
        return self.likely_height if self.height or self.sex else _LISTED_HEIGHT

    @property
    def stature(self) -> float:
        """That height, as a share of the published anatomies'."""
        return self.listed_height / _LISTED_HEIGHT

    @property
    def likely_height(self) -> float:
        """The height in cm, or the usual one for the sex."""
        return self.height or _USUAL_HEIGHTS[self.sex]

    @property
    def height_sd(self) -> float:
        """The sd of a height that is not known, in cm."""
        return _HEIGHT_SDS[self.sex]

    @property
    def surface_area(self) -> float | None:
        """The body's surface in m², if the height and the weight are known."""
        return self.likely_surface_area if self.height and self.weight else None

    @property
    def likely_surface_area(self) -> float:
        """The body's surface in m², with usual values for what is not known."""
        return _surface_area(self.likely_height, self.weight)

    @property
    def build(self) -> float:
        """That surface, over the one of a person of the listed height and of usual weight."""
        return self.likely_surface_area / _surface_area(self.listed_height, None)

    @property
    def measured_stroke_volume(self) -> float:
        """The mean among healthy people of this age, sex and size at rest, in ml."""
        sexes = [self.sex] if self.sex else list(_STROKE_INDICES)
        indices = np.mean([_STROKE_INDICES[sex] for sex in sexes], axis=0)
        index = np.interp(self.age or np.mean(AGES), _MEASURED_AGES, indices)
        return float(index) * self.likely_surface_area

    def typical(self, name: str) -> float:
        """Return a quantity's listed value, interpolated in its logarithm.

        Above the table's ages its last trend goes on. An unknown age is taken for the middle one.
        """
        logs = np.log(_LISTED[name])
        age = float(np.mean(AGES)) if self.age is None else self.age
        trend = (logs[-1] - logs[-2]) / (AGES[-1] - AGES[-2])
        at_usual_height = math.exp(np.interp(age, AGES, logs) + trend * max(age - AGES[-1], 0))
        return at_usual_height * self.stature ** _POWER_OF_HEIGHT.get(name, 0)

    def log_sd(self, name: str, at_one_age: float) -> float:
        """Return the sd of a quantity's logarithm, with that among ages if the age is not known."""
        among_ages = float(np.log(_LISTED[name]).std()) if self.age is None else 0.0
        return math.hypot(at_one_age, among_ages)


def _surface_area(height: float, weight: float | None) -> float:
    """Return the body's surface in m² by the formula of Mosteller (1987), given cm and kg."""
    kilograms = weight or _USUAL_BODY_MASS_INDEX * (height / 100) ** 2
    return math.sqrt(height * kilograms / 3600)


def restated_among(quantities: Container[str]) -> tuple[str, ...]:
    """Name the resistances that only restate the systemic one, if that is among some quantities."""
    return RESTATED_RESISTANCES if "systemic_resistance" in quantities else ()
