"""A short summary of a quantity's draws, and differences between subjects or groups of them.

The subjects' posteriors are independent, so draws of a difference come from pairing their draws at
random. That describes these very subjects. An interval for the populations that they come from
must also allow for the scatter between subjects, and is Welch's (1947).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from emuinfer.core.arrays import Floats
from emuinfer.core.record import Record

# Every subject's draws are stretched or thinned to this many before they are paired. It is far more
# than a usual ESS, so the pairing adds little Monte Carlo error.
_PAIRED_DRAWS = 20_000
_Z_95 = 1.959964  # the 97.5% quantile of the standard normal distribution
_LEAST_VARIANCE = 1e-150  # keeps the degrees of freedom defined for a quantity that is constant


@dataclass(frozen=True)
class Estimate(Record):
    """The summary of a quantity's draws, in the quantity's own unit.

    Attributes:
        mean: The mean of the draws.
        sd: Their standard deviation.
        lower: Their 2.5% quantile, which is the lower end of the 95% interval.
        median: Their median.
        upper: Their 97.5% quantile.
    """

    mean: float
    sd: float
    lower: float
    median: float
    upper: float

    @classmethod
    def of(cls, draws: Floats) -> "Estimate":
        """Summarise an array of draws, of any shape."""
        lower, median, upper = np.quantile(draws, (0.025, 0.5, 0.975)).tolist()
        return cls(float(draws.mean()), float(draws.std(ddof=1)), lower, median, upper)

    def as_draws(self) -> Floats:
        """Return values with this median and interval, to stand in for draws that were not kept.

        They follow half a normal distribution on either side of the median.
        """
        scores = ndtri((np.arange(_PAIRED_DRAWS) + 0.5) / _PAIRED_DRAWS) / _Z_95
        widths = np.where(scores < 0, self.median - self.lower, self.upper - self.median)
        return self.median + scores * widths


@dataclass(frozen=True)
class Contrast:
    """The mean of a quantity in some subjects, against its mean in some reference subjects.

    Attributes:
        difference: The first mean less the second. It is of these very subjects, and carries only
            the uncertainty of their posteriors.
        ratio: The first mean over the second, likewise. None unless all their draws are positive.
        population: A 95% interval for the difference between the populations that the subjects come
            from. None unless each side has at least two subjects.
    """

    difference: Estimate
    ratio: Estimate | None
    population: tuple[float, float] | None


def contrast(
    subjects: Sequence[Floats], reference: Sequence[Floats], rng: np.random.Generator
) -> Contrast:
    """Compare a quantity between two groups of subjects, whose posteriors are independent.

    Args:
        subjects: The draws of the quantity in each subject of the first group.
        reference: The same for the group that it is compared with.
        rng: Pairs the draws.
    """
    group_mean = _draws_of_group_mean(subjects, rng)
    reference_mean = _draws_of_group_mean(reference, rng)
    ratio = None
    if min(group_mean.min(), reference_mean.min()) > 0:
        ratio = Estimate.of(group_mean / reference_mean)
    population = None
    if min(len(subjects), len(reference)) > 1:
        population = _welch_interval(subjects, reference)
    return Contrast(Estimate.of(group_mean - reference_mean), ratio, population)


def _draws_of_group_mean(group: Sequence[Floats], rng: np.random.Generator) -> Floats:
    """Return draws of the mean over a group's subjects, by pairing their draws at random."""
    shuffled = []
    for draws in group:
        evenly_spaced = np.arange(_PAIRED_DRAWS) * draws.size // _PAIRED_DRAWS
        shuffled.append(rng.permutation(draws[evenly_spaced]))
    return np.mean(shuffled, axis=0)


def _welch_interval(subjects: Sequence[Floats], reference: Sequence[Floats]) -> tuple[float, float]:
    """Return Welch's 95% interval for a difference, from the subjects' posterior means.

    Let v be the variance of a group's mean, and n its number of subjects. The interval is the
    difference ± t √(v₁ + v₂), where Student's t has (v₁ + v₂)² / Σ v²/(n − 1) degrees of freedom.

    The scatter of the posterior means includes each one's own error, so it is never taken to be
    less than the mean posterior variance.
    """
    groups = (subjects, reference)
    group_means, variances = [], []
    for group in groups:
        moments = np.array([(draws.mean(), draws.var(ddof=1)) for draws in group])
        posterior_means, posterior_variances = moments.T
        scatter = max(posterior_means.var(ddof=1), posterior_variances.mean(), _LEAST_VARIANCE)
        group_means.append(posterior_means.mean())
        variances.append(scatter / len(group))
    total_variance = sum(variances)
    degrees = 1 / sum(
        (variance / total_variance) ** 2 / (len(group) - 1)
        for variance, group in zip(variances, groups, strict=True)
    )
    difference = group_means[0] - group_means[1]
    half_width = stdtrit(degrees, 0.975) * np.sqrt(total_variance)
    return float(difference - half_width), float(difference + half_width)
