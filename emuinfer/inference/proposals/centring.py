"""Partly non-centred coordinates, in which a hierarchical prior has no funnel.

A parameter x whose prior has the mean μ and the sd σ, either being a parameter, is moved as the
latent coordinate z, where

    x = w μ + (1 − w) x̄ + σ^w z,

and x̄ is its usual place. With w = 1 that removes the prior's funnel, and with w = 0 it leaves alone
what the data fix (Papaspiliopoulos, Roberts and Sköld 2007; Gorinova, Moore and Hoffman 2020).
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.prior import Prior, mean_and_sd
from emuinfer.machinery.compiler.jit import brief_kernel, inner


class Centring(NamedTuple):
    """The map between x and z."""

    members: Array  # the indices of the parameters that are moved as z
    weights: Floats  # w
    offsets: Floats  # (1 − w) x̄


def choose_centring(prior: Prior, variances: Floats, means: Floats) -> Centring:
    """Choose each weight w from the share of the prior's variance that the posterior has kept.

    From a share of a half up, the weight is 1: any less leaves a neck where the prior's sd is
    small. Only the lowest level of a hierarchy is mapped, and only where its prior is normal in its
    own coordinate. `variances` and `means` are the posterior's.
    """
    has_parent = (prior.mean_from >= 0) | (prior.sd_from >= 0)
    is_normal_in_coordinate = (prior.is_log == prior.on_log) & (prior.bends == 0)
    is_parent = np.isin(np.arange(prior.origin.size), [prior.mean_from, prior.sd_from])
    members = np.flatnonzero(has_parent & is_normal_in_coordinate & ~is_parent)
    prior_sds = np.array([_unit_mean_and_sd(prior, i, means)[2] for i in members.tolist()])
    weights = np.minimum(2 * variances[members] / prior_sds**2, 1.0)
    return Centring(members, weights, (1 - weights) * means[members])


@brief_kernel
def _unit_mean_and_sd(prior: Prior, i: int, position: Floats) -> tuple[float, float, float, float]:
    """Return what `mean_and_sd` does, in units of parameter i's coordinate."""
    mean, mean_slope, sd, sd_slope = mean_and_sd(prior, i, position)
    span = prior.span[i]
    return (mean - prior.origin[i]) / span, mean_slope / span, sd / span, sd_slope / span


@brief_kernel
def to_latent(prior: Prior, centring: Centring, position: Floats) -> Floats:
    """Return the latent coordinates of a position."""
    latent = position.copy()
    for m in range(centring.members.size):
        i, weight = centring.members[m], centring.weights[m]
        mean, _, sd, _ = _unit_mean_and_sd(prior, i, position)
        latent[i] = (position[i] - centring.offsets[m] - weight * mean) / sd**weight
    return latent


@inner
def to_position(prior: Prior, centring: Centring, latent: Floats, position: Floats) -> float:
    """Fill in the position of some latent coordinates, and return the map's log Jacobian."""
    for i in range(latent.size):
        position[i] = latent[i]
    log_jacobian = 0.0
    for m in range(centring.members.size):
        i, weight = centring.members[m], centring.weights[m]
        mean, _, sd, _ = _unit_mean_and_sd(prior, i, latent)
        log_scale = weight * np.log(sd)
        position[i] = centring.offsets[m] + weight * mean + np.exp(log_scale) * latent[i]
        log_jacobian += log_scale
    return log_jacobian


@inner
def to_latent_gradient(prior: Prior, centring: Centring, latent: Floats, gradient: Floats) -> None:
    """Turn the gradient of a position's log density into that of the latent one, in place."""
    for m in range(centring.members.size):
        i, weight = centring.members[m], centring.weights[m]
        _, mean_slope, sd, sd_slope = _unit_mean_and_sd(prior, i, latent)
        scale = sd**weight
        mean_source, sd_source = prior.mean_from[i], prior.sd_from[i]
        if mean_source >= 0:
            gradient[mean_source] += gradient[i] * weight * mean_slope
        if sd_source >= 0:  # the 1 comes from the Jacobian
            gradient[sd_source] += (gradient[i] * scale * latent[i] + 1.0) * weight * sd_slope / sd
        gradient[i] *= scale
