"""From the search's optima to the posterior's own peaks."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.special import softmax

from emuinfer.core.arrays import Floats
from emuinfer.inference.budget import BudgetSpent
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.optima import RELEVANT, Optima
from emuinfer.inference.search.trust_region import Climber

_MOST_CLIMBS, _MOST_STRAYS = 64, 16
_CONFLICT = 4.5  # log prior density below its peak, at which the prior gets a start of its own
_STRAY = 3.0  # sds, beyond those at which a normal distribution's draws lie


@dataclass(frozen=True, eq=False)
class Peak:
    """A place where mass lies: an optimum, or a stretch of its ridge. Both share its `mode`."""

    model: LinearModel
    mode: int
    mass: float  # as a share, by Laplace's method


def weigh(places: Sequence[tuple[LinearModel, int]]) -> list[Peak]:
    """Return a peak for each model and its mode, the weightiest first."""
    masses = softmax([model.log_mass() + model.log_noise_volume() for model, _ in places]).tolist()
    peaks = [Peak(*place, mass) for place, mass in zip(places, masses, strict=True)]
    return sorted(peaks, key=lambda peak: -peak.mass)


def posterior_peaks(climber: Climber, searched: Optima, population: Floats) -> list[Peak]:
    """Climb on from each optimum that the prior, or another model of the noise, may favour.

    A member of the `population` that lies near none of those climbs a little, to a peak of its own.
    """
    posterior, peaks = climber.posterior, Optima(climber)
    models = [LinearModel(posterior, own.model.fit) for own in searched.found[:_MOST_CLIMBS]]
    models.sort(key=lambda model: -model.height)
    fits = [own.fit for own in models if own.height > models[0].height - 2 * RELEVANT]
    for some in (fits[:1], fits[1:]):  # the others can stop once they are bound for the first
        peaks.climb_all(some, is_eager=len(some) == 1)
    space, best = posterior.problem.space, peaks.best.fit.point
    centre = space.to_unit(space.from_prior(np.full((1, len(space)), 0.5)))[0]
    favoured = np.where(posterior.prior.sd > 0, centre, best)
    if posterior.log_prior(favoured) - posterior.log_prior(best) > _CONFLICT + len(space):
        with suppress(BudgetSpent):
            peaks.climb_all([favoured])
    found = [own.model for own in peaks.relevant()]

    def distance(point: Floats) -> float:
        return min(own.region().leading(point.size).radius(point[None])[0] for own in found)

    strays = (point for point in population if distance(point) > np.sqrt(point.size) + _STRAY)
    for stray in islice(strays, _MOST_STRAYS):
        if fit := climber.budget.wait(climber.start_at(stray)):
            end = climber.budget.wait(climber.climb(fit, 1.0))
            found += [LinearModel(posterior, end)] * bool(distance(end.point) > _STRAY)
    return weigh([(model, mode) for mode, model in enumerate(found)])
