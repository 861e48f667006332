"""The search by the general method, for a posterior whose shape Gauss-Newton steps cannot follow.

A population is tempered from the prior to the posterior, on the simulator. It owes nothing to any
optimiser, and finds mass by its volume. The best point of each of its modes is then a start.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import starmap

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.budget import Budget, BudgetSpent
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.region import Region, moment_sample_size
from emuinfer.inference.posterior.student_mixture import StudentMixture
from emuinfer.inference.proposals.population import Density, Population, temper
from emuinfer.inference.search.multistart import Search, first_design
from emuinfer.inference.search.optima import Optima
from emuinfer.inference.search.starts import Candidates, no_start_error
from emuinfer.inference.search.trust_region import LocalOptimiser
from emuinfer.machinery.asking import Asking, together


def search_by_population(
    budget: Budget,
    posterior: Posterior,
    starts: list[Floats],
    known: list[Region],
    seed: int,
    wanted_ess: int,
) -> Search:
    """Find the optima of a posterior by the general method alone.

    Args:
        budget: Pays for the solves. The search ends early if it is spent.
        posterior: The density, whose noise has no hyperparameters.
        starts: Points round which to look too.
        known: Regions in which an earlier search has found mass.
        seed: The seed of the design and of the population.
        wanted_ess: The effective draws that the population's mixture will be asked for.
    """
    design = first_design(budget, seed)
    optima, candidates = (
        Optima(LocalOptimiser(budget, posterior)),
        Candidates(posterior, design, seed),
    )
    with suppress(BudgetSpent):
        if starts and not known:
            optima.optimise_all(starts)
            known = [optimum.model.region() for optimum in optima.ranked]
        if budget.is_capped:  # so that there is a fit to show, should the cap end the population
            candidates.optimise_from_best(optima, 1)
    search = Search(design, None, None, optima, candidates, emulator_starts=0, is_thorough=False)
    search = with_population(search, seed, known, wanted_ess)
    if not optima.ranked:
        raise no_start_error(design, budget)
    return search


def with_population(
    search: Search, seed: int, known: Sequence[Region] = (), wanted_ess: int = 0
) -> Search:
    """Temper a population from the prior and any `known` regions, and add its modes to a search."""
    optimiser = search.optima.optimiser
    budget, posterior = optimiser.budget, optimiser.posterior
    space, rng = posterior.problem.space, np.random.default_rng(seed)
    draws = space.to_unit(
        space.from_prior(rng.random((moment_sample_size(len(space)), len(space))))
    )
    # A flat prior has as much mass at its bounds as in its middle, so the first mixture is wider.
    prior = Region(draws[0], np.eye(len(space)), *space.support).fitted_to(draws).widened(2)
    first = StudentMixture.of_regions([prior])
    if known:
        first = first.blended_with(StudentMixture.of_regions(known), 0.5)

    def optimise(point: Floats, covariance: Floats) -> Asking[None]:
        fit = yield from replace(optimiser, covariance=covariance).start_at(point)
        if fit is not None:
            yield from search.optima.optimise_from(fit)

    with budget.stage("Tempering from the prior"), suppress(BudgetSpent):
        population = temper(
            solved_density(budget, posterior, "optimization"), first, wanted_ess, rng
        )
        search = replace(search, population=population, is_thorough=population.efficiency > 0)
        budget.wait(together(starmap(optimise, _modes_of(population))))
    budget.evaluator.save()
    return search


def solved_density(budget: Budget, posterior: Posterior, purpose: str) -> Density:
    """Return the exact posterior as a density whose solves the budget pays for, under a purpose."""
    count = posterior.parameter_count

    def log_densities(positions: Floats) -> Floats:
        runs = budget.wait(budget.ask(positions[:, :count], False, purpose))
        residuals = map(posterior.residual, runs.outputs)
        return np.fromiter(map(posterior.log_density, positions, residuals), float)

    return Density(log_densities, posterior.supports)


def _modes_of(population: Population) -> list[tuple[Floats, Floats]]:
    """Return the best point and the covariance of each mode of a population, the best first."""
    mixture = population.fitted
    mode_of_component = mixture.modes()
    mode_of_point = mode_of_component[mixture.student_terms(population.positions).argmax(axis=0)]
    modes = {}
    for row in np.argsort(-population.log_densities, kind="stable"):
        mode = mode_of_point[row]
        if mode not in modes:
            modes[mode] = (
                population.positions[row],
                mixture.covariance_of(mode_of_component == mode),
            )
    return list(modes.values())
