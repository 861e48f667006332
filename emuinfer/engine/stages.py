"""The stages from a problem to its emulators: `search`, `locate` and `train`.

Each stage takes the value that the one before returned, and returns one with more in it. The last
of the four, `draw`, is in chains.py.
docs/method.md describes what they do.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from emuinfer.core import progress
from emuinfer.core.errors import InputError
from emuinfer.designs.evaluator import Evaluator
from emuinfer.emulation.coarse import standing_alone
from emuinfer.emulation.emulator import Emulator
from emuinfer.engine.choices import (
    choose_noises,
    is_trained_enough,
    require_workable,
    solves_to_correct,
    user_starts,
)
from emuinfer.engine.further_starts import finds_another_optimum
from emuinfer.engine.search import find_optima
from emuinfer.inference.budget import Budget, BudgetSpent
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.multistart import Search
from emuinfer.inference.search.optima import Optima
from emuinfer.inference.search.peaks import Peak, posterior_peaks, weigh_peaks
from emuinfer.inference.search.population import (
    fits_of_components,
    solves_for_optima,
    with_population,
)
from emuinfer.inference.search.profiles import ridge_profiles
from emuinfer.inference.search.trust_region import LocalOptimiser
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.local_emulator import LocalEmulator
from emuinfer.inference.training.loop import train_emulators
from emuinfer.inference.training.modes import MAX_PEAKS, NOTABLE_MASS, Modes
from emuinfer.inference.training.rounds import Trainer
from emuinfer.machinery.asking import together
from emuinfer.problems.noise.joint import Noise
from emuinfer.problems.problem import Problem

_COPIED_RUNS_PER_PARAMETER = 25  # with two more than there are; enough for a quadratic trend
_MAX_RELOCATIONS = 10  # only a guard against an endless loop, since each finds a better optimum
# The least mass of a peak that is sampled. Laplace's estimate is rough, so this is well below the
# least that matters.
_MIN_SAMPLED_MASS = 0.1 * NOTABLE_MASS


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

    noises: list[str]  # the name of each signal's model of the noise
    posterior: Posterior
    shared_noise: Noise  # with the same priors for all the models that are compared
    peaks: list[Peak]  # the heaviest first
    is_profiled: bool  # whether the budget let every ridge be profiled to its end
    relocate: Callable[[Search], "Located"]  # repeats this stage after a search has gone further

    @property
    def proposes_by_mixture(self) -> bool:
        """Whether the chains do without emulators, since the search's own mixture serves as well.

        So it does for a bare log-likelihood, which is far harder to emulate than a model's outputs.
        """
        is_corrected = self.settings.method == "corrected" and not self.budget.is_capped
        return is_corrected and self.problem.is_bare

    def trainer_for(self, peak: LinearModel) -> Trainer:
        """Return the trainer of a peak's emulator."""
        rng = np.random.default_rng(self.design_seed)
        return Trainer(self.budget, peak, self.settings, self.kernel, rng)

    def places_to_sample(self, modes: Collection[int] | None = None) -> list[Peak]:
        """Return the peaks that have mass enough to be sampled, of some modes or of all."""
        peaks = [peak for peak in self.peaks if modes is None or peak.mode in modes]
        return [peak for peak in peaks if peak.mass > _MIN_SAMPLED_MASS]


@dataclass(frozen=True, eq=False)
class Trained(Located):
    """The peaks that are sampled, with emulators if those are wanted and could be fitted."""

    modes: Modes

    @property
    def main_emulator(self) -> LocalEmulator:
        """The local emulator of the heaviest peak."""
        self.require_emulator()
        return self.modes.emulators[0]

    def storable_emulator(self) -> Emulator:
        """Return the main emulator or, if that needs a coarse model, a copy that does not."""
        local, count = self.main_emulator, len(self.problem.space)
        points = np.unique(
            local.dispersed_draws[: _COPIED_RUNS_PER_PARAMETER * (count + 2), :count], axis=0
        )
        return standing_alone(local.emulator, self.problem, points)

    def require_emulator(self) -> None:
        """Raise an InputError if no emulator could be fitted."""
        if not self.modes.emulators:
            raise InputError(
                "No emulator could be fitted round the best fit, where too few runs succeed or "
                "their outputs are wild. Narrow the bounds, or use infer with its default method "
                "and without --max-solves."
            )


