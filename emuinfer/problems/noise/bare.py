"""A bare log-likelihood, for a problem whose simulator returns that and nothing else.

Such a problem has one signal, of a single observation of 0. So the residual is c = −log L, and

    log L = −c.

There are no data to replicate, and no unknowns besides the parameters.
"""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.problems.noise import BARE
from emuinfer.problems.noise.base import Context, SignalNoise
from emuinfer.problems.signal import Signal


def log_bare(
    constants: Floats,
    fixed: Floats,
    coefficients: Floats,
    hyper: Floats,
    coefficient_gradient: Floats,
    hyper_gradient: Floats,
    scratch: Floats,
    with_gradient: bool,
) -> float:
    """Return the log-likelihood, which is the output itself. See `LogLikelihood`."""
    coefficient_gradient[0] = -1.0
    return -coefficients[0]


class BareLikelihood(SignalNoise):
    """Stands in the place of a model of the noise."""

    label = BARE
    compiled = staticmethod(log_bare)

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        self.constants = self.fixed = np.zeros(1)  # unused
        self.remedy_if_correlated = self.remedy_if_outliers = self.remedy_if_too_large = ""

    def pointwise(self, coefficients: Floats, noise_values: Floats) -> Floats:
        return -coefficients

    def log_constant(self) -> float:
        return 0.0

    def standardise(self, rows: Floats, noise_values: Floats, near: Floats) -> Floats:
        return rows

    def replicate(
        self, predicted: Floats, noise_values: Floats, rng: np.random.Generator
    ) -> Floats:
        return predicted
