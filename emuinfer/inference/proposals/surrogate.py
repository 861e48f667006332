"""The emulated posterior, and DRAM subchains on it in one compiled loop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from emuinfer.core.arrays import Floats
from emuinfer.emulation.emulator import Emulator
from emuinfer.emulation.process import Process, fill_features
from emuinfer.inference.posterior.densities import (
    Likelihood,
    Prior,
    log_marginal_iid,
    log_prior,
    log_spectral,
)
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.proposals.dram import dram_step, draw_noise, log_density
from emuinfer.machinery.compiled import inner, kernel


class Surrogate(NamedTuple):
    """An emulator, folded into the likelihood so that no step rebuilds a waveform.

    The predicted misfit is `offset − weights @ features`. Its density is positive wherever the
    prior's is, as the correction requires.
    """

    prior: Prior
    likelihood: Likelihood
    process: Process
    offset: Floats
    weights: Floats
    unexplained: float  # RSS that lies outside the emulator's basis
    reach: float  # of an RSS emulator, in its length scales; 0 for a waveform emulator
    power: float  # below 1 the posterior is tempered


class Subchain(NamedTuple):
    """Where a subchain went."""

    path: Floats
    log_gain: float  # emulated log density at its end, less that at its start
    stages: np.ndarray  # steps that were rejected, accepted at once, and accepted second


def build_surrogate(posterior: Posterior, emulator: Emulator) -> Surrogate:
    """Combine an emulator with a posterior's prior and noise."""
    process, basis = emulator.process, emulator.basis
    unexplained = reach = 0.0
    if emulator.target == "rss":
        offset, weights = emulator.mean, -basis.T @ process.weights
        reach = float(np.linalg.norm(process.knots, axis=0).max())
    else:
        residual = posterior.problem.observations - emulator.mean
        if posterior.noise.dimension:
            offset = posterior.noise.project(residual)
            weights = posterior.noise.project(basis).T @ process.weights
        else:
            offset, weights = basis @ residual, process.weights
            unexplained = float(np.square(residual - offset @ basis).sum())
    return Surrogate(
        posterior.prior,
        posterior.noise.likelihood,
        process,
        np.array(offset),
        np.ascontiguousarray(weights),
        unexplained,
        reach,
        1.0,
    )


def run_subchain(
    surrogate: Surrogate,
    start: Floats,
    factor: Floats,
    shrink: float,
    steps: int,
    rng: np.random.Generator,
) -> Subchain:
    """Take steps with a fixed proposal, which together make a reversible kernel."""
    path, stages = np.empty((steps, start.size)), np.zeros(3, dtype=np.int64)
    gain = _walk(surrogate, start.copy(), *draw_noise(rng, factor, steps), shrink, path, stages)
    return Subchain(path, gain, stages)


@kernel
def emulated_log_density(surrogate: Surrogate, position: Floats) -> float:
    """Return the log density, up to the same constant as `Posterior.log_density`."""
    return _evaluate(surrogate, position, _scratch(surrogate))


@kernel
def _walk(
    surrogate: Surrogate,
    position: Floats,
    normals: Floats,
    jumps: Floats,
    log_uniforms: Floats,
    shrink: float,
    path: Floats,
    stages: np.ndarray,
) -> float:
    target = (surrogate, _scratch(surrogate))
    start = current = log_density(target, position)
    for k in range(path.shape[0]):
        stage, position, current = dram_step(
            target, position, current, normals[k], jumps[k], log_uniforms[k], shrink
        )
        stages[stage] += 1
        for i in range(position.size):
            path[k, i] = position[i]
    return current - start


@overload(log_density)
def _compiled_log_density(target, position) -> Callable[..., Any]:  # type: ignore[no-untyped-def]
    # numba wants this signature and the lambda's to be the same, annotations included.
    return lambda target, position: _evaluate(target[0], position, target[1])


@kernel
def _scratch(surrogate: Surrogate) -> tuple[Floats, Floats, Floats, Floats]:
    dimension, (misfits, features) = surrogate.process.centre.size, surrogate.weights.shape
    return np.empty(dimension), np.empty(dimension), np.empty(features), np.empty(misfits)


@inner
def _evaluate(surrogate: Surrogate, position: Floats, scratch: tuple[Floats, ...]) -> float:
    prior = log_prior(surrogate.prior, position)
    if prior == -np.inf:
        return prior
    point, scaled, features, misfit = scratch
    for i in range(point.size):
        point[i] = position[i]
    fill_features(surrogate.process, point, scaled, features)
    penalty = _pull_within_reach(surrogate, point, scaled, features) if surrogate.reach else 0.0
    rss = surrogate.unexplained
    for i in range(misfit.size):
        predicted = 0.0
        for j in range(features.size):
            predicted += surrogate.weights[i, j] * features[j]
        misfit[i] = surrogate.offset[i] - predicted
        rss += misfit[i] ** 2
    if surrogate.likelihood.white.size:
        likelihood = log_spectral(surrogate.likelihood, misfit, position[point.size :])
    else:
        rss = np.exp(min(misfit[0], 600.0)) if surrogate.reach else rss
        likelihood = log_marginal_iid(surrogate.likelihood, rss)
    return surrogate.power * (prior + likelihood - penalty)


@inner
def _pull_within_reach(
    surrogate: Surrogate, point: Floats, scaled: Floats, features: Floats
) -> float:
    """Far from its runs an emulated RSS may fall again; use the value at their edge, and a toll."""
    squared = 0.0
    for i in range(scaled.size):
        squared += scaled[i] ** 2
    excess = squared / surrogate.reach**2
    if excess <= 1.0:
        return 0.0
    centre = surrogate.process.centre
    for i in range(point.size):
        point[i] = centre[i] + (point[i] - centre[i]) / np.sqrt(excess)
    fill_features(surrogate.process, point, scaled, features)
    return 4.0 * scaled.size * (excess - 1.0)
