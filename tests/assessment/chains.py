"""Synthetic chains whose autocorrelation is known."""

import numpy as np
from scipy.signal import lfilter


def ar1(correlation, length=2000, seed=0):
    """Return four stationary first-order autoregressive chains, of unit variance."""
    noise = np.random.default_rng(seed).normal(size=(4, length + 500))
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 500:]
