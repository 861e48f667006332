"""Subchains of DRAM, or of MH, AM or DR, on the emulated posterior, in one compiled loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.random import Generator

from emuinfer.core.arrays import Array, Floats
from emuinfer.emulation.gaussian_process import MANY_PARAMETERS
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.dram import (
    MAX_REJECTED_SHARE,
    REJECTED,
    STAGE_NAMES,
    dram_step,
    draw_randomness,
    log_density,
    optimal_factor,
)
from emuinfer.inference.proposals.move import (
    DECAY_TIMES,
    MAX_MOVE_STEPS,
    Pilot,
    antithetic_move,
    steps_to_forget,
)
from emuinfer.inference.proposals.straightening import Chart, unstraighten
from emuinfer.inference.proposals.surrogate import (
    Scratch,
    Surrogate,
    evaluate_in_kernel,
    new_scratch,
)
from emuinfer.inference.settings import Settings
from emuinfer.machinery.compiler.inlining import InlineCompiler
from emuinfer.machinery.compiler.jit import as_bool, kernel

# What a subchain samples: a surrogate with its scratch. In straightened coordinates there is also
# the chart, and an array for the position that they stand for.
Target = tuple[Surrogate, Scratch] | tuple[Surrogate, Scratch, Chart, Floats]

# These are judgements. More steps cost time on the emulator, and may save solves.
_ADAPTATION_WINDOWS = 6
_PILOT_STEPS_PER_SQUARED_DIMENSION = 300  # with two coordinates more than there are


class _Subchain(NamedTuple):
    """The positions of a subchain, its gain in log density, and its steps by how they ended."""

    positions: Floats
    gain: float
    stage_counts: Array


@dataclass(frozen=True, eq=False)
class Subchains:
    """A move of many Metropolis steps with a fixed proposal, which together are reversible."""

    name: str
    region: Region
    factor: Floats  # the proposal's Cholesky factor
    second_stage_scale: float
    cost: int

    @property
    def steps(self) -> int:
        return min(self.cost, MAX_MOVE_STEPS)

    def propose(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, reach: float = 1.0
    ) -> tuple[Floats, float]:
        return self.propose_on((surrogate, new_scratch(surrogate)), start, rng, tally, reach)

    def propose_on(
        self, target: Target, start: Floats, rng: Generator, tally: Tally, reach: float
    ) -> tuple[Floats, float]:
        """Move on any target, as `Move.propose` does on a surrogate."""

        def run(origin: Floats, steps: int = self.steps) -> tuple[Floats, float]:
            subchain = _run(target, origin, self.factor, self.second_stage_scale, steps, rng)
            tally.update(dict(zip(STAGE_NAMES, subchain.stage_counts.tolist(), strict=True)))
            return subchain.positions[-1], subchain.gain

        if reach < 1:  # a random walk's distance grows as the root of its steps
            return run(start, 1 + int(self.steps * reach**2 / DECAY_TIMES))
        return antithetic_move(start, run, self.cost, self.region, rng)


def tune_subchains(
    surrogate: Surrogate, regions: Sequence[Region], settings: Settings, rng: Generator
) -> Pilot:
    """Tune subchains in the unit cube itself, from the centre of the first region."""
    dimension = min(surrogate.prior.lower.size, MANY_PARAMETERS)
    length = _PILOT_STEPS_PER_SQUARED_DIMENSION * (dimension + 2) ** 2
    if surrogate.power != 1:  # a widened surrogate only suggests where to solve
        length //= 2
    return Pilot(*adapt((surrogate, new_scratch(surrogate)), regions[0], settings, length, rng))


def adapt(
    target: Target, region: Region, settings: Settings, length: int, rng: Generator
) -> tuple[Floats, float, Region, Subchains]:
    """Adapt the proposal over windows that double in length, and return the fields of a `Pilot`.

    Args:
        target: What is sampled.
        region: The start, and a first guess at the target's covariance.
        settings: They say which of MH, AM, DR and DRAM this is.
        length: The steps of the last window, in which the proposal is fixed.
        rng: The generator.
    """
    position = region.centre
    factor, scale = optimal_factor(region.covariance), settings.second_stage_scale
    for halvings in range(_ADAPTATION_WINDOWS, 0, -1):
        steps = length >> halvings
        window = _run(target, position, factor, scale, steps, rng)
        position = window.positions[-1]
        if window.stage_counts[REJECTED] > MAX_REJECTED_SHARE * steps:
            factor = factor / settings.tuning.burn_in_scale
        elif settings.adaptive:
            factor = optimal_factor(region.fitted_to(window.positions).covariance)
    draws = _run(target, position, factor, scale, length, rng).positions
    cost, region = steps_to_forget(draws), region.fitted_to(draws)
    move = Subchains(settings.exact_sampler, region, factor, scale, cost)
    return draws, length / cost, region, move


def _run(
    target: Target,
    start: Floats,
    factor: Floats,
    second_stage_scale: float,
    steps: int,
    rng: Generator,
) -> _Subchain:
    """Run one subchain with a fixed proposal."""
    positions = np.empty((steps, start.size))
    stage_counts = np.zeros(len(STAGE_NAMES), dtype=np.int64)
    randomness = draw_randomness(rng, factor, steps)
    gain = _take_steps(
        target, start.copy(), *randomness, second_stage_scale, positions, stage_counts
    )
    return _Subchain(positions, gain, stage_counts)


@kernel
def _take_steps(
    target: Target,
    position: Floats,
    normals: Floats,
    offsets: Floats,
    log_uniforms: Floats,
    second_stage_scale: float,
    positions: Floats,
    stage_counts: Array,
) -> float:
    """Fill in `positions` and `stage_counts` step by step, and return the gain in log density."""
    at_start = current = log_density(target, position)
    for k in range(positions.shape[0]):
        stage, position, current = dram_step(
            target, position, current, normals[k], offsets[k], log_uniforms[k], second_stage_scale
        )
        stage_counts[stage] += 1
        for i in range(position.size):
            positions[k, i] = position[i]
    return current - at_start


@overload(log_density, jit_options={"pipeline_class": InlineCompiler})
def _compiled_log_density(target, position) -> Callable[..., Any]:  # type: ignore[no-untyped-def]
    """Choose, at compile time, the log density of either kind of `Target`."""
    # numba wants this signature and the lambda's to be the same, annotations included.
    if len(target) > 2:
        return lambda target, position: unstraighten(
            target[2], target[0], target[1], position, target[3]
        )
    return lambda target, position: evaluate_in_kernel(
        target[0], position, target[1], as_bool(False)
    )
