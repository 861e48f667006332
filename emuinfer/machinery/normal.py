"""The mass of a normal curve between two limits, for kernels."""

import math

import numpy as np

from emuinfer.machinery.compiled import inner

_ROOT_2, LOG_ROOT_2PI = math.sqrt(2), 0.5 * math.log(2 * math.pi)


@inner
def log_mass_between(low: float, high: float) -> float:
    """Return the logarithm of a standard normal's, which is accurate far into either tail."""
    near, far = (low, high) if low + high > 0.0 else (-high, -low)
    if near > 30.0:  # where erfc underflows
        tail = -np.expm1(0.5 * (near * near - far * far))
        return -0.5 * near * near - LOG_ROOT_2PI + np.log(tail / (near + 1.0 / near))
    return np.log(0.5 * (math.erfc(near / _ROOT_2) - math.erfc(far / _ROOT_2)))
