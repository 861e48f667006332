"""Hamiltonian Monte Carlo on the emulated posterior (Neal 2011), which bounces off the bounds."""

import math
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
    to_latent_slopes,
    to_position,
)
from emuinfer.inference.proposals.dram import FIRST_STAGE, REJECTED, STAGES
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.surrogate import Scratch, Surrogate, density_at, new_scratch
from emuinfer.machinery.compiled import as_bool, inner, kernel

_ACCEPTANCE = 0.85
_DURATIONS = (0.9, 2.4)  # of a trajectory; after π/2 a normal posterior's start is forgotten
_STEP_JITTER = (0.1, 1.2)  # short steps get through narrow places, such as the end of a funnel
_MAX_STEPS = 2000  # in a trajectory
_LEAST_STEPS = 60  # of a full move, which then still costs far less than most solves
_DIVERGED = 200.0  # error in the energy at which a trajectory is given up
_WINDOWS = (20, 30, 50, 100)  # trajectories, after each of which the metric adapts
_DRAWS = 300
_PILOT_STEPS = 400_000  # at most, for each of those windows; they are shortened to fit


class Metric(NamedTuple):
    """The covariance of the velocity, and the bounds that it bounces off."""

    covariance: Floats
    factor: Floats
    inverse_factor: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """Trajectories of random length, each accepted or not by its error in the energy."""

    metric: Metric
    centring: Centring
    step: float
    name: str = "hmc"

    @property
    def steps(self) -> int:
        return min(math.ceil(sum(_DURATIONS) / self.step / sum(_STEP_JITTER)), _MAX_STEPS)

    def propose(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, stride: float = 1.0
    ) -> tuple[Floats, float]:
        """A full move is several trajectories, and more of them where they are short.

        One changes the energy only a little, so it takes several to get in and out of the tails.
        """
        scratch, position, total = new_scratch(surrogate), start, 0.0
        for _ in range(max(_LEAST_STEPS // self.steps, 2) if stride == 1 else 1):
            moved, gain, _ = self.travel(surrogate, scratch, position, rng, stride)
            tally[STAGES[REJECTED if moved is position else FIRST_STAGE]] += 1
            position, total = moved, total + gain
        return position, total

    def travel(
        self,
        surrogate: Surrogate,
        scratch: Scratch,
        start: Floats,
        rng: Generator,
        stride: float = 1.0,
    ) -> tuple[Floats, float, float]:
        """Return the next position, its gain in log density, and the chance that it moved."""
        duration = stride * rng.uniform(*_DURATIONS)
        steps = math.ceil(duration / (self.step * rng.uniform(*_STEP_JITTER)))
        velocity = self.metric.factor @ rng.standard_normal(start.size)
        latent = to_latent(surrogate.prior, self.centring, start)
        end = np.empty(start.size)
        gain, log_ratio = _trajectory(
            surrogate, scratch, self.metric, self.centring, latent, velocity, end,
            duration / steps, min(steps, _MAX_STEPS),
        )  # fmt: skip
        if -rng.standard_exponential() < log_ratio:
            return end, gain, math.exp(min(log_ratio, 0.0))
        return start, 0.0, math.exp(log_ratio) if log_ratio < 0 else 0.0


def tune_hamiltonian(
    surrogate: Surrogate, position: Floats, region: Region, rng: Generator
) -> Pilot:
    """Adapt the step all along, and the metric after each window; then draw with both fixed."""
    prior, scratch = surrogate.prior, new_scratch(surrogate)
    guesses = region.spread(4 * position.size + 16, 1.0, rng)
    move = _adapted(prior, region, guesses, guesses[:0], 0.5 / position.size**0.25)
    draws = guesses
    for count in (*_WINDOWS, _WINDOWS[0], _DRAWS + 4 * position.size):
        path, spent, log_step = list[Floats](), 0, math.log(move.step)
        while len(path) < count and (spent < _PILOT_STEPS or len(path) < count / 4):
            position, _, chance = move.travel(surrogate, scratch, position, rng)
            path.append(position)
            spent += move.steps
            log_step += (chance - _ACCEPTANCE) * 3 / (len(path) + 2) ** 0.7
            move = replace(move, step=min(max(math.exp(log_step), 1e-6), 1.5))
        if count in _WINDOWS:
            move = _adapted(prior, region, draws, np.array(path), move.step)
            draws = np.vstack([draws[-(2 * position.size + 2) :], path])
    return Pilot(np.array(path), region.matching(np.vstack([draws, path])), move)


def _adapted(
    prior: Prior, region: Region, earlier: Floats, new: Floats, step: float
) -> Hamiltonian:
    """Some earlier draws keep the covariance regular while the new ones are few."""
    points = np.vstack([earlier[-(4 * region.centre.size + 4) :], new])
    centring = choose_centring(prior, points.var(axis=0), points.mean(axis=0))
    latent = np.array([to_latent(prior, centring, point) for point in points])
    shape = region.matching(latent)
    covariance, factor = shape.covariance, shape.factor()
    lower, upper = prior.lower.copy(), prior.upper.copy()
    lower[centring.members], upper[centring.members] = -np.inf, np.inf  # theirs end a trajectory
    inverse = np.ascontiguousarray(np.linalg.inv(factor))
    return Hamiltonian(Metric(covariance, factor, inverse, lower, upper), centring, step)


@kernel
def _trajectory(
    surrogate: Surrogate,
    scratch: Scratch,
    metric: Metric,
    centring: Centring,
    latent: Floats,
    velocity: Floats,
    position: Floats,
    step: float,
    steps: int,
) -> tuple[float, float]:
    """Leapfrog to `position`; return the gain in log density, and the log acceptance ratio."""
    first = height = density = start = 0.0
    for k in range(steps + 1):
        if k and not drift(metric, latent, velocity, step):
            return 0.0, -np.inf
        log_jacobian = to_position(surrogate.prior, centring, latent, position)
        density = density_at(surrogate, position, scratch, as_bool(True))
        height = density + log_jacobian
        if k == 0:
            first, start = height - kinetic(metric, velocity), density
        if not height > first - _DIVERGED - 2.0 * latent.size and k:
            return 0.0, -np.inf
        time = step if 0 < k < steps else 0.5 * step
        kick(surrogate.prior, metric, centring, latent, scratch.slopes, velocity, time)
    return density - start, height - kinetic(metric, velocity) - first


@inner
def kick(
    prior: Prior,
    metric: Metric,
    centring: Centring,
    latent: Floats,
    slopes: Floats,
    velocity: Floats,
    time: float,
) -> None:
    """Accelerate for a time. `slopes` are by the position, and are overwritten."""
    to_latent_slopes(prior, centring, latent, slopes)
    for i in range(latent.size):
        force = 0.0
        for j in range(latent.size):
            force += metric.covariance[i, j] * slopes[j]
        velocity[i] += time * force


@inner
def drift(metric: Metric, latent: Floats, velocity: Floats, time: float) -> bool:
    """Fly straight, and bounce elastically off each bound. It fails if caught in a corner."""
    for _ in range(10 + 2 * latent.size):
        flight, wall = time, -1
        for i in range(latent.size):
            bound = metric.upper[i] if velocity[i] > 0.0 else metric.lower[i]
            if abs(bound - latent[i]) < flight * abs(velocity[i]):
                flight, wall = abs((bound - latent[i]) / velocity[i]), i
        for i in range(latent.size):
            latent[i] = min(max(latent[i] + flight * velocity[i], metric.lower[i]), metric.upper[i])
        if wall < 0:
            return True
        push = 2.0 * velocity[wall] / metric.covariance[wall, wall]
        for i in range(latent.size):
            velocity[i] -= push * metric.covariance[wall, i]
        time -= flight
    return False


@inner
def kinetic(metric: Metric, velocity: Floats) -> float:
    """Return the kinetic energy."""
    energy = 0.0
    for i in range(velocity.size):
        standard = 0.0
        for j in range(i + 1):
            standard += metric.inverse_factor[i, j] * velocity[j]
        energy += 0.5 * standard * standard
    return energy
