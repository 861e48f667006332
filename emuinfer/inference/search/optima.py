"""The optima that a search has found, told apart in units of the posterior's own width."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.trust_region import Climber
from emuinfer.machinery.asking import Asking, together

RELEVANT = 25.0  # log density below the best, beyond which no width could make an optimum matter
_CONFIRMED = 3  # starts that must reach the best height
_SAME = 2.0  # standard deviations between two ends of one optimum
_SAME_HEIGHT = 0.3  # in log density, between points of one ridge
_CONTRACTION = 0.5
_HINT_STEPS = 10
_STEEPER = 20.0  # times the way between two fits, which one's slopes must not be
_HOPELESS = 0.05  # of the gap to the best; a climb that promises less is given up


@dataclass(eq=False)
class Optimum:
    """Where `starts` climbs have ended."""

    model: LinearModel
    starts: int = 1

    def attracts(self, fit: Fit) -> bool:
        """Tell whether a fit lies within the optimum's width, or is bound to climb to it.

        That is so if the optimum's own tangent tells from the fit's residual where the fit lies,
        as the chord method then contracts. Both the stiff and the loose directions must agree.
        """
        model, region = self.model, self.model.region().leading(fit.point.size)
        pull = model.standardise(fit.residual - model.fit.residual) @ model.jacobian
        landing = fit.point - region.covariance @ pull
        here, there = region.radius(np.array([fit.point, landing]))
        before, after = (np.linalg.norm(each - region.centre) for each in (fit.point, landing))
        contracts = there < _CONTRACTION * here and after < _CONTRACTION * before
        is_lower = model.gain(fit.point, fit.residual) < -0.25 * here**2
        # On a flat crest an optimum's tangent reaches far, even to a narrow feature that is no part
        # of it. The slopes there foretell a change on the way that is far larger than the real one.
        changes = np.array(
            [(fit.point - region.centre) @ fit.slopes, fit.residual - model.fit.residual]
        )
        foretold, real = np.linalg.norm(model.standardise(changes), axis=1)
        return bool((here < _SAME or (contracts and is_lower)) and foretold < _STEEPER * (1 + real))


class Optima:
    """Distinct optima, the highest first. One whose climb ran out of steps is not `settled`."""

    def __init__(self, climber: Climber) -> None:
        self.climber, self.found = climber, list[Optimum]()

    @property
    def best(self) -> LinearModel:
        return self.found[0].model

    @property
    def starts(self) -> int:
        return sum(optimum.starts for optimum in self.found)

    def relevant(self) -> list[Optimum]:
        """Return those that could matter."""
        return [own for own in self.found if own.model.height > self.best.height - RELEVANT]

    def is_confirmed(self) -> bool:
        """Tell whether several starts have settled at the best height."""
        return self.best.fit.settled and self._at_height_of(self.found[0]) >= _CONFIRMED

    def lacking(self) -> int:
        """Return how many more starts would complete the search, if they found nothing new.

        Good and Turing's estimate of what is unseen is the share of starts that stand alone. Only
        optima that could matter count, and all the places on a level ridge count as one.
        """
        if not (self.found and self.best.fit.settled):
            return 1
        alone = sum(self._at_height_of(own) == 1 for own in self.relevant())
        unseen = self.climber.budget.effort.unseen
        least, needed = (math.ceil(count / unseen) - 1 - self.starts for count in (1, alone + 1))
        # A start may also confirm one that stands alone, so only some of those are asked for.
        return max(_CONFIRMED - self._at_height_of(self.found[0]), least, min(needed, alone), 0)

    def climb_all(self, starts: Sequence[Floats | Fit], is_eager: bool = False) -> list[bool]:
        """Climb side by side, and tell whether each start solves."""
        climbs = (self.climb_from(start, len(starts), is_eager) for start in starts)
        return self.climber.budget.wait(together(climbs))

    def climb_from(
        self, start: Floats | Fit, among: int = 1, is_eager: bool = False
    ) -> Asking[bool]:
        """Climb until the place is an optimum, known or hopeless. Tell whether the start solves."""
        climber, budget = replace(self.climber, is_eager=is_eager), self.climber.budget
        fit = start if isinstance(start, Fit) else (yield from climber.start_at(start))
        if fit is None:
            return False
        deadline = budget.spent + among * budget.effort.patience
        end = yield from climber.climb(fit, arrived=partial(self._needs_no_more, deadline))
        model = LinearModel(self.climber.posterior, end)
        if known := self._holder(end):
            known.starts += 1
        else:
            self.found.append(Optimum(model))
            self.found.sort(key=lambda optimum: -optimum.model.height)
        return True

    def try_hint(self, start: Floats) -> Asking[bool]:
        """Climb a little from a hint of a new optimum. Tell whether it led to one that matters.

        A hint is no independent start, so it confirms nothing if it leads to a known one.
        """
        climber, least = self.climber, self.best.height - RELEVANT
        fit = yield from climber.start_at(start)
        if fit is None or LinearModel(climber.posterior, fit).summit() < least:
            return False
        arrived = partial(self._needs_no_more, np.inf)
        end = yield from climber.climb(fit, steps=_HINT_STEPS, arrived=arrived)
        is_high = LinearModel(climber.posterior, end).height > self.best.height - RELEVANT
        return is_high and not self._holder(end) and (yield from self.climb_from(end))

    def is_surpassed_by(self, fit: Fit) -> bool:
        """Tell whether a fit lies well above the best optimum."""
        return LinearModel(self.climber.posterior, fit).height > self.best.height + 1

    def _needs_no_more(self, deadline: float, model: LinearModel) -> bool:
        gap = self.best.height - RELEVANT - model.height if self.found else -np.inf
        if gap > 0 and model.fit.measured and model.summit() - model.height < _HOPELESS * gap:
            return True
        return (gap > 0 and self.climber.budget.spent > deadline) or bool(self._holder(model.fit))

    def _holder(self, fit: Fit) -> Optimum | None:
        settled = (own for own in self.relevant() if own.model.fit.settled)
        return next((own for own in settled if own.attracts(fit)), None)

    def _at_height_of(self, optimum: Optimum) -> int:
        level = (o for o in self.found if abs(o.model.height - optimum.model.height) < _SAME_HEIGHT)
        return sum(own.starts for own in level)
