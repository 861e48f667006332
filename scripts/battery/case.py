"""A problem whose posterior is known, and ways to know one that share no code with the engine."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t

Moments = Iterable[tuple[np.ndarray, float, float]]  # draws of a quantity, its true mean and sd


@dataclass(frozen=True)
class Case:
    """A problem of the battery.

    `subject` returns the arguments of `infer`. `moments` takes the result, and returns its draws
    beside the true moments. Where nothing is known, it returns none.
    """

    subject: Callable[[], tuple]
    moments: Callable[[Any], Moments] = lambda result: ()
    options: dict[str, Any] = field(default_factory=dict)
    noise: str | None = "iid"  # under which its answer is known


def with_true_moments(draws: np.ndarray, values: np.ndarray, log_weights: np.ndarray) -> tuple:
    """Return the draws, with the true mean and sd as some weighted values give them."""
    weights = softmax(log_weights.ravel())
    mean = weights @ values.ravel()
    return draws, mean, np.sqrt(weights @ (values.ravel() - mean) ** 2)


def importance_sample(
    log_density: Callable[[np.ndarray], float], centre: np.ndarray, sds: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return points and their log weights, from a heavy-tailed proposal that adapts five times."""
    proposals = [multivariate_t(0 * centre, np.eye(centre.size), 4, seed=0)]
    points, log_densities = [], []
    for number in range(1, 7):
        new_points = proposals[-1].rvs(size)
        points += list(new_points)
        log_densities += map(log_density, centre + sds * new_points)
        proposed = logsumexp([proposal.logpdf(points) for proposal in proposals], axis=0)
        log_weights = log_densities - proposed
        # The largest weights are capped while adapting, so that a few points cannot set the shape.
        weights = softmax(np.minimum(log_weights, np.sort(log_weights)[-10 * centre.size]))
        shape = np.cov(np.transpose(points), aweights=weights)
        proposals.append(multivariate_t(weights @ points, shape, 4, seed=number))
    return centre + sds * np.array(points), log_weights
