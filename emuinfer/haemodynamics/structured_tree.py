"""Structured trees as the loads on a network's outlets."""

from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.configuration import DRAIN, Configuration
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw

HARMONICS = 32  # with the mean; above them a tree is its nearest Windkessel
_LEAST_REST = 0.3  # of R1; what is left of the first harmonic, or C would grow without bound


@dataclass(frozen=True)
class StructuredTree:
    """Olufsen's (1999) self-similar tree of small vessels."""

    alpha: float = 0.88  # the daughters' radii over their parent's
    beta: float = 0.67
    length_ratio: float = 20.0  # a vessel's length over its radius
    min_radius: float = 0.005  # cm; a vessel this small has no daughters
    stiffness: StiffnessLaw | None = None  # by default that of the large vessels

    def impedances(
        self, radii: Floats, stiffness: Floats, physics: Physics, frequencies: Floats
    ) -> Array:
        """Return a row for each root's radius. Its `stiffness` serves where there is no law."""
        from emuinfer.haemodynamics.kernels.trees import Tree, tree_impedances  # loads numba

        laws = np.zeros((radii.size, 3))
        laws[:, 2] = stiffness
        if law := self.stiffness or physics.stiffness:
            laws[:] = law
        shape = self.alpha, self.beta, self.length_ratio, self.min_radius
        tree = Tree(*map(float, (*shape, physics.density, physics.viscosity)))
        if not (physics.viscosity > 0 and 0 < radii.min() <= radii.max() < 1e3):
            return np.full((radii.size, frequencies.size), np.nan, complex)
        return tree_impedances(tree, radii, laws, frequencies)


def with_impedances(
    configuration: Configuration, impedances: Array, period: float
) -> Configuration:
    """Load the outlets with impedances, given from harmonic 0 up.

    The Windkessels become ones that match at rest, at the highest harmonics, and in the size of the
    first. They carry most of the load from step to step, and all of it beyond those harmonics.
    """
    total, highest = (
        impedances[:, 0].real,
        impedances[:, impedances.shape[1] // 4 :].real.mean(axis=1),
    )
    proximal = (total**-4 + highest**-4) ** -0.25
    distal = total - proximal
    rest = np.hypot(np.abs(impedances[:, 1] - proximal), _LEAST_REST * proximal)
    # ω R2 C. It tends to R2/rest, and sooner to zero than a Windkessel's would: a tree's impedance
    # falls more gently with the frequency.
    lag = distal / rest * np.tanh(0.5 * distal / rest)
    loads = configuration.loads.copy()
    loads[:, :DRAIN] = np.column_stack([proximal, distal, lag * period / (2 * np.pi * distal)])
    return replace(configuration, loads=loads, impedances=np.ascontiguousarray(impedances[:, 1:]))
