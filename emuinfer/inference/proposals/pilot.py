"""A pilot run on the emulator alone, which chooses and tunes a move before any draw is kept."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.hamiltonian import tune_hamiltonian
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.ridges import RidgeWalk, tune_ridge_walk
from emuinfer.inference.proposals.subchains import Subchains, tune_subchains
from emuinfer.inference.proposals.surrogate import Surrogate
from emuinfer.inference.settings import Settings

_FEW = 10  # coordinates; a random walk's cost grows as their square
_AS_FAR = 0.7  # times the standard deviations of another pilot
_SLOW, _BRISK, _STRAIGHT = 600, 300, 100  # steps of a random walk that it takes to forget its start


def run_pilot(
    surrogate: Surrogate,
    known: Floats,
    region: Region,
    settings: Settings,
    rng: np.random.Generator,
    earlier: Pilot | None = None,
) -> Pilot:
    """Left to choose, take DRAM unless there are many coordinates or it proves slow.

    `known` are positions that surely lie in the mode, its peak first. What an `earlier` pilot on a
    like surrogate has found is not tried again.
    """
    start = known[0]
    may_leap = settings.sampler == "auto" and not surrogate.reach
    pooled = max(surrogate.prior.sd_from) >= 0
    leapt = earlier is not None and earlier.move.name == "hmc"
    if settings.sampler == "hmc" or (may_leap and (start.size > _FEW or pooled or leapt)):
        return tune_hamiltonian(surrogate, start, region, rng)
    if earlier and isinstance(earlier.move, RidgeWalk) and earlier.move.steps <= _BRISK:
        return tune_ridge_walk(surrogate, known, earlier.move.plain, settings, rng)
    pilot = tune_subchains(surrogate, start, region, settings, rng)
    if not isinstance(pilot.move, Subchains) or pilot.move.needed <= _SLOW or surrogate.reach:
        return pilot
    ridge = tune_ridge_walk(surrogate, known, pilot.move, settings, rng)
    if not may_leap or ridge.move.steps <= _STRAIGHT:
        return ridge if ridge.move.steps <= _BRISK else pilot
    leaps = tune_hamiltonian(surrogate, start, region, rng)
    # Trajectories that are caught in one stretch of a ridge look brisk too, but do not get as far.
    as_far = np.all(leaps.draws.std(axis=0) > _AS_FAR * np.vstack([ridge.draws, known]).std(axis=0))
    return leaps if as_far and (leaps.move.steps < ridge.move.steps) else ridge
