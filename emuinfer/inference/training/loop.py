"""The training loop: cover all the mass with emulators, and improve the worst in turn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.surrogate import emulated_log_density
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.peaks import Peak
from emuinfer.inference.training.modes import MISSED_SHARE, MOST_PEAKS, Modes
from emuinfer.inference.training.rounds import Trainer
from emuinfer.inference.training.stage import Stage

_PATIENCE = 4  # rounds that have not lowered the error by a fifth
_KNOWN = 2.0  # the most error in log-likelihood at a place that an emulator can serve
_SLIGHT = 0.06  # share of a variance, which is the Monte Carlo error of one at an ESS of 500
_FAIR_TRIAL = 100  # runs for each parameter, before which an emulator is not given up


@dataclass(eq=False)
class _Course:
    """The rounds of one peak so far."""

    peak: Peak
    trainer: Trainer
    known: Floats
    rounds: Iterator[Stage]
    stages: list[Stage] = field(default_factory=list)
    is_over: bool = False
    _frozen: Stage | None = None

    @property
    def best(self) -> Stage:
        """Later checks reach further into the tails, so an earlier stage must be better to win."""
        errors = [stage.error * 0.6**age for age, stage in enumerate(self.stages)]
        return self.stages[len(errors) - 1 - int(np.argmin(errors[::-1]))]

    @property
    def frozen(self) -> Stage:
        """The best stage, with its move tuned for the chains."""
        if self._frozen is None or self._frozen.surrogate is not self.best.surrogate:
            self._frozen = self.trainer.frozen(self.best, self.known)
        return self._frozen

    def advance(self) -> None:
        if (stage := next(self.rounds, None)) is None:
            self.is_over = True
            return
        self.stages.append(stage)
        errors, size = [own.error for own in self.stages], self.peak.model.fit.point.size
        stalled = min(errors[-_PATIENCE:]) > 0.8 * min(errors[1:-_PATIENCE], default=np.inf)
        is_futile = bool(self.trainer.budget.evaluator.watch.fault)
        self.is_over = is_futile or (stalled and len(stage.runs) > _FAIR_TRIAL * size)

    def can_spare(self, other: Peak) -> bool:
        """Tell whether a stretch of this mode is too light and too near to change any sd."""
        posterior = other.model.posterior
        draws, place = map(posterior.theta, (self.frozen.pilot.draws, other.model.position))
        effect = other.mass * np.square(place - draws.mean(axis=0)) / draws.var(axis=0)
        return other.mode == self.peak.mode and other.mass < MISSED_SHARE and effect.max() < _SLIGHT

    def reaches(self, other: LinearModel) -> bool:
        """Tell whether another peak is only a place among this one's draws, which it knows."""
        stage, pair = self.frozen, (self.peak.model, other)
        errors = [emulated_log_density(stage.surrogate, own.position) - own.height for own in pair]
        is_known = abs(errors[1] - errors[0]) < _KNOWN or not stage.is_trusted
        return stage.knows_shape and is_known and stage.visits(other)


def train_emulators(
    budget: Budget,
    peaks: list[Peak],
    searched: LinearModel,
    trainer_for: Callable[[LinearModel], Trainer],
    is_enough: Callable[[Stage], bool],
) -> Modes:
    """Return the modes to sample. They have no emulators if one that matters could not be fitted.

    A peak gets an emulator of its own unless that of a weightier peak reaches it.
    """
    courses: list[_Course] = []
    with budget.stage("Training where the posterior lies"):
        for peak in peaks:
            is_served = (own.can_spare(peak) or own.reaches(peak.model) for own in courses)
            if len(courses) == MOST_PEAKS or any(is_served):
                continue
            kin = [own.model.position for own in peaks if own.mode == peak.mode and own is not peak]
            trainer, known = trainer_for(peak.model), np.array([peak.model.position, *kin])
            rounds = trainer.rounds(_guess(peak.model, searched), known)
            course = _Course(peak, trainer, known, rounds)
            while not (course.is_over or (course.stages and course.best.is_trusted)):
                course.advance()
            # A light mode that cannot be emulated would only draw proposals away from the rest.
            is_light = bool(courses) and peak.mass < MISSED_SHARE
            if course.stages and (course.best.is_trusted or not is_light):
                courses.append(course)
            elif not courses or not (is_light or budget.is_capped):
                return Modes.of(peaks[:MOST_PEAKS], [])
        while wanting := [own for own in courses if not (own.is_over or is_enough(own.best))]:
            max(wanting, key=lambda own: own.best.error).advance()
        courses.sort(key=lambda own: -own.peak.mass)
        return Modes.of([own.peak for own in courses], [own.frozen for own in courses])


def _guess(peak: LinearModel, searched: LinearModel) -> Region:
    """Where it will serve, begin round the search's own optimum: no mild prior moves that."""
    own, plain = (model.region().leading(peak.fit.point.size) for model in (peak, searched))
    draws = own.spread(256 + 8 * own.centre.size, 1.0, np.random.default_rng(0))
    growth = np.linalg.slogdet(plain.covariance)[1] - np.linalg.slogdet(own.covariance)[1]
    return plain if growth < own.centre.size and plain.covers(draws, 1.3) else own
