"""From a problem to its draws: search, locate, train, draw.

Each stage takes the value that the one before returned, and returns one with more in it.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from emuinfer.assessment.approximation import is_close
from emuinfer.assessment.convergence import lengthening, shortfall
from emuinfer.assessment.fit import doubt_of
from emuinfer.core.errors import InputError
from emuinfer.core.version import __version__
from emuinfer.designs.evaluator import Evaluator
from emuinfer.engine.choices import (
    choose_noises,
    given_points,
    is_enough,
    require_workable,
    solves_to_correct,
)
from emuinfer.engine.second_look import finds_more
from emuinfer.inference.budget import Budget, BudgetSpent
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.sampling.chain import Sampler
from emuinfer.inference.sampling.corrected import CorrectedSampler, EmulatorSampler
from emuinfer.inference.sampling.exact import ExactSampler
from emuinfer.inference.sampling.runner import Sampled, sample
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.search.annealing import anneal
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.multistart import GLOBAL_KERNEL, Search, search_box
from emuinfer.inference.search.peaks import Peak, posterior_peaks, weigh
from emuinfer.inference.search.profiles import ridge_walks
from emuinfer.inference.search.trust_region import Climber
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.audit import audited
from emuinfer.inference.training.loop import train_emulators
from emuinfer.inference.training.modes import MISSED_SHARE, MOST_PEAKS, Modes
from emuinfer.inference.training.rounds import Trainer
from emuinfer.inference.training.stage import Stage
from emuinfer.machinery.asking import together
from emuinfer.machinery.files import digest
from emuinfer.problems.noise.product import Noise
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Simulator

_MOST_RESTARTS = 10


@dataclass(frozen=True, eq=False)
class Searched:
    """The optima of the whole box, with the noise taken as independent."""

    budget: Budget
    settings: Settings
    kernel: str | None  # of both emulators, if a design study has chosen it
    design_seed: int
    search: Search

    @property
    def evaluator(self) -> Evaluator:
        return self.budget.evaluator

    @property
    def problem(self) -> Problem:
        return self.evaluator.problem


@dataclass(frozen=True, eq=False)
class Located(Searched):
    """The posterior itself, and the places where its mass lies."""

    noises: list[str]
    posterior: Posterior
    shared_noise: Noise  # with the same priors for all the models that are compared
    peaks: list[Peak]  # the weightiest first
    walked: bool  # whether the budget let every ridge be followed to its end
    again: Callable[[Search], "Located"]  # the same, from a search that has gone further


@dataclass(frozen=True, eq=False)
class Trained(Located):
    """The peaks that are sampled, with emulators if those are wanted and could be fitted."""

    modes: Modes

    @property
    def stage(self) -> Stage:
        """The emulator of the weightiest peak."""
        if not self.modes.stages:
            raise InputError(
                "No emulator could be fitted round the best fit, where too few runs succeed or "
                "their outputs are wild. Narrow the bounds, or use infer with its default method "
                "and without --max-solves."
            )
        return self.modes.stages[0]


@dataclass(frozen=True, eq=False)
class Drawn(Trained):
    """The chains. `method` is the one that was used, which a budget may have changed."""

    method: str
    sampled: Sampled
    checkpoints: list[Path]  # to be removed when the whole job has ended well

    @property
    def spares_solver(self) -> bool:
        """Whether all that follows the chains must come from the emulator."""
        return self.method == "emulator" or self.budget.is_capped


def search(
    evaluator: Evaluator,
    settings: Settings,
    kernel: str | None = None,
    design_seed: int | None = None,
) -> Searched:
    """Run the global design, and climb to the optima.

    The design ignores the seed, so that another seed reuses its runs. But under a cap the result
    rests on the design, and another seed must be an independent check.
    """
    problem = evaluator.problem
    budget = Budget(evaluator, settings.max_solves, settings.training_runs)
    seed = settings.seed * budget.is_capped if design_seed is None else design_seed
    require_workable(problem, settings)
    given = given_points(problem.space, settings.start)
    evaluator.has_start = len(given) > 0
    # Without a prior that only adjusts the optimum, the same runs serve any such prior.
    noise = Noise(problem, problem.noises(settings.noise))
    posterior = Posterior(problem, noise, any(problem.space.led_by_prior))
    own = None if settings.method == "exact" else kernel or GLOBAL_KERNEL
    found = search_box(budget, posterior, own, given, settings.starts or 1, seed, doubt_of)
    return Searched(budget, settings, kernel, seed, found)


def locate(
    searched: Searched, peers: Sequence[Searched] = (), checked: Searched | None = None
) -> Located:
    """Choose the noise, climb on to the posterior's own peaks, and walk out along their ridges.

    `peers` are the models that will be compared, which share a model of the noise. If this run is
    the reference for another that is `checked`, it has that one's noise, and a population that is
    tempered from the prior adds peaks that owe nothing to any search. A ridge that leads above the
    search's best is climbed, and all begins again from there.
    """
    with searched.budget.stage("Following the ridges"):
        for _ in range(_MOST_RESTARTS):
            located, has_improved = _locate(searched, peers, checked)
            if not has_improved or searched.evaluator.watch.fault:
                break
    searched.evaluator.save()
    return located


def _locate(
    searched: Searched, peers: Sequence[Searched], checked: Searched | None
) -> tuple[Located, bool]:
    """Tell too whether a ridge led above the search's best, and was left unfinished for that."""
    problem, fits = searched.problem, [each.search.best for each in (checked or searched, *peers)]
    noises = choose_noises(searched.settings, fits)
    own, *rivals = (fit.fit.residual for fit in fits)
    posterior = Posterior(problem, Noise(problem, noises, own, rivals))
    shared = Noise(problem, noises, own, rivals, True) if len(peers) > 1 else posterior.noise
    climber, population = Climber(searched.budget, posterior), np.empty((0, len(problem.space)))
    if checked:
        rng = np.random.default_rng(searched.design_seed)
        population = anneal(posterior, searched.evaluator, rng)
    peaks = posterior_peaks(climber, searched.search.optima, population)
    places, optima = [(peak.model, peak.mode) for peak in peaks], searched.search.optima
    weighty = [peak for peak in peaks[:MOST_PEAKS] if peak.mass > MISSED_SHARE]
    higher, best, walked = list[Fit](), optima.best, False

    def told(mode: int, place: LinearModel) -> bool:
        places.append((place, mode))
        higher.extend([place.fit] * optima.is_surpassed_by(place.fit))
        return not higher

    with suppress(BudgetSpent):
        walks = (ridge_walks(climber, own.model, partial(told, own.mode)) for own in weighty)
        searched.budget.wait(together(chain(*walks)))
        walked = not higher
        optima.climb_all(higher[:1])
    located = Located(
        **vars(searched),
        noises=noises,
        posterior=posterior,
        shared_noise=shared,
        peaks=weigh(places),
        walked=walked,
        again=lambda further: locate(replace(searched, search=further), peers, checked),
    )
    return located, optima.best is not best


