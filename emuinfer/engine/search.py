"""Which methods search a problem: Gauss-Newton from many starts, the general method, or both."""

import copy
import math
from dataclasses import replace

import numpy as np

from emuinfer.assessment.misfit import grade_misfit
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.designs.backend import AllAtOnce
from emuinfer.designs.evaluator import Evaluator
from emuinfer.emulation.coarse import follows_design
from emuinfer.engine.choices import MIXTURE_STARTUP_SOLVES
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.multistart import GLOBAL_KERNEL, Search, first_design, search_box
from emuinfer.inference.search.optima import Optima
from emuinfer.inference.search.population import search_by_population, with_population
from emuinfer.inference.search.trust_region import LocalOptimiser
from emuinfer.inference.settings import Settings
from emuinfer.problems.noise.joint import Noise


def find_optima(
    budget: Budget, settings: Settings, starts: list[Floats], kernel: str | None, seed: int
) -> Search:
    """Search the whole box. If it has angles, cut their circles far from the mass, and repeat.

    Args:
        budget: Pays for the solves. Its evaluator holds the problem.
        settings: The user's choices.
        starts: The user's starts, in the unit cube.
        kernel: The kernel of the global emulator, if it is not to be the default.
        seed: The seed of the design.
    """
    evaluator = budget.evaluator
    space, coarse = evaluator.problem.space, evaluator.problem.coarse
    if coarse and settings.method != "exact":
        if coarse.is_vetted and (search := _search_vetted_model(budget, settings, starts, seed)):
            return search
        is_of_use = not coarse.is_vetted and follows_design(
            evaluator.problem, first_design(budget, seed)
        )
        budget.coarse = coarse if is_of_use else None
    if not any(parameter.periodic and parameter.cut is None for parameter in space):
        return _search_once(budget, settings, starts, kernel, seed, [])
    with budget.limited_to(budget.remaining / 2):  # the second search needs its share of a cap
        search = _search_once(budget, settings, starts, kernel, seed, [])
    fits = [optimum.model.fit for optimum in search.optima.relevant()]
    thetas = space.from_unit(np.array([fit.point for fit in fits]))
    evaluator.problem = evaluator.problem.with_space(space.cut_away_from(thetas))
    points = evaluator.problem.space.to_unit(thetas)
    known = [replace(fit, point=point) for fit, point in zip(fits, points, strict=True)]
    return _search_once(budget, settings, list(points), kernel, seed, known)


def _search_vetted_model(
    budget: Budget, settings: Settings, starts: list[Floats], seed: int
) -> Search | None:
    """Search a vetted coarse model alone, and go on from its optima on the simulator.

    Return None if the simulator fails at one of those.
    """
    problem = budget.evaluator.problem
    free_budget = Budget(Evaluator(problem.of_coarse_model(), AllAtOnce()))
    # It is cheap, so it needs no emulator of its own, and no cap.
    free_settings = Settings(method="exact", noise=settings.noise, starts=settings.starts)
    with progress.stage("Searching on the preset's emulator"), progress.rounds_uncounted():
        found = find_optima(free_budget, free_settings, starts, None, seed)
    posterior = copy.copy(found.best.posterior)
    posterior.problem, budget.coarse = problem, problem.coarse
    optima, relevant = Optima(LocalOptimiser(budget, posterior)), found.optima.relevant()
    if not all(optima.optimise_all([optimum.model.fit.point for optimum in relevant])):
        return None
    optima.ranked[0].starts += relevant[0].starts - 1
    return replace(found, optima=optima, emulator_starts=found.optima.starts)


def _search_once(
    budget: Budget,
    settings: Settings,
    starts: list[Floats],
    kernel: str | None,
    seed: int,
    known: list[Fit],
) -> Search:
    """Search the box as it is cut now. The `known` fits are optima of an earlier search."""
    problem = budget.evaluator.problem
    space, noise = problem.space, Noise(problem, problem.noises(settings.noise))
    if not problem.has_slopes:
        posterior = Posterior(problem, noise)
        is_final = not space.is_periodic.any() or bool(known)
        wanted_ess = settings.min_ess if is_final and problem.is_bare else 0
        regions = [LinearModel(posterior, fit).region() for fit in known]
        return search_by_population(budget, posterior, starts, regions, seed, wanted_ess)

    # Priors that only adjust the optimum are left out, so that the same runs serve any of them.
    posterior = Posterior(
        problem, noise, priors=bool(space.design_follows_prior.any() or space.joint)
    )
    # A user's likelihood may have any shape. Unless it soon shows a single peak, slopes say little.
    is_users = any(term.reads_parameters for term in noise.terms)
    may_give_up = is_users and budget.effort.covers_box and not budget.is_capped
    with budget.limited_to(
        MIXTURE_STARTUP_SOLVES if may_give_up and not settings.starts else math.inf
    ):
        search = search_box(
            budget,
            posterior,
            kernel=None if settings.method == "exact" else kernel or GLOBAL_KERNEL,
            user_starts=starts,
            min_starts=settings.starts or 1,
            seed=seed,
            grade_misfit=grade_misfit,
        )
    has_one_peak = search.is_thorough and len(search.optima.relevant()) == 1
    return with_population(search, seed) if may_give_up and not has_one_peak else search
