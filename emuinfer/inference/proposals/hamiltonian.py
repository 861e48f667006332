"""Hamiltonian Monte Carlo (HMC; Neal 2011) on the emulated posterior, with reflection at bounds.

A trajectory moves the latent coordinates z of `centring` with a velocity v ~ N(0, Σ), where Σ is an
estimate of their covariance. Each leapfrog step of length ε is

    v += (ε/2) Σ ∇log p(z);   z += ε v;   v += (ε/2) Σ ∇log p(z).

Its end is accepted by the change in the energy, −log p(z) + vᵀ Σ⁻¹ v / 2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.prior import Prior
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.centring import (
    Centring,
    choose_centring,
    to_latent,
    to_latent_gradient,
    to_position,
)
from emuinfer.inference.proposals.dram import FIRST_STAGE, REJECTED, STAGE_NAMES
from emuinfer.inference.proposals.move import (
    FAST_COST,
    Pilot,
    antithetic_move,
    steps_to_forget,
)
from emuinfer.inference.proposals.surrogate import (
    Scratch,
    Surrogate,
    evaluate_in_kernel,
    new_scratch,
)
from emuinfer.inference.settings import Settings
from emuinfer.machinery.compiler.jit import as_bool, inner, kernel

# These numbers are judgements. They set how fast the chains mix, and not what they converge to.

# If the posterior is normal, a trajectory has forgotten its start after a quarter of a turn. Each
# lasts from half as long as that to half as long again.
_MEAN_DURATION = math.pi / 2
# Each also draws a factor on the step size, from this up to 1. Short steps get through narrow
# places, such as the neck of a funnel.
_MIN_STEP_FACTOR = 0.08
_MAX_STEPS = 2000  # in a trajectory
_DIVERGENCE = 200.0  # the error in the energy at which a trajectory is abandoned
_TARGET_ACCEPTANCE = 0.85
_WINDOWS = 4  # of the pilot, which double in length; after each, Σ and the centring adapt
_PILOT_TRAJECTORIES = 320  # after those


class Metric(NamedTuple):
    """The covariance Σ of the velocity, and the bounds at which the velocity is reflected."""

    covariance: Floats
    factor: Floats  # its Cholesky factor
    inverse_factor: Floats
    lower: Floats
    upper: Floats


class Transition(NamedTuple):
    """The outcome of one trajectory. After a rejection, the position is the start itself."""

    position: Floats
    gain: float  # in log density
    acceptance: float  # the probability that it had


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """A move of several HMC trajectories of random length."""

    metric: Metric
    centring: Centring
    step_size: float
    region: Region
    trajectories: int = 1  # that it takes to forget the start
    name: str = "hmc"

    @property
    def steps(self) -> int:
        """The leapfrog steps of a trajectory of the mean duration and the mean jitter."""
        mean_step_size = self.step_size * (_MIN_STEP_FACTOR + 1) / 2
        return min(math.ceil(_MEAN_DURATION / mean_step_size), _MAX_STEPS)

    @property
    def cost(self) -> int:
        return self.trajectories * self.steps

    def propose(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, reach: float = 1.0
    ) -> tuple[Floats, float]:
        """Run several trajectories, or one for a `reach` below 1.

        One changes the energy only a little, so it takes several to get in and out of the tails.
        """
        count = min(self.trajectories, max(FAST_COST // self.steps, 2)) if reach == 1 else 1
        scratch = new_scratch(surrogate)

        def run(position: Floats) -> tuple[Floats, float]:
            total_gain = 0.0
            for _ in range(count):
                end, gain, _acceptance = self.transition(surrogate, scratch, position, rng, reach)
                tally[STAGE_NAMES[REJECTED if end is position else FIRST_STAGE]] += 1
                position = end
                total_gain += gain
            return position, total_gain

        return run(start) if reach < 1 else antithetic_move(start, run, self.cost, self.region, rng)

    def transition(
        self,
        surrogate: Surrogate,
        scratch: Scratch,
        start: Floats,
        rng: Generator,
        reach: float = 1.0,
    ) -> Transition:
        """Run one trajectory from a fresh velocity, and accept or reject its end."""
        duration = reach * _MEAN_DURATION * (0.5 + rng.random())
        steps = math.ceil(duration / (self.step_size * rng.uniform(_MIN_STEP_FACTOR, 1)))
        velocity = self.metric.factor @ rng.standard_normal(start.size)
        latent = to_latent(surrogate.prior, self.centring, start)
        end = np.empty(start.size)
        gain, log_ratio = _leapfrog(
            surrogate,
            scratch,
            self.metric,
            self.centring,
            latent,
            velocity,
            end,
            duration / steps,
            min(steps, _MAX_STEPS),
        )
        if -rng.standard_exponential() < log_ratio:
            return Transition(end, gain, math.exp(min(log_ratio, 0.0)))
        return Transition(start, 0.0, math.exp(log_ratio) if log_ratio < 0 else 0.0)  # or NaN


def tune_hamiltonian(
    surrogate: Surrogate, regions: Sequence[Region], settings: Settings, rng: Generator
) -> Pilot:
    """Adapt the step size all along and the metric after each window, and then draw.

    The chain starts at the centre of the first region, whose draws give its first metric.
    """
    prior, region = surrogate.prior, regions[0]
    position = region.centre
    # So many earlier draws join each window's, which keeps the covariance regular.
    carried = _WINDOWS * (position.size + 1)
    draws = region.spread(carried, 1.0, rng)
    move = _fit_metric(prior, region, draws, step_size=0.5)
    for halvings in range(_WINDOWS, 0, -1):
        window, move = _run_window(surrogate, move, position, _PILOT_TRAJECTORIES >> halvings, rng)
        position, draws = window[-1], np.vstack([draws[-carried:], window])
        move = _fit_metric(prior, region, draws, move.step_size)
    window, move = _run_window(surrogate, move, position, _PILOT_TRAJECTORIES, rng)
    region = region.fitted_to(np.vstack([draws, window]))
    move = replace(move, region=region, trajectories=steps_to_forget(window))
    return Pilot(window, len(window) / move.trajectories, region, move)


def _run_window(
    surrogate: Surrogate, move: Hamiltonian, position: Floats, count: int, rng: Generator
) -> tuple[Floats, Hamiltonian]:
    """Run so many trajectories. Return their ends, and the move with an adapted step.

    The step size follows the rule of Robbins and Monro (1951). It stays below 2, beyond which
    leapfrog is unstable on a standard normal distribution.
    """
    scratch, ends = new_scratch(surrogate), []
    for number in range(1, count + 1):
        position, _, acceptance = move.transition(surrogate, scratch, position, rng)
        ends.append(position)
        step_size = move.step_size * math.exp((acceptance - _TARGET_ACCEPTANCE) / math.sqrt(number))
        move = replace(move, step_size=min(step_size, 2))
    return np.array(ends), move


def _fit_metric(prior: Prior, region: Region, draws: Floats, step_size: float) -> Hamiltonian:
    """Return a move whose centring and metric are fitted to some draws."""
    centring = choose_centring(prior, draws.var(axis=0), draws.mean(axis=0))
    latent_region = region.fitted_to(np.array([to_latent(prior, centring, row) for row in draws]))
    factor = latent_region.factor()
    inverse_factor = np.ascontiguousarray(np.linalg.inv(factor))
    # The bounds of a mapped parameter are curved in z. They end a trajectory, with no reflection.
    lower, upper = prior.lower.copy(), prior.upper.copy()
    lower[centring.members], upper[centring.members] = -np.inf, np.inf
    metric = Metric(latent_region.covariance, factor, inverse_factor, lower, upper)
    return Hamiltonian(metric, centring, step_size, region)


@kernel
def _leapfrog(
    surrogate: Surrogate,
    scratch: Scratch,
    metric: Metric,
    centring: Centring,
    latent: Floats,
    velocity: Floats,
    position: Floats,
    step_size: float,
    steps: int,
) -> tuple[float, float]:
    """Integrate one trajectory from `latent` and `velocity`, and leave its end in `position`.

    Return the gain in log density and the log acceptance ratio, which is −∞ after a divergence.
    """
    first_log_joint = first_log_density = log_density = latent_log_density = 0.0
    for k in range(steps + 1):
        if k > 0 and not _drift(metric, latent, velocity, step_size):
            return 0.0, -np.inf
        log_jacobian = to_position(surrogate.prior, centring, latent, position)
        log_density = evaluate_in_kernel(surrogate, position, scratch, as_bool(True))
        latent_log_density = log_density + log_jacobian
        if k == 0:
            first_log_joint = latent_log_density - _kinetic_energy(metric, velocity)
            first_log_density = log_density
        # The kinetic energy, which is about half the dimension, is allowed for generously.
        if not latent_log_density > first_log_joint - _DIVERGENCE - 2.0 * latent.size and k > 0:
            return 0.0, -np.inf
        time = step_size if 0 < k < steps else 0.5 * step_size
        _kick(surrogate.prior, metric, centring, latent, scratch.gradient, velocity, time)
    gain = log_density - first_log_density
    return gain, latent_log_density - _kinetic_energy(metric, velocity) - first_log_joint


@inner
def _kick(
    prior: Prior,
    metric: Metric,
    centring: Centring,
    latent: Floats,
    gradient: Floats,
    velocity: Floats,
    time: float,
) -> None:
    """Update the velocity over a time. The `gradient` is by the position, and is overwritten."""
    to_latent_gradient(prior, centring, latent, gradient)
    for i in range(latent.size):
        acceleration = 0.0
        for j in range(latent.size):
            acceleration += metric.covariance[i, j] * gradient[j]
        velocity[i] += time * acceleration


@inner
def _drift(metric: Metric, latent: Floats, velocity: Floats, time: float) -> bool:
    """Update the coordinates over a time, with an elastic reflection at each bound that they meet.

    Return False if they are caught in a corner.
    """
    for _ in range(2 * (latent.size + 2)):
        free_time, blocked_axis = time, -1
        for i in range(latent.size):
            bound = metric.upper[i] if velocity[i] > 0.0 else metric.lower[i]
            if abs(bound - latent[i]) < free_time * abs(velocity[i]):
                free_time, blocked_axis = abs((bound - latent[i]) / velocity[i]), i
        for i in range(latent.size):
            moved = latent[i] + free_time * velocity[i]
            latent[i] = min(max(moved, metric.lower[i]), metric.upper[i])
        if blocked_axis < 0:
            return True
        impulse = 2.0 * velocity[blocked_axis] / metric.covariance[blocked_axis, blocked_axis]
        for i in range(latent.size):
            velocity[i] -= impulse * metric.covariance[blocked_axis, i]
        time -= free_time
    return False


@inner
def _kinetic_energy(metric: Metric, velocity: Floats) -> float:
    """Return vᵀ Σ⁻¹ v / 2."""
    energy = 0.0
    for i in range(velocity.size):
        standard = 0.0
        for j in range(i + 1):
            standard += metric.inverse_factor[i, j] * velocity[j]
        energy += 0.5 * standard * standard
    return energy
