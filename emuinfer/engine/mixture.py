"""A mixture that is fitted to solves, and proposes for the chains where no emulator serves."""

from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.engine.stages import Trained
from emuinfer.inference.posterior.student_mixture import StudentMixture, fit_mixture
from emuinfer.inference.proposals.population import Population, temper
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.peaks import weigh_peaks
from emuinfer.inference.search.population import solved_density
from emuinfer.inference.search.profiles import ridge_profiles
from emuinfer.inference.search.trust_region import LocalOptimiser
from emuinfer.machinery.asking import together

_MAX_GUIDING_DRAWS = 1000  # of a chain; more would only make the fit slower


def fit_to_solves(
    trained: Trained,
    trace: Trace | None,
    wanted_ess: float,
    max_solves: float,
    rng: np.random.Generator,
) -> Population:
    """Fit a mixture to the exact posterior, starting from all that is known of where its mass lies.

    Args:
        trained: Has the peaks, and any emulators and any population of the search.
        trace: Earlier chains, if there were any.
        wanted_ess: The effective draws that the mixture will be asked for.
        max_solves: About the most that the fit may take.
        rng: The generator.
    """
    posterior, budget, modes = trained.posterior, trained.budget, trained.modes
    places = trained.places_to_sample({peak.mode for peak in modes.peaks})
    searched = trained.search.population
    has_found_all = all(place.model.fit.covariance is not None for place in places)
    if searched and has_found_all and trained.proposes_by_mixture and not trace:
        return searched
    guides = [StudentMixture.of_regions([place.model.region() for place in places])]
    guides += [
        _mixture_of(local.dispersed_draws) for local in modes.emulators if local.is_informative
    ]
    if trained.search.population:
        guides.append(trained.search.population.proposal.within(guides[0]))
    if trace:
        guides.append(_mixture_of(trace.positions.reshape(-1, posterior.dimension)))
    # Each guide knows more than those before it, and gets as large a share as all of them.
    first = guides[0]
    for guide in guides[1:]:
        first = first.blended_with(guide, 0.5)
    density = solved_density(budget, posterior, "sampling")
    with budget.stage("Fitting a mixture to the posterior"):
        population = temper(density, first, wanted_ess, rng, max_solves)
    trained.evaluator.save()
    return population


def with_near_places(trained: Trained) -> Trained:
    """Add to the peaks the places that lie one sd along the main one's ridges, and further.

    On a very thin, curved ridge, a mixture may settle on one stretch, and seem to fit it well. Its
    chains then never come near these places, and are not called converged.
    """
    if trained.search.population or trained.budget.is_capped:
        return trained
    main, places = trained.peaks[0], [(peak.model, peak.mode) for peak in trained.peaks]

    def record(place: LinearModel) -> bool:
        places.append((place, main.mode))
        return False  # the first place in each direction is enough

    optimiser = LocalOptimiser(trained.budget, trained.posterior)
    trained.budget.wait(together(ridge_profiles(optimiser, main.model, record, first_sds=1)))
    added = weigh_peaks(places)
    known = {id(peak.model) for peak in trained.peaks}
    return replace(trained, peaks=trained.peaks + [p for p in added if id(p.model) not in known])


def _mixture_of(draws: Floats) -> StudentMixture:
    """Fit a mixture to the draws of a chain, in which each that recurs counts once."""
    distinct = np.unique(draws, axis=0)
    distinct = distinct[:: 1 + len(distinct) // _MAX_GUIDING_DRAWS]
    return fit_mixture(distinct, np.ones(len(distinct)))
