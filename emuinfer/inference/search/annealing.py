"""Draws from the posterior by tempering from the prior, which owe nothing to any optimiser.

This is sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), with the differential-evolution
moves of ter Braak (2006). A small population is rough, but it finds mass by its volume.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.designs.evaluator import Evaluator
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.problems.simulator import Order

_PARTICLES = 96
_MOVES = 4  # of each particle, at each temperature
_MOST_TEMPERATURES = 80


def anneal(posterior: Posterior, evaluator: Evaluator, rng: np.random.Generator) -> Floats:
    """Return a population of points."""
    space, middle = posterior.problem.space, np.full(posterior.noise.dimension, 0.5)

    def log_likelihoods(points: Floats) -> Floats:
        heights, inside = np.full(len(points), -np.inf), np.flatnonzero(space.supports(points))
        orders = [Order(theta, "optimization") for theta in space.from_unit(points[inside])]
        for row, (output, _) in zip(inside, evaluator.solve(orders), strict=True):
            if (residual := posterior.residual(output)) is not None:
                position = np.append(points[row], middle)
                heights[row] = posterior.noise.log_marginal(residual, position)
        return heights

    log_priors = np.vectorize(posterior.log_prior, [float], signature="(n)->()")
    points = space.to_unit(space.from_prior(rng.random((4 * _PARTICLES, len(space)))))
    heights, power = log_likelihoods(points), 0.0
    with progress.stage("Annealing from the prior") as update:
        for _ in range(_MOST_TEMPERATURES if np.isfinite(heights).sum() > 2 else 0):
            points, heights = points[np.isfinite(heights)], heights[np.isfinite(heights)]
            rise = _next_rise(heights, 1 - power)
            kept = rng.choice(len(points), _PARTICLES, p=softmax(rise * heights))
            points, heights, power = points[kept], heights[kept], power + rise
            for _ in range(_MOVES):
                first, second = (rng.permutation(points) for _ in range(2))
                # The longest steps are those that suit a normal target.
                sizes = 1.7 / np.sqrt(len(space)) * rng.uniform(0.1, 1, (_PARTICLES, 1))
                trials = points + sizes * (first - second)
                others = log_likelihoods(trials)
                gains = power * (others - heights) + log_priors(trials) - log_priors(points)
                taken = -rng.standard_exponential(_PARTICLES) < gains
                points[taken], heights[taken] = trials[taken], others[taken]
            update(power, 1)
            if power > 1 - 1e-9:
                break
    return points[np.argsort(-heights)[: np.isfinite(heights).sum()]][:_PARTICLES]


def _next_rise(heights: Floats, most: float) -> float:
    """Return the rise in the likelihood's power that halves the effective number of particles."""

    def excess(log_rise: float) -> float:
        return 1 / np.square(softmax(np.exp(log_rise) * heights)).sum() - 0.5 * heights.size

    return most if excess(np.log(most)) > 0 else float(np.exp(brentq(excess, -700, np.log(most))))
