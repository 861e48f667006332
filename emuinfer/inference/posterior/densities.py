"""The prior and the likelihoods, compiled once for both the exact and the emulated posterior."""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.compiled import kernel
from emuinfer.problems.space import ParameterSpace


class Prior(NamedTuple):
    """Independent truncated normals. Coordinates beyond the parameters' are uniform."""

    lower: Floats  # of every coordinate, in the unit cube
    upper: Floats
    origin: Floats  # of each parameter, as in ParameterSpace
    span: Floats
    is_log: np.ndarray
    mean: Floats
    precision: Floats  # 0 for a flat prior


class Likelihood(NamedTuple):
    """Independent noise if `white` is empty; otherwise a spectrum over harmonics."""

    exponent: float  # half of the observations and the prior's weight
    prior_rss: float  # the prior's weight times its variance
    white: Floats  # variance that white noise gives each Fourier coefficient
    origin: Floats  # of the spectrum's hyperparameters, all on a log scale
    span: Floats


def build_prior(space: ParameterSpace, extra: int) -> Prior:
    """Return the prior of the parameters and of `extra` hyperparameters after them."""
    return Prior(
        lower=np.append(space.support[0], np.zeros(extra)),
        upper=np.append(space.support[1], np.ones(extra)),
        origin=space.origin,
        span=space.span,
        is_log=space.is_log,
        mean=np.array([p.prior_mean or 0.0 for p in space], dtype=float),
        precision=np.array([p.prior_sd**-2.0 if p.prior_sd else 0.0 for p in space]),
    )


@kernel
def log_prior(prior: Prior, position: Floats) -> float:
    """Return the log density in the unit cube, up to a constant, with the map's Jacobian."""
    for i in range(position.size):
        if not prior.lower[i] <= position[i] <= prior.upper[i]:
            return -np.inf
    total = 0.0
    for i in range(prior.origin.size):
        value = prior.origin[i] + position[i] * prior.span[i]
        if prior.is_log[i]:
            total += value
            value = np.exp(value)
        total -= 0.5 * prior.precision[i] * (value - prior.mean[i]) ** 2
    return total


@kernel
def log_marginal_iid(likelihood: Likelihood, rss: float) -> float:
    """Return the log-likelihood with σ² integrated over its inverse-gamma prior."""
    return -likelihood.exponent * np.log1p(rss / likelihood.prior_rss)


@kernel
def fill_spectrum(likelihood: Likelihood, hyper: Floats, variances: Floats) -> None:
    """Give the variance of the mean, and then of each harmonic's cosine and sine.

    The smooth error has a Matérn spectrum: flat up to the corner, then falling as a power.
    """
    total = np.exp(likelihood.origin[0] + hyper[0] * likelihood.span[0])
    corner = np.exp(likelihood.origin[1] + hyper[1] * likelihood.span[1])
    rolloff = np.exp(likelihood.origin[2] + hyper[2] * likelihood.span[2])
    variances[0] = shape_sum = 1.0
    for harmonic in range(1, variances.size // 2 + 1):
        shape = np.exp(-0.5 * rolloff * np.log(1.0 + (harmonic / corner) ** 2))
        variances[2 * harmonic - 1] = variances[2 * harmonic] = shape
        shape_sum += 2.0 * shape
    for i in range(variances.size):
        variances[i] = likelihood.white[i] + variances[i] * total / shape_sum


@kernel
def log_spectral(likelihood: Likelihood, coefficients: Floats, hyper: Floats) -> float:
    """Return the log-likelihood of a residual's Fourier coefficients, up to a constant."""
    variances = np.empty(coefficients.size)
    fill_spectrum(likelihood, hyper, variances)
    total = np.log(variances[0])
    for i in range(1, variances.size, 2):
        total += np.log(variances[i] * variances[i + 1])
    for i in range(variances.size):
        total += coefficients[i] ** 2 / variances[i]
    return -0.5 * total
