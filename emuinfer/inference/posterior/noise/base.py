"""What a model of one signal's noise provides."""

from abc import ABC, abstractmethod

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.problems.signal import Signal

NONE = np.empty(0)
CONSTANTS = 8  # that a compiled likelihood may have


class SignalNoise(ABC):
    """A likelihood for a signal's residual, which is the observations minus the outputs.

    It sees the residual as `coefficients`, a linear map of it. `hyper` are the unit coordinates
    that samplers move along with the parameters. `values` are the quantities that a result reports.
    Each model also has a compiled function, which `likelihood.py` lists under its `kind`.
    """

    kind: int
    label = "correlated"  # as users choose it
    quantities: tuple[str, ...] = ()  # the names of the values
    dimension = 0  # of hyper
    notes: tuple[str, ...] = ()
    constants: Floats  # for the compiled function
    fixed: Floats  # for it too; one for each coefficient

    def __init__(self, signal: Signal) -> None:
        self.signal, self.count = signal, signal.size  # the second of the coefficients
        self.known = signal.sd is not None
        self._per_sd = 1.0 if signal.sd is None else 1 / signal.sd

    def project(self, residuals: Floats) -> Floats:
        """Return the coefficients of each row. Where the sd is known, they are in units of it."""
        return residuals * self._per_sd

    @abstractmethod
    def draw_values(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        """Draw the values from their posterior, given all else."""

    @abstractmethod
    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        """Return the values that best explain the coefficients, given `hyper`."""

    @abstractmethod
    def standardise(self, coefficients: Floats, values: Floats) -> Floats:
        """Map each row, linearly, to numbers that would be independent and of unit variance."""

    @abstractmethod
    def pointwise(self, coefficients: Floats, values: Floats) -> Floats:
        """Return the normalised log-likelihood of each observation."""

    def simulate(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Draw the noise of a new measurement for each row of draws."""
        of_draws, of_times = self.spread(values)
        return of_draws[:, None] * of_times * self._standard_noise(values, rng)

    def observations(self) -> tuple[str, Array]:
        """Say what `pointwise` runs over, and label each of its terms."""
        return "time", self.signal.times

    def starts(self, coefficients: Floats) -> list[Floats]:
        """Return points from which to look for the best `hyper`."""
        return [np.full(self.dimension, share) for share in (0.2, 0.7)]

    def centre(self, values: Floats) -> Floats:
        """Return the point estimate that DIC plugs in, given rows of draws."""
        return np.exp(np.log(values).mean(axis=0))

    def spread(self, values: Floats) -> tuple[Floats, Floats | float]:
        """Return the noise's sd as a product: a factor for each row of draws, and for each time."""
        if self.signal.sd is None:
            return np.sqrt(values[:, 0]), 1.0
        return np.ones(len(values)), self.signal.sd

    def _standard_noise(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Draw rows that have the model's correlation, and unit variance."""
        return rng.standard_normal((len(values), self.signal.size))
