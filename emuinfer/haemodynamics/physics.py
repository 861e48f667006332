"""The properties of blood and vessel wall."""

from dataclasses import dataclass
from typing import Literal

MMHG = 1333.22  # dyn/cm²
QUANTITIES = {
    "pressure": "mmHg",
    "flow": "ml/s",
    "area": "cm²",
    "diameter": "cm",
    "velocity": "cm/s",
}


@dataclass(frozen=True)
class Physics:
    """The defaults are those of Paun et al. for the pulmonary arteries of mice."""

    density: float = 1.055  # g/ml
    viscosity: float = 0.049  # g/(cm s)
    wall: Literal["inverse-root", "root"] = "inverse-root"
    reference_pressure: float = 0.0  # dyn/cm², at which a vessel has its listed radius
    friction: Literal["boundary-layer", "power-law"] = "boundary-layer"
    friction_radius: float | None = None  # cm; replaces the local radius in the boundary layer
    profile_order: float = 9.0  # of the power law; 2 is Poiseuille flow
