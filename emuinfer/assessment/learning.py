"""How far each parameter's posterior has moved from its prior."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri

from emuinfer.core.arrays import Floats
from emuinfer.designs.plans import plan
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.space import ParameterSpace

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_PRIOR_DRAWS = 4096
_UNMOVED = (0.1, 0.25)  # changes of the sd and the mean, in prior sds
_MOST_WEIGHTS = 6


@dataclass(frozen=True)
class Learning:
    """A parameter's prior, and its posterior beside that.

    Widths and shifts are of the logarithm where the prior is.
    """

    kind: str
    group: str
    mean: float
    sd: float
    lower: float  # 2.5%
    median: float
    upper: float  # 97.5%
    contraction: float  # 1 − posterior sd / prior sd
    shift: float  # of the mean, in prior sds
    ranks: list[float]  # the prior's mass below each of the posterior's QUANTILES
    repeats_prior: bool = False  # given what the data say of that prior's own parameters


@dataclass(frozen=True)
class Combination:
    """A weighted sum of parameters, each in standard normal scores of its prior."""

    weights: dict[str, float]  # the larger ones, of a unit vector
    contraction: float


def determined_combinations(space: ParameterSpace, thetas: Floats, ess: float) -> list[Combination]:
    """Return the directions in which the data have at least halved the prior's sd, the best first.

    Few draws in many dimensions make some directions look narrow by chance; those are left out.
    """
    before = prior_draws(space)

    def covariance(rows: Floats) -> Floats:
        ranks = [np.searchsorted(np.sort(own), x) for own, x in zip(before.T, rows.T, strict=True)]
        return np.atleast_2d(np.cov(ndtri((np.array(ranks) + 0.5) / (len(before) + 1))))

    variances, axes = eigh(covariance(thetas), covariance(before) + 1e-9 * np.eye(len(space)))
    by_chance = 1 - np.sqrt(len(space) / max(ess, len(space)))  # Marchenko and Pastur's edge
    found = []
    for sd, axis in zip(np.sqrt(variances.clip(min=0)).tolist(), axes.T, strict=True):
        if sd < min(0.5, 0.8 * by_chance):
            largest = np.argsort(-np.abs(axis))[:_MOST_WEIGHTS]
            unit = axis / np.linalg.norm(axis) * np.sign(axis[largest[0]])
            weights = {space.names[i]: float(unit[i]) for i in largest if abs(unit[i]) > 0.15}
            found.append(Combination(weights, 1 - sd))
    return found


@lru_cache(1)
def prior_draws(space: ParameterSpace) -> Floats:
    """Return evenly spread draws from the prior."""
    return space.from_prior(plan("sobol", _PRIOR_DRAWS, len(space)))


def compare_with_prior(space: ParameterSpace, thetas: Floats) -> dict[str, Learning]:
    """Describe each parameter, given rows of draws from the posterior."""
    found = {}
    for parameter, before, after in zip(space, prior_draws(space).T, thetas.T, strict=True):
        old, new = (np.log(before), np.log(after)) if parameter.kind.on_log else (before, after)
        lower, median, upper = np.quantile(before, QUANTILES[::2]).tolist()
        ranks = np.searchsorted(np.sort(before), np.quantile(after, QUANTILES)) / before.size
        found[parameter.name] = Learning(
            kind=parameter.prior_name,
            group=parameter.group,
            mean=float(before.mean()),
            sd=float(before.std()),
            lower=lower,
            median=median,
            upper=upper,
            contraction=float(1 - new.std() / (old.std() + 1e-300)),
            shift=float((new.mean() - old.mean()) / (old.std() + 1e-300)),
            ranks=ranks.tolist(),
            repeats_prior=_repeats_prior(space, parameter, thetas),
        )
    return found


def _repeats_prior(space: ParameterSpace, parameter: Parameter, thetas: Floats) -> bool:
    """A pooled member narrows with the group's spread, though the data say nothing of it."""
    rows = thetas[np.random.default_rng(0).integers(len(thetas), size=_PRIOR_DRAWS)]
    old = space.given_parents(parameter, (np.arange(_PRIOR_DRAWS) + 0.5) / _PRIOR_DRAWS, rows)
    new = thetas[:, space.indices[parameter.name]]
    old, new = (np.log(old), np.log(new)) if parameter.kind.on_log else (old, new)
    changes = np.abs([new.std() - old.std(), new.mean() - old.mean()])
    return bool(np.all(changes < old.std() * np.array(_UNMOVED)))
