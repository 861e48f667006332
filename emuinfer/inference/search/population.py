"""The search by the general method, for a posterior whose shape Gauss-Newton steps cannot follow.

A population is tempered from the prior to the posterior, on the simulator. It owes nothing to any
optimiser, and finds mass by its volume. The best point of each of its modes is then a start.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.budget import Budget, BudgetSpent
from emuinfer.inference.effort import STARTS_AT_ONCE
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.region import Region, moment_sample_size
from emuinfer.inference.posterior.student_mixture import StudentMixture
from emuinfer.inference.proposals.population import Density, Population, temper
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.multistart import Search, first_design
from emuinfer.inference.search.optima import NOTABLE_GAP, Optima
from emuinfer.inference.search.starts import Candidates, no_start_error
from emuinfer.inference.search.trust_region import LocalOptimiser
from emuinfer.machinery.asking import together

# A judgement: it is 25 rounds, of which a normal posterior of five parameters needs 18 at most.
_MAX_UNAIDED_SOLVES_PER_COORDINATE = 1000  # with two coordinates more than there are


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
    # Tempering loses a narrow mode whose surroundings are poor, where an optimisation may find it.
    with budget.stage("Searching for the optima"), suppress(BudgetSpent):
        if optima.ranked and budget.effort.covers_box:
            with budget.limited_to(solves_for_optima(search)):
                candidates.optimise_from_best(optima, 2 * STARTS_AT_ONCE)
    _drop_covered_optima(search)
    if not optima.ranked:
        raise no_start_error(design, budget)
    return search


def with_population(
    search: Search, seed: int, known: Sequence[Region] = (), wanted_ess: int = 0
) -> Search:
    """Temper a population from the prior and any `known` regions, and add its modes to a search."""
    budget, posterior = search.optima.optimiser.budget, _with_all_priors(search)
    space, rng = posterior.problem.space, np.random.default_rng(seed)
    draws = space.to_unit(
        space.from_prior(rng.random((moment_sample_size(len(space)), len(space))))
    )
    # A flat prior has as much mass at its bounds as in its middle, so the first mixture is wider.
    prior = Region(draws[0], np.eye(len(space)), *space.support).fitted_to(draws).widened(2)
    first = StudentMixture.of_regions([prior])
    if known:
        first = first.blended_with(StudentMixture.of_regions(known), 0.5)

    density = solved_density(budget, posterior, "optimization")
    with budget.stage("Tempering from the prior"), suppress(BudgetSpent):
        max_solves = _MAX_UNAIDED_SOLVES_PER_COORDINATE * (len(space) + 2)
        population = temper(density, first, wanted_ess, rng, max_solves)
        search = replace(search, population=population, is_thorough=False)
        if not population.is_finished:
            # On its way the tempered density is a funnel. The peaks show where that ends.
            components = np.arange(len(population.fitted))
            points = [point for point, _ in _modes_of(population, components)]
            with budget.limited_to(solves_for_optima(search)):
                search.optima.optimise_all(points)
            peaks = [optimum.model.region().widened(2) for optimum in search.optima.relevant()]
            first = population.proposal.blended_with(
                StudentMixture.of_regions([prior, *peaks]), 0.5
            )
            population = temper(density, first, wanted_ess, rng)
        search = replace(search, population=population, is_thorough=population.efficiency > 0)
        _add_optima_of_modes(search, population)
    budget.evaluator.save()
    return search


def _with_all_priors(search: Search) -> Posterior:
    """Return a search's posterior with the mild priors too, since they decide where volume lies."""
    posterior = search.optima.optimiser.posterior
    return Posterior(posterior.problem, posterior.noise)


def _add_optima_of_modes(search: Search, population: Population) -> None:
    """Optimise from each mode of a population. Of earlier optima, keep those that it has missed."""
    optima, optimiser = search.optima, search.optima.optimiser
    starts = _fits_of_modes(optimiser, population, population.fitted.modes())
    earlier, optima.ranked = optima.ranked, []
    with optimiser.budget.limited_to(solves_for_optima(search)):
        optima.optimise_all(starts)
    optima.add(earlier)
    _drop_covered_optima(search)


def fits_of_components(search: Search) -> list[Fit]:
    """Return the best point of each component of a search's population, with its covariance."""
    population = search.population
    if not (population and population.efficiency):
        return []
    return _fits_of_modes(search.optima.optimiser, population, np.arange(len(population.fitted)))


def _fits_of_modes(
    optimiser: LocalOptimiser, population: Population, mode_of_component: Array
) -> list[Fit]:
    """Return a fit at the best point of each group of components, with the group's covariance."""
    modes = _modes_of(population, mode_of_component)
    fits = optimiser.budget.wait(together(optimiser.start_at(point) for point, _ in modes))
    return [
        replace(fit, covariance=covariance)
        for fit, (_, covariance) in zip(fits, modes, strict=True)
        if fit is not None
    ]


def solves_for_optima(search: Search) -> float:
    """Return the most solves that a set of local optimisations is worth after a search.

    Once a population has found the mass, they only add the optima, and may cost half as much as it.
    """
    return len(search.population.positions) / 2 if search.population else math.inf


def _drop_covered_optima(search: Search) -> None:
    """Drop the further optima that the population has sampled, such as places on one of its ridges.

    There the ratio of the density to what its mixture proposes is not much above the usual one.
    """
    population, optima = search.population, search.optima
    if not (population and population.efficiency):
        return
    proposal = population.proposal
    ratios = population.log_densities - proposal.log_density(population.positions)
    usual_ratio = population.weights @ ratios

    def is_covered(searched: LinearModel) -> bool:
        model = LinearModel(_with_all_priors(search), searched.fit)
        ratio = model.log_density - proposal.log_density(model.position[None])[0]
        return model.fit.covariance is None and ratio < usual_ratio + NOTABLE_GAP

    optima.ranked = [
        optimum for optimum in optima.ranked if not is_covered(optimum.model)
    ] or optima.ranked


def solved_density(budget: Budget, posterior: Posterior, purpose: str) -> Density:
    """Return the exact posterior as a density whose solves the budget pays for, under a purpose."""
    count = posterior.parameter_count

    def log_densities(positions: Floats) -> Floats:
        runs = budget.wait(budget.ask(positions[:, :count], False, purpose))
        residuals = map(posterior.residual, runs.outputs)
        return np.fromiter(map(posterior.log_density, positions, residuals), float)

    return Density(log_densities, posterior.supports)


def _modes_of(population: Population, mode_of_component: Array) -> list[tuple[Floats, Floats]]:
    """Return the best point and the covariance of each group of components, the best first."""
    mixture = population.fitted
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
