"""The input impedance of structured trees (Olufsen 1999).

A vessel is a transmission line with Womersley's series impedance. The Bessel ratio and the
hyperbolic tangent are both continued fractions of one form, summed for all harmonics at once.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.machinery.compiled import inner, kernel

# In log radius, each side of min_radius. Over it a vessel gains its daughters by degrees: at once,
# the impedance would jump wherever a parameter carries one of the radii across.
BAND = 0.02
_REAL, _IMAG = 0, 1
_ARGUMENT, _ABOVE, _BELOW, _SERIES = 0, 2, 4, 6  # the first of two rows each, in the scratch


class Tree(NamedTuple):
    """A structured tree with its blood, in CGS."""

    alpha: float
    beta: float
    length_ratio: float
    min_radius: float
    density: float
    viscosity: float


@kernel
def tree_impedances(tree: Tree, radii: Floats, laws: Floats, frequencies: Floats) -> Array:
    """Return a row for each root's radius and stiffness law. Frequencies are angular, and rise."""
    impedances = np.empty((radii.size, frequencies.size), np.complex128)
    scratch = np.empty((8, frequencies.size))
    least = tree.min_radius * np.exp(-BAND)
    for k in range(radii.size):
        # Vessel (i, j) has the radius αⁱ βʲ r. Row j holds its admittance, for the latest i.
        depth = max(np.log(least / radii[k]) / np.log(tree.alpha), -1.0)
        width = max(np.log(least / radii[k]) / np.log(tree.beta), -1.0)
        admittances = np.zeros((int(width) + 3, 2, frequencies.size))
        for i in range(int(depth + 1), -1, -1):
            for j in range(int(width + 1), -1, -1):
                radius = radii[k] * tree.alpha**i * tree.beta**j
                if i + j == 0 or radius > least * min(
                    tree.alpha if i else 1, tree.beta if j else 1
                ):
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
    """Replace row j by the admittance of the vessel whose daughters are rows j and j + 1."""
    area, length = np.pi * radius**2, tree.length_ratio * radius
    viscosity = tree.viscosity * _relative_viscosity(2e4 * radius)
    viscous, inertance = 2.0 * viscosity * length / (area * radius**2), tree.density * length / area
    compliance, count = 1.5 * area * length / stiffness, frequencies.size
    womersley = radius**2 * tree.density / viscosity  # squared, for each unit of frequency

    for h in range(count):
        scratch[_ARGUMENT, h], scratch[_ARGUMENT + 1, h] = 0.0, womersley * frequencies[h]
    _continued_fraction(scratch, 4.0)
    for h in range(count):
        real, imag = _fraction(scratch, _ABOVE, _BELOW, h)
        real, imag = 4.0 * viscous * real, 4.0 * viscous * imag + inertance * frequencies[h]
        shunt = compliance * frequencies[h]
        scratch[_SERIES, h], scratch[_SERIES + 1, h] = real, imag
        scratch[_ARGUMENT, h], scratch[_ARGUMENT + 1, h] = -imag * shunt, real * shunt
    _continued_fraction(scratch, 1.0)

    way = min(max(0.5 + 0.5 * np.log(radius / tree.min_radius) / BAND, 0.0), 1.0)
    grown, own, other = (
        way**3 * (10.0 - way * (15.0 - 6.0 * way)),
        admittances[j],
        admittances[j + 1],
    )
    unused = 0.0 if grown else 1.0 / viscous  # any admittance will do where there are no daughters
    for h in range(count):
        real, imag = _fraction(scratch, _BELOW, _ABOVE, h)  # tanh(γl)/(γl)
        shunt = grown * compliance * frequencies[h]
        load_real = own[_REAL, h] + other[_REAL, h] + unused
        load_imag = own[_IMAG, h] + other[_IMAG, h]
        line_real = scratch[_SERIES, h] * real - scratch[_SERIES + 1, h] * imag
        line_imag = scratch[_SERIES, h] * imag + scratch[_SERIES + 1, h] * real
        own[_REAL, h], own[_IMAG, h] = _divide(
            load_real - shunt * imag,
            load_imag + shunt * real,
            grown + load_real * line_real - load_imag * line_imag,
            load_real * line_imag + load_imag * line_real,
        )


@inner
def _continued_fraction(scratch: Floats, first: float) -> None:
    """Leave (n + u/(n + 2 + u/(n + 4 + …)))/n as a fraction, to about 1e-9; n is `first`."""
    count = scratch.shape[1]
    real, imag = scratch[_ARGUMENT, count - 1], scratch[_ARGUMENT + 1, count - 1]
    levels = int(
        min(2.0 + 4.5 * np.sqrt(np.sqrt(abs(real) + abs(imag))) + np.sqrt(abs(real)), 400.0)
    )
    for h in range(count):
        scratch[_ABOVE, h] = scratch[_BELOW, h] = 1.0
        scratch[_ABOVE + 1, h] = scratch[_BELOW + 1, h] = 0.0
    for level in range(levels - 1, -1, -1):
        weight = 1.0 / ((first + 2 * level) * (first + 2 * level + 2))
        for h in range(count):
            u_real, u_imag = weight * scratch[_ARGUMENT, h], weight * scratch[_ARGUMENT + 1, h]
            real, imag = scratch[_BELOW, h], scratch[_BELOW + 1, h]
            scratch[_BELOW, h], scratch[_BELOW + 1, h] = scratch[_ABOVE, h], scratch[_ABOVE + 1, h]
            scratch[_ABOVE, h] += u_real * real - u_imag * imag
            scratch[_ABOVE + 1, h] += u_real * imag + u_imag * real


@inner
def _fraction(scratch: Floats, above: int, below: int, h: int) -> tuple[float, float]:
    return _divide(
        scratch[above, h], scratch[above + 1, h], scratch[below, h], scratch[below + 1, h]
    )


@inner
def _divide(real: float, imag: float, by_real: float, by_imag: float) -> tuple[float, float]:
    scale = 1.0 / (by_real * by_real + by_imag * by_imag)
    return (real * by_real + imag * by_imag) * scale, (imag * by_real - real * by_imag) * scale


@inner
def _relative_viscosity(diameter: float) -> float:
    """The law of Pries et al. (1994) at a haematocrit of 0.45, for a diameter in µm."""
    layer = (diameter / (diameter - 1.1)) ** 2
    bulk = 3.2 + 6.0 * np.exp(-0.085 * diameter) - 2.44 * np.exp(-0.06 * diameter**0.645)
    return (1.0 + (bulk - 1.0) * layer) * layer / 3.2
