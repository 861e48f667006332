"""The exact posterior, over the unit cube of the parameters and the noise's hyperparameters."""

from collections import Counter

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.prior import build_prior, log_prior, without_tables
from emuinfer.machinery.asking import Asking
from emuinfer.problems.noise.product import Noise
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Order, Runs, failure_kind

Tally = Counter[str]
FAILED = "failed: "  # the tally's prefix for a kind of failed solve
_HUGE = 1e100  # a residual beyond which squares would overflow, and the density is nothing


class Posterior:
    """A problem together with a model of its noise.

    Without `priors` it is the likelihood within the box, and with no `tails` beyond it too.
    """

    def __init__(
        self, problem: Problem, noise: Noise, priors: bool = True, tails: bool = True
    ) -> None:
        self.problem, self.noise = problem, noise
        self.parameters = len(problem.space)  # the leading coordinates of a position
        self.dimension = self.parameters + noise.dimension
        self.prior = build_prior(problem.space, noise.dimension, priors, tails)
        self._named_priors = without_tables(self.prior)

    def theta(self, positions: Floats) -> Floats:
        """Return the parameter values at positions."""
        return self.problem.space.from_unit(positions[..., : self.parameters])

    def log_prior(self, position: Floats) -> float:
        """Return the prior's density at a position, or at its parameters alone."""
        total = log_prior(self._named_priors, position, np.empty(position.size))
        if self.prior.tabled.size and total > -np.inf:
            theta, parameters = self.theta(position), self.problem.space.parameters
            total += sum(float(parameters[i].prior.logpdf(theta[i])) for i in self.prior.tabled)
        return total

    def log_prior_constant(self) -> float:
        """Return what `log_prior` lacks of a normalised density in the unit cube."""
        space = self.problem.space
        theta = space.from_prior(np.full((1, len(space)), 0.5))
        jacobian = space.log_jacobian(theta[0])
        point = space.to_unit(theta[0]).clip(*space.support)
        return float(space.log_priors(theta).sum() + jacobian - self.log_prior(point))

    def solve(self, positions: Floats, tally: Tally) -> Asking[list[Floats | None]]:
        """Return the residuals, or None where the density is zero, as it is off the bounds."""
        inside = np.all((positions >= self.prior.lower) & (positions <= self.prior.upper), axis=1)
        orders = [Order(theta, "sampling") for theta in self.theta(positions[inside])]
        residuals = map(self.residual, (yield from outputs_of(orders, tally)))
        return [next(residuals) if own else None for own in inside]

    def residual(self, output: Floats) -> Floats | None:
        """Return the observations less an output, or None if that failed or is absurd."""
        residual = self.problem.observations - output
        return residual if np.abs(residual).max() < _HUGE else None

    def at_runs(self, runs: Runs) -> tuple[Floats, Floats]:
        """Return the points of some runs and their log densities, for a noise with no hyper."""
        points = self.problem.space.to_unit(runs.thetas).clip(*self.problem.space.support)
        heights = map(self.log_density, points, map(self.residual, runs.outputs))
        return points, np.fromiter(heights, float)

    def log_density(
        self, position: Floats, residual: Floats | None, values: Floats | None = None
    ) -> float:
        """Return the density, with σ² integrated out or else given all of the noise's values."""
        if residual is None:
            return -np.inf
        if values is None:
            return self.log_prior(position) + self.noise.log_marginal(residual, position)
        terms = self.noise.pointwise(residual, values, position)
        return self.log_prior(position) + float(terms.sum())


def outputs_of(orders: list[Order], tally: Tally) -> Asking[list[Floats]]:
    """Ask for some solves, and count them and their failures."""
    outcomes = (yield orders) if orders else []
    tally["solves"] += len(orders)
    tally.update(FAILED + failure_kind(reason) for _, reason in outcomes if reason)
    return [output for output, _ in outcomes]
