"""Noise that is a share of the output, for quantities that are always positive."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.problems.noise.base import Context, Emulated, SignalNoise
from emuinfer.problems.noise.likelihood import LEAST_EMULATED, continued_log
from emuinfer.problems.noise.variance import Variance, log_marginal
from emuinfer.problems.signal import Signal

_LEAST = 3  # among the constants: the ratio below which the logarithm follows its tangent


def log_lognormal(
    constants: Floats,
    per_sd: Floats,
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
        logarithm, slope = continued_log(1.0 - coefficients[i], constants[_LEAST])
        squares += (per_sd[i] * logarithm) ** 2
        slopes[i] = per_sd[i] ** 2 * logarithm * slope
    value, precision = log_marginal(constants, squares)
    for i in range(coefficients.size):
        slopes[i] *= precision
    return value


class LogNormalNoise(SignalNoise):
    """log y ~ N(log output, σ²), where σ² is known or has an inverse-gamma prior.

    The coefficients are 1 − output/y. An output that is not positive has no likelihood.
    """

    label, compiled = "log-normal", staticmethod(log_lognormal)
    if_dependent = 'Fit the logarithms of the values and of the outputs, with noise "correlated".'
    if_wild = 'Check those values, or fit logarithms with noise "student-t".'

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        if signal.values.min() <= 0:
            raise InputError(
                f"'{signal.name}' has the value {signal.values.min():g}, which log-normal noise "
                "cannot give. Leave such values out as NaN, or choose another noise."
            )
        errors = None if context.closest is None else _log_ratios(self.project(context.closest))
        self._variance = Variance(signal, errors, context.fitted, typical=1.0)
        self.quantities = self._variance.quantities
        self.constants = np.array([*self._variance.constants, 0.0])
        self.fixed = self._per_sd * np.ones(signal.size)

    def project(self, residuals: Floats) -> Floats:
        return residuals / self.signal.values

    def pointwise(self, coefficients: Floats, values: Floats) -> Floats:
        variance = self._variance.among(values)
        terms = np.log(2 * np.pi * variance) + np.square(self._errors(coefficients)) / variance
        return np.log(self.fixed / self.signal.values) - 0.5 * terms

    def log_constant(self) -> float:
        return self._variance.log_constant() + float(np.log(self.fixed / self.signal.values).sum())

    def standardise(self, rows: Floats, values: Floats, near: Floats) -> Floats:
        ratios = np.maximum(1 - near, 1e-12)
        return rows * self.fixed / ratios / np.sqrt(self._variance.among(values))

    def replicate(self, predicted: Floats, values: Floats, rng: np.random.Generator) -> Floats:
        sds = (1.0 if self.known else np.sqrt(values[:, :1])) / self.fixed
        return predicted.clip(min=0) * np.exp(sds * rng.standard_normal(predicted.shape))

    def emulated(self, offset: Floats, mixing: Floats) -> Emulated:
        return Emulated(
            np.append(self.constants[:_LEAST], LEAST_EMULATED), self.fixed, offset, mixing
        )

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        return self._variance.best(float(np.square(self._errors(coefficients)).sum()), with_prior)

    def draw_values(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        return self._variance.draw(float(np.square(self._errors(coefficients)).sum()), rng)

    def normal_scores(self, residual: Floats, values: Floats) -> Floats:
        return self._errors(self.project(residual))

    def unit_of(self, quantity: str) -> str:
        return ""

    def _errors(self, coefficients: Floats) -> Floats:
        return self.fixed * _log_ratios(coefficients)


def _log_ratios(coefficients: Floats) -> Floats:
    """Return log(y/output), which is huge where the output is not positive."""
    return -np.log(np.maximum(1 - coefficients, 1e-300))
