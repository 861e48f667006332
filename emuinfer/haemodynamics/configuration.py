"""All that one solve is given. Whoever has parameters turns them into this."""

from dataclasses import dataclass

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.physics import Physics

PROXIMAL, DISTAL, COMPLIANCE, DRAIN = range(4)  # the columns of `loads`, as in Windkessel


@dataclass(frozen=True, eq=False)
class Configuration:
    """The size and wall of each vessel, the load on each outlet, and the blood; all in CGS."""

    lengths: Floats
    radii: Floats  # (vessels, 2): at the inlet and at the outlet, with an exponential between
    stiffness: Floats  # Eh/r0
    loads: Floats  # (outlets, 4)
    physics: Physics
