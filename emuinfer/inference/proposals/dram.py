"""Delayed rejection and adaptive Metropolis (DRAM; Haario et al. 2006), in scaled coordinates.

From x, the first candidate is y₁ = x + L z₁, where z₁ is standard normal and L is the proposal's
Cholesky factor. It is accepted with the probability α(x, y₁) = min(1, p(y₁) / p(x)). If it is
rejected, the second is y₂ = x + β L z₂, whose acceptance ratio is (Mira 2001)

    p(y₂) q(y₁ | y₂) (1 − α(y₂, y₁))  /  [p(x) q(y₁ | x) (1 − α(x, y₁))].

`dram_step` is the only such step in the package. Python runs it on the simulator, and numba
compiles the same lines around the emulator.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from emuinfer.core.arrays import Floats
from emuinfer.inference.settings import Tuning
from emuinfer.machinery.compiler.inlining import InlineCompiler

REJECTED, FIRST_STAGE, SECOND_STAGE = range(3)  # how a step may end
STAGE_NAMES = ("rejected", "first stage", "second stage")  # their keys in a tally

# The shares of rejected steps beyond which the burn-in rescales the proposal.
MAX_REJECTED_SHARE, _MIN_REJECTED_SHARE = 0.95, 0.05
_OPTIMAL_SCALE = 2.38  # over √dimension, for a normal target (Gelman, Roberts and Gilks 1996)
# The draws that the starting covariance counts for, which keeps the estimate regular. A judgement:
# with more, a poor start would take longer to be forgotten.
_START_WEIGHT = 20.0


class Randomness(NamedTuple):
    """The random numbers of one step, with a row for each stage, or a stack of several steps'."""

    normals: Floats  # z
    offsets: Floats  # L z
    log_uniforms: Floats


def log_density(target: Any, position: Floats) -> float:
    """Evaluate a target. Compiled targets overload this function."""
    return target(position)


@register_jitable(pipeline_class=InlineCompiler)
def dram_step(
    target: Any,
    position: Floats,
    current: float,
    normals: Floats,
    offsets: Floats,
    log_uniforms: Floats,
    second_stage_scale: float,
) -> tuple[int, Floats, float]:
    """Take one step. Return how it ended, the next position, and the log density there.

    Args:
        target: Anything that `log_density` can evaluate.
        position: The current position x.
        current: The log density there.
        normals: z₁ and z₂, as rows.
        offsets: L z₁ and L z₂, as rows.
        log_uniforms: The logarithm of a uniform number for each stage.
        second_stage_scale: β, or 0 for no second stage.
    """
    candidate = position + offsets[0]
    first = log_density(target, candidate)
    if log_uniforms[0] < first - current:
        return FIRST_STAGE, candidate, first
    if second_stage_scale > 0.0:
        candidate = position + second_stage_scale * offsets[1]
        second = log_density(target, candidate)
        of_proposals = log_proposal_ratio(normals, second_stage_scale)
        if log_uniforms[1] < second_stage_log_ratio(current, first, second, of_proposals):
            return SECOND_STAGE, candidate, second
    return REJECTED, position, current


@register_jitable(pipeline_class=InlineCompiler)
def log_proposal_ratio(normals: Floats, second_stage_scale: float) -> float:
    """Return log q(y₁ | y₂) − log q(y₁ | x), which is (|z₁|² − |z₁ − β z₂|²) / 2.

    This is the paper's correction: both densities belong to the space in which the candidates were
    drawn, and there they depend on the standard normals alone.
    """
    total = 0.0
    for i in range(normals.shape[1]):
        total += normals[0, i] ** 2 - (normals[0, i] - second_stage_scale * normals[1, i]) ** 2
    return 0.5 * total


@register_jitable(pipeline_class=InlineCompiler)
def second_stage_log_ratio(
    current: float, first: float, second: float, of_proposals: float
) -> float:
    """Return the log acceptance ratio of the second candidate.

    The arguments are log p at x, at y₁ and at y₂, and the `log_proposal_ratio`.
    """
    if second == -np.inf:
        return second
    of_rejections = log_rejection(second, first) - log_rejection(current, first)
    return second - current + of_proposals + of_rejections


@register_jitable(pipeline_class=InlineCompiler)
def log_rejection(at_origin: float, at_candidate: float) -> float:
    """Return log(1 − α) for a first-stage move between two log densities."""
    if at_candidate < at_origin:
        return math.log(-math.expm1(at_candidate - at_origin))
    return -np.inf


def draw_randomness(rng: np.random.Generator, factor: Floats, *steps: int) -> Randomness:
    """Draw the random numbers of one step, or of `steps` steps, for the Cholesky `factor` L."""
    normals = rng.standard_normal((*steps, 2, len(factor)))
    offsets = (normals.reshape(-1, len(factor)) @ factor.T).reshape(normals.shape)
    return Randomness(normals, offsets, -rng.standard_exponential((*steps, 2)))


def optimal_factor(covariance: Floats) -> Floats:
    """Return the Cholesky factor of the proposal that suits a normal target of this covariance."""
    return _OPTIMAL_SCALE / math.sqrt(len(covariance)) * np.linalg.cholesky(covariance)


@dataclass
class Proposal:
    """A Gaussian proposal, and the history from which it adapts (the paper's Algorithm 2).

    The names of the fields are keys of a checkpoint.
    """

    factor: Floats  # L
    mean: Floats  # of the draws so far
    scatter: Floats  # the sum of the outer products of their deviations from it
    weight: float = _START_WEIGHT  # their number
    steps: int = 0
    recent_rejections: int = 0  # since the last adaptation

    @classmethod
    def starting_from(cls, centre: Floats, covariance: Floats) -> "Proposal":
        """Begin with an estimate of the target's mean and covariance."""
        return cls(optimal_factor(covariance), centre.copy(), _START_WEIGHT * covariance)

    def observe(self, position: Floats, stage: int, tuning: Tuning, adaptive: bool) -> None:
        """Record a step. Rescale during the burn-in, and then follow the chain's covariance."""
        self.steps += 1
        if stage == REJECTED:
            self.recent_rejections += 1
        is_burning_in = self.steps <= tuning.burn_in_time
        if adaptive and not is_burning_in:
            self.weight += 1
            deviation = position - self.mean
            self.mean = self.mean + deviation / self.weight
            self.scatter = self.scatter + np.outer(deviation, deviation) * (1 - 1 / self.weight)
        if self.steps % tuning.adaptation_interval != 0:
            return
        rejected_share = self.recent_rejections / tuning.adaptation_interval
        self.recent_rejections = 0
        if is_burning_in and rejected_share > MAX_REJECTED_SHARE:
            self.factor = self.factor / tuning.burn_in_scale
        elif is_burning_in and rejected_share < _MIN_REJECTED_SHARE:
            self.factor = self.factor * tuning.burn_in_scale
        elif adaptive and not is_burning_in:
            self.factor = optimal_factor(self.scatter / self.weight)
