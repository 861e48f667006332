"""How far the posterior has moved from the prior, for each parameter and for combinations of them.

For a parameter,

    contraction = 1 − posterior sd / prior sd,
    shift       = (posterior mean − prior mean) / prior sd.

The data may determine a combination of parameters although they leave each one open. Those
combinations are the generalised eigenvectors of the posterior's covariance against the prior's.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri

from emuinfer.core.arrays import Floats
from emuinfer.designs.plans import plan
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.space import ParameterSpace

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)  # of the posterior, which are placed in the prior
_PRIOR_DRAWS = 4096  # a power of two, at which a Sobol design is balanced

# A posterior repeats its prior if its sd and its mean have changed by less than these, in prior
# sds. They are judgements, which leave room for the Monte Carlo error of short chains.
_UNMOVED_SD = 0.1
_UNMOVED_MEAN = 0.25

# A combination is determined if its sd is under half of the prior's, and is also clearly less than
# chance would give. These are judgements, and decide only what is shown.
_DETERMINED_SD_RATIO = 0.5
_MARGIN_BELOW_CHANCE = 0.8
_MOST_WEIGHTS = 6  # that are shown of a combination, so that it fits on a line
_LEAST_WEIGHT = 0.15  # that is shown; it makes up about 2% of a unit vector
_TINY = 1e-300  # keeps a division by an sd of zero finite


@dataclass(frozen=True)
class PriorComparison:
    """A parameter's prior, and how its posterior compares with that.

    The contraction and the shift are of the logarithm, if the prior is stated for the logarithm.

    Attributes:
        kind: The name of the prior, such as "flat" or "log-normal".
        group: The group of parameters that this one belongs to, if any.
        mean: The prior's mean.
        sd: The prior's standard deviation.
        lower: The prior's 2.5% quantile.
        median: The prior's median.
        upper: The prior's 97.5% quantile.
        contraction: 1 − posterior sd / prior sd.
        shift: The change in the mean, in prior sds.
        ranks: The prior's mass below each of the posterior's QUANTILES.
        repeats_prior: Whether the posterior is just the prior, given what the data say of any
            parameters that the prior itself depends on.
        integer: Whether the parameter is a whole number.
        period: The length of a turn, if it is an angle. The numbers here are then those of the
            turn that is centred on the posterior.
    """

    kind: str
    group: str
    mean: float
    sd: float
    lower: float
    median: float
    upper: float
    contraction: float
    shift: float
    ranks: list[float]
    repeats_prior: bool = False
    integer: bool = False
    period: float | None = None


@dataclass(frozen=True)
class Combination:
    """A weighted sum of parameters, each in standard normal scores of its prior.

    Attributes:
        weights: The larger components of a unit vector, by the parameters' names.
        contraction: 1 − posterior sd / prior sd, for the sum.
    """

    weights: dict[str, float]
    contraction: float


def compare_with_prior(space: ParameterSpace, thetas: Floats) -> dict[str, PriorComparison]:
    """Compare each parameter's posterior with its prior, given rows of the posterior's draws."""
    comparisons, thetas = {}, _on_one_turn(space, thetas)
    for parameter, prior, posterior in zip(space, _prior_draws(space).T, thetas.T, strict=True):
        lower, median, upper = np.quantile(prior, (0.025, 0.5, 0.975)).tolist()
        ranks = _ranks_among(prior, np.quantile(posterior, QUANTILES)) / prior.size
        scaled_prior = _on_scale_of_prior(parameter, prior)
        scaled_posterior = _on_scale_of_prior(parameter, posterior)
        prior_sd = scaled_prior.std() + _TINY
        comparisons[parameter.name] = PriorComparison(
            kind=parameter.prior_name,
            group=parameter.group,
            mean=float(prior.mean()),
            sd=float(prior.std()),
            lower=lower,
            median=median,
            upper=upper,
            contraction=float(1 - scaled_posterior.std() / prior_sd),
            shift=float((scaled_posterior.mean() - scaled_prior.mean()) / prior_sd),
            ranks=ranks.tolist(),
            repeats_prior=_repeats_prior(space, parameter, thetas),
            integer=parameter.integer,
            period=parameter.period,
        )
    return comparisons


def determined_combinations(space: ParameterSpace, thetas: Floats, ess: float) -> list[Combination]:
    """Return the directions in which the data have at least halved the prior's sd, the best first.

    Few draws in many dimensions make some directions look narrow by chance, and those are left out.
    By Marchenko and Pastur's law, n draws in d dimensions show sds down to 1 − √(d/n) of the truth.

    Args:
        space: The parameters, with their priors.
        thetas: Rows of the posterior's draws.
        ess: Their effective sample size.
    """
    dimension = len(space)
    prior = _prior_draws(space)
    prior_covariance = _covariance_of_scores(prior, prior) + 1e-9 * np.eye(dimension)
    variance_ratios, axes = eigh(
        _covariance_of_scores(_on_one_turn(space, thetas), prior), prior_covariance
    )
    sd_ratios = np.sqrt(variance_ratios.clip(min=0)).tolist()
    ratio_by_chance = 1 - np.sqrt(dimension / max(ess, dimension))
    largest_ratio = min(_DETERMINED_SD_RATIO, _MARGIN_BELOW_CHANCE * ratio_by_chance)
    return [
        Combination(_leading_weights(space, axis), 1 - sd_ratio)
        for sd_ratio, axis in zip(sd_ratios, axes.T, strict=True)
        if sd_ratio < largest_ratio
    ]


@lru_cache(1)
def _prior_draws(space: ParameterSpace) -> Floats:
    """Return rows of evenly spread draws from the prior."""
    return _on_one_turn(space, space.from_prior(plan("sobol", _PRIOR_DRAWS, len(space))))


def _on_one_turn(space: ParameterSpace, thetas: Floats) -> Floats:
    """Move any angles to the turn that the cube spans, where the posterior is in one piece."""
    return np.where(space.is_periodic, space.unrolled(space.to_unit(thetas)), thetas)


def _ranks_among(draws: Floats, values: Floats) -> Floats:
    """Count the draws below each value, with half of those that equal it."""
    ordered = np.sort(draws)
    return (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")) / 2


def _on_scale_of_prior(parameter: Parameter, values: Floats) -> Floats:
    """Return the logarithms of a parameter's values if its prior is stated for those."""
    return np.log(values) if parameter.kind.on_log else values


