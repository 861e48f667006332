"""The paper's model of the noise: independent and Gaussian. An observation is one sample."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.noise.base import SignalNoise
from emuinfer.inference.posterior.noise.variance import Variance, log_marginal
from emuinfer.machinery.compiled import inner
from emuinfer.problems.signal import Signal

INDEPENDENT = 0


class IndependentNoise(SignalNoise):
    """One variance σ², which is known or has an inverse-gamma prior."""

    kind, label = INDEPENDENT, "iid"

    def __init__(self, signal: Signal, best_residual: Floats | None, fitted: float) -> None:
        super().__init__(signal)
        self._variance = Variance(signal, best_residual, fitted)
        self.quantities = self._variance.quantities
        self.constants, self.fixed = np.array(self._variance.constants), np.zeros(signal.size)

    def draw_values(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        return self._variance.draw(float(coefficients @ coefficients), rng)

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        return self._variance.best(float(coefficients @ coefficients), with_prior)

    def standardise(self, coefficients: Floats, values: Floats) -> Floats:
        return coefficients / np.sqrt(self._variance.among(values))

    def pointwise(self, coefficients: Floats, values: Floats) -> Floats:
        variance = self._variance.among(values)
        terms = np.log(2 * np.pi * variance) + np.square(coefficients) / variance
        return np.log(self._per_sd) - 0.5 * terms

    def centre(self, values: Floats) -> Floats:
        return values.mean(axis=0)


@inner
def log_independent(constants: Floats, coefficients: Floats, slopes: Floats) -> float:
    """Return the log-likelihood, with an unknown σ² integrated out, and set its slopes."""
    squares = 0.0
    for i in range(coefficients.size):
        squares += coefficients[i] ** 2
    value, precision = log_marginal(constants, squares)
    for i in range(coefficients.size):
        slopes[i] = -precision * coefficients[i]
    return value
