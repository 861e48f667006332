"""A pilot run on the emulator alone, which tunes the subchains before any draw is kept."""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.dram import REJECTED, optimal_factor
from emuinfer.inference.proposals.surrogate import Surrogate, run_subchain
from emuinfer.inference.settings import Settings

_ADAPTATIONS = 6
_STEPS_PER_SQUARED_DIMENSION = 600
_DECAY_TIMES = 3  # in a subchain, which leaves a correlation of e⁻³ between its ends
_SUBCHAIN_STEPS = (20, 500)


@dataclass(frozen=True, eq=False)
class Pilot:
    """Draws from the emulated posterior, and the subchain that forgets its start."""

    draws: Floats
    region: Region
    factor: Floats
    steps: int


def run_pilot(
    surrogate: Surrogate, region: Region, settings: Settings, rng: np.random.Generator
) -> Pilot:
    """Adapt over runs that double in length, and keep the last."""
    length = _STEPS_PER_SQUARED_DIMENSION * max(region.centre.size, 4) ** 2
    factor, position = optimal_factor(region.covariance), region.centre
    for halvings in range(_ADAPTATIONS, 0, -1):
        steps = length >> halvings
        subchain = run_subchain(surrogate, position, factor, settings.shrink, steps, rng)
        position = subchain.path[-1]
        if subchain.stages[REJECTED] > 0.95 * steps:
            factor = factor / settings.tuning.burn_in_scale
        elif settings.adaptive:
            settled = subchain.path[steps // 4 :]
            factor = optimal_factor(Region.around(settled, region.lower, region.upper).covariance)
    draws = run_subchain(surrogate, position, factor, settings.shrink, length, rng).path
    steps = int(np.clip(_DECAY_TIMES * _decay_time(draws), *_SUBCHAIN_STEPS))
    return Pilot(draws, Region.around(draws, region.lower, region.upper), factor, steps)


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
