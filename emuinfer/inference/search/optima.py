"""The optima that a search has found, told apart in units of the posterior's own width."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.trust_region import LocalOptimiser
from emuinfer.machinery.asking import Asking, together

# These are judgements. Stricter ones miss fewer optima, and cost more solves.

# In log density:
RELEVANT_GAP = 25.0  # below the best, beyond which no width could make an optimum matter
NOTABLE_GAP = 1  # by which one fit is clearly better than another
_SAME_LEVEL = 0.3  # between two places on one level ridge

_CONFIRMING_STARTS = 3  # that must reach the best log density

# Whether a fit belongs to a known optimum.
_SAME_OPTIMUM_SDS = 2.0
_CONTRACTION = 0.5  # of its distance, in one step of the chord method
_MIN_FALL = 0.25  # in log density for each squared sd, which is half of a normal distribution's
_MAX_SLOPE_EXCESS = 20.0  # of the change that its slopes predict on the way, over the real one


@dataclass(eq=False)
class Optimum:
    """The place where a number of `starts` have ended."""

    model: LinearModel
    starts: int = 1

    def attracts(self, fit: Fit) -> bool:
        """Tell whether a fit lies within the optimum's width, or is bound to converge to it.

        That is so if the optimum's own tangent tells from the fit's residual where the fit lies,
        as the chord method then contracts. Both the stiff and the loose directions must agree.
        """
        model = self.model
        region = model.region().leading(fit.point.size)
        residual_change = fit.residual - model.fit.residual
        chord_step = region.covariance @ (model.standardise(residual_change) @ model.jacobian)
        landing = fit.point - chord_step
        sds_before, sds_after = region.radius(np.array([fit.point, landing]))
        distance_before = np.linalg.norm(fit.point - region.centre)
        distance_after = np.linalg.norm(landing - region.centre)
        contracts = (
            sds_after < _CONTRACTION * sds_before
            and distance_after < _CONTRACTION * distance_before
        )
        is_lower = model.actual_gain(fit.point, fit.residual) < -_MIN_FALL * sds_before**2
        is_near = sds_before < _SAME_OPTIMUM_SDS or (contracts and is_lower)

        # On a flat crest an optimum's tangent reaches far, even to a narrow feature that is no part
        # of it. The slopes there predict a change on the way that is far larger than the real one.
        changes = np.array([(fit.point - region.centre) @ fit.jacobian, residual_change])
        predicted, real = np.linalg.norm(model.standardise(changes), axis=1)
        return bool(is_near and predicted < _MAX_SLOPE_EXCESS * (1 + real))


class Optima:
    """The distinct optima so far, the highest first, and the optimisations that add to them.

    One whose optimisation ran out of steps is listed too, with a fit that is not converged.
    """

    def __init__(self, optimiser: LocalOptimiser) -> None:
        self.optimiser = optimiser
        self.ranked: list[Optimum] = []

    @property
    def best(self) -> LinearModel:
        """The model at the highest optimum."""
        return self.ranked[0].model

    @property
    def starts(self) -> int:
        """The number of local optimisations so far."""
        return sum(optimum.starts for optimum in self.ranked)

    def relevant(self) -> list[Optimum]:
        """Return the optima that are high enough to matter."""
        return [
            optimum for optimum in self.ranked if optimum.model.log_density > self._relevant_level
        ]

    def is_confirmed(self) -> bool:
        """Tell whether several starts have converged at the best log density."""
        return (
            self.best.fit.converged and self._starts_at_level(self.ranked[0]) >= _CONFIRMING_STARTS
        )

    def starts_needed(self) -> int:
        """Return how many more starts would complete the search, if they found nothing new.

        Good and Turing's estimate of what is unseen is the share of starts that are singletons,
        having ended where no other did. Only optima that could matter count, and all the places on
        a level ridge count as one. With one more of each, (singletons + 1) / (starts + 1) must fall
        to the budget's `unseen_probability`.
        """
        if not (self.ranked and self.best.fit.converged):
            return 1
        probability = self.optimiser.budget.effort.unseen_probability
        singletons = sum(self._starts_at_level(optimum) == 1 for optimum in self.relevant())
        with_no_singleton = math.ceil(1 / probability) - 1 - self.starts
        with_singletons = math.ceil((singletons + 1) / probability) - 1 - self.starts
        to_confirm = _CONFIRMING_STARTS - self._starts_at_level(self.ranked[0])
        # A start may also confirm a singleton, so only as many are asked for as there are of those.
        return max(to_confirm, with_no_singleton, min(with_singletons, singletons), 0)

    def optimise_all(
        self, starts: Sequence[Floats | Fit], is_speculative: bool = False
    ) -> list[bool]:
        """Optimise from several starts side by side, and tell whether each start solves."""
        searches = (self.optimise_from(start, len(starts), is_speculative) for start in starts)
        return self.optimiser.budget.wait(together(searches))

    def optimise_from(
        self, start: Floats | Fit, concurrent: int = 1, is_speculative: bool = False
    ) -> Asking[bool]:
        """Optimise from one start, and record where that ends. Tell whether the start solves.

        Args:
            start: A point, or a fit whose solves have been made.
            concurrent: How many optimisations are spending the budget side by side.
            is_speculative: As for `LocalOptimiser`.
        """
        optimiser = replace(self.optimiser, is_speculative=is_speculative)
        budget = optimiser.budget
        fit = start if isinstance(start, Fit) else (yield from optimiser.start_at(start))
        if fit is None:
            return False
        max_spent = budget.spent + concurrent * budget.effort.solves_per_start
        fit = yield from optimiser.maximise(fit, should_stop=partial(self._can_stop, max_spent))
        model = LinearModel(optimiser.posterior, fit)
        known = self._attractor_of(fit)
        if known:
            known.starts += 1
        else:
            self.add([Optimum(model)])
        return True

    def add(self, optima: list[Optimum]) -> None:
        """Put some optima in their places in the ranking."""
        self.ranked = sorted(self.ranked + optima, key=lambda optimum: -optimum.model.log_density)

    def probe_from(self, start: Floats) -> Asking[bool]:
        """Optimise from a sign of a new optimum. Tell whether it led to one that matters.

        Such a start is not independent, so it confirms nothing if it leads to a known optimum.
        """
        optimiser, level = self.optimiser, self._relevant_level
        fit = yield from optimiser.start_at(start)
        if fit is None or LinearModel(optimiser.posterior, fit).predicted_maximum() < level:
            return False
        fit = yield from optimiser.maximise(fit, should_stop=partial(self._can_stop, np.inf))
        is_relevant = LinearModel(optimiser.posterior, fit).log_density > self._relevant_level
        if not is_relevant or self._attractor_of(fit):
            return False
        return (yield from self.optimise_from(fit))

    def is_surpassed_by(self, fit: Fit) -> bool:
        """Tell whether a fit lies well above the best optimum."""
        return (
            LinearModel(self.optimiser.posterior, fit).log_density
            > self.best.log_density + NOTABLE_GAP
        )

    @property
    def _relevant_level(self) -> float:
        return self.best.log_density - RELEVANT_GAP

    def _can_stop(self, max_spent: float, model: LinearModel) -> bool:
        """Tell whether an optimisation is bound for a known optimum, or is not worth finishing.

        It is not if it is still too low to matter once the budget has spent `max_spent`.
        """
        is_too_low = bool(self.ranked) and model.log_density < self._relevant_level
        if is_too_low and self.optimiser.budget.spent > max_spent:
            return True
        return self._attractor_of(model.fit) is not None

    def _attractor_of(self, fit: Fit) -> Optimum | None:
        """Return the highest relevant, converged optimum that attracts a fit, if any does."""
        for optimum in self.relevant():
            if optimum.model.fit.converged and optimum.attracts(fit):
                return optimum
        return None

    def _starts_at_level(self, optimum: Optimum) -> int:
        """Count the starts that have ended at about the log density of an optimum."""
        return sum(
            other.starts
            for other in self.ranked
            if abs(other.model.log_density - optimum.model.log_density) < _SAME_LEVEL
        )
