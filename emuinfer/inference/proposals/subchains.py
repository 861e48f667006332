"""Subchains of DRAM, or of its kin, on the emulated posterior, in one compiled loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.extending import overload
from numpy.random import Generator

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.dram import (
    REJECTED,
    STAGES,
    dram_step,
    draw_noise,
    log_density,
    optimal_factor,
)
from emuinfer.inference.proposals.move import partner_of_first, path_through
from emuinfer.inference.proposals.straightening import Chart, unbend
from emuinfer.inference.proposals.surrogate import Scratch, Surrogate, density_at, new_scratch
from emuinfer.inference.settings import Settings
from emuinfer.machinery.compiled import as_bool, kernel
from emuinfer.machinery.inlining import InlineCompiler

# A surrogate and its scratch; and for straight coordinates, a chart and room for a position.
Target = tuple[Surrogate, Scratch] | tuple[Surrogate, Scratch, Chart, Floats]

_ADAPTATIONS = 6
_STEPS_PER_SQUARED_DIMENSION, _MOST_PILOT_STEPS = 600, 200_000
_DECAY_TIMES = 3  # in a subchain, which leaves a correlation of e⁻³ between its ends
_SUBCHAIN_STEPS = (20, 500)
_MOST_FOR_PAIRING = 200  # steps, beyond which the longer path costs more than the solves it saves


@dataclass(frozen=True, eq=False)
class Subchains:
    """Metropolis steps with a fixed proposal, which together make a reversible kernel."""

    name: str
    region: Region
    factor: Floats
    shrink: float
    needed: int  # steps to forget the start

    @property
    def steps(self) -> int:
        return min(max(self.needed, _SUBCHAIN_STEPS[0]), _SUBCHAIN_STEPS[1])

    def propose(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, stride: float = 1.0
    ) -> tuple[Floats, float]:
        return self.walk_from((surrogate, new_scratch(surrogate)), start, rng, tally, stride)

    def walk_from(
        self, target: Target, start: Floats, rng: Generator, tally: Tally, stride: float
    ) -> tuple[Floats, float]:
        """Lay out four points of a stationary path, with the start anywhere in it, and pair off."""

        def walk(origin: Floats, steps: int) -> tuple[Floats, float]:
            path, gain, stages = _run(target, origin, self.factor, self.shrink, steps, rng)
            tally.update(dict(zip(STAGES, stages.tolist(), strict=True)))
            return path[-1], gain

        if stride < 1:
            return walk(start, 1 + int(self.steps * stride**2 / _DECAY_TIMES))
        if self.steps > _MOST_FOR_PAIRING:
            return walk(start, self.steps)
        points, gains = path_through(start, 3, lambda origin: walk(origin, self.steps), rng)
        partner = partner_of_first(points, self.region, rng)
        return points[partner], gains[partner]


def tune_subchains(
    surrogate: Surrogate, start: Floats, region: Region, settings: Settings, rng: Generator
) -> tuple[Floats, Subchains]:
    """Tune subchains that walk in the unit cube itself, and return their draws too."""
    length = min(_STEPS_PER_SQUARED_DIMENSION * max(start.size, 4) ** 2, _MOST_PILOT_STEPS)
    length //= 1 if surrogate.power == 1 else 2  # a widened one only suggests where to solve
    return adapt((surrogate, new_scratch(surrogate)), start, region, settings, length, rng)


def adapt(
    target: Target,
    position: Floats,
    region: Region,
    settings: Settings,
    length: int,
    rng: Generator,
) -> tuple[Floats, Subchains]:
    """Adapt over runs that double in length, and return the draws of the last."""
    factor = optimal_factor(region.covariance)
    for halvings in range(_ADAPTATIONS, 0, -1):
        steps = length >> halvings
        path, _, stages = _run(target, position, factor, settings.shrink, steps, rng)
        position = path[-1]
        if stages[REJECTED] > 0.95 * steps:
            factor = factor / settings.tuning.burn_in_scale
        elif settings.adaptive:
            factor = optimal_factor(region.matching(path[steps // 4 :]).covariance)
    draws = _run(target, position, factor, settings.shrink, length, rng)[0]
    needed, region = _DECAY_TIMES * _decay_time(draws), region.matching(draws)
    return draws, Subchains(settings.exact_sampler, region, factor, settings.shrink, needed)


def _decay_time(draws: Floats) -> int:
    """Return a lag at which every coordinate's autocorrelation has fallen below 1/e."""
    centred = draws - draws.mean(axis=0)
    variance = np.square(centred).mean(axis=0)
    lag = 1
    while lag < len(draws) // 4:
        if np.all((centred[lag:] * centred[:-lag]).mean(axis=0) < variance / np.e):
            break
        lag += 1 + lag // 4
    return lag


def _run(
    target: Target, start: Floats, factor: Floats, shrink: float, steps: int, rng: Generator
) -> tuple[Floats, float, Array]:
    """Return the path, its gain in log density, and how many steps ended at each stage."""
    path, stages = np.empty((steps, start.size)), np.zeros(3, dtype=np.int64)
    noise = draw_noise(rng, factor, steps)
    return path, _walk(target, start.copy(), *noise, shrink, path, stages), stages


@kernel
def _walk(
    target: Target,
    position: Floats,
    normals: Floats,
    jumps: Floats,
    log_uniforms: Floats,
    shrink: float,
    path: Floats,
    stages: Array,
) -> float:
    start = current = log_density(target, position)
    for k in range(path.shape[0]):
        stage, position, current = dram_step(
            target, position, current, normals[k], jumps[k], log_uniforms[k], shrink
        )
        stages[stage] += 1
        for i in range(position.size):
            path[k, i] = position[i]
    return current - start


@overload(log_density, jit_options={"pipeline_class": InlineCompiler})
def _compiled_log_density(target, position) -> Callable[..., Any]:  # type: ignore[no-untyped-def]
    # numba wants this signature and the lambda's to be the same, annotations included.
    if len(target) > 2:
        return lambda target, position: unbend(target[2], target[0], target[1], position, target[3])
    return lambda target, position: density_at(target[0], position, target[1], as_bool(False))
