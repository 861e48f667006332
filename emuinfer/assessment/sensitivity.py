"""Sobol indices, and the combinations of parameters that the data cannot separate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.designs.plans import sobol
from emuinfer.inference.search.linear import LinearModel

_RESAMPLES = 200
_MARGIN = 0.15  # of the way from a failure to the anchor, since its border is only roughly known
_CONFOUNDED = 0.9  # correlation
_UNINFORMED = 0.5  # posterior sd over the sd of a uniform distribution between the bounds


@dataclass(frozen=True, eq=False)
class Indices:
    """Arrays are (parameter, output); intervals add a last axis of the 95% bootstrap limits."""

    first_order: Floats
    total: Floats
    first_order_interval: Floats
    total_interval: Floats


def sobol_indices(
    function: Callable[[Floats], Floats],
    lower: Floats,
    upper: Floats,
    size: int,
    seed: int = 0,
    pooling: Floats | None = None,
) -> tuple[Indices, float]:
    """Estimate the indices over a box, by Saltelli et al. (2010) and Jansen (1999).

    `function` maps rows of points to rows of outputs. A sample with a NaN in any of its runs is
    dropped, and the share of such samples is returned too. (scipy's version can do neither, and
    it resamples every output of a waveform at once, in gigabytes.) The matrix `pooling` sums
    the variances of outputs into those of whole signals, as in Gamboa et al. (2014).
    """
    rng, dimension = np.random.default_rng(seed), lower.size
    a, b = (
        lower + half * (upper - lower) for half in np.hsplit(sobol(size, 2 * dimension, rng), 2)
    )
    mixed = [np.where(np.arange(dimension) == axis, b, a) for axis in range(dimension)]
    values = np.array([function(points) for points in (a, b, *mixed)])
    complete = np.isfinite(values).all(axis=(0, 2))
    values = values[:, complete]
    values -= values[:2].mean(axis=(0, 1))
    at_a, at_b, at_mixed = values[0], values[1], values[2:]
    count = len(at_a)
    weights = np.vstack([np.ones(count), rng.multinomial(count, [1 / count] * count, _RESAMPLES)])
    pooling = np.eye(values.shape[2]) if pooling is None else pooling
    variance = weights @ (0.5 * (at_a**2 + at_b**2) @ pooling) + 1e-300
    first = weights @ (at_b * (at_mixed - at_a) @ pooling) / variance
    total = weights @ (0.5 * (at_mixed - at_a) ** 2 @ pooling) / variance
    first_interval, total_interval = (
        np.moveaxis(np.quantile(resampled[:, 1:], [0.025, 0.975], axis=1), 0, -1)
        for resampled in (first, total)
    )
    indices = Indices(first[:, 0], total[:, 0], first_interval, total_interval)
    return indices, 1 - float(complete.mean())


def without_failures(
    lower: Floats, upper: Floats, failures: Floats, anchor: Floats
) -> tuple[Floats, Floats]:
    """Cut a box back until no failure is inside, keeping the anchor and much of the volume."""
    lower, upper = lower.copy(), upper.copy()
    while len(failures := failures[np.all((failures >= lower) & (failures <= upper), axis=1)]):
        cuts = failures + _MARGIN * (anchor - failures)
        above = failures > anchor
        kept = np.where(above, cuts - lower, upper - cuts) / (upper - lower)
        # Take the cut that removes the most failures for the volume that it costs.
        removed = np.where(above, (-failures).argsort(0).argsort(0), failures.argsort(0).argsort(0))
        merit = (removed + 1) / -np.log(kept.clip(1e-12, 1 - 1e-12))
        row, axis = np.unravel_index(merit.argmax(), merit.shape)
        (upper if above[row, axis] else lower)[axis] = cuts[row, axis]
        failures = np.delete(failures, row, axis=0)
    return lower, upper


@dataclass(frozen=True, eq=False)
class Identifiability:
    """The linearised posterior at the best fit, in coordinates where the bounds are 1 apart."""

    correlation: Floats
    directions: Floats  # rows, the least determined first
    widths: Floats  # posterior sd along each
    findings: list[str]


def information_shares(best: LinearModel) -> dict[str, list[float]]:
    """Return what share of each parameter's precision each signal gives, and last its prior.

    The estimate of a parameter is a weighted sum of all that is known. These are the shares of its
    variance that each source brings with it, and they sum to 1.
    """
    problem, count = best.posterior.problem, best.fit.point.size
    covariance = best.region(edges=False).covariance[:count, :count]
    each = best.standardise_each(best.fit.slopes)
    shares = (
        np.array([np.square(covariance @ own).sum(axis=1) for own in each]) / covariance.diagonal()
    )
    rows = np.vstack([shares, (1 - shares.sum(axis=0)).clip(min=0)])
    return dict(zip(problem.space.names, rows.T.tolist(), strict=True))


def identifiability(names: tuple[str, ...], covariance: Floats) -> Identifiability:
    """Find what the data leave open, given a covariance in the unit cube."""
    sds = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(sds, sds)
    variances, axes = np.linalg.eigh(covariance)
    directions, widths = axes.T[::-1], np.sqrt(variances[::-1].clip(min=1e-300))
    directions = directions * np.sign([row[np.abs(row).argmax()] for row in directions])[:, None]
    findings = [
        f"The data say little about {name}: its bounds matter as much."
        for name, sd in zip(names, sds, strict=True)
        if sd * np.sqrt(12) > _UNINFORMED
    ]
    findings += [
        f"The data cannot separate {names[i]} from {names[j]} "
        f"(correlation {correlation[i, j]:.2f})."
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True)
        if abs(correlation[i, j]) > _CONFOUNDED
    ]
    if len(names) > 1:
        terms = zip(directions[0], names, strict=True)
        weakest = " ".join(f"{weight:+.2f} {name}" for weight, name in terms if abs(weight) > 0.1)
        findings.append(
            f"The least determined combination is {weakest} (each scaled to its bounds); it is "
            f"{widths[0] / widths[-1]:,.0f} times as uncertain as the best determined."
        )
    return Identifiability(correlation, directions, widths, findings)
