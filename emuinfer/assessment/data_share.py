"""How much of what is known of a quantity came from the data, and how much from the priors.

In a linear model with normal priors, a posterior variance is a sum of two parts. One is the noise
of the data, and the other is the spread of the priors along whatever the data leave open. The
first, as a share of the whole, is the `data_share`. For a quantity g,

    data share = 1 − Σⱼ cov(g, zⱼ)² / var(g),

where zⱼ is parameter j on a scale on which its prior is standard normal, and the moments are the
posterior's. Any prior can be mapped to such a scale, so the draws give the share for any model.

That sum understates a plateau of the likelihood, which only a prior's tail brings to an end. There
the prior's part is taken by power-scaling the tail (Kallioinen et al. 2024), if that gives more.
When a prior p is raised to a power α, the posterior mean of any h changes at the rate

    d E[h] / dα = cov(h, log p),

so this too needs only the draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from emuinfer.core.arrays import Array, Floats
from emuinfer.problems.space import ParameterSpace

# The effective draws that a mode needs for its moments to count. It is a judgement: with 20, chance
# alone gives each parameter a squared correlation of 0.05.
_LEAST_DRAWS = 20
_CLIPPED_QUANTILES = (0.01, 0.99)  # a quantity is clipped at these, so that no single draw decides


@dataclass(frozen=True, eq=False)
class PosteriorSample:
    """Draws of a posterior, sorted into its modes.

    Attributes:
        space: The parameters, with their priors.
        thetas: Their values, with a row for each draw.
        modes: The number of each draw's mode. Modes lie well apart, and each is treated on its own.
        ess: The effective sample size of all the rows together.
    """

    space: ParameterSpace
    thetas: Floats
    modes: Array
    ess: float

    @property
    def has_several_modes(self) -> bool:
        """Whether the draws lie in more than one mode."""
        return bool(np.ptp(self.modes))

    def mode_masks(self) -> Iterator[Array]:
        """Yield a mask of the rows of the largest mode, and of any other that has draws enough."""
        counts = np.bincount(self.modes)
        for mode, count in enumerate(counts):
            effective_draws = self.ess * count / counts.sum()
            if count == counts.max() or effective_draws >= _LEAST_DRAWS:
                yield self.modes == mode


@dataclass(frozen=True, eq=False)
class Influence:
    """What the priors do to some quantities. Each array is (parameter, quantity).

    Attributes:
        whole_priors: The share of each quantity's variance that comes from each prior as a whole.
        tails: The share that comes from each prior's tails beyond its box, by power-scaling.
        mean_shifts: The rate at which each quantity's mean rises, in its sds, as each prior is
            weakened by raising it to a lower power.
    """

    whole_priors: Floats
    tails: Floats
    mean_shifts: Floats

    @property
    def data_shares(self) -> Floats:
        """The data's share in each quantity, from 0 to 1."""
        prior_shares = np.maximum(self.whole_priors.sum(axis=0), self.tails.sum(axis=0))
        return 1 - prior_shares.clip(0, 1)


def prior_influence(sample: PosteriorSample, quantities: Floats) -> Influence:
    """Measure the priors' influence within each mode, and average it by the modes' masses.

    Args:
        sample: The draws.
        quantities: Their values, with a row for each draw and a column for each quantity.
    """
    space = sample.space
    prior_scores = space.prior_scores(sample.thetas)
    columns = zip(space, sample.thetas.T, strict=True)
    tail_scores = np.transpose([parameter.sds_beyond_bounds(draws) for parameter, draws in columns])
    # How far each log prior has fallen from its peak. A flat one falls in its tails alone.
    has_shape = [parameter.prior_has_peak for parameter in space]
    log_prior_falls = np.where(has_shape, prior_scores, tail_scores) ** 2 / 2

    influences, masses = [], []
    for in_mode in sample.mode_masks():
        mass = in_mode.mean()
        values = standardised(quantities[in_mode])
        whole_priors = _variance_shares(prior_scores[in_mode], values, sample.ess * mass)
        tails = _covariances(tail_scores[in_mode] ** 2 / 2, values**2)
        mean_shifts = _covariances(log_prior_falls[in_mode], values)
        influences.append((whole_priors, tails, mean_shifts))
        masses.append(mass)
    return Influence(*np.average(influences, axis=0, weights=masses))


def data_shares_under_flat_priors(coordinates: Floats, quantities: Floats, ess: float) -> Floats:
    """Return the data's share in quantities whose unknowns all have flat priors on [0, 1].

    Args:
        coordinates: The unknowns, with a row for each draw.
        quantities: The quantities at the same draws, with a column for each.
        ess: The effective sample size of the draws.
    """
    prior_scores = ndtri(coordinates.clip(1e-15, 1 - 1e-15))
    prior_shares = _variance_shares(prior_scores, standardised(quantities), ess).sum(axis=0)
    return 1 - prior_shares.clip(0, 1)


def standardised(quantities: Floats) -> Floats:
    """Clip the extremes of each column, and give it a mean of 0 and an sd of 1."""
    clipped = quantities.clip(*np.quantile(quantities, _CLIPPED_QUANTILES, axis=0))
    return (clipped - clipped.mean(axis=0)) / (clipped.std(axis=0) + 1e-300)


def _variance_shares(prior_scores: Floats, values: Floats, ess: float) -> Floats:
    """Return cov(g, zⱼ)² for standardised values g, less what so few draws would show by chance."""
    by_chance = prior_scores.var(axis=0)[:, None] / max(ess, _LEAST_DRAWS)
    return _covariances(prior_scores, values) ** 2 - by_chance


def _covariances(first: Floats, second: Floats) -> Floats:
    """Return the covariance of each column of the first with each column of the second."""
    return (first - first.mean(axis=0)).T @ second / len(first)
