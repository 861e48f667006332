"""Poisson noise, for counts.

For counts yᵢ and outputs μᵢ, this is the standard model

    yᵢ ~ Poisson(μᵢ),    log L = Σ (yᵢ log μᵢ − μᵢ − log yᵢ!).

The mean sets the variance, so there are no unknowns and no priors. A negative output has no
likelihood. The coefficients are the residuals yᵢ − μᵢ. The residuals are tested as the randomised
quantile residuals of Dunn and Smyth (1996).
"""

import numpy as np
from scipy.special import gammaln, ndtri, pdtr, xlogy

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.problems.noise.base import NO_VALUES, Context, EmulatedTerm, SignalNoise
from emuinfer.problems.noise.compiled_likelihood import MIN_EMULATED_RATIO, continued_log
from emuinfer.problems.signal import Signal

_MIN_RATIO = 0  # the index of the one constant, which `continued_log` takes

# Added to a mean where that serves as a variance to weigh a residual, since a mean of zero would
# give an infinite weight. It is a judgement, and is no part of the likelihood.
_VARIANCE_OFFSET = 0.1
_MAX_MEAN = 1e18  # numpy cannot draw from a much larger one
_MIN_TAIL_PROBABILITY = 1e-15  # keeps a normal score finite, at about ±8


def log_poisson(
    constants: Floats,
    counts: Floats,
    coefficients: Floats,
    hyper: Floats,
    coefficient_gradient: Floats,
    hyper_gradient: Floats,
    scratch: Floats,
    with_gradient: bool,
) -> float:
    """Return Σ (y log(μ/y) + y − μ): the log-likelihood less that of μ = y. See `LogLikelihood`."""
    log_likelihood, min_ratio = 0.0, constants[_MIN_RATIO]
    for i in range(counts.size):
        if counts[i] > 0.0:
            log_ratio, derivative = continued_log(1.0 - coefficients[i] / counts[i], min_ratio)
            log_likelihood += counts[i] * log_ratio + coefficients[i]
            coefficient_gradient[i] = 1.0 - derivative
        elif coefficients[i] > 0.0 and min_ratio == 0.0:  # the simulator's output is negative
            log_likelihood = -np.inf
        else:  # the term is −μ, and an emulator's negative output counts as its absolute value
            log_likelihood -= abs(coefficients[i])
            coefficient_gradient[i] = -1.0 if coefficients[i] > 0.0 else 1.0
    return log_likelihood


class PoissonNoise(SignalNoise):
    """Counts whose means are the simulator's outputs.

    Attributes:
        fixed: The counts.
    """

    label = "poisson"
    compiled = staticmethod(log_poisson)
    remedy_if_correlated = (
        'Let the model vary more, or use noise "correlated" if the counts are large.'
    )
    remedy_if_too_large = "Give a log_likelihood with more spread, such as a negative binomial."
    remedy_if_outliers = remedy_if_too_large

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        counts = signal.values
        not_counts = counts[(counts < 0) | (counts != np.round(counts))]
        if not_counts.size:
            raise InputError(
                f"'{signal.name}' has the value {not_counts[0]:g}, which is no count. Give Poisson "
                "noise the counts themselves, and scale the simulator's output instead."
            )
        if self.sd_is_known or signal.noise_prior_variance:
            raise InputError(
                f"The counts of '{signal.name}' set their own variance. Remove its sd or its prior."
            )
        self.constants = np.zeros(1)
        self.fixed = counts

    def pointwise(self, coefficients: Floats, noise_values: Floats) -> Floats:
        counts, means = self.fixed, self._means(coefficients)
        return xlogy(counts, means) - means - gammaln(counts + 1)

    def log_constant(self) -> float:
        return float(self.pointwise(np.zeros(self.count), NO_VALUES).sum())

    def standardise(self, rows: Floats, noise_values: Floats, near: Floats) -> Floats:
        return rows / np.sqrt(self._means(near) + _VARIANCE_OFFSET)

    def replicate(
        self, predicted: Floats, noise_values: Floats, rng: np.random.Generator
    ) -> Floats:
        return rng.poisson(predicted.clip(0, _MAX_MEAN)).astype(float)

    def emulated(self, offset: Floats, mixing: Floats) -> EmulatedTerm:
        return EmulatedTerm(np.array([MIN_EMULATED_RATIO]), self.fixed, offset, mixing)

    def normal_scores(self, residual: Floats, noise_values: Floats) -> Floats:
        """Return the normal quantile of a uniform draw between P(Y < y) and P(Y ≤ y)."""
        counts, means = self.fixed, self._means(residual)
        below = np.where(counts > 0, pdtr((counts - 1).clip(min=0), means), 0.0)
        at_or_below = np.maximum(pdtr(counts, means), below)
        probabilities = np.random.default_rng(0).uniform(below, at_or_below)
        return ndtri(probabilities.clip(_MIN_TAIL_PROBABILITY, 1 - _MIN_TAIL_PROBABILITY))

    def _means(self, coefficients: Floats) -> Floats:
        """Return the outputs μ, kept above zero."""
        return np.maximum(self.fixed - coefficients, 1e-300)
