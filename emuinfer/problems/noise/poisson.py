"""The noise of counts."""

import numpy as np
from scipy.special import gammaln, ndtri, pdtr, xlogy

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.problems.noise.base import NONE, Context, Emulated, SignalNoise
from emuinfer.problems.noise.likelihood import LEAST_EMULATED, continued_log
from emuinfer.problems.signal import Signal

_FEW = 0.1  # added to a mean where that weighs a count; a mean of zero would weigh without limit


def log_poisson(
    constants: Floats,
    counts: Floats,
    coefficients: Floats,
    hyper: Floats,
    slopes: Floats,
    hyper_slopes: Floats,
    scratch: Floats,
    gradient: bool,
) -> float:
    """Return the log-likelihood, less that of outputs which equal the counts."""
    total, least = 0.0, constants[0]
    for i in range(counts.size):
        if counts[i] > 0.0:
            logarithm, slope = continued_log(1.0 - coefficients[i] / counts[i], least)
            total += counts[i] * logarithm + coefficients[i]
            slopes[i] = 1.0 - slope
        elif coefficients[i] > 0.0 and least == 0.0:
            total = -np.inf
        else:
            total -= abs(coefficients[i])
            slopes[i] = -1.0 if coefficients[i] > 0.0 else 1.0
    return total


class PoissonNoise(SignalNoise):
    """y ~ Poisson(output). A negative output has no likelihood."""

    label, compiled = "poisson", staticmethod(log_poisson)
    if_dependent = 'Let the model vary more, or use noise "correlated" if the counts are large.'
    if_too_large = if_wild = "Give a log_likelihood with more spread, such as a negative binomial."

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        counts = signal.values
        if (odd := counts[(counts < 0) | (counts != np.round(counts))]).size:
            raise InputError(
                f"'{signal.name}' has the value {odd[0]:g}, which is no count. Give Poisson noise "
                "the counts themselves, and scale the simulator's output instead."
            )
        if self.known or signal.noise_prior_variance:
            raise InputError(
                f"The counts of '{signal.name}' set their own variance. Remove its sd or its prior."
            )
        self.constants, self.fixed = np.zeros(1), counts

    def pointwise(self, coefficients: Floats, values: Floats) -> Floats:
        means = self._means(coefficients)
        return xlogy(self.fixed, means) - means - gammaln(self.fixed + 1)

    def log_constant(self) -> float:
        return float(self.pointwise(np.zeros(self.count), NONE).sum())

    def standardise(self, rows: Floats, values: Floats, near: Floats) -> Floats:
        return rows / np.sqrt(self._means(near) + _FEW)

    def replicate(self, predicted: Floats, values: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(predicted.clip(0, 1e18)).astype(float)

    def emulated(self, offset: Floats, mixing: Floats) -> Emulated:
        return Emulated(np.array([LEAST_EMULATED]), self.fixed, offset, mixing)

    def normal_scores(self, residual: Floats, values: Floats) -> Floats:
        """These are Dunn and Smyth's (1996) randomised quantile residuals."""
        counts, means = self.fixed, self._means(residual)
        below = np.where(counts > 0, pdtr((counts - 1).clip(min=0), means), 0.0)
        shares = np.random.default_rng(0).uniform(below, np.maximum(pdtr(counts, means), below))
        return ndtri(shares.clip(1e-15, 1 - 1e-15))

    def _means(self, coefficients: Floats) -> Floats:
        return np.maximum(self.fixed - coefficients, 1e-300)
