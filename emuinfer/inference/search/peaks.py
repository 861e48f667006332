"""The peaks of the posterior itself, found from the search's optima, and their masses.

The search leaves out mild priors and takes the noise as independent, so its optima are only starts.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from emuinfer.core.arrays import Floats
from emuinfer.inference.budget import BudgetSpent
from emuinfer.inference.effort import STARTS_AT_ONCE
from emuinfer.inference.search.linear import WHOLE_BOX, LinearModel
from emuinfer.inference.search.optima import NOTABLE_GAP, RELEVANT_GAP, Optima
from emuinfer.inference.search.starts import local_maxima
from emuinfer.inference.search.trust_region import LocalOptimiser
from emuinfer.machinery.asking import Asking, together
from emuinfer.problems.simulator import Runs

# If the log prior at the best peak is so far below its maximum, and one more for each parameter,
# the prior gets a start of its own. For a normal prior, 4.5 is three sds.
_PRIOR_CONFLICT = 4.5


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


def posterior_peaks(optimiser: LocalOptimiser, searched: Optima, design: Runs) -> list[Peak]:
    """Optimise from each optimum that the prior, or another model of the noise, may favour.

    Args:
        optimiser: The optimiser of the posterior itself.
        searched: The search's optima.
        design: The runs over the whole box.
    """
    models = [LinearModel(optimiser.posterior, optimum.model.fit) for optimum in searched.ranked]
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
    if optimiser.posterior.noise.dimension and not optimiser.budget.is_capped:
        with suppress(BudgetSpent):
            _optimise_from_design(optima, design)
    return weigh_peaks([(optimum.model, mode) for mode, optimum in enumerate(optima.relevant())])


def _optimise_from_conflicting_prior(optima: Optima) -> None:
    """Start once more at the medians of the normal priors, if they disfavour the best peak."""
    posterior, best = optima.optimiser.posterior, optima.best.fit.point
    space = posterior.problem.space
    medians = space.to_unit(space.from_prior(np.full((1, len(space)), 0.5)))[0]
    favoured = np.where(posterior.prior.sd > 0, medians, best)
    if posterior.log_prior(favoured) - posterior.log_prior(best) > _PRIOR_CONFLICT + len(space):
        with suppress(BudgetSpent):
            optima.optimise_all([favoured])


def _optimise_from_design(optima: Optima, design: Runs) -> None:
    """Start from those of the design's best runs that are high enough to matter.

    Correlated noise forgives a smooth misfit, so it can have a mode where the search saw none. A
    start is given up once its next step would end within the best peak, or if no dip parts the two.
    """
    best, optimiser = optima.best, optima.optimiser
    region = best.region().leading(best.fit.point.size)
    points, log_densities = best.posterior.at_runs(design, best.hyper)
    rows = local_maxima(points, log_densities)[:STARTS_AT_ONCE]

    def heads_for_best(model: LinearModel) -> bool:
        return region.is_visited_by(model.best_within(WHOLE_BOX)[None])

    def optimise(start: Floats) -> Asking[None]:
        fit = yield from optimiser.start_at(start)
        if fit is None:
            return
        fit = yield from optimiser.maximise(fit, NOTABLE_GAP, should_stop=heads_for_best)
        model = LinearModel(best.posterior, fit)
        if not heads_for_best(model) and (yield from _dips_between(optimiser, model, best)):
            yield from optima.optimise_from(fit)

    min_log_density = best.log_density - 2 * RELEVANT_GAP
    optimiser.budget.wait(
        together(optimise(points[row]) for row in rows if log_densities[row] > min_log_density)
    )


def _dips_between(
    optimiser: LocalOptimiser, first: LinearModel, second: LinearModel
) -> Asking[bool]:
    """Tell whether the density halfway between two fits is clearly below that of both."""
    middle = (first.fit.point + second.fit.point) / 2
    residual = yield from optimiser.residual(middle)
    if residual is None:
        return True
    between = LinearModel(first.posterior, replace(first.fit, point=middle, residual=residual))
    return between.log_density < min(first.log_density, second.log_density) - NOTABLE_GAP
