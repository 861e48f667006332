"""Coordinates in which a hierarchical prior has no funnel.

A parameter x whose prior has the mean μ and the sd σ, either being a parameter, is moved as z,
where x = w μ + (1 − w) x̄ + σ^w z, and x̄ is its usual place. With w = 1 that removes the prior's
funnel, and with w = 0 it leaves alone what the data fix
(Papaspiliopoulos, Roberts and Sköld 2007; Gorinova, Moore and Hoffman 2020).
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.prior import Prior, mean_and_sd
from emuinfer.machinery.compiled import brief_kernel, inner


class Centring(NamedTuple):
    """The parameters that are moved so, the weight w of each, and its (1 − w) x̄."""

    members: Array
    weights: Floats
    anchors: Floats


def choose_centring(prior: Prior, variances: Floats, position: Floats) -> Centring:
    """Weigh each member by the share of its prior's variance that its posterior has kept.

    From a half up the weight is 1: any less leaves a neck, where the prior's sd is small.
    """
    count = prior.origin.size
    pooled = ((prior.mean_from >= 0) | (prior.sd_from >= 0)) & (prior.is_log == prior.on_log)
    pooled &= prior.bends == 0
    pooled &= ~np.isin(np.arange(count), [prior.mean_from, prior.sd_from])  # the lowest level only
    members = np.flatnonzero(pooled)
    sds = np.array([_parents(prior, i, position)[2] for i in members.tolist()])
    weights = np.minimum(2 * variances[members] / sds**2, 1.0)
    return Centring(members, weights, (1 - weights) * position[members])


@brief_kernel
def _parents(prior: Prior, i: int, position: Floats) -> tuple[float, float, float, float]:
    """Return the prior's mean and sd in the member's coordinate, each with its derivative."""
    mean, per_mean, sd, per_sd = mean_and_sd(prior, i, position)
    span = prior.span[i]
    return (mean - prior.origin[i]) / span, per_mean / span, sd / span, per_sd / span


@brief_kernel
def to_latent(prior: Prior, centring: Centring, position: Floats) -> Floats:
    """Return the coordinates in which a position is moved."""
    latent = position.copy()
    for m in range(centring.members.size):
        i, weight = centring.members[m], centring.weights[m]
        mean, _, sd, _ = _parents(prior, i, position)
        latent[i] = (position[i] - centring.anchors[m] - weight * mean) / sd**weight
    return latent


@inner
def to_position(prior: Prior, centring: Centring, latent: Floats, position: Floats) -> float:
    """Set the position, and return the logarithm of the map's Jacobian."""
    for i in range(latent.size):
        position[i] = latent[i]
    log_jacobian = 0.0
    for m in range(centring.members.size):
        i, weight = centring.members[m], centring.weights[m]
        mean, _, sd, _ = _parents(prior, i, latent)
        log_scale = weight * np.log(sd)
        position[i] = centring.anchors[m] + weight * mean + np.exp(log_scale) * latent[i]
        log_jacobian += log_scale
    return log_jacobian


@inner
def to_latent_slopes(prior: Prior, centring: Centring, latent: Floats, slopes: Floats) -> None:
    """Turn a density's gradient into that of the density of the latent coordinates."""
    for m in range(centring.members.size):
        i, weight = centring.members[m], centring.weights[m]
        _, per_mean, sd, per_sd = _parents(prior, i, latent)
        scale = sd**weight
        j, k = prior.mean_from[i], prior.sd_from[i]
        if j >= 0:
            slopes[j] += slopes[i] * weight * per_mean
        if k >= 0:
            slopes[k] += (slopes[i] * scale * latent[i] + 1.0) * weight * per_sd / sd
        slopes[i] *= scale
