"""The mass of the standard normal distribution in an interval, for kernels."""

import math

import numpy as np

from emuinfer.machinery.compiler.jit import inner

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_2 = math.sqrt(2)
# In standard deviations. The mass beyond it is 5e-198, and erfc underflows not far off, near 38.
_FAR_TAIL = 30.0


@inner
def log_mass_between(low: float, high: float) -> float:
    """Return log(Φ(high) − Φ(low)), accurately even far into either tail.

    The interval is mirrored if need be, so that its middle is positive and no two numbers near 1
    are subtracted. Far in the tail, the mass beyond x is taken as φ(x)/(x + 1/x), from the
    continued fraction of Mills's ratio.
    """
    near, far = (low, high) if low + high > 0.0 else (-high, -low)
    if near > _FAR_TAIL:
        share_of_tail = -np.expm1(0.5 * (near * near - far * far))
        return -0.5 * near * near - LOG_ROOT_2PI + np.log(share_of_tail / (near + 1.0 / near))
    return np.log(0.5 * (math.erfc(near / _ROOT_2) - math.erfc(far / _ROOT_2)))
