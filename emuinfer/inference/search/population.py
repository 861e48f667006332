"""The search by the general method, for a posterior whose shape Gauss-Newton steps cannot follow.

A population is tempered from the prior to the posterior, on the simulator. It owes nothing to any
optimiser, and finds mass by its volume. The best point of each of its modes is then a start.
"""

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
from emuinfer.inference.search.optima import Optima
from emuinfer.machinery.asking import Asking, together


def solved_density(budget: Budget, posterior: Posterior, purpose: str) -> Density:
    """Return the exact posterior as a density whose solves the budget pays for, under a purpose."""
    count = posterior.parameter_count

    def log_densities(positions: Floats) -> Floats:
        runs = budget.wait(budget.ask(positions[:, :count], False, purpose))
        residuals = map(posterior.residual, runs.outputs)
        return np.fromiter(map(posterior.log_density, positions, residuals), float)

    return Density(log_densities, posterior.supports)


def temper_from_prior(
    budget: Budget, posterior: Posterior, known: list[Region], seed: int
) -> Population:
    """Temper a population from the prior, and from any `known` regions of mass, to the posterior."""
    space, rng = posterior.problem.space, np.random.default_rng(seed)
    shares = rng.random((moment_sample_size(posterior.dimension), posterior.dimension))
    draws = shares.copy()  # the noise's hyperparameters are uniform
    draws[:, : len(space)] = space.to_unit(space.from_prior(shares[:, : len(space)]))
    region = Region(draws[0], np.eye(posterior.dimension), *posterior.bounds).fitted_to(draws)
    first = StudentMixture.of_regions([region.widened(2)])
    if known:
        first = first.blended_with(StudentMixture.of_regions(known), 0.5)
    with budget.stage("Tempering from the prior"):
        population = temper(solved_density(budget, posterior, "optimization"), first, 0, rng)
    budget.evaluator.save()
    return population


def _modes_of(population: Population) -> list[tuple[Floats, Floats]]:
    """Return the best position and the covariance of each mode of a population, the best first."""
    mixture = population.fitted
    mode_of_component = mixture.modes()
    mode_of_position = mode_of_component[mixture.student_terms(population.positions).argmax(axis=0)]
    modes = {}
    for row in np.argsort(-population.log_densities, kind="stable"):
        mode = mode_of_position[row]
        if mode not in modes:
            modes[mode] = (
                population.positions[row],
                mixture.covariance_of(mode_of_component == mode),
            )
    return list(modes.values())


def optimise_from_modes(optima: Optima, population: Population) -> None:
    """Add the optimum of each mode of a population, unless that is known."""
    optimiser, count = optima.optimiser, optima.optimiser.posterior.parameter_count

    def optimise(position: Floats, covariance: Floats) -> Asking[None]:
        fit = yield from optimiser.start_at(position[:count])
        if fit is not None:
            yield from optima.optimise_from(replace(fit, covariance=covariance[:count, :count]))

    with suppress(BudgetSpent):
        optimiser.budget.wait(together(starmap(optimise, _modes_of(population))))
