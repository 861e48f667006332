"""Log-normal noise, which is in proportion to the output, for quantities that are always positive.

For n observations yᵢ and outputs fᵢ, this is the standard model

    log yᵢ ~ N(log fᵢ, σ²),    log L = −Σ log yᵢ − (n/2) log(2πσ²) − S/(2σ²),
    S = Σ log²(yᵢ/fᵢ).

If the signal states an sd, that is the sd of the logarithm: each log(yᵢ/fᵢ) is divided by it, and
σ² is 1. Otherwise σ² has an inverse-gamma prior and is integrated out, as variance.py describes. An
output that is not positive has no likelihood. The coefficients must be linear in the residual, so
they are (yᵢ − fᵢ)/yᵢ, and fᵢ/yᵢ is one minus that.
"""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.problems.noise.base import Context, EmulatedTerm, SignalNoise
from emuinfer.problems.noise.compiled_likelihood import MIN_EMULATED_RATIO, continued_log
from emuinfer.problems.noise.variance import Variance, log_likelihood_of_squares
from emuinfer.problems.signal import Signal

_MIN_RATIO = 3  # the index of the constant for `continued_log`, after those of `Variance`


def log_lognormal(
    constants: Floats,
    inverse_sds: Floats,
    coefficients: Floats,
    hyper: Floats,
    coefficient_gradient: Floats,
    hyper_gradient: Floats,
    scratch: Floats,
    with_gradient: bool,
) -> float:
    """Return the log-likelihood, with an unknown σ² integrated out. See `LogLikelihood`."""
    squares = 0.0
    for i in range(coefficients.size):
        log_ratio, derivative = continued_log(1.0 - coefficients[i], constants[_MIN_RATIO])
        squares += (inverse_sds[i] * log_ratio) ** 2
        coefficient_gradient[i] = inverse_sds[i] ** 2 * log_ratio * derivative
    log_likelihood, precision = log_likelihood_of_squares(constants, squares)
    for i in range(coefficients.size):
        coefficient_gradient[i] *= precision
    return log_likelihood


class LogNormalNoise(SignalNoise):
    """Normal errors in the logarithm, whose variance is known or has an inverse-gamma prior.

    Attributes:
        fixed: One over the stated sd of each logarithm, or 1 if none is stated.
    """

    label = "log-normal"
    compiled = staticmethod(log_lognormal)
    remedy_if_correlated = (
        'Fit the logarithms of the values and of the outputs, with noise "correlated".'
    )
    remedy_if_outliers = 'Check those values, or fit logarithms with noise "student-t".'

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        if signal.values.min() <= 0:
            raise InputError(
                f"'{signal.name}' has the value {signal.values.min():g}, which log-normal noise "
                "cannot give. Leave such values out as NaN, or choose another noise."
            )
        residual = context.residual_for_prior
        log_residual = None if residual is None else _log_ratios(self.project(residual))
        self._variance = Variance(signal, log_residual, context.fitted_share, mean_square=1.0)
        self.quantities = self._variance.quantities
        self.constants = np.array([*self._variance.constants, 0.0])
        self.fixed = self._inverse_sd * np.ones(signal.size)

    def project(self, residuals: Floats) -> Floats:
        return residuals / self.signal.values

    def pointwise(self, coefficients: Floats, noise_values: Floats) -> Floats:
        variance = self._variance.from_values(noise_values)
        errors = self._log_errors(coefficients)
        deviances = np.log(2 * np.pi * variance) + np.square(errors) / variance
        return np.log(self.fixed / self.signal.values) - 0.5 * deviances

    def log_constant(self) -> float:
        log_jacobian = float(np.log(self.fixed / self.signal.values).sum())
        return self._variance.log_constant() + log_jacobian

    def standardise(self, rows: Floats, noise_values: Floats, near: Floats) -> Floats:
        ratios = np.maximum(1 - near, 1e-12)  # f/y
        return rows * self.fixed / ratios / np.sqrt(self._variance.from_values(noise_values))

    def replicate(
        self, predicted: Floats, noise_values: Floats, rng: np.random.Generator
    ) -> Floats:
        sigmas = 1.0 if self.sd_is_known else np.sqrt(noise_values[:, :1])
        sds = sigmas / self.fixed
        return predicted.clip(min=0) * np.exp(sds * rng.standard_normal(predicted.shape))

    def emulated(self, offset: Floats, mixing: Floats) -> EmulatedTerm:
        constants = self.constants.copy()
        constants[_MIN_RATIO] = MIN_EMULATED_RATIO
        return EmulatedTerm(constants, self.fixed, offset, mixing)

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        return self._variance.estimate(self._sum_of_squares(coefficients), with_prior)

    def draw_values(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        return self._variance.draw(self._sum_of_squares(coefficients), rng)

    def normal_scores(self, residual: Floats, noise_values: Floats) -> Floats:
        return self._log_errors(self.project(residual))

    def unit_of(self, quantity: str) -> str:
        """Return no unit, since the variance is that of a logarithm."""
        return ""

    def _log_errors(self, coefficients: Floats) -> Floats:
        """Return log(y/f), in units of the stated sd if there is one."""
        return self.fixed * _log_ratios(coefficients)

    def _sum_of_squares(self, coefficients: Floats) -> float:
        return float(np.square(self._log_errors(coefficients)).sum())


def _log_ratios(coefficients: Floats) -> Floats:
    """Return log(y/f), which is huge but finite where the output is not positive."""
    return -np.log(np.maximum(1 - coefficients, 1e-300))
