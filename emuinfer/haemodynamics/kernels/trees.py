"""The input impedance of structured trees (Olufsen 1999).

A vessel of radius r has daughters of radii αr and βr. So vessel (i, j), which is reached by i steps
of α and j of β in any order, has the radius αⁱ βʲ r_root, and each (i, j) is computed only once.

A vessel is a transmission line with Womersley's friction. At the angular frequency ω,

    Z = iω ρl/A + (8μl/(A r²)) F₄(iω ρr²/μ)
    Y = iω 3Al/(2f)
    Y_in = (Y_d + g Y T)/(g + Y_d Z T),   with T = tanh(√(ZY))/√(ZY) = 1/F₁(ZY)

Womersley's ratio of Bessel functions and the hyperbolic tangent are continued fractions of one
form, which is summed for all frequencies at once:

    F_n(u) = (n + u/(n + 2 + u/(n + 4 + …)))/n

    Symbol    Unit          Is
    r, l, A   cm, cm, cm²   The vessel's radius, length and area
    ρ, μ      CGS           The density, and the viscosity that blood has in a tube of that size
    f         dyn/cm²       Eh/r0, by the stiffness law
    Z         dyn s/cm⁵     The series impedance of the whole vessel
    Y         cm⁵/(dyn s)   Its shunt admittance
    Y_in      cm⁵/(dyn s)   Its input admittance
    Y_d       cm⁵/(dyn s)   The sum of its daughters' input admittances
    g         1             The weight of the daughters, whose impedance is g/Y_d

Well above `min_radius` g is 1. Well below, it is 0, and the vessel ends at no pressure. Complex
numbers are kept as separate rows of real and imaginary parts, so that the loops vectorise.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.machinery.compiler.jit import inner, kernel

# In log radius, on each side of min_radius. Over this band g rises smoothly from 0 to 1. With a
# sharp end, the impedance would jump wherever a parameter carries one of the radii across. A wider
# band would be smoother, but further from the published recipe.
BAND = 0.02
_MOST_LEVELS = 400.0  # of a continued fraction; it only bounds the work on meaningless sizes
_MICRONS_PER_CM = 1e4
_REAL, _IMAG = 0, 1
# The rows of the scratch array that hold the real parts of u, of F's numerator and denominator, and
# of Z. The imaginary part of each is in the next row.
_ARGUMENT, _NUMERATOR, _DENOMINATOR, _SERIES = 0, 2, 4, 6


class Tree(NamedTuple):
    """A `StructuredTree` with its blood, in CGS."""

    alpha: float
    beta: float
    length_ratio: float
    min_radius: float
    density: float
    viscosity: float


@kernel
def tree_impedances(tree: Tree, radii: Floats, laws: Floats, frequencies: Floats) -> Array:
    """Return the input impedances of some trees, with the shape (roots, frequencies).

    Args:
        tree: The proportions that the trees share.
        radii: The radius of each root.
        laws: For each root, k1, k2 and k3 of its tree's `StiffnessLaw`.
        frequencies: Angular frequencies, in rising order.
    """
    impedances = np.empty((radii.size, frequencies.size), np.complex128)
    scratch = np.empty((8, frequencies.size))
    least_parent = tree.min_radius * np.exp(-BAND)  # the least radius that has any daughters
    for k in range(radii.size):
        alpha_steps = max(np.log(least_parent / radii[k]) / np.log(tree.alpha), -1.0)
        beta_steps = max(np.log(least_parent / radii[k]) / np.log(tree.beta), -1.0)
        # Row j holds Y_in of vessel (i, j), for the latest i. The smallest vessels come first.
        admittances = np.zeros((int(beta_steps) + 3, 2, frequencies.size))
        for i in range(int(alpha_steps + 1), -1, -1):
            for j in range(int(beta_steps + 1), -1, -1):
                radius = radii[k] * tree.alpha**i * tree.beta**j
                # A vessel exists if it is the root, or if its largest parent has daughters.
                least_ratio = min(tree.alpha if i else 1, tree.beta if j else 1)
                if i + j == 0 or radius > least_parent * least_ratio:
                    stiffness = laws[k, 0] * np.exp(laws[k, 1] * radius) + laws[k, 2]
                    _add_vessel(tree, radius, stiffness, frequencies, admittances, j, scratch)
        for h in range(frequencies.size):
            real, imag = _divide(1.0, 0.0, admittances[0, _REAL, h], admittances[0, _IMAG, h])
            impedances[k, h] = complex(real, imag)
    return impedances


@inner
def _add_vessel(
    tree: Tree,
    radius: float,
    stiffness: float,
    frequencies: Floats,
    admittances: Floats,
    j: int,
    scratch: Floats,
) -> None:
    """Replace row j of `admittances` by Y_in of the vessel whose daughters are rows j and j + 1."""
    area, length = np.pi * radius**2, tree.length_ratio * radius
    viscosity = tree.viscosity * _relative_viscosity(2 * _MICRONS_PER_CM * radius)
    viscous = 2.0 * viscosity * length / (area * radius**2)  # a quarter of Poiseuille's resistance
    inertance = tree.density * length / area
    compliance, count = 1.5 * area * length / stiffness, frequencies.size
    womersley = radius**2 * tree.density / viscosity  # the square of his number, over ω

    # First Z, and then F₁(ZY).
    for h in range(count):
        scratch[_ARGUMENT, h], scratch[_ARGUMENT + 1, h] = 0.0, womersley * frequencies[h]
    _continued_fraction(scratch, 4.0)
    for h in range(count):
        real, imag = _ratio_of_rows(scratch, _NUMERATOR, _DENOMINATOR, h)
        real, imag = 4.0 * viscous * real, 4.0 * viscous * imag + inertance * frequencies[h]
        shunt = compliance * frequencies[h]
        scratch[_SERIES, h], scratch[_SERIES + 1, h] = real, imag
        scratch[_ARGUMENT, h], scratch[_ARGUMENT + 1, h] = -imag * shunt, real * shunt
    _continued_fraction(scratch, 1.0)

    # The weight g is the quintic that has no slope and no curvature at either end of the band.
    in_band = min(max(0.5 + 0.5 * np.log(radius / tree.min_radius) / BAND, 0.0), 1.0)
    weight = in_band**3 * (10.0 - in_band * (15.0 - 6.0 * in_band))
    row, next_row = admittances[j], admittances[j + 1]
    placeholder = 0.0 if weight else 1.0 / viscous  # where g is 0, any Y_d but 0 will do
    for h in range(count):
        real, imag = _ratio_of_rows(scratch, _DENOMINATOR, _NUMERATOR, h)  # T
        shunt = weight * compliance * frequencies[h]  # g Y/i
        load_real = row[_REAL, h] + next_row[_REAL, h] + placeholder  # Y_d
        load_imag = row[_IMAG, h] + next_row[_IMAG, h]
        line_real = scratch[_SERIES, h] * real - scratch[_SERIES + 1, h] * imag  # Z T
        line_imag = scratch[_SERIES, h] * imag + scratch[_SERIES + 1, h] * real
        row[_REAL, h], row[_IMAG, h] = _divide(
            load_real - shunt * imag,
            load_imag + shunt * real,
            weight + load_real * line_real - load_imag * line_imag,
            load_real * line_imag + load_imag * line_real,
        )


@inner
def _continued_fraction(scratch: Floats, n: float) -> None:
    """Sum F_n(u) to about 1e-9, and leave its numerator and denominator in the scratch array."""
    count = scratch.shape[1]
    # The depth is an empirical rule for that accuracy, at the largest u, which is the last.
    real, imag = scratch[_ARGUMENT, count - 1], scratch[_ARGUMENT + 1, count - 1]
    depth = 2.0 + 4.5 * np.sqrt(np.sqrt(abs(real) + abs(imag))) + np.sqrt(abs(real))
    levels = int(min(depth, _MOST_LEVELS))
    for h in range(count):
        scratch[_NUMERATOR, h] = scratch[_DENOMINATOR, h] = 1.0
        scratch[_NUMERATOR + 1, h] = scratch[_DENOMINATOR + 1, h] = 0.0
    # From the deepest level up, N/D becomes 1 + weight × u D/N, which needs no division.
    for level in range(levels - 1, -1, -1):
        weight = 1.0 / ((n + 2 * level) * (n + 2 * level + 2))
        for h in range(count):
            u_real, u_imag = weight * scratch[_ARGUMENT, h], weight * scratch[_ARGUMENT + 1, h]
            real, imag = scratch[_DENOMINATOR, h], scratch[_DENOMINATOR + 1, h]
            top_real, top_imag = scratch[_NUMERATOR, h], scratch[_NUMERATOR + 1, h]
            scratch[_DENOMINATOR, h], scratch[_DENOMINATOR + 1, h] = top_real, top_imag
            scratch[_NUMERATOR, h] += u_real * real - u_imag * imag
            scratch[_NUMERATOR + 1, h] += u_real * imag + u_imag * real


@inner
def _ratio_of_rows(scratch: Floats, top: int, bottom: int, h: int) -> tuple[float, float]:
    """Divide one complex row of the scratch array by another, at frequency h."""
    return _divide(scratch[top, h], scratch[top + 1, h], scratch[bottom, h], scratch[bottom + 1, h])


@inner
def _divide(real: float, imag: float, by_real: float, by_imag: float) -> tuple[float, float]:
    """Divide one complex number by another, given their parts."""
    scale = 1.0 / (by_real * by_real + by_imag * by_imag)
    return (real * by_real + imag * by_imag) * scale, (imag * by_real - real * by_imag) * scale


@inner
def _relative_viscosity(diameter: float) -> float:
    """Return blood's viscosity in a tube of this diameter in µm, over that in a wide one.

    This is the law of Pries et al. (1994), at a haematocrit of 0.45.
    """
    wall_layer = (diameter / (diameter - 1.1)) ** 2
    bulk = 3.2 + 6.0 * np.exp(-0.085 * diameter) - 2.44 * np.exp(-0.06 * diameter**0.645)
    return (1.0 + (bulk - 1.0) * wall_layer) * wall_layer / 3.2
