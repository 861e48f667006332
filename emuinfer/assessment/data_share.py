"""How much of what is known of a quantity came from the data, and how much from the priors.

In a linear model with normal priors, a posterior variance is a sum of two parts. One is the noise
of the data, and the other is the spread of the priors along whatever the data leave open. The
first, as a share of the whole, is the `data_share`. The second is the sum of the quantity's squared
covariances with the parameters, once those are standard normal a priori. Any prior can be mapped to
such a scale, so the draws give it for any model.

That sum understates a plateau of the likelihood, which only a prior's tail brings to an end. There
the prior's part is taken by power-scaling the tail (Kallioinen et al. 2024), if that gives more.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from emuinfer.core.arrays import Array, Floats
from emuinfer.problems.space import ParameterSpace

_LEAST_DRAWS = 20  # that are effective, for a mode's moments
_EXTREMES = (0.01, 0.99)  # quantiles beyond which a quantity is cut, so that no single draw decides


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows of a posterior's draws."""

    space: ParameterSpace
    thetas: Floats
    modes: Array  # a label for each row. Modes lie well apart, and each is treated on its own
    ess: float

    @property
    def has_several_modes(self) -> bool:
        return bool(np.ptp(self.modes))

    def by_mode(self) -> Iterator[Array]:
        """Yield which rows each mode has, if they are enough or it is the weightiest."""
        counts = np.bincount(self.modes)
        for mode, count in enumerate(counts):
            if count == counts.max() or self.ess * count / counts.sum() >= _LEAST_DRAWS:
                yield self.modes == mode


@dataclass(frozen=True, eq=False)
class Influence:
    """What the priors do to some quantities. Arrays are (parameter, quantity).

    Attributes:
        shapes: The share of each quantity's variance that comes from each prior as a whole.
        tails: The same for each prior's tails beyond its box, by power-scaling.
        pulls: The rate at which its mean rises, in sds, as each prior is raised to a lower power.
    """

    shapes: Floats
    tails: Floats
    pulls: Floats

    @property
    def data_shares(self) -> Floats:
        """For each quantity, from 0 to 1."""
        return 1 - np.maximum(self.shapes.sum(axis=0), self.tails.sum(axis=0)).clip(0, 1)


def influence_on(sample: Sample, quantities: Floats) -> Influence:
    """Measure it for some columns of values at the draws, in each mode, and take the mean."""
    space, parts, weights = sample.space, [], []
    scores = space.prior_scores(sample.thetas)
    excesses = np.transpose([p.excess(x) for p, x in zip(space, sample.thetas.T, strict=True)])
    # How far each log prior has fallen from its peak. A flat one falls in its tails alone.
    falls = np.where([parameter.has_shape for parameter in space], scores, excesses) ** 2 / 2
    for rows in sample.by_mode():
        values = standardised(quantities[rows])
        shapes = variance_shares(scores[rows], values, sample.ess * rows.mean())
        tails = _covariances(excesses[rows] ** 2 / 2, values**2)
        parts.append((shapes, tails, _covariances(falls[rows], values)))
        weights.append(rows.mean())
    return Influence(*np.average(parts, axis=0, weights=weights))


def shares_of_flat_priors(coordinates: Floats, quantities: Floats, ess: float) -> Floats:
    """Return each quantity's `data_share`, at draws of coordinates that are uniform on [0, 1]."""
    scores = ndtri(coordinates.clip(1e-15, 1 - 1e-15))
    return 1 - variance_shares(scores, standardised(quantities), ess).sum(axis=0).clip(0, 1)


def variance_shares(scores: Floats, values: Floats, ess: float) -> Floats:
    """Return the squared covariances, less what so few draws show by chance."""
    return _covariances(scores, values) ** 2 - scores.var(axis=0)[:, None] / max(ess, _LEAST_DRAWS)


def standardised(quantities: Floats) -> Floats:
    """Cut each column at its extremes, and give it a mean of 0 and an sd of 1."""
    values = quantities.clip(*np.quantile(quantities, _EXTREMES, axis=0))
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)


def _covariances(first: Floats, second: Floats) -> Floats:
    return (first - first.mean(axis=0)).T @ second / len(first)