def _covariance_of_scores(thetas: Floats, prior: Floats) -> Floats:
    """Return the covariance of rows of draws, as normal scores of their ranks among the prior's."""
    ranks = [
        _ranks_among(prior_column, column)
        for prior_column, column in zip(prior.T, thetas.T, strict=True)
    ]
    scores = ndtri((np.array(ranks) + 0.5) / (len(prior) + 1))
    return np.atleast_2d(np.cov(scores))


def _leading_weights(space: ParameterSpace, axis: Floats) -> dict[str, float]:
    """Return the largest weights of a direction, once it has unit length and the first is > 0."""
    leading = np.argsort(-np.abs(axis))[:_MOST_WEIGHTS]
    weights = axis / np.linalg.norm(axis) * np.sign(axis[leading[0]])
    return {space.names[i]: float(weights[i]) for i in leading if abs(weights[i]) > _LEAST_WEIGHT}


def _repeats_prior(space: ParameterSpace, parameter: Parameter, thetas: Floats) -> bool:
    """Tell whether a parameter's posterior is just its prior, given the posterior of its parents.

    The parents are the parameters that its prior depends on. A member of a pooled group narrows
    along with the group's spread, even if the data say nothing of that member.
    """
    parent_rows = thetas[np.random.default_rng(0).integers(len(thetas), size=_PRIOR_DRAWS)]
    probabilities = (np.arange(_PRIOR_DRAWS) + 0.5) / _PRIOR_DRAWS
    prior = _prior_draws(space)[:, space.indices[parameter.name]]
    if parameter.parents and not space.joint:
        prior = space.conditional_quantiles(parameter, probabilities, parent_rows)
    prior = _on_scale_of_prior(parameter, prior)
    posterior = _on_scale_of_prior(parameter, thetas[:, space.indices[parameter.name]])
    keeps_sd = abs(posterior.std() - prior.std()) < prior.std() * _UNMOVED_SD
    keeps_mean = abs(posterior.mean() - prior.mean()) < prior.std() * _UNMOVED_MEAN
    return bool(keeps_sd and keeps_mean)
