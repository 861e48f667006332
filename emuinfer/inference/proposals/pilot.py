"""The pilot: chains on the emulator alone, which explore its posterior and choose and tune a move.

The moves are tuned in turn, until one is fast, and each is scored by what an independent draw
costs. A move that is caught in one stretch of a ridge, or on one side of a fold, seems to mix fast.
So a later move is taken only if its draws spread as far as those of the one that it would replace.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from emuinfer.emulation.gaussian_process import MANY_PARAMETERS
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.hamiltonian import tune_hamiltonian
from emuinfer.inference.proposals.independence import tune_independence, tune_on_coarse_model
from emuinfer.inference.proposals.move import FAST_COST, MAX_MOVE_STEPS, Pilot
from emuinfer.inference.proposals.ridges import tune_ridge_move
from emuinfer.inference.proposals.subchains import Subchains, tune_subchains
from emuinfer.inference.proposals.surrogate import AnySurrogate, CoarseSurrogate, Surrogate
from emuinfer.inference.settings import Settings

Tuner = Callable[[Surrogate, Sequence[Region], Settings, np.random.Generator], Pilot]

# A judgement. A wrong choice of move costs time and solves, but leaves the draws exact.
_MIN_SD_RATIO = 0.7  # of a move's draws to another's, in every coordinate


def run_pilot(
    surrogate: AnySurrogate, regions: Sequence[Region], settings: Settings, rng: np.random.Generator
) -> Pilot:
    """Tune the moves that suit an emulated posterior, and return the pilot of the best.

    Args:
        surrogate: The emulated posterior.
        regions: Where its mass is thought to lie. Chains start at the centre of the first.
        settings: The user's choice of sampler.
        rng: The generator.
    """

    def reaches_all(pilot: Pilot) -> bool:
        return all(region.is_visited_by(pilot.draws) for region in regions)

    if isinstance(surrogate, CoarseSurrogate):  # which is fast only for many positions at once
        return tune_on_coarse_model(surrogate, regions, settings, rng)
    arguments = surrogate, regions, settings, rng
    best = _first_tuner(surrogate, settings)(*arguments)
    alternatives: list[Tuner] = []
    if isinstance(best.move, Subchains) and not surrogate.rss_extent:  # they need a waveform's
        alternatives.append(partial(tune_ridge_move, dram=best))
        if settings.sampler == "auto":
            # Where DRAM is very slow the posterior is a thin ridge, on which HMC is slow too.
            is_thin = best.move.cost > MAX_MOVE_STEPS or not reaches_all(best)
            alternatives.insert(1 if is_thin else 0, tune_hamiltonian)
    for tune in alternatives:
        if best.move.cost <= FAST_COST and reaches_all(best):
            break
        pilot = tune(*arguments)
        if _is_better(pilot, best):
            best = pilot
    return best


def _is_better(pilot: Pilot, other: Pilot) -> bool:
    """Tell whether a pilot spreads as far as another, and is either cheaper or spreads further."""
    if not _spreads_as_far(pilot, other):
        return False
    return pilot.move.cost < other.move.cost or not _spreads_as_far(other, pilot)


def _first_tuner(surrogate: Surrogate, settings: Settings) -> Tuner:
    """Choose the first move to try, which is the paper's DRAM unless that is known to be slow."""
    if settings.sampler == "hmc":
        return tune_hamiltonian
    if settings.sampler != "auto" or surrogate.rss_extent:
        return tune_subchains
    # A random walk's cost grows as the square of the dimension, and it cannot pass a funnel.
    if surrogate.prior.lower.size >= MANY_PARAMETERS or max(surrogate.prior.sd_from) >= 0:
        return tune_hamiltonian
    return tune_subchains if surrogate.suits_short_steps else tune_independence


def _spreads_as_far(pilot: Pilot, other: Pilot) -> bool:
    """Tell whether a pilot's draws have nearly the sd of another's, in every coordinate.

    The other's sd is allowed two of its own errors, which are large if its chain was slow.
    """
    error = np.sqrt(0.5 / other.effective_draws)
    min_sds = _MIN_SD_RATIO * other.draws.std(axis=0) / (1 + 2 * error)
    return bool(np.all(pilot.draws.std(axis=0) > min_sds))
