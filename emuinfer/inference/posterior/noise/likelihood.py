"""The compiled likelihood of all signals, for both the exact and the emulated posterior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.noise.autoregressive import log_autoregressive
from emuinfer.inference.posterior.noise.base import CONSTANTS, SignalNoise
from emuinfer.inference.posterior.noise.independent import INDEPENDENT, log_independent
from emuinfer.inference.posterior.noise.spectral import SPECTRAL, log_spectral
from emuinfer.machinery.compiled import inner, kernel

SCRATCH_ROWS = 3


class Likelihood(NamedTuple):
    """A term for each signal. Term k has the coefficients from starts[k] up to starts[k + 1]."""

    kinds: Array
    starts: Array
    hyper_starts: Array
    constants: Floats  # (terms, CONSTANTS)
    fixed: Floats  # one for each coefficient


def build_likelihood(terms: Sequence[SignalNoise]) -> Likelihood:
    """Gather what the terms' compiled functions need."""
    return Likelihood(
        np.array([term.kind for term in terms]),
        np.cumsum([0, *(term.count for term in terms)]),
        np.cumsum([0, *(term.dimension for term in terms)]),
        np.array([np.pad(term.constants, (0, CONSTANTS - term.constants.size)) for term in terms]),
        np.concatenate([term.fixed for term in terms]),
    )


@kernel
def log_term(
    likelihood: Likelihood,
    k: int,
    coefficients: Floats,
    hyper: Floats,
    slopes: Floats,
    hyper_slopes: Floats,
    scratch: Floats,
) -> float:
    """Return one signal's log-likelihood, up to a constant, and set its part of the slopes."""
    own = slice(likelihood.starts[k], likelihood.starts[k + 1])
    if likelihood.kinds[k] == INDEPENDENT:
        return log_independent(likelihood.constants[k], coefficients[own], slopes[own])
    its = slice(likelihood.hyper_starts[k], likelihood.hyper_starts[k + 1])
    given = likelihood.constants[k], likelihood.fixed[own], coefficients[own], hyper[its]
    if likelihood.kinds[k] == SPECTRAL:
        return log_spectral(*given, slopes[own], hyper_slopes[its], scratch)
    return log_autoregressive(*given, slopes[own], hyper_slopes[its], scratch)


@inner
def likelihood_with_slopes(
    likelihood: Likelihood,
    coefficients: Floats,
    hyper: Floats,
    slopes: Floats,
    hyper_slopes: Floats,
    scratch: Floats,
) -> float:
    """Sum the terms."""
    total = 0.0
    for k in range(likelihood.kinds.size):
        total += log_term(likelihood, k, coefficients, hyper, slopes, hyper_slopes, scratch)
    return total


@kernel
def log_likelihood(likelihood: Likelihood, coefficients: Floats, hyper: Floats) -> float:
    """Return the log-likelihood, up to a constant."""
    slopes, hyper_slopes = np.empty(coefficients.size), np.empty(hyper.size)
    scratch = np.empty((SCRATCH_ROWS, coefficients.size))
    return likelihood_with_slopes(likelihood, coefficients, hyper, slopes, hyper_slopes, scratch)


@kernel
def walk_hyper(
    likelihood: Likelihood, coefficients: Floats, hyper: Floats, jumps: Floats, log_uniforms: Floats
) -> None:
    """Take a Metropolis step for each row of jumps, in each signal's hyperparameters in turn."""
    slopes, hyper_slopes = np.empty(coefficients.size), np.empty(hyper.size)
    scratch, trial = np.empty((SCRATCH_ROWS, coefficients.size)), np.empty(hyper.size)
    for k in range(likelihood.kinds.size):
        own = range(likelihood.hyper_starts[k], likelihood.hyper_starts[k + 1])
        current = log_term(likelihood, k, coefficients, hyper, slopes, hyper_slopes, scratch)
        for step in range(jumps.shape[0] if len(own) else 0):
            for i in own:
                trial[i] = abs(
                    (hyper[i] + jumps[step, i] + 1.0) % 2.0 - 1.0
                )  # reflected into [0, 1]
            value = log_term(likelihood, k, coefficients, trial, slopes, hyper_slopes, scratch)
            if log_uniforms[step, k] < value - current:
                current = value
                for i in own:
                    hyper[i] = trial[i]
