"""What the models of additive, normal noise have in common."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.problems.noise.base import BAND, SignalNoise


class NormalNoise(SignalNoise):
    """Its first value is the variance, unless the signal has an sd."""

    def replicate(self, predicted: Floats, values: Floats, rng: np.random.Generator) -> Floats:
        of_draws, of_times = self._spread(values)
        return predicted + of_draws[:, None] * of_times * self._standard_noise(values, rng)

    def predictive_band(self, predicted: Floats, values: Floats, credible: Floats) -> Floats:
        """The reaches of the noise and of the outputs add in squares, which keeps it smooth."""
        of_draws, of_times = self._spread(values)
        errors = of_draws * np.random.default_rng(0).standard_normal((64, of_draws.size))
        reach = of_times * np.quantile(np.abs(errors), BAND[1] - BAND[0])
        lower, median, upper = credible
        return median + np.array(
            [-np.hypot(reach, median - lower), np.hypot(reach, upper - median)]
        )

    def _spread(self, values: Floats) -> tuple[Floats, Floats | float]:
        """Return the noise's sd as a product: a factor for each row of draws, and for each time."""
        if self.signal.sd is None:
            return np.sqrt(values[:, 0]), 1.0
        return np.ones(len(values)), self.signal.sd

    def _standard_noise(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Draw rows that have the model's correlation, and unit variance."""
        return rng.standard_normal((len(values), self.signal.size))


class CorrelatedNoise(NormalNoise):
    """Normal noise whose correlation is inferred."""

    label, if_dependent = "correlated", ""

    def centre(self, values: Floats) -> Floats:
        return np.exp(np.log(values).mean(axis=0))

    def without_prior(self) -> SignalNoise:
        return self
