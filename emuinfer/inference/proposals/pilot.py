"""A pilot run on the emulator alone, which explores its posterior, and chooses and tunes a move."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.hamiltonian import Hamiltonian, tune_hamiltonian
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.ridges import RidgeWalk, tune_ridge_walk
from emuinfer.inference.proposals.subchains import tune_subchains
from emuinfer.inference.proposals.surrogate import Surrogate
from emuinfer.inference.settings import Settings

_FEW = 10  # coordinates; a random walk's cost grows as their square
_BRISK, _SLOW = 200, 600  # evaluations of the emulator that it takes to forget a start
_STRAIGHT = 12  # steps of a trajectory; a posterior that needs more is curved, and may trap it
_AS_FAR = 0.7  # times the standard deviations of the walk's own draws


def run_pilot(
    surrogate: Surrogate,
    known: Floats,
    region: Region,
    settings: Settings,
    rng: np.random.Generator,
    earlier: Pilot | None = None,
    is_bent: bool = False,
) -> Pilot:
    """Take DRAM. Where that is slow, try trajectories, and a straightened ridge.

    `known` are positions that surely lie in the mode, its peak first. What an `earlier` pilot on a
    like surrogate has found is not tried again. A walk on a ridge that `is_bent` may look brisk
    only because it is caught in one stretch.
    """
    start, before = known[0], earlier and earlier.move
    may_fly = settings.sampler == "auto" and not surrogate.extent
    must_fly = start.size > _FEW or max(surrogate.prior.sd_from) >= 0
    flew_straight = isinstance(before, Hamiltonian) and before.steps < _STRAIGHT
    if settings.sampler == "hmc" or (may_fly and (must_fly or flew_straight)):
        return tune_hamiltonian(surrogate, start, region, rng)
    draws, walk = tune_subchains(surrogate, start, region, settings, rng)
    pilot = Pilot(draws, walk.region, walk)
    if earlier and isinstance(before, RidgeWalk) and before.steps <= _BRISK:
        ridge = tune_ridge_walk(surrogate, known, earlier.draws, walk, settings, rng)
        if _gets_as_far(ridge, draws, walk.needed):
            return ridge
    if (walk.needed <= _BRISK // 2 and not is_bent) or surrogate.extent:
        return pilot

    def flown(rival: Pilot, most_steps: int) -> Pilot:
        if not may_fly:
            return rival
        flights = tune_hamiltonian(surrogate, start, region, rng)
        as_far = _gets_as_far(flights, np.vstack([rival.draws, known]))
        return flights if as_far and flights.move.steps < most_steps else rival

    has_crossed = walk.needed <= _SLOW and not is_bent
    if has_crossed and (flights := flown(pilot, _STRAIGHT)) is not pilot:
        return flights
    ridge = tune_ridge_walk(surrogate, known, draws, walk, settings, rng)
    if not _gets_as_far(ridge, draws, walk.needed):
        ridge = pilot
    elif ridge.move.steps <= _BRISK // 2:
        return ridge
    if has_crossed:
        return pilot
    return flown(ridge if may_fly or ridge.move.steps <= _BRISK else pilot, ridge.move.steps)


def _gets_as_far(pilot: Pilot, draws: Floats, lag: int = 0) -> bool:
    """A move that is caught in one stretch of a ridge, or on one side of a fold, looks brisk.

    The sd of `draws` that take a long `lag` to forget each other is allowed two of its own errors.
    """
    least = _AS_FAR * draws.std(axis=0) / (1 + np.sqrt(2 * lag / len(draws)))
    return bool(np.all(pilot.draws.std(axis=0) > least))
