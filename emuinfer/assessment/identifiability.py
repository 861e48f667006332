"""Which combinations of parameters the data cannot separate, and which data inform which.

Both come from the Gauss-Newton approximation at the best fit, whose covariance is

    Σ = (Σₛ Jₛᵀ Jₛ + P)⁻¹,

where Jₛ is the Jacobian of signal s in units of its noise, and P is the priors' precision. They are
in the unit cube, where each parameter's bounds are 1 apart, so that parameters can be compared.
"""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.search.linear import LinearModel

# These are judgements, and decide only what is remarked on.
_CONFOUNDED_CORRELATION = 0.9  # at which knowing one parameter would more than halve the other's sd
_UNINFORMED_SD = 0.5  # as a share of the sd of a uniform distribution between the bounds
_LEAST_NAMED_WEIGHT = 0.1  # a parameter with less makes up under 1% of a unit direction


@dataclass(frozen=True, eq=False)
class Identifiability:
    """The linearised posterior at the best fit, in coordinates where the bounds are 1 apart.

    Attributes:
        correlation: The matrix of the parameters' correlations.
        directions: The principal axes, as rows of unit length, with the least determined first.
        widths: The posterior sd along each of those.
        findings: Sentences on what the data leave open.
    """

    correlation: Floats
    directions: Floats
    widths: Floats
    findings: list[str]


def information_shares(best: LinearModel) -> dict[str, list[float]]:
    """Return, for each parameter, the share of its precision from each signal, and last the priors.

    The estimate of a parameter is a weighted sum of all that is known. Signal s brings the part
    Σ Jₛᵀ Jₛ Σ of its variance, and the priors bring the rest, so the shares sum to 1.
    """
    dimension = best.fit.point.size
    covariance = best.region(edges=False).covariance[:dimension, :dimension]
    slopes_by_signal = best.standardise_by_signal(best.fit.jacobian)
    variances = [np.square(covariance @ slopes).sum(axis=1) for slopes in slopes_by_signal]
    signal_shares = np.array(variances) / covariance.diagonal()
    prior_shares = (1 - signal_shares.sum(axis=0)).clip(min=0)
    shares = np.vstack([signal_shares, prior_shares])
    return dict(zip(best.posterior.problem.space.names, shares.T.tolist(), strict=True))


def identifiability(names: tuple[str, ...], covariance: Floats) -> Identifiability:
    """Find what the data leave open, given the named parameters' covariance in the unit cube."""
    sds = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(sds, sds)
    variances, axes = np.linalg.eigh(covariance)
    widths = np.sqrt(variances[::-1].clip(min=1e-300))
    directions = axes.T[::-1]
    # An eigenvector's sign is arbitrary, so each is turned to make its largest weight positive.
    largest_weights = [direction[np.abs(direction).argmax()] for direction in directions]
    directions = directions * np.sign(largest_weights)[:, None]

    findings = []
    for name, sd in zip(names, sds, strict=True):
        if sd * np.sqrt(12) > _UNINFORMED_SD:  # a uniform distribution on [0, 1] has an sd of 1/√12
            findings.append(f"The data say little about {name}: its bounds matter as much.")
    for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
        if abs(correlation[i, j]) > _CONFOUNDED_CORRELATION:
            findings.append(
                f"The data cannot separate {names[i]} from {names[j]} "
                f"(correlation {correlation[i, j]:.2f})."
            )
    if len(names) > 1:
        combination = " ".join(
            f"{weight:+.2f} {name}"
            for weight, name in zip(directions[0], names, strict=True)
            if abs(weight) > _LEAST_NAMED_WEIGHT
        )
        findings.append(
            f"The least determined combination is {combination} (each scaled to its bounds); it is "
            f"{widths[0] / widths[-1]:,.0f} times as uncertain as the best determined."
        )
    return Identifiability(correlation, directions, widths, findings)
