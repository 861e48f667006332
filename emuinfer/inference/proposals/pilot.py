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
from emuinfer.inference.proposals.independence import tune_bent, tune_independence
from emuinfer.inference.proposals.move import FAST_COST, MAX_MOVE_STEPS, Pilot
from emuinfer.inference.proposals.ridges import tune_ridge_move
from emuinfer.inference.proposals.subchains import Subchains, tune_subchains
from emuinfer.inference.proposals.surrogate import AnySurrogate, CoarseSurrogate, Surrogate
from emuinfer.inference.settings import Settings

Tuner = Callable[[Surrogate, Sequence[Region], Settings, np.random.Generator], Pilot]

# A judgement. A wrong choice of move costs time and solves, but leaves the draws exact.
_MIN_SD_RATIO = 0.7  # of a move's draws to another's, in every coordinate
# Fitting a bent proposal costs the sixth power of the dimension, to which each correlated signal
# adds three. With three parameters, it was faster than HMC for four signals and slower for five.
_MAX_BENT_DIMENSION = 15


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
        return tune_bent(surrogate, regions, settings, rng)
    arguments = surrogate, regions, settings, rng
    bent = _bent_pilot(*arguments)
    if bent and surrogate.power != 1:  # a widened surrogate only suggests where to solve
        return bent
    best = _first_tuner(surrogate, settings)(*arguments)
    if bent and _spreads_as_far(bent, best) and _visits_as_much(bent, best, regions, surrogate):
        return bent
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


def _bent_pilot(
    surrogate: Surrogate, regions: Sequence[Region], settings: Settings, rng: np.random.Generator
) -> Pilot | None:
    """Return the pilot of a bent proposal, if the noise has hyperparameters and one fits.

    Those make a funnel of the posterior, in which every move by short steps is slow.
    """
    parameter_count, dimension = surrogate.process.centre.size, surrogate.prior.lower.size
    is_free_to_choose = settings.sampler == "auto" and not surrogate.rss_extent
    is_small = parameter_count <= MANY_PARAMETERS and dimension <= _MAX_BENT_DIMENSION
    if not (is_free_to_choose and is_small and parameter_count < dimension):
        return None
    try:
        return tune_bent(surrogate, regions, settings, rng)
    except np.linalg.LinAlgError:
        return None


def _visits_as_much(
    pilot: Pilot, other: Pilot, regions: Sequence[Region], surrogate: Surrogate
) -> bool:
    """Tell whether a pilot's parameters come near each region that another's come near."""
    count = surrogate.process.centre.size
    places = (region.leading(count) for region in regions)
    visited = (place for place in places if place.is_visited_by(other.draws[:, :count]))
    return all(place.is_visited_by(pilot.draws[:, :count]) for place in visited)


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
