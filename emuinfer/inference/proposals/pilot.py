"""A pilot run on the emulator alone, which explores its posterior, and chooses and tunes a move."""

from contextlib import suppress

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.hamiltonian import Hamiltonian, tune_hamiltonian
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.resampling import Resampling, tune_resampling
from emuinfer.inference.proposals.ridges import RidgeWalk, tune_ridge_walk
from emuinfer.inference.proposals.subchains import Subchains, tune_subchains
from emuinfer.inference.proposals.surrogate import Surrogate
from emuinfer.inference.settings import Settings

_FEW = 10  # coordinates; a random walk's cost grows as their square
_BRISK, _SLOW = 200, 600  # evaluations of the emulator that it takes to forget a start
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
    """Take DRAM. Where that is slow, try leaps, a straightened ridge, and last trajectories.

    `known` are positions that surely lie in the mode, its peak first. What an `earlier` pilot on a
    like surrogate has found is not tried again. A walk on a ridge that `is_bent` may look brisk
    only because it is caught in one stretch.
    """
    start, before = known[0], earlier and earlier.move
    may_fly = settings.sampler == "auto" and not surrogate.extent
    must_fly = start.size > _FEW or max(surrogate.prior.sd_from) >= 0
    if settings.sampler == "hmc" or (may_fly and (must_fly or isinstance(before, Hamiltonian))):
        return tune_hamiltonian(surrogate, start, region, rng)
    if earlier and isinstance(before, RidgeWalk) and before.steps <= _BRISK:
        return tune_ridge_walk(surrogate, known, earlier.draws, before.plain, settings, rng)
    if earlier and isinstance(before, Resampling) and not is_bent:
        leaps = _brisk_leaps(surrogate, earlier.draws, before.walk, rng)
        if leaps:
            return leaps
    draws, walk = tune_subchains(surrogate, start, region, settings, rng)
    pilot = Pilot(draws, walk.region, walk)
    if walk.needed <= _BRISK // 2 and not is_bent:
        return pilot
    # A slower walk has not crossed the posterior, and a mixture would cover only the part it saw.
    if (walk.needed <= _SLOW and not is_bent) or surrogate.extent:
        return _brisk_leaps(surrogate, draws, walk, rng) or pilot
    ridge = tune_ridge_walk(surrogate, known, draws, walk, settings, rng)
    if ridge.move.steps <= _BRISK // 2:
        return ridge
    if leaps := _brisk_leaps(surrogate, ridge.draws, walk, rng):
        return leaps
    if not may_fly:
        return ridge if ridge.move.steps <= _BRISK else pilot
    flights = tune_hamiltonian(surrogate, start, region, rng)
    # Trajectories that are caught in one stretch of a ridge look brisk too, but do not get as far.
    as_far = flights.draws.std(axis=0) > _AS_FAR * np.vstack([ridge.draws, known]).std(axis=0)
    return flights if as_far.all() and flights.move.steps < ridge.move.steps else ridge


def _brisk_leaps(
    surrogate: Surrogate, draws: Floats, walk: Subchains, rng: np.random.Generator
) -> Pilot | None:
    with suppress(np.linalg.LinAlgError):
        if (leaps := tune_resampling(surrogate, draws, walk, rng)).move.steps <= _BRISK:
            return leaps
    return None
