"""The combinations of parameters that the data cannot separate, and which data inform which."""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.search.linear import LinearModel

_CONFOUNDED = 0.9  # correlation
_UNINFORMED = 0.5  # posterior sd over the sd of a uniform distribution between the bounds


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
