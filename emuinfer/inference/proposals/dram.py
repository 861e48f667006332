"""Delayed rejection and adaptive Metropolis (Haario et al. 2006), in scaled coordinates.

`dram_step` is the only Metropolis step in the package. Python runs it on the simulator, and numba
compiles the same lines around the emulator.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.extending import register_jitable

from emuinfer.core.arrays import Floats
from emuinfer.inference.settings import Tuning
from emuinfer.machinery.inlining import InlineCompiler

REJECTED, FIRST_STAGE, SECOND_STAGE = range(3)
STAGES = ("rejected", "first stage", "second stage")
_START_WEIGHT = 20.0  # draws that the starting covariance counts for; it keeps the estimate regular


def log_density(target: Any, position: Floats) -> float:
    """Evaluate a target. Compiled targets overload this function."""
    return target(position)


@register_jitable(pipeline_class=InlineCompiler)
def dram_step(
    target: Any,
    position: Floats,
    current: float,
    normals: Floats,
    jumps: Floats,
    log_uniforms: Floats,
    shrink: float,
) -> tuple[int, Floats, float]:
    """Try a jump and, if `shrink` is above 0, a shorter one; return stage, position and density.

    `jumps` are the two rows of `normals` multiplied by the proposal's Cholesky factor.
    """
    candidate = position + jumps[0]
    first = log_density(target, candidate)
    if log_uniforms[0] < first - current:
        return FIRST_STAGE, candidate, first
    if shrink > 0.0:
        candidate = position + shrink * jumps[1]
        second = log_density(target, candidate)
        proposals = log_proposal_ratio(normals, shrink)
        if log_uniforms[1] < second_stage_log_ratio(current, first, second, proposals):
            return SECOND_STAGE, candidate, second
    return REJECTED, position, current


@register_jitable(pipeline_class=InlineCompiler)
def log_proposal_ratio(normals: Floats, shrink: float) -> float:
    """Compare proposing the first candidate from the second with proposing it from here.

    This is the paper's correction: both densities belong to the space in which the jumps were
    drawn, and there they depend on the standard normals alone.
    """
    total = 0.0
    for i in range(normals.shape[1]):
        total += normals[0, i] ** 2 - (normals[0, i] - shrink * normals[1, i]) ** 2
    return 0.5 * total


@register_jitable(pipeline_class=InlineCompiler)
def second_stage_log_ratio(current: float, first: float, second: float, proposals: float) -> float:
    """Return the log acceptance ratio of the second candidate (Mira 2001)."""
    if second == -np.inf:
        return second
    rejections = log_rejection(second, first) - log_rejection(current, first)
    return second - current + proposals + rejections


@register_jitable(pipeline_class=InlineCompiler)
def log_rejection(origin: float, candidate: float) -> float:
    """Return log(1 − α) for a first-stage move."""
    return math.log(-math.expm1(candidate - origin)) if candidate < origin else -np.inf


def draw_noise(
    rng: np.random.Generator, factor: Floats, *steps: int
) -> tuple[Floats, Floats, Floats]:
    """Return the normals, jumps and log uniforms of one step, or of `steps` steps."""
    normals = rng.standard_normal((*steps, 2, len(factor)))
    jumps = (normals.reshape(-1, len(factor)) @ factor.T).reshape(normals.shape)
    return normals, jumps, -rng.standard_exponential((*steps, 2))


def optimal_factor(covariance: Floats) -> Floats:
    """Return the proposal that suits a normal target (Gelman, Roberts and Gilks 1996)."""
    return 2.38 / math.sqrt(len(covariance)) * np.linalg.cholesky(covariance)


@dataclass
class Proposal:
    """A Gaussian proposal, and the history from which it adapts (the paper's Algorithm 2)."""

    factor: Floats
    mean: Floats
    scatter: Floats
    weight: float = _START_WEIGHT
    steps: int = 0
    recent_rejections: int = 0

    @classmethod
    def starting_from(cls, centre: Floats, covariance: Floats) -> "Proposal":
        """Begin with an estimate of the target's mean and covariance."""
        return cls(optimal_factor(covariance), centre.copy(), _START_WEIGHT * covariance)

    def observe(self, position: Floats, stage: int, tuning: Tuning, adaptive: bool) -> None:
        """Rescale during the burn-in; after it, follow the covariance of the chain."""
        self.steps += 1
        self.recent_rejections += stage == REJECTED
        burning_in = self.steps <= tuning.burn_in_time
        if adaptive and not burning_in:
            self.weight += 1
            offset = position - self.mean
            self.mean = self.mean + offset / self.weight
            self.scatter = self.scatter + np.outer(offset, offset) * (1 - 1 / self.weight)
        if self.steps % tuning.adaptation_interval:
            return
        rejected, self.recent_rejections = self.recent_rejections / tuning.adaptation_interval, 0
        if burning_in and rejected > 0.95:
            self.factor = self.factor / tuning.burn_in_scale
        elif burning_in and rejected < 0.05:
            self.factor = self.factor * tuning.burn_in_scale
        elif adaptive and not burning_in:
            self.factor = optimal_factor(self.scatter / self.weight)