def search(
    evaluator: Evaluator,
    settings: Settings,
    kernel: str | None = None,
    design_seed: int | None = None,
) -> Searched:
    """Run the global design, and find the optima.

    Args:
        evaluator: Holds the problem, and makes its solves.
        settings: The user's choices.
        kernel: The kernel of the emulators, if it is not to be the default.
        design_seed: The seed of the design and of training. By default it ignores the user's seed,
            so that another seed reuses the runs. But under a cap the result rests on the design,
            and another seed must be an independent check.
    """
    problem = evaluator.problem
    budget = Budget(evaluator, settings.max_solves, settings.training_runs)
    if design_seed is None:
        design_seed = settings.seed if budget.is_capped else 0
    require_workable(problem, settings)
    starts = user_starts(problem.space, settings.start)
    evaluator.has_start = len(starts) > 0
    outcome = find_optima(budget, settings, starts, kernel, design_seed)
    return Searched(budget, settings, kernel, design_seed, outcome)


def locate(
    searched: Searched, peers: Sequence[Searched] = (), checked: Searched | None = None
) -> Located:
    """Choose the noise, optimise the posterior itself, and profile its ridges.

    If a profile leads above the search's best optimum, all this is repeated from there.

    Args:
        searched: The outcome of the search.
        peers: The searches of all the models that will be compared, which share a model of the
            noise.
        checked: The search of another inference, if this one is its reference. This then has that
            one's noise, and a population that is tempered from the prior adds places that owe
            nothing to any other search.
    """
    optima = searched.search.optima
    tempered: list[Fit] = []
    if checked and not searched.search.population:
        tempered = fits_of_components(with_population(searched.search, searched.design_seed))
    with searched.budget.stage("Profiling the ridges"):
        for _ in range(_MAX_RELOCATIONS):
            best_before = optima.best
            located = _locate_once(searched, peers, checked)
            if optima.best is best_before or searched.evaluator.repeatability.fault:
                break
    searched.evaluator.save()
    return _with_further_places(located, tempered) if tempered else located


def locate_together(searches: Mapping[str, Searched]) -> dict[str, Located]:
    """Locate the mass of each model that will be compared, under one model of the noise.

    That rests on every model's best fit. So if locating one improves its fit, those before it are
    located again. The models with most parameters go first, since their fits improve most often.
    """
    peers = list(searches.values())
    largest_first = sorted(searches, key=lambda name: -len(searches[name].problem.space))
    located: dict[str, Located] = {}
    relocations = 0
    while waiting := [name for name in largest_first if name not in located]:
        searched = searches[waiting[0]]
        best_before = searched.search.best
        with progress.naming(waiting[0], searches):
            latest = locate(searched, peers)
        if searched.search.best is not best_before and relocations < _MAX_RELOCATIONS:
            located, relocations = {}, relocations + 1
        located[waiting[0]] = latest
    return {name: located[name] for name in searches}


def _with_further_places(located: Located, fits: list[Fit]) -> Located:
    """Add those fits to the peaks that lie beyond all of them, each to the mode that is nearest."""
    places = [(peak.model, peak.mode) for peak in located.peaks]
    regions = [peak.model.region() for peak in located.peaks]
    for fit in fits:
        model = LinearModel(located.posterior, fit)
        position = model.position[None]
        if not any(region.is_visited_by(position) for region in regions):
            nearest = np.argmin([region.radius(position) for region in regions])
            places.append((model, located.peaks[nearest].mode))
    return replace(located, peaks=weigh_peaks(places))


