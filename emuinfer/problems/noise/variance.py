"""A normal variance that is known, or else has a conjugate prior and is integrated out.

Several noise models reduce n residuals to a sum of squares S, whose likelihood is proportional to
(σ²)^(−n/2) exp(−S/(2σ²)). An unknown σ² has the prior

    σ² ~ Inverse-Gamma(w/2, w s²/2),

where s² is the signal's `noise_prior_variance` and w its `noise_prior_weight`. By default s² is the
variance of the best fit's residuals, and w is 1. The standard conjugate results are then

    p(residuals) = Γ((n + w)/2) / Γ(w/2) × (π w s²)^(−n/2) × (1 + S/(w s²))^(−(n + w)/2),
    σ² | S ~ Inverse-Gamma((n + w)/2, (w s² + S)/2).

Samplers use the first, and σ² is drawn from the second afterwards. If the sd is known, the
residuals are in units of it, so σ² is 1 and the log-likelihood is −S/2.
"""

import math

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.compiler.jit import inner
from emuinfer.problems.noise.base import NO_VALUES
from emuinfer.problems.signal import Signal

# Indices of the constants with which a model that uses `Variance` begins its own.
EXPONENT = 0  # (n + w)/2, or 0 if the sd is known
PRIOR_SQUARES = 1  # w s²
EXTRA_SQUARES = 2  # a part of S that does not depend on the coefficients

# An estimate of σ² is at least this share of the signal's mean square, so that a perfect fit has a
# finite likelihood. As an sd it is 1e-12 of the signal, not far above rounding.
_MIN_RELATIVE_VARIANCE = 1e-24
_NEGLIGIBLE_WEIGHT = 1e-9  # the w that stands for no prior


class Variance:
    """The variance σ² of one signal's noise.

    Args:
        signal: The signal, with its sd or its prior if it states one.
        best_residual: The residual on which the prior is centred by default. With neither that nor
            a stated prior, the prior is negligible, and the likelihood is the profile over σ².
        fitted_share: The share of the degrees of freedom that the parameters use up.
        mean_square: The typical square of what the noise is added to. By default the signal's.

    Attributes:
        quantities: ("sigma2",), or nothing if the sd is known.
        weight: w, or 0 if the sd is known.
        prior_squares: w s², or 0 if the sd is known.
        constants: What `log_likelihood_of_squares` needs.
    """

    def __init__(
        self,
        signal: Signal,
        best_residual: Floats | None,
        fitted_share: float,
        mean_square: float | None = None,
    ) -> None:
        if mean_square is None:
            mean_square = float(np.square(signal.values).mean())
        self._is_known = signal.sd is not None
        self._size = signal.size
        self._degrees_of_freedom = max(signal.size * (1 - fitted_share), 1.0)
        self._min_variance = _MIN_RELATIVE_VARIANCE * mean_square + 1e-200
        self.quantities: tuple[str, ...] = () if self._is_known else ("sigma2",)
        if self._is_known:
            self.weight = self.prior_squares = self._exponent = 0.0
        else:
            self.weight, prior_variance = self._choose_prior(signal, best_residual)
            self.prior_squares = self.weight * prior_variance
            self._exponent = 0.5 * (signal.size + self.weight)
        self.constants = [self._exponent, self.prior_squares, 0.0]

    def allow_for_mismatch(self, least_sd: float, observations: int) -> None:
        """Count the samples as at most so many observations, whose errors have at least an sd."""
        self.prior_squares = self._size * least_sd**2
        self._exponent = 0.5 * min(self._size, observations)
        self.constants = [self._exponent, self.prior_squares, 0.0]

    def log_constant(self) -> float:
        """Return the part of log p(residuals) that `log_likelihood_of_squares` leaves out."""
        if self._is_known:
            return -0.5 * self._size * math.log(2 * math.pi)
        log_gamma_ratio = math.lgamma(self._exponent) - math.lgamma(0.5 * self.weight)
        return log_gamma_ratio - 0.5 * self._size * math.log(math.pi * self.prior_squares)

    def draw(self, squares: float, rng: np.random.Generator) -> Floats:
        """Draw σ² from its posterior given S, as a row that is empty if the sd is known."""
        if self._is_known:
            return NO_VALUES
        return np.array([0.5 * (self.prior_squares + squares) / rng.gamma(self._exponent)])

    def estimate(self, squares: float, with_prior: bool) -> Floats:
        """Estimate σ² from S, as a row that is empty if the sd is known.

        With the prior that is (w s² + S)/(n + w). Without it, it is S/(n − d) for d parameters, as
        in the paper's AIC and BIC.
        """
        if self._is_known:
            return NO_VALUES
        if with_prior:
            variance = 0.5 * (self.prior_squares + squares) / self._exponent
        else:
            variance = squares / self._degrees_of_freedom
        return np.array([max(variance, self._min_variance)])

    def from_values(self, noise_values: Floats) -> float:
        """Return σ², which is the first of a noise's values, or 1 if the sd is known."""
        return 1.0 if self._is_known else float(noise_values[0])

    def _choose_prior(self, signal: Signal, best_residual: Floats | None) -> tuple[float, float]:
        """Return the prior's w and s²."""
        if signal.noise_prior_variance is not None:
            return signal.noise_prior_weight, signal.noise_prior_variance
        if best_residual is None:
            return _NEGLIGIBLE_WEIGHT, self._min_variance
        residual_variance = float(best_residual @ best_residual) / self._degrees_of_freedom
        return signal.noise_prior_weight, max(residual_variance, self._min_variance)


@inner
def log_likelihood_of_squares(constants: Floats, squares: float) -> tuple[float, float]:
    """Return the log-likelihood of a sum of squares S up to a constant, and the precision.

    The precision is the posterior mean of 1/σ². The derivative in S is minus half of it.
    """
    squares += constants[EXTRA_SQUARES]
    exponent, prior_squares = constants[EXPONENT], constants[PRIOR_SQUARES]
    if exponent == 0.0:  # the sd is known
        return -0.5 * squares, 1.0
    ratio = squares / prior_squares  # which may overflow under a negligible prior
    log_term = np.log1p(ratio) if ratio < 1e300 else np.log(squares) - np.log(prior_squares)
    return -exponent * log_term, 2.0 * exponent / (prior_squares + squares)
