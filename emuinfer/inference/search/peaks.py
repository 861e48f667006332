"""The peaks of the posterior itself, found from the search's optima, and their masses.

The search leaves out mild priors and takes the noise as independent, so its optima are only starts.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.special import softmax

from emuinfer.core.arrays import Floats
from emuinfer.inference.budget import BudgetSpent
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.optima import RELEVANT_GAP, Optima
from emuinfer.inference.search.trust_region import LocalOptimiser

# These are judgements. Each further start may find a peak, and costs the solves of an optimisation.
_MAX_SEARCH_STARTS = 64
_MAX_POPULATION_STARTS = 16
# If the log prior at the best peak is so far below its maximum, and one more for each parameter,
# the prior gets a start of its own. For a normal prior, 4.5 is three sds.
_PRIOR_CONFLICT = 4.5
_STRAY_SDS = 3.0  # from every known peak, beyond those at which a normal distribution's draws lie
_STRAY_TOLERANCE = 1.0  # in log density, of an optimisation from the population


@dataclass(frozen=True, eq=False)
class Peak:
    """A place where mass lies: an optimum, or a place on its ridge. Both have the same `mode`."""

    model: LinearModel
    mode: int
    mass: float  # as a share, by Laplace's method


def weigh_peaks(places: Sequence[tuple[LinearModel, int]]) -> list[Peak]:
    """Return a peak for each model and the number of its mode, the heaviest first."""
    masses = softmax([model.log_mass() + model.log_noise_volume() for model, _ in places]).tolist()
    peaks = [Peak(model, mode, mass) for (model, mode), mass in zip(places, masses, strict=True)]
    return sorted(peaks, key=lambda peak: -peak.mass)


def posterior_peaks(optimiser: LocalOptimiser, searched: Optima, population: Floats) -> list[Peak]:
    """Optimise from each optimum that the prior, or another model of the noise, may favour.

    Args:
        optimiser: The optimiser of the posterior itself.
        searched: The search's optima.
        population: Points from annealing, if any. Those far from every peak are starts too.
    """
    models = [
        LinearModel(optimiser.posterior, optimum.model.fit)
        for optimum in searched.ranked[:_MAX_SEARCH_STARTS]
    ]
    models.sort(key=lambda model: -model.log_density)
    fits = [
        model.fit
        for model in models
        if model.log_density > models[0].log_density - 2 * RELEVANT_GAP
    ]
    optima = Optima(optimiser)
    for starts in (fits[:1], fits[1:]):  # the others can stop once they are bound for the first
        optima.optimise_all(starts, is_speculative=len(starts) == 1)
    _optimise_from_conflicting_prior(optima)
    models = _with_stray_peaks(
        optimiser, [optimum.model for optimum in optima.relevant()], population
    )
    return weigh_peaks([(model, mode) for mode, model in enumerate(models)])


def _optimise_from_conflicting_prior(optima: Optima) -> None:
    """Start once more at the medians of the normal priors, if they disfavour the best peak."""
    posterior, best = optima.optimiser.posterior, optima.best.fit.point
    space = posterior.problem.space
    medians = space.to_unit(space.from_prior(np.full((1, len(space)), 0.5)))[0]
    favoured = np.where(posterior.prior.sd > 0, medians, best)
    if posterior.log_prior(favoured) - posterior.log_prior(best) > _PRIOR_CONFLICT + len(space):
        with suppress(BudgetSpent):
            optima.optimise_all([favoured])


def _with_stray_peaks(
    optimiser: LocalOptimiser, known: list[LinearModel], population: Floats
) -> list[LinearModel]:
    """Add the peaks that a rough optimisation reaches from points far from all known peaks."""
    models, budget = list(known), optimiser.budget

    def sds_to_nearest_peak(point: Floats) -> float:
        return min(model.region().leading(point.size).radius(point[None])[0] for model in models)

    # This is lazy, so a point near a peak that has just been added is no longer a stray.
    strays = (
        point
        for point in population
        if sds_to_nearest_peak(point) > np.sqrt(point.size) + _STRAY_SDS
    )
    for stray in islice(strays, _MAX_POPULATION_STARTS):
        fit = budget.wait(optimiser.start_at(stray))
        if fit is None:
            continue
        fit = budget.wait(optimiser.maximise(fit, _STRAY_TOLERANCE))
        if sds_to_nearest_peak(fit.point) > _STRAY_SDS:
            models.append(LinearModel(optimiser.posterior, fit))
    return models
