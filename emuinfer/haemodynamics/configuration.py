"""The input of one solve. The solver knows no parameters; a `Model` turns them into this."""

from dataclasses import dataclass

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw
from emuinfer.haemodynamics.stenosis import Stenosis

# The columns of `Configuration.loads`, in the order of the fields of `Windkessel`.
PROXIMAL, DISTAL, COMPLIANCE, DRAIN = range(4)


@dataclass(frozen=True, eq=False)
class Configuration:
    """The size and wall of each vessel, the load on each outlet, and the blood; all in CGS."""

    lengths: Floats  # of each vessel
    radii: Floats  # (vessels, 2): at the inlet and at the outlet
    stiffness: Floats  # Eh/r0 of each vessel; or, under a stiffness law, a factor on that
    loads: Floats  # (outlets, 4): R1, R2, C, and the pressure that it drains to
    physics: Physics
    impedances: Array | None = None  # (outlets, harmonics from the first), in place of the loads'
    stenoses: tuple[Stenosis, ...] = ()
    laws: Floats | None = None  # (vessels, 3): a stiffness law for each, unless `physics` has one
    inflow_scale: float = 1.0  # a factor on the flow of every inlet that is given one
    inlets: tuple[InletCondition, ...] | None = None  # in place of the model's, at the same period

    def walls_at(self, vessels: Array, fractions: Floats | float) -> tuple[Floats, Floats]:
        """Return the rest radius and Eh/r0 a fraction of the way along some vessels."""
        radii = self.physics.radius_along(self.radii[vessels], fractions)
        law = self.physics.stiffness
        if law is None and self.laws is not None:
            law = StiffnessLaw(*self.laws[vessels].T)
        return radii, self.stiffness[vessels] * (law.at(radii) if law else 1.0)