def train(located: Located) -> Trained:
    """Fit emulators wherever there is mass, until they are good enough or the budget is spent.

    What a cap has then left goes to the search. If that finds mass elsewhere, all begins again.
    """
    trained, budget, found = _train(located), located.budget, located.search
    stages = trained.modes.stages
    if not finds_more(found, budget, solves_to_correct(budget, located.settings, stages)):
        return trained
    again = located.again(replace(found, thorough=not found.optima.lacking()))
    weighty = (peak.model for peak in again.peaks if peak.mass > MISSED_SHARE)
    is_covered = all(any(stage.visits(model) for stage in stages) for model in weighty)
    return trained if is_covered else train(again)


def _train(located: Located) -> Trained:
    budget, settings = located.budget, located.settings
    peaks = [peak for peak in located.peaks if peak.mass > 0.1 * MISSED_SHARE]

    def trainer_for(peak: LinearModel) -> Trainer:
        rng = np.random.default_rng(located.design_seed)
        return Trainer(budget, peak, settings, located.kernel, rng)

    if settings.method == "exact":
        return Trained(**vars(located), modes=Modes.of(peaks[:MOST_PEAKS], []))
    enough = partial(is_enough, budget, settings)
    modes = train_emulators(budget, peaks, located.search.best, trainer_for, enough)
    return Trained(**vars(located), modes=modes)


def draw(trained: Trained, extended: Simulator | None = None) -> Drawn:
    """Run the chains, or continue them from their checkpoint. Correct them if that can be paid.

    An `extended` simulator gives the problem's outputs and then more. It makes some of the solves.
    """
    settings, budget = trained.settings, trained.budget
    if trained.modes.stages and not trained.evaluator.watch.fault:
        spare = budget.room - solves_to_correct(budget, settings, trained.modes.stages)
        trained = replace(trained, modes=audited(trained.modes, budget, spare))
    needs_emulator = budget.is_capped or settings.method == "emulator"
    is_paid = solves_to_correct(budget, settings, trained.modes.stages) > 0
    if needs_emulator and trained.stage and not is_paid:
        return _chains(trained, "emulator", None)
    drawn = _chains(trained, settings.method if trained.modes.stages else "exact", extended)
    if not drawn.sampled.out_of_solves:
        return drawn
    is_short = shortfall(drawn.sampled.trace.draws(trained.posterior), settings.min_ess)[1]
    if not (is_short and is_close(trained.modes.stages)):
        return drawn
    rough = _chains(trained, "emulator", None)
    return replace(rough, sampled=replace(rough.sampled, new_solves=drawn.sampled.new_solves))


def _chains(trained: Trained, method: str, extended: Simulator | None) -> Drawn:
    evaluator, modes, posterior = trained.evaluator, trained.modes, trained.posterior
    settings = replace(trained.settings, max_solves=None)
    settings = replace(settings, method=method) if method == "emulator" else settings
    centres = [region.centre for region in modes.mixture.regions]
    key = digest(__version__, trained.problem.identity(), settings, trained.noises, *centres)
    path = evaluator.store.folder and evaluator.store.folder / f"chains-{key}.npz"
    room = math.inf if method == "emulator" else trained.budget.room
    # Longer chains cannot mend an emulator that is too rough.
    futile = method == "emulator" and trained.budget.is_capped and not is_close(modes.stages)

    def too_short(trace: Trace) -> float:
        if futile:
            return 1.0
        return lengthening(trace.draws(posterior), settings.min_ess, posterior.problem.space)

    sampler = _sampler(modes, settings, method, extended)
    sampled = sample(sampler, settings, too_short, evaluator, path, room)
    # Chains that were paid for under a cap are kept, for a larger cap to go on with.
    disposable = [path] if path and room == math.inf else []
    return Drawn(**vars(trained), method=method, sampled=sampled, checkpoints=disposable)


def _sampler(modes: Modes, settings: Settings, method: str, extended: Simulator | None) -> Sampler:
    if settings.sampler == "emcee":
        from emuinfer.inference.sampling.ensemble import EnsembleSampler  # loads emcee

        return EnsembleSampler(modes, settings)
    if method == "emulator":
        return EmulatorSampler(modes)
    if method == "exact":
        return ExactSampler(modes, settings)
    return CorrectedSampler(modes, settings, extended)
