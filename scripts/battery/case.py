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
    """`subject` returns the arguments of `infer`. Where nothing is known there are no moments."""

    subject: Callable[[], tuple]
    moments: Callable[[Any], Moments] = lambda result: ()
    options: dict[str, Any] = field(default_factory=dict)
    noise: str | None = "iid"  # under which its answer is known


def weighed(draws: np.ndarray, values: np.ndarray, heights: np.ndarray) -> tuple:
    """Return draws with the mean and sd of some values, whose log weights are `heights`."""
    weights = softmax(heights.ravel())
    mean = weights @ values.ravel()
    return draws, mean, np.sqrt(weights @ (values.ravel() - mean) ** 2)


def importance_sample(
    log_density: Callable[[np.ndarray], float], centre: np.ndarray, sds: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return points and their log weights, from a heavy-tailed proposal that adapts five times."""
    laws, points, heights = [multivariate_t(0 * centre, np.eye(centre.size), 4, seed=0)], [], []
    for number in range(1, 7):
        points += list(new := laws[-1].rvs(size))
        heights += map(log_density, centre + sds * new)
        logs = heights - logsumexp([law.logpdf(points) for law in laws], axis=0)
        weights = softmax(np.minimum(logs, np.sort(logs)[-10 * centre.size]))
        shape = np.cov(np.transpose(points), aweights=weights)
        laws.append(multivariate_t(weights @ points, shape, 4, seed=number))
    return centre + sds * np.array(points), logs
