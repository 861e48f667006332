"""A local narrowing, which loses pressure as Young and Tsai (1973) measured.

For the length L, the open area A₀ and diameter D₀, the narrowed A and D, and U = q/A₀,

    Δp = Kv μ U/D₀ + (Kt/2) (A₀/A − 1)² ρ U |U| + Ku ρ L dU/dt
    Kv = 32 (0.83 L + 1.64 D) (A₀/A)²/D₀

The viscous coefficient Kv has the corrected length of Seeley and Young (1976).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from emuinfer.haemodynamics.physics import Physics

_TURBULENT_COEFFICIENT = 1.52  # Kt
_INERTIAL_COEFFICIENT = 1.2  # Ku
# Below this severity the law gives way to the open vessel's own friction. It is a judgement: a
# larger one would alter the law for real stenoses, and a smaller one would make the change abrupt.
_MILD_SEVERITY = 0.2


class Loss(NamedTuple):
    """What a segment loses, beside its own terms: Δp/ρ = linear × q + quadratic × q |q|.

    The defaults are those of an open vessel.
    """

    linear: float = 0.0  # 1/(cm s)
    quadratic: float = 0.0  # 1/cm⁴
    friction_factor: float = 1.0  # on the open vessel's friction
    inertia_factor: float = 1.0  # on its inertia


@dataclass(frozen=True)
class Stenosis:
    """A narrowing of part of a vessel.

    The vessel keeps its open area and its wall there. Only the drop in pressure changes.
    """

    name: str
    vessel: int
    position: float  # of its middle, as a fraction of the vessel in its listed direction
    length: float  # cm
    severity: float  # the share of the area that is lost
    # A margin in cm, by which parameters may move either end. The grid allows for it.
    play: float = 0.0

    def loss(self, radius: float, physics: Physics) -> Loss:
        """Return its loss in a vessel of this open radius, in cm.

        The measured law does not tend to the vessel's own friction as the narrowing vanishes. So
        it is faded in over the mildest severities, by a cubic that has no slope at either end.
        """
        area, diameter = math.pi * radius**2, 2 * radius
        area_ratio = 1 / (1 - self.severity)  # A₀/A
        corrected_length = 0.83 * self.length + 1.64 * diameter / math.sqrt(area_ratio)
        kv = 32 * corrected_length / diameter * area_ratio**2
        fade = min(self.severity / _MILD_SEVERITY, 1.0)
        weight = fade**2 * (3 - 2 * fade)
        return Loss(
            linear=weight * kv * physics.viscosity / physics.density / (diameter * area),
            quadratic=0.5 * _TURBULENT_COEFFICIENT * ((area_ratio - 1) / area) ** 2,
            friction_factor=1 - weight,
            inertia_factor=1 + weight * (_INERTIAL_COEFFICIENT - 1),
        )
