"""The paper's model of the noise: independent and normal. An observation is one sample."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.problems.noise.base import Context, Emulated
from emuinfer.problems.noise.normal import NormalNoise
from emuinfer.problems.noise.variance import OTHER_SQUARES, Variance, log_marginal
from emuinfer.problems.signal import Signal


def log_independent(
    constants: Floats,
    fixed: Floats,
    coefficients: Floats,
    hyper: Floats,
    slopes: Floats,
    hyper_slopes: Floats,
    scratch: Floats,
    gradient: bool,
) -> float:
    """Return the log-likelihood, with an unknown σ² integrated out."""
    squares = 0.0
    for i in range(coefficients.size):
        squares += coefficients[i] ** 2
    value, precision = log_marginal(constants, squares)
    for i in range(coefficients.size if gradient else 0):
        slopes[i] = -precision * coefficients[i]
    return value


class IndependentNoise(NormalNoise):
    """y ~ N(output, σ²), where σ² is known or has an inverse-gamma prior."""

    label, compiled = "iid", staticmethod(log_independent)

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        self._variance = Variance(signal, context.closest, context.fitted)
        self.quantities = self._variance.quantities
        self.constants, self.fixed = np.array(self._variance.constants), np.zeros(signal.size)

    def pointwise(self, coefficients: Floats, values: Floats) -> Floats:
        variance = self._variance.among(values)
        terms = np.log(2 * np.pi * variance) + np.square(coefficients) / variance
        return np.log(self._per_sd) - 0.5 * terms

    def log_constant(self) -> float:
        return self._variance.log_constant() + self._log_jacobian()

    def standardise(self, rows: Floats, values: Floats, near: Floats) -> Floats:
        return rows / np.sqrt(self._variance.among(values))

    def emulated(self, offset: Floats, mixing: Floats) -> Emulated:
        """A sum of squares needs no more coefficients than there are scores, and one constant."""
        if len(mixing) <= mixing.shape[1]:
            return super().emulated(offset, mixing)
        (axes, mixing), constants = np.linalg.qr(mixing), self.constants.copy()
        constants[OTHER_SQUARES] = np.square(offset - axes @ (axes.T @ offset)).sum()
        return Emulated(constants, self.fixed[: len(mixing)], axes.T @ offset, mixing)

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        return self._variance.best(float(coefficients @ coefficients), with_prior)

    def draw_values(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        return self._variance.draw(float(coefficients @ coefficients), rng)
