"""What is usual for a person of some age and height.

The systemic figures are those of Charlton et al. (2019), Am J Physiol Heart Circ Physiol 317:H1062:
the rules by which they age a person, and the spread among their virtual population.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from emuinfer.core.errors import InputError

if TYPE_CHECKING:  # the process that draws figures has no other use for pydantic
    from emuinfer.study.keys.schema import NetworkTable

SYSTEMIC, PULMONARY = HUMANS = ("human-systemic", "human-pulmonary")
USUAL_HEIGHT, HEIGHT_SD = 175.0, 10.0  # cm
_ADULT_AGES = (18, 110)  # years
_ADULT_HEIGHTS = (120, 230)  # cm

# Each row of the tables below has a value for each of these ages.
_AGES = (25, 35, 45, 55, 65, 75)
_MEAN_PRESSURES = (89.1, 92.7, 96.1, 96.3, 95.5, 94.3)  # mmHg, at the aortic root
_TYPICAL = {
    "heart_rate": (72.9, 76.7, 77.7, 77.3, 76.4, 74.4),  # a minute
    "stroke_volume": (66.3, 64.3, 61.7, 59.4, 56.8, 54.3),  # ml
    "mean_pressure": _MEAN_PRESSURES,
    "reference_pressure": (75, 77, 79, 79, 78, 76),  # mmHg
    "widening": (1, 1.037, 1.073, 1.107, 1.142, 1.178),  # of the large arteries
    "unfolding": (1, 1.08, 1.16, 1.24, 1.32, 1.40),  # of the ascending aorta and the arch
    "stiffness": (5.39e5, 6.57e5, 8.47e5, 10.7e5, 13.3e5, 16.6e5),  # k3, dyn/cm²
    "compliance": (0.534, 0.473, 0.413, 0.352, 0.291, 0.231),  # of the outlets, ml/mmHg
}
# Volumes and flows grow as the square of the height, and areas as the height. That is our own rule.
_POWER_OF_HEIGHT = {"stroke_volume": 2, "compliance": 2}
_HEALTHY_POPULATION = {  # the means, and then the sds
    "central_systolic_pressure": ((100, 104, 110, 113, 115, 118), (8.4, 9, 9.3, 10.6, 11.8, 14.6)),
    "central_diastolic_pressure": ((75, 77, 78.5, 77, 74, 70), (5.7, 6, 6.2, 6.4, 7.2, 8.3)),
    "brachial_systolic_pressure": ((112, 116, 121, 122, 122, 122), (9.2, 9.7, 9.5, 10, 11, 14)),
    "brachial_diastolic_pressure": ((72, 74, 76, 74, 71, 68), (5.6, 6, 6.3, 6.5, 7.2, 8.2)),
    "mean_pressure": (_MEAN_PRESSURES, (6.4, 6.3, 6.2, 6.2, 6.1, 6.1)),
    "stroke_volume": ((66.7, 64.1, 61.6, 59.2, 56.4, 54.1), (13.2, 12.5, 11.8, 11.2, 10.5, 9.9)),
    "carotid_femoral_speed": ((6.3, 6.9, 8.0, 8.9, 9.9, 12.2), (0.6, 0.9, 1.1, 1.5, 1.8, 2.7)),
}
_HEART_RATE_SD = 9.1  # a minute
# What clinics call normal at rest, whatever the age. The resistance is of 0.3 to 2 Wood units.
_NORMAL_LUNG_RANGES = {
    "central_systolic_pressure": (15.0, 30.0),
    "central_diastolic_pressure": (4.0, 12.0),
    "mean_pressure": (8.0, 20.0),
    "cardiac_output": (4.0, 8.0),
    "stroke_volume": (60.0, 100.0),
    "vascular_resistance": (0.018, 0.12),
}


class _Spread(NamedTuple):
    """A quantity's mean and sd among healthy people."""

    mean: float
    sd: float


