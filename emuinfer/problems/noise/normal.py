"""Base classes for additive, normal noise: y = output + e, where e ~ N(0, Σ).

The subclasses differ in Σ. These classes hold what follows from normality alone, which is how to
draw replicates and predictive bands.
"""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.problems.noise.base import BAND_PROBABILITIES, SignalNoise

# The errors that are drawn at each posterior draw, to find the noise's 95% half-width. With a few
# hundred posterior draws, that quantile is then accurate to about 1%.
_ERRORS_PER_DRAW = 64


class NormalNoise(SignalNoise):
    """Additive, normal noise. Its first value is the variance, unless the signal states an sd."""

    def replicate(
        self, predicted: Floats, noise_values: Floats, rng: np.random.Generator
    ) -> Floats:
        sd_by_draw, sd_by_time = self._sd_factors(noise_values)
        return predicted + sd_by_draw[:, None] * sd_by_time * self._unit_errors(noise_values, rng)

    def predictive_band(self, predicted: Floats, noise_values: Floats, credible: Floats) -> Floats:
        """Add the half-widths of the noise and of the outputs in quadrature.

        Unlike quantiles of replicates, that gives a smooth band.
        """
        sd_by_draw, sd_by_time = self._sd_factors(noise_values)
        rng = np.random.default_rng(0)
        errors = sd_by_draw * rng.standard_normal((_ERRORS_PER_DRAW, sd_by_draw.size))
        coverage = BAND_PROBABILITIES[1] - BAND_PROBABILITIES[0]
        noise_half_width = sd_by_time * np.quantile(np.abs(errors), coverage)
        lower, median, upper = credible
        below = np.hypot(noise_half_width, median - lower)
        above = np.hypot(noise_half_width, upper - median)
        return median + np.array([-below, above])

    def _sd_factors(self, noise_values: Floats) -> tuple[Floats, Floats | float]:
        """Return the noise's sd as a product: a factor for each draw, and one for each time."""
        if self.signal.sd is None:
            return np.sqrt(noise_values[:, 0]), 1.0
        return np.ones(len(noise_values)), self.signal.sd

    def _unit_errors(self, noise_values: Floats, rng: np.random.Generator) -> Floats:
        """Draw a row of errors for each draw, with the model's correlation and unit variance."""
        return rng.standard_normal((len(noise_values), self.signal.size))


class CorrelatedNoise(NormalNoise):
    """Additive, normal noise whose correlation is inferred."""

    label = "correlated"
    remedy_if_correlated = ""

    def centre(self, noise_values: Floats) -> Floats:
        """Return the geometric mean of the draws, since the values are positive and skewed."""
        return np.exp(np.log(noise_values).mean(axis=0))

    def without_prior(self) -> SignalNoise:
        """Return this model unchanged, since it cannot be built without the best fit."""
        return self
