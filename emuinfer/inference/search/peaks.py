"""From the search's optima to the posterior's own peaks, and to the maximum of the likelihood."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.designs.store import RunStore
from emuinfer.emulation.process import MANY
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.optima import RELEVANT, Optima
from emuinfer.inference.search.optimize import FINE, MAX_STEPS, ROUGH, Climber
from emuinfer.problems.space import ParameterSpace

_MAX_PEAKS = 64
_CONFLICT = 4.5  # log prior density below its peak, at which the prior gets a start of its own
_SOLVES_FOR_MLE = 1200  # about; a likelihood that needs more has no maximum worth the name


def given_points(
    space: ParameterSpace, given: Mapping[str, float] | Sequence[Mapping[str, float]] | None
) -> list[Floats]:
    """Return the user's starts in the unit cube. What one leaves out is its prior's median."""
    starts: Any = [given] if isinstance(given, Mapping) else given or []
    if not (isinstance(starts, Sequence) and all(isinstance(start, Mapping) for start in starts)):
        raise InputError("Give start as a mapping from names to values, or as a list of those.")
    points = []
    for start in starts:
        middle = space.design_points(np.full((1, len(space)), 0.5))[0]
        theta = space.from_unit(middle.clip(*space.support))
        for name, value in start.items():
            require_choice("parameter", name, space.names)
            lower, upper = space.parameters[space.indices[name]].limits
            if not lower <= value <= upper:
                raise InputError(f"The start has {name} = {value:g}; give {lower:g} to {upper:g}.")
            theta[space.indices[name]] = value
        points.append(space.to_unit(theta))
    return points


def posterior_peaks(store: RunStore, posterior: Posterior, searched: Optima) -> list[LinearModel]:
    """Climb on from each optimum that the prior, or another model of the noise, may favour."""
    ends = [*searched.relevant(), *(searched.found or searched.unfinished)]
    fits = [optimum.fit for optimum in dict.fromkeys(ends)]
    models = [LinearModel(posterior, fit) for fit in fits[:_MAX_PEAKS]]
    models.sort(key=lambda model: -model.height)
    peaks = Optima(Climber(store, posterior), ROUGH)
    for model in models:
        if model.height > models[0].height - 2 * RELEVANT or posterior.parameters > MANY:
            peaks.search_from(model.fit)
    if posterior.prior.sd.any():
        space = posterior.problem.space
        centre = space.to_unit(space.from_prior(np.full((1, len(space)), 0.5)))[0]
        favoured = np.where(posterior.prior.sd > 0, centre, peaks.relevant()[0].fit.point)
        conflict = posterior.log_prior(favoured) - posterior.log_prior(
            peaks.relevant()[0].fit.point
        )
        if conflict > _CONFLICT + len(space):
            peaks.search_from(favoured)
    return sorted((peak.model for peak in peaks.relevant()), key=lambda model: -model.log_mass())


def likelihood_of(posterior: Posterior) -> Posterior:
    """Leave out the priors, of the parameters and of a plain variance."""
    return Posterior(posterior.problem, posterior.noise.without_priors(), priors=False)


def maximise_likelihood(
    store: RunStore, posterior: Posterior, starts: Sequence[Fit | Floats]
) -> Fit:
    """Return the highest end of climbs from fits, or from points that are known to solve."""
    problem, climber = posterior.problem, Climber(store, likelihood_of(posterior))
    steps = min(_SOLVES_FOR_MLE // (len(problem.space) + 2), MAX_STEPS)
    fits = (start if isinstance(start, Fit) else climber.start_at(start) for start in starts)
    tolerance = ROUGH if climber.posterior.noise.dimension else FINE
    ends = [climber.climb(fit, tolerance, steps) for fit in dict.fromkeys(fits) if fit]
    return climber.polished(max(ends, key=lambda fit: LinearModel(climber.posterior, fit).height))
