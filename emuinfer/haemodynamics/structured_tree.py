"""Structured trees (Olufsen 1999) as the loads on a network's outlets.

`kernels.trees` computes a tree's impedance. In a solve a Windkessel carries most of that load, and
`kernels.spectra` makes up the difference.
"""

from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.configuration import DRAIN, Configuration
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw

# How many harmonics have the tree's impedance, counting the mean. Above them a tree is its nearest
# Windkessel. A pulse has little left there, and each harmonic adds to the cost of the tree.
HARMONICS = 32
# What R1 leaves of the first harmonic's impedance counts as at least this share of R1, or C would
# grow without bound. The share is a judgement, which affects only the nearest Windkessel.
_LEAST_REMAINDER = 0.3
_LARGEST_ROOT = 1e3  # cm; a wider root is meaningless, and its tree would have no end of vessels


@dataclass(frozen=True)
class StructuredTree:
    """A self-similar tree of small vessels. docs/physics.md gives the usual ranges."""

    alpha: float = 0.88  # this and the next are the two daughters' radii over their parent's
    beta: float = 0.67
    length_ratio: float = 20.0  # a vessel's length over its radius
    min_radius: float = 0.005  # cm; a vessel this small has no daughters
    stiffness: StiffnessLaw | None = None  # by default that of the large vessels

    def impedances(
        self, radii: Floats, stiffness: Floats, physics: Physics, frequencies: Floats
    ) -> Array:
        """Return the input impedances of some trees, in dyn s/cm⁵, with a row for each.

        They are all NaN if a radius or the viscosity is out of range.

        Args:
            radii: Of each tree's root, in cm.
            stiffness: Eh/r0 of each tree. It serves if neither this nor `physics` has a law.
            physics: The blood, and perhaps the law.
            frequencies: Angular frequencies, in rising order.
        """
        from emuinfer.haemodynamics.kernels.trees import Tree, tree_impedances  # loads numba

        if not (physics.viscosity > 0 and 0 < radii.min() <= radii.max() < _LARGEST_ROOT):
            return np.full((radii.size, frequencies.size), np.nan, complex)
        laws = np.zeros((radii.size, 3))
        if law := self.stiffness or physics.stiffness:
            laws[:] = law
        else:
            laws[:, 2] = stiffness  # a law with only k3 is a constant
        tree = Tree(
            float(self.alpha),
            float(self.beta),
            float(self.length_ratio),
            float(self.min_radius),
            float(physics.density),
            float(physics.viscosity),
        )
        return tree_impedances(tree, radii, laws, frequencies)


def with_impedances(
    configuration: Configuration, impedances: Array, period: float
) -> Configuration:
    """Load the outlets with impedances, which have a column for each harmonic from 0 up.

    The Windkessels become ones that match at rest, at the highest harmonics, and in the size of the
    first. They carry most of the load from step to step, and all of it beyond those harmonics.
    """
    at_rest = impedances[:, 0].real
    at_high_harmonics = impedances[:, impedances.shape[1] // 4 :].real.mean(axis=1)
    # The lesser of the two, without a corner, so that R2 is always positive.
    proximal = (at_rest**-4 + at_high_harmonics**-4) ** -0.25
    distal = at_rest - proximal
    remainder = np.hypot(np.abs(impedances[:, 1] - proximal), _LEAST_REMAINDER * proximal)
    # This is ω R2 C. It tends to R2/remainder, and sooner to zero than a Windkessel's would: a
    # tree's impedance falls more gently with the frequency.
    lag = distal / remainder * np.tanh(0.5 * distal / remainder)
    compliance = lag * period / (2 * np.pi * distal)

    loads = configuration.loads.copy()
    loads[:, :DRAIN] = np.column_stack([proximal, distal, compliance])
    return replace(configuration, loads=loads, impedances=np.ascontiguousarray(impedances[:, 1:]))