@dataclass(frozen=True)
class Person:
    """Whose arteries a preset stands for. What is None is not known."""

    preset: str
    age: float | None = None  # years
    height: float | None = None  # cm

    def __post_init__(self) -> None:
        if self.age is not None and not _ADULT_AGES[0] <= self.age <= _ADULT_AGES[1]:
            raise InputError(
                f"age is {self.age:g}, but the anatomy and the priors are those of adults, from "
                f"{_ADULT_AGES[0]} to {_ADULT_AGES[1]} years. For a child, give a network of your "
                "own."
            )
        if self.height is not None and not _ADULT_HEIGHTS[0] <= self.height <= _ADULT_HEIGHTS[1]:
            shortest, tallest = _ADULT_HEIGHTS
            is_in_metres = shortest / 100 <= self.height <= tallest / 100
            hint = f", as in height = {100 * self.height:.0f}" if is_in_metres else ""
            raise InputError(
                f"height is {self.height:g}. Give an adult's, from {shortest} to {tallest} "
                f"cm{hint}."
            )

    @classmethod
    def of(cls, keys: "NetworkTable") -> "Person | None":
        """Return the person of a study's [network], or None if that is no human preset."""
        return cls(keys.preset, keys.age, keys.height) if keys.preset in HUMANS else None

    @property
    def is_systemic(self) -> bool:
        return self.preset == SYSTEMIC

    @property
    def stature(self) -> float:
        """The height, as a share of that for which the anatomies are listed."""
        return (self.height or USUAL_HEIGHT) / USUAL_HEIGHT

    def typical(self, name: str) -> float:
        """Return a quantity's usual value, interpolated in its logarithm.

        Above the table's ages its last trend goes on. An unknown age is taken for the middle one.
        """
        logs = np.log(_TYPICAL[name])
        age = float(np.mean(_AGES)) if self.age is None else self.age
        trend = (logs[-1] - logs[-2]) / (_AGES[-1] - _AGES[-2])
        at_usual_height = math.exp(np.interp(age, _AGES, logs) + trend * max(age - _AGES[-1], 0))
        return at_usual_height * self.stature ** _POWER_OF_HEIGHT.get(name, 0)

    def log_sd(self, name: str, at_one_age: float) -> float:
        """Return the sd of a quantity's logarithm, with that among ages if the age is not known."""
        among_ages = float(np.log(_TYPICAL[name]).std()) if self.age is None else 0.0
        return math.hypot(at_one_age, among_ages)

    def ranges(self) -> dict[str, tuple[float, float]]:
        """Return what most healthy people have, by the names of the derived quantities.

        A systemic range is two sds either side of the mean. For the cardiac output and the
        resistance, which are a product and a ratio, that is on a log scale.
        """
        if not self.is_systemic:
            return dict(_NORMAL_LUNG_RANGES)
        spreads = {name: self._spread(*rows) for name, rows in _HEALTHY_POPULATION.items()}
        volume, pressure = spreads["stroke_volume"], spreads["mean_pressure"]
        size = self.stature ** _POWER_OF_HEIGHT["stroke_volume"]
        spreads["stroke_volume"] = _Spread(size * volume.mean, size * volume.sd)
        ranges = {name: (mean - 2 * sd, mean + 2 * sd) for name, (mean, sd) in spreads.items()}

        rate = self.typical("heart_rate")
        flow = size * volume.mean * rate / 60
        flow_log_sd = math.hypot(volume.sd / volume.mean, _HEART_RATE_SD / rate)
        resistance_log_sd = math.hypot(flow_log_sd, pressure.sd / pressure.mean)
        ranges["cardiac_output"] = _log_normal_range(60 / 1000 * flow, flow_log_sd)  # l/min
        ranges["total_resistance"] = _log_normal_range(pressure.mean / flow, resistance_log_sd)
        return ranges

    def _spread(self, means: tuple[float, ...], sds: tuple[float, ...]) -> _Spread:
        """Return the spread at the person's age or, if that is not known, over all the ages."""
        if self.age is None:
            variance = np.var(means) + np.mean(np.square(sds))
            return _Spread(float(np.mean(means)), math.sqrt(variance))
        return _Spread(
            float(np.interp(self.age, _AGES, means)), float(np.interp(self.age, _AGES, sds))
        )


def _log_normal_range(median: float, log_sd: float) -> tuple[float, float]:
    return median * math.exp(-2 * log_sd), median * math.exp(2 * log_sd)
