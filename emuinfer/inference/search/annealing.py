"""Draws from the posterior by tempering from the prior, which owe nothing to any optimiser.

This is sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), with the differential-evolution
moves of ter Braak (2006). The particles follow prior × likelihood^power as the power rises from 0
to 1. A small population is rough, but it finds mass by its volume.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.designs.evaluator import Evaluator
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.problems.simulator import SolveRequest

# The longest step, as a share of the difference between two particles, and over √dimension. It is
# about 2.38 / √2, which suits a normal target (ter Braak 2006).
_MAX_STEP_SCALE = 1.7

# The rest are judgements. More particles and moves would find smaller modes, for more solves.
_PARTICLES = 96
_PRIOR_DRAWS = 4 * _PARTICLES
_MIN_SOLVED_DRAWS = 3  # of those, without which there is no population to temper
_MOVES = 4  # of each particle, at each temperature
_MAX_TEMPERATURES = 80
_KEPT_ESS_SHARE = 0.5  # of the particles, after each rise in the power
_MIN_STEP_SHARE = 0.1  # of the longest step
_MIN_LOG_RISE = -700  # near the least whose exponential is not zero


def anneal(posterior: Posterior, evaluator: Evaluator, rng: np.random.Generator) -> Floats:
    """Return a population of points that roughly follows the posterior, the likeliest first."""
    space = posterior.problem.space
    points = space.to_unit(space.from_prior(rng.random((_PRIOR_DRAWS, len(space)))))
    log_likelihoods = _log_likelihoods(posterior, evaluator, points)
    with progress.stage("Annealing from the prior") as show_progress:
        if np.isfinite(log_likelihoods).sum() >= _MIN_SOLVED_DRAWS:
            power = 0.0
            for _ in range(_MAX_TEMPERATURES):
                is_solved = np.isfinite(log_likelihoods)
                points, log_likelihoods = points[is_solved], log_likelihoods[is_solved]
                rise = _next_rise(log_likelihoods, 1 - power)
                power += rise
                survivors = rng.choice(len(points), _PARTICLES, p=softmax(rise * log_likelihoods))
                points, log_likelihoods = points[survivors], log_likelihoods[survivors]
                for _ in range(_MOVES):
                    _move_particles(posterior, evaluator, points, log_likelihoods, power, rng)
                show_progress(power, 1)
                if power > 1 - 1e-9:
                    break
    solved_rows = np.argsort(-log_likelihoods)[: np.isfinite(log_likelihoods).sum()]
    return points[solved_rows][:_PARTICLES]


def _move_particles(
    posterior: Posterior,
    evaluator: Evaluator,
    points: Floats,
    log_likelihoods: Floats,
    power: float,
    rng: np.random.Generator,
) -> None:
    """Give every particle a Metropolis step, and update `points` and `log_likelihoods` in place."""
    log_priors = np.vectorize(posterior.log_prior, [float], signature="(n)->()")
    differences = rng.permutation(points) - rng.permutation(points)
    max_scale = _MAX_STEP_SCALE / np.sqrt(posterior.parameter_count)
    candidates = points + max_scale * rng.uniform(_MIN_STEP_SHARE, 1, (_PARTICLES, 1)) * differences
    at_candidates = _log_likelihoods(posterior, evaluator, candidates)
    gains = power * (at_candidates - log_likelihoods) + log_priors(candidates) - log_priors(points)
    is_accepted = -rng.standard_exponential(_PARTICLES) < gains
    points[is_accepted] = candidates[is_accepted]
    log_likelihoods[is_accepted] = at_candidates[is_accepted]


def _log_likelihoods(posterior: Posterior, evaluator: Evaluator, points: Floats) -> Floats:
    """Solve the points, and return their log-likelihoods, or −∞ off the bounds and on failure.

    The noise's hyperparameters are held at the middle of their ranges.
    """
    space, hyper = posterior.problem.space, np.full(posterior.noise.dimension, 0.5)
    log_likelihoods = np.full(len(points), -np.inf)
    inside_rows = np.flatnonzero(space.supports(points))
    requests = [
        SolveRequest(theta, "optimization") for theta in space.from_unit(points[inside_rows])
    ]
    for row, (output, _) in zip(inside_rows, evaluator.solve(requests), strict=True):
        residual = posterior.residual(output)
        if residual is not None:
            position = np.append(points[row], hyper)
            log_likelihoods[row] = posterior.noise.log_marginal(residual, position)
    return log_likelihoods


def _next_rise(log_likelihoods: Floats, max_rise: float) -> float:
    """Return the rise in the likelihood's power that halves the effective number of particles."""

    def spare_ess(log_rise: float) -> float:
        weights = softmax(np.exp(log_rise) * log_likelihoods)
        return 1 / np.square(weights).sum() - _KEPT_ESS_SHARE * log_likelihoods.size

    if spare_ess(np.log(max_rise)) > 0:
        return max_rise
    return float(np.exp(brentq(spare_ess, _MIN_LOG_RISE, np.log(max_rise))))
