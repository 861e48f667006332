"""Differences between subjects, and between groups of them, given draws of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from emuinfer.core.arrays import Floats

_PAIRED = 20_000  # draws, by which independent posteriors are combined
_Z = 1.959964


@dataclass(frozen=True)
class Estimate:
    """A quantity's draws in brief, with their 95% interval."""

    mean: float
    sd: float
    lower: float
    median: float
    upper: float

    @classmethod
    def of(cls, draws: Floats) -> "Estimate":
        quantiles = np.quantile(draws, (0.025, 0.5, 0.975)).tolist()
        return cls(float(draws.mean()), float(draws.std(ddof=1)), *quantiles)

    def as_draws(self) -> Floats:
        """Return values with this median and interval, and half a normal curve on either side."""
        scores = ndtri((np.arange(_PAIRED) + 0.5) / _PAIRED) / _Z
        widths = np.where(scores < 0, self.median - self.lower, self.upper - self.median)
        return self.median + scores * widths


@dataclass(frozen=True)
class Contrast:
    """The mean of some subjects against the mean of others.

    `difference` and `ratio` are of these very subjects, and carry only their posteriors' doubt.
    `population` is an interval for the difference between the populations that they come from.
    """

    difference: Estimate
    ratio: Estimate | None  # if all draws are positive
    population: tuple[float, float] | None  # if each side has at least two subjects


def contrast(
    subjects: Sequence[Floats], reference: Sequence[Floats], rng: np.random.Generator
) -> Contrast:
    """Compare two sets of subjects, whose posteriors are independent."""
    ours, theirs = (
        np.mean([rng.permutation(_evenly(draws)) for draws in side], axis=0)
        for side in (subjects, reference)
    )
    return Contrast(
        Estimate.of(ours - theirs),
        Estimate.of(ours / theirs) if min(ours.min(), theirs.min()) > 0 else None,
        _welch(subjects, reference) if min(len(subjects), len(reference)) > 1 else None,
    )


def _evenly(draws: Floats) -> Floats:
    return draws[np.arange(_PAIRED) * draws.size // _PAIRED]


def _welch(*sides: Sequence[Floats]) -> tuple[float, float]:
    """Return Welch's (1947) interval from the posterior means.

    Their scatter holds each one's own error too, so it is never taken to be less than that.
    """
    centres, variances = [], []
    for side in sides:
        means, own = np.array([(draws.mean(), draws.var(ddof=1)) for draws in side]).T
        centres.append(means.mean())
        variances.append(max(means.var(ddof=1), own.mean(), 1e-150) / len(side))
    total = sum(variances)
    freedom = 1 / sum(
        (v / total) ** 2 / (len(s) - 1) for v, s in zip(variances, sides, strict=True)
    )
    reach = stdtrit(freedom, 0.975) * np.sqrt(total)
    return float(centres[0] - centres[1] - reach), float(centres[0] - centres[1] + reach)
