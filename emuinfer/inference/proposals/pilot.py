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
_FEW_LEAPS = 100  # steps in a trajectory; a thin ridge needs more
_SLOW, _BRISK = 600, 300  # steps of a random walk that it takes to forget its start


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
    if earlier and isinstance(earlier.move, RidgeWalk):
        return tune_ridge_walk(surrogate, known, earlier.move.plain, settings, rng)
    pilot = tune_subchains(surrogate, start, region, settings, rng)
    if not isinstance(pilot.move, Subchains) or pilot.move.needed <= _SLOW or surrogate.reach:
        return pilot
    leaps = tune_hamiltonian(surrogate, start, region, rng) if may_leap else None
    if leaps and leaps.move.steps <= _FEW_LEAPS:
        return leaps
    ridge = tune_ridge_walk(surrogate, known, pilot.move, settings, rng)
    return ridge if ridge.move.steps <= _BRISK else leaps or pilot
