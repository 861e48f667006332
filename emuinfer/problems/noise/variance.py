"""A variance that is known, or else has an inverse-gamma prior and can be integrated out."""

import math

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.compiled import inner
from emuinfer.problems.noise.base import NONE
from emuinfer.problems.signal import Signal

EXPONENT, PRIOR_SQUARES, OTHER_SQUARES = range(3)  # among a likelihood's constants


class Variance:
    """The scale of a sum of squares. Where the sd is known that is 1, and has no value to report.

    `fitted` is the share of the observations that the parameters use up. With no best residual on
    which to centre the prior, there is no prior, and the likelihood is the profile. `typical` is
    the mean square of what is measured, beside which the variance cannot quite vanish.
    """

    def __init__(
        self, signal: Signal, best_residual: Floats | None, fitted: float, typical: float = 0.0
    ) -> None:
        self.quantities: tuple[str, ...] = ("sigma2",) if signal.sd is None else ()
        self._size = signal.size
        self._freedom = max(signal.size * (1 - fitted), 1.0)
        self._least = 1e-24 * (typical or float(np.square(signal.values).mean())) + 1e-200
        self.weight = self.prior_squares = self._exponent = 0.0
        weight, centre = signal.noise_prior_weight, signal.noise_prior_variance
        if centre is None and best_residual is None:
            weight, centre = 1e-9, self._least
        elif centre is None and best_residual is not None:
            centre = max(float(best_residual @ best_residual) / self._freedom, self._least)
        if self.quantities and centre:
            self.weight, self.prior_squares = weight, weight * centre
            self._exponent = 0.5 * (signal.size + weight)
        self.constants = [self._exponent, self.prior_squares, 0.0]

    def log_constant(self) -> float:
        """Return what `log_marginal` lacks of the integral over a normalised prior."""
        if not self.quantities:
            return -0.5 * self._size * math.log(2 * math.pi)
        gammas = math.lgamma(self._exponent) - math.lgamma(0.5 * self.weight)
        return gammas - 0.5 * self._size * math.log(math.pi * self.prior_squares)

    def draw(self, squares: float, rng: np.random.Generator) -> Floats:
        """Draw from the conditional posterior."""
        if not self.quantities:
            return NONE
        return np.array([0.5 * (self.prior_squares + squares) / rng.gamma(self._exponent)])

    def best(self, squares: float, with_prior: bool) -> Floats:
        """Without the prior that is RSS/(n − d), as in the paper's AIC and BIC."""
        if not self.quantities:
            return NONE
        marginal = 0.5 * (self.prior_squares + squares) / self._exponent
        return np.array([max(marginal if with_prior else squares / self._freedom, self._least)])

    def among(self, values: Floats) -> float:
        """Return the variance, given the noise's values."""
        return float(values[0]) if self.quantities else 1.0


@inner
def log_marginal(constants: Floats, squares: float) -> tuple[float, float]:
    """Return the log-likelihood of a sum of squares, and the precision that gives its slope."""
    squares += constants[OTHER_SQUARES]
    exponent, prior_squares = constants[EXPONENT], constants[PRIOR_SQUARES]
    if exponent == 0.0:
        return -0.5 * squares, 1.0
    ratio = squares / prior_squares
    logarithm = np.log1p(ratio) if ratio < 1e300 else np.log(squares) - np.log(prior_squares)
    return -exponent * logarithm, 2.0 * exponent / (prior_squares + squares)
