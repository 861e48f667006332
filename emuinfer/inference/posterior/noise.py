"""What a model of the noise provides, and the paper's model: independent and Gaussian."""

from typing import Protocol

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.densities import Likelihood, log_marginal_iid
from emuinfer.problems.problem import Problem

_NONE = np.empty(0)


class Noise(Protocol):
    """A likelihood for the residual, observations minus outputs.

    `hyper` are the unit coordinates that samplers move along with the parameters.
    `values` are the noise quantities that a result reports, named by `names`.
    """

    names: tuple[str, ...]
    dimension: int  # of hyper
    count: int  # of the real numbers that the likelihood explains
    likelihood: Likelihood
    notes: tuple[str, ...]

    def project(self, residuals: Floats) -> Floats:
        """Return those numbers, for each row; the map is linear."""

    def log_marginal(self, residual: Floats, hyper: Floats) -> float:
        """Return the log-likelihood given `hyper` alone, up to a constant."""

    def log_conditional(self, residual: Floats, hyper: Floats, values: Floats) -> float:
        """Return the log-likelihood given all of the noise's state, up to a constant."""

    def draw_values(self, residual: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        """Draw the values from their conditional posterior."""

    def estimate(self, residual: Floats) -> tuple[Floats, Floats]:
        """Return the hyper and the values that best explain a residual."""

    def standardise(self, residuals: Floats, values: Floats) -> Floats:
        """Return the projection, divided by its standard deviation."""

    def pointwise(self, residual: Floats, values: Floats) -> Floats:
        """Return the normalised log-likelihood of each observation."""

    def centre(self, values: Floats) -> Floats:
        """Return the point estimate that DIC plugs in, given rows of draws."""


class IndependentNoise:
    """One unknown variance σ² with an inverse-gamma prior. An observation is one sample."""

    names: tuple[str, ...] = ("sigma2",)
    notes: tuple[str, ...] = ()
    dimension = 0

    def __init__(self, problem: Problem, best_residual: Floats) -> None:
        self.count = problem.observations.size
        self._freedom = self.count - len(problem.space)
        self._least_variance = 1e-24 * float(np.square(problem.observations).mean()) + 1e-200
        variance = problem.noise_prior_variance or self.estimate(best_residual)[1][0]
        weight = problem.noise_prior_weight
        self.likelihood = Likelihood(
            0.5 * (self.count + weight), float(weight * variance), _NONE, _NONE, _NONE
        )

    def project(self, residuals: Floats) -> Floats:
        return residuals

    def log_marginal(self, residual: Floats, hyper: Floats) -> float:
        return log_marginal_iid(self.likelihood, float(residual @ residual))

    def log_conditional(self, residual: Floats, hyper: Floats, values: Floats) -> float:
        return -0.5 * float(residual @ residual) / values[0]

    def draw_values(self, residual: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        scale = 0.5 * (self.likelihood.prior_rss + residual @ residual)
        return np.array([scale / rng.gamma(self.likelihood.exponent)])

    def estimate(self, residual: Floats) -> tuple[Floats, Floats]:
        """σ² is RSS/(n − d), as in the paper's AIC and BIC."""
        return _NONE, np.array([max(residual @ residual / self._freedom, self._least_variance)])

    def standardise(self, residuals: Floats, values: Floats) -> Floats:
        return residuals / np.sqrt(values[0])

    def pointwise(self, residual: Floats, values: Floats) -> Floats:
        return -0.5 * (np.log(2 * np.pi * values[0]) + np.square(residual) / values[0])

    def centre(self, values: Floats) -> Floats:
        return values.mean(axis=0)
