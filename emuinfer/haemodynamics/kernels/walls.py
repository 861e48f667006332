"""The wall laws, which give the elastic pressure from the dilation a = A/A₀.

    (p − p₀)/ρ = K s(a),   with K = 4f/(3ρ) and f = Eh/r₀

    Law            The strain s(a)           Its slope s′(a)
    inverse-root   1 − 1/√a                  1/(2 a √a)
    root           √a − 1                    1/(2 √a)
    tangent        tan(κ (a − 1))/(2κ)       (1 + tan²(κ (a − 1)))/2,   with κ = π/γ

At rest all three have the slope 1/2. The tangent law is that of Paun et al. (2020).
"""

from typing import NamedTuple

import numpy as np

from emuinfer.machinery.compiler.jit import inner
from emuinfer.machinery.compiler.simd import approximate_inverse_root

INVERSE_ROOT, ROOT, TANGENT = range(3)
LAWS = {"inverse-root": INVERSE_ROOT, "root": ROOT, "tangent": TANGENT}

# Outside this range a vessel counts as collapsed, or its wall as giving way. These are radii of a
# seventh and of fifty times that at rest, which are judged to lie far beyond any real vessel's.
_DILATION_RANGE = (0.02, 2500.0)
_WIDEST_ANGLE = 1.55  # of the tangent law, just short of its pole at π/2; the tangent is 48 there

# A first guess is kept well inside the valid range by these limits. They are judgements: they move
# only the start of the periodic iteration, which wider ones would let fail in its first steps.
_LEAST_START_ANGLE, _MOST_START_ANGLE = -1.4, 1.5
_LEAST_START_STRAIN, _MOST_START_STRAIN = -0.7, 0.9
_LEAST_START_DILATION = 0.1


class Wall(NamedTuple):
    """A wall law."""

    law: int  # INVERSE_ROOT, ROOT or TANGENT
    angle_rate: float  # κ, which only the tangent law uses


@inner
def inverse_root(x: float) -> float:
    """Return 1/√x of a vector to double precision, at a third of the cost of dividing by the root.

    With an estimate y and its error e = 1 − x y², that is y (1 + e/2 + 3e²/8 + 5e³/16 + …). The
    error is at most 1e-4, so its fourth power can be left out.
    """
    estimate = approximate_inverse_root(x)
    error = 1.0 - x * estimate * estimate
    return estimate + estimate * error * (0.5 + error * (0.375 + 0.3125 * error))


@inner
def strain_and_slope(wall: Wall, dilation: float, compression: float) -> tuple[float, float]:
    """Return s(a) and s′(a), of numbers or of vectors. The `compression` is 1/√a."""
    if wall.law == TANGENT:
        angle = wall.angle_rate * (dilation - 1.0)
        ratio = _tangent_over_angle(angle)
        return 0.5 * (dilation - 1.0) * ratio, 0.5 + 0.5 * (angle * ratio) * (angle * ratio)
    if wall.law == ROOT:
        return dilation * compression - 1.0, 0.5 * compression
    return 1.0 - compression, 0.5 * compression * (compression * compression)


@inner
def dilation_at(wall: Wall, strain: float) -> float:
    """Return the dilation that has this strain, limited to those that are safe to start from."""
    if wall.law == TANGENT:
        angle = np.arctan(2.0 * wall.angle_rate * strain)
        angle = min(max(angle, _LEAST_START_ANGLE), _MOST_START_ANGLE)
        return max(1.0 + angle / wall.angle_rate, _LEAST_START_DILATION)
    strain = max(strain, _LEAST_START_STRAIN)
    if wall.law == ROOT:
        return (1.0 + strain) ** 2
    return (1.0 - min(strain, _MOST_START_STRAIN)) ** -2


@inner
def dilation_range(wall: Wall) -> tuple[float, float]:
    """Return the dilations between which the law holds."""
    if wall.law == TANGENT:
        reach = _WIDEST_ANGLE / wall.angle_rate
        return max(1.0 - reach, _DILATION_RANGE[0]), 1.0 + reach
    return _DILATION_RANGE


@inner
def _tangent_over_angle(angle: float) -> float:
    """Return tan(angle)/angle by Lambert's continued fraction, which works on vectors.

    The fraction is cut off, and written as a ratio of polynomials. It errs by 1e-10 at the widest
    angle.
    """
    z = angle * angle
    top = 34459425.0 + z * (-4729725.0 + z * (135135.0 + z * (-990.0 + z)))
    return top / (34459425.0 + z * (-16216200.0 + z * (945945.0 + z * (-13860.0 + z * 45.0))))
