"""The optima that a search has found, told apart in units of the posterior's own width."""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.optimize import FINE, MAX_STEPS, ROUGH, Climber

RELEVANT = 25.0  # log density below the best, beyond which no width could make an optimum matter
CONFIRMED = 3  # starts that must reach the best optimum, where there are others
_UNSEEN = 0.1  # the estimated chance that one more start finds something new, at which it stops
_SAME = 1.5  # standard deviations between two ends of one optimum
_SAME_HEIGHT = 0.3  # in log density, between points of one plateau
_BARRIER = 2.0  # in log density; a lower pass joins two optima into one mode
_LOOSE = 0.01  # sd in the unit cube from which a direction may be a ridge
_WAYPOINTS = 10


@dataclass(eq=False)
class Optimum:
    """Where `starts` searches have ended."""

    model: LinearModel
    region: Region
    starts: int = 1

    @classmethod
    def at(cls, climber: Climber, fit: Fit) -> "Optimum":
        model = LinearModel(climber.posterior, fit)
        return cls(model, model.region().leading(fit.point.size))

    @property
    def fit(self) -> Fit:
        return self.model.fit

    @property
    def height(self) -> float:
        return self.model.height

    @property
    def is_loose(self) -> bool:
        return bool(self.region.covariance.diagonal().max() > _LOOSE**2)

    def holds(self, point: Floats) -> bool:
        """Tell whether a point lies within the optimum's own width."""
        return bool(self.region.radius(point[None])[0] < _SAME)


class Optima:
    """Distinct optima, the highest first. A climb that ran out of steps is only `unfinished`."""

    def __init__(self, climber: Climber, tolerance: float = FINE) -> None:
        self.climber, self._tolerance = climber, tolerance
        self.found: list[Optimum] = []
        self.unfinished: list[Optimum] = []
        self.starts = 0

    def relevant(self) -> list[Optimum]:
        """Return those that could matter, the highest first, with an unfinished one above all."""
        higher = [o for o in self.unfinished if not self.found or o.height > self.found[0].height]
        optima = sorted(higher, key=lambda optimum: -optimum.height)[:1] + self.found
        return [optimum for optimum in optima if optimum.height > optima[0].height - RELEVANT]

    def are_complete(self) -> bool:
        """Good and Turing's estimate of what is unseen is the share of starts that stand alone."""
        if not self.found or self.relevant()[0] is not self.found[0]:
            return False
        alone = sum(optimum.starts == 1 for optimum in self.found)
        finished = sum(optimum.starts for optimum in self.found)
        return self.found[0].starts >= CONFIRMED and alone + 1 <= _UNSEEN * (finished + 1)

    def search_from(self, start: Floats | Fit, steps: int = MAX_STEPS // 5) -> Optimum | None:
        """Climb roughly, and to the end only if the place could matter and is new."""
        fit = start if isinstance(start, Fit) else self.climber.start_at(start)
        if fit is None:
            return None
        self.starts += 1
        fit = self.climber.climb(fit, ROUGH, steps, arrived=lambda fit: bool(self._holder(fit)))
        end = Optimum.at(self.climber, fit)
        best = max((optimum.height for optimum in (*self.found, *self.unfinished)), default=-np.inf)
        if end.height > best - RELEVANT and not self._holder(fit):
            end = Optimum.at(self.climber, self.climber.climb(fit, self._tolerance, 5 * steps))
        if known := self._holder(end.fit) or self._joined_to(end, best):
            known.starts += 1
            if end.height > known.height + ROUGH and end.fit.settled:
                end = Optimum.at(self.climber, self.climber.climb(end.fit, self._tolerance))
                known.model, known.region = end.model, end.region
                twins = [o for o in self.found if o is not known and known.holds(o.fit.point)]
                known.starts += sum(twin.starts for twin in twins)
                self.found = [optimum for optimum in self.found if optimum not in twins]
            end = known
        else:
            (self.found if end.fit.settled else self.unfinished).append(end)
        self.found.sort(key=lambda optimum: -optimum.height)
        return end

    def note_climb(self, start: Floats, tolerance: float, steps: int) -> Optimum | None:
        """Climb a little way, and keep the end without asking whether it is new."""
        if (fit := self.climber.start_at(start)) is None:
            return None
        self.starts += 1
        end = Optimum.at(self.climber, self.climber.climb(fit, tolerance, steps))
        self.unfinished.append(end)
        return end

    def _holder(self, fit: Fit) -> Optimum | None:
        return next(
            (optimum for optimum in self.relevant_found() if optimum.holds(fit.point)), None
        )

    def relevant_found(self) -> list[Optimum]:
        """Return the settled optima that could matter."""
        return [o for o in self.found if o.height > self.found[0].height - RELEVANT]

    def _joined_to(self, end: Optimum, best: float) -> Optimum | None:
        """Far below the best, one height is one plateau. Near it, a ridge must be walked."""
        if end.height < best - RELEVANT:
            level = (o for o in self.found if abs(o.height - end.height) < _SAME_HEIGHT)
            return next((o for o in level if o.is_loose or o.holds(end.fit.point)), None)
        loose = [o for o in self.relevant_found() if o.is_loose and end.is_loose]
        loose.sort(key=lambda optimum: float(np.linalg.norm(optimum.fit.point - end.fit.point)))
        return next((optimum for optimum in loose[:2] if self._has_pass(end, optimum)), None)

    def _has_pass(self, first: Optimum, second: Optimum) -> bool:
        """Walk from one to the other, keeping to the highest ground across the way."""
        fit, goal = first.fit, second.fit.point
        lowest = min(first.height, second.height) - _BARRIER
        for left in range(_WAYPOINTS, 1, -1):
            way = goal - fit.point
            moved = self.climber.start_at(fit.point + way / left)
            if moved is None:
                return False
            fit = self.climber.climb(moved, 4 * ROUGH, 8, across=way / np.linalg.norm(way))
            if LinearModel(self.climber.posterior, fit).height < lowest:
                return False
        # The walk may have slid along a ridge that passes the goal by.
        return bool(np.linalg.norm(goal - fit.point) < 0.3 * np.linalg.norm(goal - first.fit.point))
