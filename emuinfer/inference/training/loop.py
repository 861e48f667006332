"""The training loop: cover all the mass with local emulators, and improve the worst in turn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.region import Region, moment_sample_size
from emuinfer.inference.proposals.surrogate import emulated_log_density
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.peaks import Peak
from emuinfer.inference.training.local_emulator import LocalEmulator
from emuinfer.inference.training.modes import MAX_PEAKS, NOTABLE_MASS, Modes
from emuinfer.inference.training.rounds import INFLATION, Trainer

_NEGLIGIBLE_VARIANCE_SHARE = 0.06  # the Monte Carlo error of a variance at an ESS of 500

# A judgement too.
_MAX_ERROR_AT_OTHER_PEAK = 2.0  # in log-likelihood, for one emulator to serve both peaks


@dataclass(eq=False)
class _PeakTraining:
    """The training of one peak's emulator, with the outcome of each round so far."""

    peak: Peak
    trainer: Trainer
    places: list[Region]  # the others on the peak's ridge
    rounds: Iterator[LocalEmulator]
    emulators: list[LocalEmulator] = field(default_factory=list)
    is_over: bool = False
    _tuned: LocalEmulator | None = None

    @property
    def best(self) -> LocalEmulator:
        """The emulator with the least error, and of equals the latest.

        Later tests reach further into the tails, so an earlier one must have half the error.
        """
        errors = [local.error / 2**number for number, local in enumerate(self.emulators)]
        return self.emulators[len(errors) - 1 - int(np.argmin(errors[::-1]))]

    def tuned_best(self) -> LocalEmulator:
        """Return the best emulator with its move tuned for the chains, which is done only once."""
        if self._tuned is None or self._tuned.surrogate is not self.best.surrogate:
            self._tuned = self.trainer.tune_for_chains(self.best, self.places)
        return self._tuned

    def train_until_trusted(self) -> None:
        """Run rounds until the chains could rely on the emulator, or until training is over."""
        while not (self.is_over or (self.emulators and self.best.is_trusted)):
            self.run_round()

    def run_round(self) -> None:
        """Run one more round, and note whether training is over."""
        local = next(self.rounds, None)
        if local is None:
            self.is_over = True
            return
        self.emulators.append(local)
        self.is_over = bool(self.trainer.budget.evaluator.repeatability.fault)

    def serves(self, other: Peak) -> bool:
        """Tell whether another peak can do without an emulator of its own, given this one."""
        return self._can_ignore(other) or self._covers(other.model)

    def _can_ignore(self, other: Peak) -> bool:
        """Tell whether a peak is part of this mode, and too light and too near to change any sd."""
        posterior = other.model.posterior
        draws = posterior.theta(self.tuned_best().pilot.draws)
        offset = posterior.theta(other.model.position) - draws.mean(axis=0)
        variance_shares = other.mass * np.square(offset) / draws.var(axis=0)
        is_light = other.mode == self.peak.mode and other.mass < NOTABLE_MASS
        return is_light and variance_shares.max() < _NEGLIGIBLE_VARIANCE_SHARE

    def _covers(self, other: LinearModel) -> bool:
        """Tell whether another peak lies among this emulator's draws, and is predicted by it."""
        local = self.tuned_best()
        error_here, error_there = (
            emulated_log_density(local.surrogate, model.position) - model.log_density
            for model in (self.peak.model, other)
        )
        is_predicted = abs(error_there - error_here) < _MAX_ERROR_AT_OTHER_PEAK
        # An emulator that is poor everywhere is not held to that.
        if local.is_trusted and not is_predicted:
            return False
        return local.is_informative and local.visits(other)


def train_emulators(
    budget: Budget,
    peaks: list[Peak],
    search_optimum: LinearModel,
    trainer_for: Callable[[LinearModel], Trainer],
    is_good_enough: Callable[[LocalEmulator], bool],
) -> Modes:
    """Train an emulator for each peak that the emulator of a heavier peak does not serve.

    Args:
        budget: Pays for the training runs.
        peaks: The places where mass lies, the heaviest first.
        search_optimum: The best optimum of the search, which no mild prior has moved.
        trainer_for: Makes the trainer of a peak.
        is_good_enough: Tells whether an emulator needs no more training.

    Returns:
        The modes to sample. They have no emulators if one that matters could not be fitted.
    """
    trainings: list[_PeakTraining] = []
    with budget.stage("Training where the posterior lies"):
        for peak in peaks:
            if len(trainings) == MAX_PEAKS or any(earlier.serves(peak) for earlier in trainings):
                continue
            training = _begin_training(peak, peaks, search_optimum, trainer_for(peak.model))
            training.train_until_trusted()
            # A light mode that cannot be emulated would only draw proposals away from the rest.
            is_light = bool(trainings) and peak.mass < NOTABLE_MASS
            if training.emulators and (training.best.is_trusted or not is_light):
                trainings.append(training)
            elif not trainings or not (is_light or budget.is_capped):
                return Modes.of(peaks[:MAX_PEAKS], [])
        _improve_worst_in_turn(trainings, is_good_enough)
        trainings.sort(key=lambda training: -training.peak.mass)
        return Modes.of(
            [training.peak for training in trainings],
            [training.tuned_best() for training in trainings],
        )


def train_further(
    local: LocalEmulator,
    points: Floats,
    places: list[Peak],
    trainer: Trainer,
    is_good_enough: Callable[[LocalEmulator], bool],
) -> LocalEmulator:
    """Resume the training of an emulator, from some points where it has proved too low.

    The `places` are the peaks of its mode, its own first.
    """
    regions = [place.model.region() for place in places[1:]]
    rounds = trainer.further_rounds(local, points, regions)
    training = _PeakTraining(places[0], trainer, regions, rounds)
    training.train_until_trusted()
    if not training.emulators:
        return local
    _improve_worst_in_turn([training], is_good_enough)
    return training.tuned_best()


def _begin_training(
    peak: Peak, peaks: list[Peak], search_optimum: LinearModel, trainer: Trainer
) -> _PeakTraining:
    """Set up the training of one of the peaks, without yet making a solve."""
    same_mode = [other for other in peaks if other.mode == peak.mode and other is not peak]
    places = [other.model.region() for other in same_mode]
    rounds = trainer.first_rounds(_first_region(peak.model, search_optimum), places)
    return _PeakTraining(peak, trainer, places, rounds)


def _improve_worst_in_turn(
    trainings: list[_PeakTraining], is_good_enough: Callable[[LocalEmulator], bool]
) -> None:
    """Give the emulator with the largest error another round, until none needs or can have one."""
    while True:
        unfinished = [
            training
            for training in trainings
            if not (training.is_over or is_good_enough(training.best))
        ]
        if not unfinished:
            return
        max(unfinished, key=lambda training: training.best.error).run_round()


def _first_region(peak: LinearModel, search_optimum: LinearModel) -> Region:
    """Choose the region that the first training runs of a peak fill.

    That of the search's optimum is taken if it covers the peak's, and its variance is on average
    under e times as large. No mild prior moves it, so an inference with another reuses the runs.
    """
    count = peak.fit.point.size
    of_peak, of_search = peak.region().leading(count), search_optimum.region().leading(count)
    draws = of_peak.spread(moment_sample_size(count), 1.0, np.random.default_rng(0))
    log_determinant_ratio = (
        np.linalg.slogdet(of_search.covariance)[1] - np.linalg.slogdet(of_peak.covariance)[1]
    )
    if log_determinant_ratio < count and of_search.covers(draws, np.sqrt(INFLATION)):
        return of_search
    return of_peak
