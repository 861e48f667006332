"""The properties of the blood and of the vessels' walls. docs/physics.md gives the laws."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats

_LARGEST_EXPONENT = 100.0  # of the stiffness law, so that a wild k2 cannot overflow


class StiffnessLaw(NamedTuple):
    """The law Eh/r0 = k1 exp(k2 r0) + k3 of Olufsen (1999)."""

    k1: float  # dyn/cm²
    k2: float  # 1/cm
    k3: float  # dyn/cm²

    def at(self, radius: Any) -> Any:
        """Return Eh/r0 at a rest radius in cm, or at an array of them."""
        return self.k1 * np.exp(np.minimum(self.k2 * radius, _LARGEST_EXPONENT)) + self.k3


@dataclass(frozen=True)
class Physics:
    """The blood, and the laws of the wall, of friction and of the junctions.

    The defaults are those of Paun et al. for the pulmonary arteries of mice.
    """

    density: float = 1.055  # g/ml
    viscosity: float = 0.049  # g/(cm s)
    wall: Literal["inverse-root", "root", "tangent"] = "inverse-root"
    reference_pressure: float = 0.0  # dyn/cm², at which a vessel has its listed radius
    friction: Literal["boundary-layer", "power-law"] = "boundary-layer"
    friction_radius: float | None = None  # cm; replaces the local radius in the boundary layer
    profile_order: float = 9.0  # of the power law; 2 is Poiseuille flow
    wall_gamma: float = math.pi  # of the tangent wall, whose area stays below 1 + γ/2 of A0
    stiffness: StiffnessLaw | None = None  # in place of the listed stiffness
    taper: Literal["exponential", "linear"] = "exponential"  # of the radius along a vessel
    momentum_correction: float = 1.0  # multiplies the convective flux q²/A
    junctions: Literal["static", "total", "total-unbranched"] = "static"  # the pressure they keep
    retardation_time: float | None = None  # s, of a viscous wall; in place of the listed ones

    def radius_along(self, end_radii: Floats, fraction: Floats | float) -> Floats:
        """Return the rest radius a fraction of the way along some vessels.

        `end_radii` has a row for each vessel, with the radii at its inlet and its outlet.
        """
        inlet, outlet = end_radii.T
        if self.taper == "linear":
            return inlet + fraction * (outlet - inlet)
        return inlet * (outlet / inlet) ** fraction

    def drag(self, period: float) -> tuple[float, float]:
        """Return the two terms of the friction coefficient k = layer_drag √A + constant_drag.

        The momentum equation loses k q/A, and one of the terms is always zero. A boundary layer has
        k = 2πν r/δ, with the thickness δ = √(ν period/2π). A power law of the order ζ has
        k = 2πν (ζ + 2).
        """
        kinematic_viscosity = self.viscosity / self.density
        if self.friction == "power-law":
            return 0.0, 2 * math.pi * kinematic_viscosity * (self.profile_order + 2)
        per_radius = 2 * math.pi * math.sqrt(2 * math.pi * kinematic_viscosity / period)  # 2πν/δ
        if self.friction_radius is not None:
            return 0.0, per_radius * self.friction_radius
        return per_radius / math.sqrt(math.pi), 0.0

    def modulus(self, stiffness: Floats, pressure: Floats) -> Floats:
        """Return A dp/dA, which is the density times the squared wave speed.

        The `stiffness` is Eh/r0. It, the pressure and the result are all in dyn/cm².
        """
        scale, stress = 4 / 3 * stiffness, pressure - self.reference_pressure
        if self.wall == "tangent":
            tangent = 2 * math.pi / self.wall_gamma * stress / scale
            dilation = 1 + self.wall_gamma / math.pi * np.arctan(tangent)
            return 0.5 * scale * dilation * (1 + tangent**2)
        if self.wall == "root":
            return 0.5 * (scale + stress)
        return 0.5 * (scale - stress)
