"""The wall laws: pressure against the dilation a = A/A0. At rest all have the slope K/2."""

from typing import NamedTuple

import numpy as np

from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import rough_inverse_root

INVERSE_ROOT, ROOT, TANGENT = range(3)
LAWS = {"inverse-root": INVERSE_ROOT, "root": ROOT, "tangent": TANGENT}
_DILATION_RANGE = (0.02, 2500.0)  # outside it the vessel has collapsed, or its wall is giving way
_WIDEST_ANGLE = 1.55  # of the tangent, which is 48 there


class Wall(NamedTuple):
    """One of the laws."""

    law: int
    rate: float  # π/γ, of the tangent


@inner
def inverse_root(value: float) -> float:
    """Return 1/√value to double precision, at a third of the cost of dividing by the root."""
    guess = rough_inverse_root(value)
    miss = 1.0 - value * guess * guess  # at most 1e-4, and the series leaves its fourth power
    return guess + guess * miss * (0.5 + miss * (0.375 + 0.3125 * miss))


@inner
def strain_and_slope(wall: Wall, dilation: float, compression: float) -> tuple[float, float]:
    """Return the pressure over the stiffness K, and its derivative. The compression is 1/√a."""
    if wall.law == TANGENT:
        angle = wall.rate * (dilation - 1.0)
        ratio = _tangent_over_angle(angle)
        return 0.5 * (dilation - 1.0) * ratio, 0.5 + 0.5 * (angle * ratio) * (angle * ratio)
    if wall.law == ROOT:
        return dilation * compression - 1.0, 0.5 * compression
    return 1.0 - compression, 0.5 * compression * (compression * compression)


@inner
def dilation_at(wall: Wall, strain: float) -> float:
    """Invert the law, within a range in which it is safe to start from."""
    if wall.law == TANGENT:
        angle = min(max(np.arctan(2.0 * wall.rate * strain), -1.4), 1.5)
        return max(1.0 + angle / wall.rate, 0.1)
    strain = max(strain, -0.7)
    return (1.0 + strain) ** 2 if wall.law == ROOT else (1.0 - min(strain, 0.9)) ** -2


@inner
def dilation_range(wall: Wall) -> tuple[float, float]:
    """Return the dilations between which the law holds."""
    if wall.law == TANGENT:
        reach = _WIDEST_ANGLE / wall.rate
        return max(1.0 - reach, _DILATION_RANGE[0]), 1.0 + reach
    return _DILATION_RANGE


@inner
def _tangent_over_angle(angle: float) -> float:
    """Lambert's continued fraction, which vectorises; it errs by 1e-10 at the widest angle."""
    z = angle * angle
    above = 34459425.0 + z * (-4729725.0 + z * (135135.0 + z * (-990.0 + z)))
    return above / (34459425.0 + z * (-16216200.0 + z * (945945.0 + z * (-13860.0 + z * 45.0))))
