"""The exact posterior, over the unit cube of the parameters and the noise's hyperparameters."""

from collections import Counter

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.densities import build_prior, log_prior
from emuinfer.inference.posterior.noise import Noise
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import failure_kind

Tally = Counter[str]
FAILED = "failed: "  # the tally's prefix for a kind of failed solve


class Posterior:
    """A problem together with a model of its noise."""

    def __init__(self, problem: Problem, noise: Noise) -> None:
        self.problem, self.noise = problem, noise
        self.parameters = len(problem.space)  # the leading coordinates of a position
        self.dimension = self.parameters + noise.dimension
        self.prior = build_prior(problem.space, noise.dimension)

    def theta(self, positions: Floats) -> Floats:
        """Return the parameter values at positions."""
        return self.problem.space.from_unit(positions[..., : self.parameters])

    def hyper(self, position: Floats) -> Floats:
        """Return the coordinates that belong to the noise."""
        return position[self.parameters :]

    def solve(self, position: Floats, tally: Tally) -> Floats | None:
        """Return the residual, or None where the density is zero. Nothing is run off the prior."""
        if log_prior(self.prior, position) == -np.inf:
            return None
        output, reason = self.problem.simulator.solve(self.theta(position))
        tally["solves"] += 1
        if reason:
            tally[FAILED + failure_kind(reason)] += 1
            return None
        return self.problem.observations - output

    def log_density(
        self, position: Floats, residual: Floats | None, values: Floats | None = None
    ) -> float:
        """Return the density given the noise's values, or else with σ² integrated out."""
        if residual is None:
            return -np.inf
        hyper = self.hyper(position)
        if values is None:
            return log_prior(self.prior, position) + self.noise.log_marginal(residual, hyper)
        return log_prior(self.prior, position) + self.noise.log_conditional(residual, hyper, values)
