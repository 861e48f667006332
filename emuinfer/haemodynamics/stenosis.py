"""A local narrowing, which loses pressure as Young and Tsai (1973) measured.

The viscous term has the corrected length of Seeley and Young (1976).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from emuinfer.haemodynamics.physics import Physics

_TURBULENT = 1.52  # Kt
_INERTIAL = 1.2  # Ku
_MILD = 0.2  # the severity below which the law gives way to the open vessel's own friction


class Loss(NamedTuple):
    """The drop over the density is `linear` q + `quadratic` q|q|, beside the vessel's own terms."""

    linear: float = 0.0
    quadratic: float = 0.0
    friction: float = 1.0  # the factor on the open vessel's
    inertia: float = 1.0  # likewise


@dataclass(frozen=True)
class Stenosis:
    """The vessel keeps its open area and its wall there; only the drop in pressure changes."""

    name: str
    vessel: int
    position: float  # of its middle, as a fraction of the vessel in its listed direction
    length: float  # cm
    severity: float  # the share of the area that is lost
    play: float = 0.0  # cm, by which parameters may move either end; the grid allows for it

    def loss(self, radius: float, physics: Physics) -> Loss:
        """Return its loss in a vessel of this open radius.

        The measured law does not tend to the vessel's own friction as the narrowing vanishes. So
        it is faded in, without a corner, over the mildest severities.
        """
        area, diameter, ratio = math.pi * radius**2, 2 * radius, 1 / (1 - self.severity)
        length = 0.83 * self.length + 1.64 * diameter / math.sqrt(ratio)
        viscous = 32 * length / diameter * ratio**2  # Kv
        mildness = min(self.severity / _MILD, 1.0)
        share = mildness**2 * (3 - 2 * mildness)
        return Loss(
            share * viscous * physics.viscosity / physics.density / (diameter * area),
            0.5 * _TURBULENT * ((ratio - 1) / area) ** 2,
            1 - share,
            1 + share * (_INERTIAL - 1),
        )
