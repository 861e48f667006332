"""Subchains of DRAM, or of MH, AM or DR, on the emulated posterior, in one compiled loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.random import Generator

from emuinfer.core.arrays import Array, Floats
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
from emuinfer.inference.proposals.move import antithetic_partner, path_through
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

_DECAY_TIMES = 3  # in a subchain, which leaves a correlation of e⁻³ between its ends

# The rest are judgements. More steps cost time on the emulator, and may save solves.
_ADAPTATION_WINDOWS = 6
_PILOT_STEPS_PER_SQUARED_DIMENSION = 600
_MIN_PILOT_DIMENSION = 4  # a smaller problem gets the pilot of this one
_MAX_PILOT_STEPS = 200_000
_MIN_SUBCHAIN_STEPS, _MAX_SUBCHAIN_STEPS = 20, 500
_MAX_STEPS_FOR_PAIRING = 200  # beyond which a path of four costs more than the solves it saves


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
    mixing_steps: int  # that it takes to forget the start

    @property
    def steps(self) -> int:
        return min(max(self.mixing_steps, _MIN_SUBCHAIN_STEPS), _MAX_SUBCHAIN_STEPS)

    def propose(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, reach: float = 1.0
    ) -> tuple[Floats, float]:
        return self.propose_on((surrogate, new_scratch(surrogate)), start, rng, tally, reach)

    def propose_on(
        self, target: Target, start: Floats, rng: Generator, tally: Tally, reach: float
    ) -> tuple[Floats, float]:
        """Move on any target, as `Move.propose` does on a surrogate.

        Where subchains are short, a path of four positions is laid through the start, and the move
        goes to the start's antithetic partner in it.
        """

        def run(origin: Floats, steps: int = self.steps) -> tuple[Floats, float]:
            subchain = _run(target, origin, self.factor, self.second_stage_scale, steps, rng)
            tally.update(dict(zip(STAGE_NAMES, subchain.stage_counts.tolist(), strict=True)))
            return subchain.positions[-1], subchain.gain

        if reach < 1:  # a random walk's distance grows as the root of its steps
            return run(start, 1 + int(self.steps * reach**2 / _DECAY_TIMES))
        if self.steps > _MAX_STEPS_FOR_PAIRING:
            return run(start)
        positions, gains = path_through(start, 3, run, rng)
        partner = antithetic_partner(positions, self.region, rng)
        return positions[partner], gains[partner]


def tune_subchains(
    surrogate: Surrogate, start: Floats, region: Region, settings: Settings, rng: Generator
) -> tuple[Floats, Subchains]:
    """Tune subchains in the unit cube itself. Return the pilot's draws, and the move."""
    dimension = max(start.size, _MIN_PILOT_DIMENSION)
    length = min(_PILOT_STEPS_PER_SQUARED_DIMENSION * dimension**2, _MAX_PILOT_STEPS)
    if surrogate.power != 1:  # a widened surrogate only suggests where to solve
        length //= 2
    return adapt((surrogate, new_scratch(surrogate)), start, region, settings, length, rng)


def adapt(
    target: Target,
    position: Floats,
    region: Region,
    settings: Settings,
    length: int,
    rng: Generator,
) -> tuple[Floats, Subchains]:
    """Adapt the proposal over windows that double in length. Return the last draws, and the move.

    Args:
        target: What is sampled.
        position: The start.
        region: A first guess at the target's mean and covariance.
        settings: They say which of MH, AM, DR and DRAM this is.
        length: The steps of the last window, in which the proposal is fixed.
        rng: The generator.
    """
    factor, scale = optimal_factor(region.covariance), settings.second_stage_scale
    for halvings in range(_ADAPTATION_WINDOWS, 0, -1):
        steps = length >> halvings
        window = _run(target, position, factor, scale, steps, rng)
        position = window.positions[-1]
        if window.stage_counts[REJECTED] > MAX_REJECTED_SHARE * steps:
            factor = factor / settings.tuning.burn_in_scale
        elif settings.adaptive:
            after_first_quarter = window.positions[steps // 4 :]
            factor = optimal_factor(region.fitted_to(after_first_quarter).covariance)
    draws = _run(target, position, factor, scale, length, rng).positions
    mixing_steps = _DECAY_TIMES * _decay_time(draws)
    move = Subchains(settings.exact_sampler, region.fitted_to(draws), factor, scale, mixing_steps)
    return draws, move


def _decay_time(draws: Floats) -> int:
    """Return a lag at which every coordinate's autocorrelation has fallen below 1/e.

    The lags that are tried grow by a quarter, up to about a quarter of the chain.
    """
    centred = draws - draws.mean(axis=0)
    variance = np.square(centred).mean(axis=0)
    lag = 1
    while lag < len(draws) // 4:
        if np.all((centred[lag:] * centred[:-lag]).mean(axis=0) < variance / np.e):
            break
        lag += 1 + lag // 4
    return lag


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