def _locate_once(
    searched: Searched, peers: Sequence[Searched], checked: Searched | None
) -> Located:
    """Locate the mass from the search's present optima, to which this may add a better one."""
    problem, optima = searched.problem, searched.search.optima
    leader = searched if checked is None else checked
    best_fits = [member.search.best for member in (leader, *peers)]
    noises = choose_noises(searched.settings, best_fits)
    residual, *peer_residuals = (model.fit.residual for model in best_fits)
    posterior = Posterior(problem, Noise(problem, noises, residual, peer_residuals))
    shared_noise = posterior.noise
    if len(peers) > 1:
        shared_noise = Noise(problem, noises, residual, peer_residuals, True)

    optimiser = LocalOptimiser(searched.budget, posterior)
    with searched.budget.limited_to(solves_for_optima(searched.search)):
        peaks = posterior_peaks(optimiser, optima, searched.search.design)
    is_profiled = True  # a population has followed any ridge already
    if not searched.search.population:
        peaks, is_profiled = _profile_ridges(optimiser, peaks, optima)
    return Located(
        **vars(searched),
        noises=noises,
        posterior=posterior,
        shared_noise=shared_noise,
        peaks=peaks,
        is_profiled=is_profiled,
        relocate=lambda further: locate(replace(searched, search=further), peers, checked),
    )


def _profile_ridges(
    optimiser: LocalOptimiser, peaks: list[Peak], optima: Optima
) -> tuple[list[Peak], bool]:
    """Add the places along the heavy peaks' profiles, and tell whether all profiles were finished.

    They stop at a place that lies above the best of the search's `optima`. A local optimisation
    from there then adds to those.
    """
    places = [(peak.model, peak.mode) for peak in peaks]
    better_fits: list[Fit] = []

    def record(mode: int, place: LinearModel) -> bool:
        places.append((place, mode))
        if optima.is_surpassed_by(place.fit):
            better_fits.append(place.fit)
        return not better_fits

    profiles = chain.from_iterable(
        ridge_profiles(optimiser, peak.model, partial(record, peak.mode))
        for peak in peaks[:MAX_PEAKS]
        if peak.mass > NOTABLE_MASS
    )
    is_finished = False
    with suppress(BudgetSpent):
        optimiser.budget.wait(together(profiles))
        is_finished = not better_fits
        optima.optimise_all(better_fits[:1])
    return weigh_peaks(places), is_finished


def train(located: Located, only_if_useful: bool = False) -> Trained:
    """Fit emulators wherever there is mass, until they are good enough or the budget is spent.

    What a cap has then left goes to the search. If that finds mass elsewhere, all begins again.
    With `only_if_useful`, no emulator is fitted unless the chains would use it.
    """
    if only_if_useful and located.proposes_by_mixture:
        return Trained(**vars(located), modes=Modes.of(located.places_to_sample()[:MAX_PEAKS], []))
    trained = Trained(**vars(located), modes=_train_modes(located))
    budget, emulators = located.budget, trained.modes.emulators
    is_trusted = bool(emulators) and all(local.is_trusted for local in emulators)
    if budget.coarse and not (is_trusted or budget.is_capped):
        return train(_without_coarse_model(located))
    reserved_solves = solves_to_correct(budget, located.settings, emulators)
    if not finds_another_optimum(located.search, budget, reserved_solves):
        return trained
    is_thorough = located.search.optima.starts_needed() == 0
    relocated = located.relocate(replace(located.search, is_thorough=is_thorough))
    heavy_peaks = [peak for peak in relocated.peaks if peak.mass > NOTABLE_MASS]
    if all(any(local.visits(peak.model) for local in emulators) for peak in heavy_peaks):
        return trained
    return train(relocated)


def _without_coarse_model(located: Located) -> Located:
    """Give up a coarse model that is no help round the posterior, and search again without it."""
    budget, settings = located.budget, located.settings
    budget.evaluator.drop_coarse_model()
    budget.coarse = None
    starts = user_starts(located.problem.space, settings.start)
    return located.relocate(
        find_optima(budget, settings, starts, located.kernel, located.design_seed)
    )


def _train_modes(located: Located) -> Modes:
    """Choose the peaks to sample, and train their emulators unless the method is exact."""
    budget, settings = located.budget, located.settings
    peaks = located.places_to_sample()
    if settings.method == "exact":
        return Modes.of(peaks[:MAX_PEAKS], [])
    is_good_enough = partial(is_trained_enough, budget, settings)
    return train_emulators(budget, peaks, located.search.best, located.trainer_for, is_good_enough)
