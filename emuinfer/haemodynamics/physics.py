"""The properties of blood and vessel wall."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats

# What can be measured, with its unit. Those of the whole beat have no waveform.
OF_PUMPING = {
    "ejection_fraction": "",
    "end_diastolic_volume": "ml",
    "stroke_work": "mmHg ml",
    "coupling": "",
    "valve_mean_drop": "mmHg",
    "regurgitant_fraction": "",
}
OF_HEART = {"ventricle_pressure": "mmHg", "ventricle_volume": "ml", **OF_PUMPING}
OF_WHOLE_BEAT = {
    "cardiac_output": "l/min",
    "stroke_volume": "ml",
    "carotid_femoral_speed": "m/s",
    **OF_PUMPING,
}
QUANTITIES = {
    "pressure": "mmHg",
    "flow": "ml/s",
    "area": "cm²",
    "diameter": "cm",
    "velocity": "cm/s",
    **OF_WHOLE_BEAT,
    **OF_HEART,
}


class StiffnessLaw(NamedTuple):
    """Eh/r0 = k1 exp(k2 r0) + k3, in CGS (Olufsen 1999)."""

    k1: float
    k2: float
    k3: float

    def at(self, radius: Any) -> Any:
        return self.k1 * np.exp(np.minimum(self.k2 * radius, 100.0)) + self.k3


@dataclass(frozen=True)
class Physics:
    """The defaults are those of Paun et al. for the pulmonary arteries of mice."""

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

    def radius_along(self, ends: Floats, fraction: Floats | float) -> Floats:
        """Return the rest radius a fraction of the way along vessels, given rows of both ends'."""
        inlet, outlet = ends.T
        if self.taper == "linear":
            return inlet + fraction * (outlet - inlet)
        return inlet * (outlet / inlet) ** fraction

    def drag(self, period: float) -> tuple[float, float]:
        """Return `layer` and `viscous`, such that the friction is (layer √A + viscous) q/A."""
        viscosity = self.viscosity / self.density
        if self.friction == "power-law":
            return 0.0, 2 * math.pi * viscosity * (self.profile_order + 2)
        per_radius = 2 * math.pi * math.sqrt(2 * math.pi * viscosity / period)  # 2πν/δ
        if self.friction_radius is not None:
            return 0.0, per_radius * self.friction_radius
        return per_radius / math.sqrt(math.pi), 0.0

    def modulus(self, stiffness: Floats, pressure: Floats) -> Floats:
        """Return A dp/dA, the density times the squared wave speed, given Eh/r0; all in CGS."""
        scale, stress = 4 / 3 * stiffness, pressure - self.reference_pressure
        if self.wall == "tangent":
            tangent = 2 * math.pi / self.wall_gamma * stress / scale
            dilation = 1 + self.wall_gamma / math.pi * np.arctan(tangent)
            return 0.5 * scale * dilation * (1 + tangent**2)
        return 0.5 * (scale + stress if self.wall == "root" else scale - stress)
