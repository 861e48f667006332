"""Independent, normal noise of a known sd, in a signal that is censored at its limits.

A value at a limit says only that the measurement lay there or beyond (Tobin 1958). For the residual
c = (y − f)/sd of a value y and an output f, the log-likelihood of one value is

    −c²/2 − log(sd √2π)    between the limits,
    log Φ(c)               at the lower limit,
    log Φ(−c)              at the upper limit.

The last two are log Φ(z), for z = −side × c with a side of −1 or +1. Its derivative is the inverse
of Mills's ratio, λ(z) = φ(z)/Φ(z), and its second derivative is −λ (z + λ).
"""

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from emuinfer.core.arrays import Floats
from emuinfer.machinery.compiler.normal import LOG_ROOT_2PI, log_mass_between
from emuinfer.problems.noise import CENSORED
from emuinfer.problems.noise.base import Context, SignalNoise
from emuinfer.problems.signal import Signal

_FAR_BELOW = -1e150  # stands for −∞ in compiled code, and can still be squared
_ASYMPTOTIC_Z = -30.0  # below it λ(z) is −z − 1/z to five digits, and the exact form loses them


def log_censored(
    constants: Floats,
    sides: Floats,
    coefficients: Floats,
    hyper: Floats,
    coefficient_gradient: Floats,
    hyper_gradient: Floats,
    scratch: Floats,
    with_gradient: bool,
) -> float:
    """Return the log-likelihood, less the constants of the normal terms. See `LogLikelihood`."""
    log_likelihood = 0.0
    for i in range(sides.size):
        if sides[i] == 0.0:
            log_likelihood -= 0.5 * coefficients[i] ** 2
            coefficient_gradient[i] = -coefficients[i]
            continue
        z = -sides[i] * coefficients[i]
        log_mass = log_mass_between(_FAR_BELOW, z)
        slope = (
            -z - 1.0 / z if z < _ASYMPTOTIC_Z else np.exp(-0.5 * z * z - LOG_ROOT_2PI - log_mass)
        )
        log_likelihood += log_mass
        coefficient_gradient[i] = -sides[i] * slope
    return log_likelihood


class CensoredNoise(SignalNoise):
    """The noise of a signal that has `limits`.

    Attributes:
        fixed: The side at which each value is censored: −1, +1, or 0 if it is not.
    """

    label = CENSORED
    compiled = staticmethod(log_censored)
    remedy_if_correlated = "Look at the fit for what the model lacks."
    remedy_if_outliers = "Check those values."

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        assert signal.limits is not None
        self._limits = signal.limits
        self.constants = np.zeros(1)  # unused
        self.fixed = signal.censored_sides()
        self._is_censored = self.fixed != 0

    def pointwise(self, coefficients: Floats, noise_values: Floats) -> Floats:
        between = np.log(self._inverse_sd) - LOG_ROOT_2PI - 0.5 * np.square(coefficients)
        return np.where(self._is_censored, log_ndtr(-self.fixed * coefficients), between)

    def log_constant(self) -> float:
        at_zero = self.pointwise(np.zeros(self.count), np.empty(0))
        return float(at_zero[~self._is_censored].sum())

    def standardise(self, rows: Floats, noise_values: Floats, near: Floats) -> Floats:
        """Weigh a censored value by the root of its curvature, which fades beyond its limit."""
        z = np.maximum(-self.fixed * near, _ASYMPTOTIC_Z)
        slopes = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
        return rows * np.sqrt(np.where(self._is_censored, slopes * (z + slopes), 1.0))

    def replicate(
        self, predicted: Floats, noise_values: Floats, rng: np.random.Generator
    ) -> Floats:
        errors = rng.standard_normal(predicted.shape) / self._inverse_sd
        return (predicted + errors).clip(*self._limits)

    def normal_scores(self, residual: Floats, noise_values: Floats) -> Floats:
        """Return the errors in sds. That of a censored value is drawn from beyond its limit."""
        coefficients = self.project(residual)
        log_uniforms = -np.random.default_rng(0).standard_exponential(self.count)
        beyond = -self.fixed * ndtri_exp(log_uniforms + log_ndtr(-self.fixed * coefficients))
        return np.where(self._is_censored, beyond, coefficients)
