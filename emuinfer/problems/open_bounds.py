"""The bounds of a parameter that has a proper prior, where the user has stated none.

Designs and searches need a box, so that is laid over the bulk of the prior. The prior is not cut
there. It goes on far into its tails, where the data may well lead the posterior.
"""

import math
from typing import Any, NamedTuple

import numpy as np

_MASS_BEYOND_BOX = 1e-3  # on each side; a design of a usual size has no run further out
_MASS_BEYOND_ENDS = 1e-100  # which lies 21 sds from the mean of a normal prior
_MASS_BEYOND_WHOLE_BOUNDS = 1e-14  # about the least that a discrete distribution can invert
# A heavy tail is cut sooner: so many widths of the box away, or at so many times its bound on a log
# scale. Further out, the coordinates of the unit cube would lose their precision.
_MAX_WIDTHS, _MAX_RATIO = 1e6, 1e30
# A positive parameter is searched on a log scale if its box reaches to so many times its median.
_LOG_SCALE_RATIO = 10.0


class OpenBounds(NamedTuple):
    """The box of a parameter, whether it is searched on a log scale, and where its prior is cut."""

    lower: float
    upper: float
    log: bool
    ends: tuple[float, float] | None


def whole_bounds(prior: Any, lower: float, upper: float, log: bool) -> OpenBounds:
    """Fill in the infinite bounds of a whole number, where its prior has all but ended.

    The arguments are those of `open_bounds`, but the prior may be discrete.
    """
    quantile = prior.ppf if hasattr(prior, "ppf") else prior.icdf
    low, high = quantile(np.array([_MASS_BEYOND_WHOLE_BOUNDS, 1 - _MASS_BEYOND_WHOLE_BOUNDS]))
    lower = max(np.floor(low), 1 if log else lower) if lower == -math.inf else lower
    return OpenBounds(float(lower), float(np.ceil(high) if upper == math.inf else upper), log, None)


def open_bounds(prior: Any, lower: float, upper: float, log: bool) -> OpenBounds:
    """Fill in the bounds that are infinite. One that is finite stays a hard bound.

    Args:
        prior: A frozen, continuous scipy distribution.
        lower: The stated lower bound, or −∞.
        upper: The stated upper bound, or ∞.
        log: Whether the parameter is to be searched on a log scale in any case.
    """
    # scipy's two families of distributions have different names for these methods.
    if hasattr(prior, "ppf"):
        from_below, from_above, mass_above = prior.ppf, prior.isf, prior.sf
    else:
        from_below, from_above, mass_above = prior.icdf, prior.iccdf, prior.ccdf
    least, greatest = map(float, prior.support())
    least, greatest = max(least, lower), min(greatest, upper)
    # The mass between those, by whichever tail has it to more digits.
    mass = min(prior.cdf(greatest), mass_above(least))

    def quantiles(share: float) -> Any:
        with np.errstate(all="ignore"):
            return np.array([from_below(share * mass), from_above(share * mass)], dtype=float)

    low, high = quantiles(_MASS_BEYOND_BOX)
    is_positive_and_wide = least == 0 and greatest == math.inf
    log = log or bool(is_positive_and_wide and high > _LOG_SCALE_RATIO * prior.median())
    is_open_below = least == -math.inf or (log and least == 0)
    low = low if is_open_below else least
    high = high if greatest == math.inf else greatest

    if log:
        farthest = low / _MAX_RATIO, high * _MAX_RATIO
    else:
        farthest = low - _MAX_WIDTHS * (high - low), high + _MAX_WIDTHS * (high - low)
    far_low, far_high = quantiles(_MASS_BEYOND_ENDS)
    lower_end = np.fmax(far_low, farthest[0]) if is_open_below else low
    upper_end = np.fmin(far_high, farthest[1]) if greatest == math.inf else high
    return OpenBounds(float(low), float(high), log, (float(lower_end), float(upper_end)))
