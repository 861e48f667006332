"""The exact posterior, over the unit cube of the parameters and the noise's hyperparameters."""

from collections import Counter

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.prior import build_prior, log_prior, without_tables
from emuinfer.machinery.asking import Asking
from emuinfer.problems.noise.base import NO_VALUES
from emuinfer.problems.noise.joint import Noise
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Runs, SolveRequest, failure_kind

Tally = Counter[str]  # a chain's counts of solves, failures, and accepted and rejected steps
FAILED = "failed: "  # the tally's prefix for a kind of failed solve
HUGE = 1e100  # beyond this, sums of squares could overflow, and a residual's density is zero


class Posterior:
    """The posterior density of a problem under a model of its noise.

    Args:
        problem: The simulator, the parameters and the observations.
        noise: The model of the noise.
        priors: Whether the parameters' priors count. Without them, the density within the box is
            the likelihood.
        tails: Whether the density falls off beyond a default bound. With neither priors nor tails,
            it is the likelihood everywhere.

    Attributes:
        parameter_count: The number of parameters, which are the leading coordinates of a position.
        dimension: The number of all coordinates of a position.
    """

    def __init__(
        self, problem: Problem, noise: Noise, priors: bool = True, tails: bool = True
    ) -> None:
        self.problem = problem
        self.noise = noise
        self.parameter_count = len(problem.space)
        self.dimension = self.parameter_count + noise.dimension
        self.prior = build_prior(problem.space, noise.dimension, priors, tails)
        self._untabulated_prior = without_tables(self.prior)

    def theta(self, positions: Floats) -> Floats:
        """Return the parameter values at positions."""
        return self.problem.space.from_unit(positions[..., : self.parameter_count])

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest corner of the positions."""
        return self.prior.lower, self.prior.upper

    def supports(self, positions: Floats) -> Array:
        """Tell which rows of positions have prior density, and so are worth a solve."""
        hypers = positions[:, self.parameter_count :]
        has_valid_noise = np.all((hypers >= 0) & (hypers <= 1), axis=1)
        return has_valid_noise & self.problem.space.supports(positions[:, : self.parameter_count])

    def log_prior(self, position: Floats) -> float:
        """Return the log prior density at a position, or at a point, up to a constant.

        A prior that has a table is called here, so the table's error does not enter.
        """
        total = log_prior(self._untabulated_prior, position, np.empty(position.size), False)
        space, tabulated = self.problem.space, self.prior.tabulated
        if total == -np.inf or not (tabulated.size or self.prior.joint_token):
            return total
        theta = self.theta(position)
        total += sum(float(space.parameters[i].log_shape(theta[i])) for i in tabulated)
        if space.joint and self.prior.joint_token:
            total += space.joint(theta[None])[0]
        return total

    def log_prior_constant(self) -> float:
        """Return the constant that makes `log_prior` a normalised density in the unit cube.

        That is but for any joint prior, whose mass is left as the user's function has it.
        """
        space = self.problem.space
        medians = space.from_prior(np.full((1, len(space)), 0.5))
        log_density = space.log_priors(medians).sum() + space.log_jacobian(medians[0])
        if space.joint:
            log_density += space.joint(medians)[0]
        return float(log_density - self.log_prior(space.to_unit(medians[0]).clip(*space.support)))

    def solve(self, positions: Floats, tally: Tally) -> Asking[list[Floats | None]]:
        """Return the residual at each position, or None where the density is zero.

        Positions that have no prior density cost no solve.
        """
        inside = self.supports(positions)
        requests = [SolveRequest(theta, "sampling") for theta in self.theta(positions[inside])]
        outputs = yield from solve_and_count(requests, tally)
        residuals = map(self.residual, outputs)
        return [next(residuals) if is_inside else None for is_inside in inside]

    def residual(self, output: Floats) -> Floats | None:
        """Return the observations less an output, or None if the solve failed or is absurd."""
        residual = self.problem.observations - output
        return residual if np.abs(residual).max() < HUGE else None

    def at_runs(self, runs: Runs, hyper: Floats = NO_VALUES) -> tuple[Floats, Floats]:
        """Return the points of some runs, and the log density at each with a given noise."""
        space = self.problem.space
        points = space.to_unit(runs.thetas).clip(*space.support)
        positions = np.hstack([points, np.tile(hyper, (len(points), 1))])
        residuals = map(self.residual, runs.outputs)
        return points, np.fromiter(map(self.log_density, positions, residuals), float)

    def log_density(
        self, position: Floats, residual: Floats | None, noise_values: Floats | None = None
    ) -> float:
        """Return the log posterior density at a position whose residual is known.

        σ² is integrated out, unless the density is conditional on all of the `noise_values`.
        """
        if residual is None:
            return -np.inf
        if noise_values is None:
            return self.log_prior(position) + self.noise.log_marginal(residual, position)
        log_likelihoods = self.noise.pointwise(residual, noise_values, position)
        return self.log_prior(position) + float(log_likelihoods.sum())


def solve_and_count(requests: list[SolveRequest], tally: Tally) -> Asking[list[Floats]]:
    """Ask for some solves, count them and their failures, and return their outputs."""
    outcomes = []
    if requests:
        outcomes = yield requests
    tally["solves"] += len(requests)
    tally.update(FAILED + failure_kind(reason) for _, reason in outcomes if reason)
    return [output for output, _ in outcomes]
