"""Independent, normal noise ("iid"), which is the model of the paper (Paun et al.).

For n observations yᵢ and outputs fᵢ,

    yᵢ ~ N(fᵢ, σ²),    log L = −(n/2) log(2πσ²) − S/(2σ²),    S = Σ (yᵢ − fᵢ)².

If the signal states its sd, each residual is divided by that and σ² is 1. Otherwise σ² has an
inverse-gamma prior and is integrated out, as variance.py describes. There are no hyperparameters.
For the information criteria, an observation is one sample.

This model also guides the search for the best fit. If a signal states a least mismatch, the search
counts it as only a few observations, so that it costs the same however densely that was sampled.
"""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.problems.noise.base import Context, EmulatedTerm
from emuinfer.problems.noise.harmonics import MIN_HARMONICS
from emuinfer.problems.noise.normal import NormalNoise
from emuinfer.problems.noise.variance import EXTRA_SQUARES, Variance, log_likelihood_of_squares
from emuinfer.problems.signal import Signal


def log_independent(
    constants: Floats,
    fixed: Floats,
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
        squares += coefficients[i] ** 2
    log_likelihood, precision = log_likelihood_of_squares(constants, squares)
    if with_gradient:
        for i in range(coefficients.size):
            coefficient_gradient[i] = -precision * coefficients[i]
    return log_likelihood


class IndependentNoise(NormalNoise):
    """Independent, normal errors, whose variance is known or has an inverse-gamma prior."""

    label = "iid"
    compiled = staticmethod(log_independent)

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        self._variance = Variance(signal, context.residual_for_prior, context.fitted_share)
        if context.is_searching and signal.least_sd and not self.sd_is_known:
            self._variance.allow_for_mismatch(signal.least_sd, 2 * MIN_HARMONICS + 1)
        self.quantities = self._variance.quantities
        self.constants = np.array(self._variance.constants)
        self.fixed = np.zeros(signal.size)  # unused

    def pointwise(self, coefficients: Floats, noise_values: Floats) -> Floats:
        variance = self._variance.from_values(noise_values)
        deviances = np.log(2 * np.pi * variance) + np.square(coefficients) / variance
        return np.log(self._inverse_sd) - 0.5 * deviances

    def log_constant(self) -> float:
        return self._variance.log_constant() + self._log_jacobian()

    def standardise(self, rows: Floats, noise_values: Floats, near: Floats) -> Floats:
        return rows / np.sqrt(self._variance.from_values(noise_values))

    def emulated(self, offset: Floats, mixing: Floats) -> EmulatedTerm:
        """Reduce the coefficients to one for each of the emulator's scores, without any error.

        With mixing = QR, the sum of squares is |Qᵀ offset − R scores|² + |offset − QQᵀ offset|²,
        whose second part is a constant.
        """
        coefficient_count, score_count = mixing.shape
        if coefficient_count <= score_count:
            return super().emulated(offset, mixing)
        q, r = np.linalg.qr(mixing)
        reduced_offset = q.T @ offset
        constants = self.constants.copy()
        constants[EXTRA_SQUARES] = np.square(offset - q @ reduced_offset).sum()
        return EmulatedTerm(constants, self.fixed[:score_count], reduced_offset, r)

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        return self._variance.estimate(float(coefficients @ coefficients), with_prior)

    def draw_values(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        return self._variance.draw(float(coefficients @ coefficients), rng)
