"""The local stage: train where the posterior is, until fresh runs show the emulator is good."""

from dataclasses import replace

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.emulation.emulator import Emulator
from emuinfer.emulation.whitening import farthest
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.optimize import Climber
from emuinfer.inference.search.profiles import scout
from emuinfer.inference.training.stage import (
    CHECK_INFLATION,
    CHECK_RUNS,
    TOLERANCE,
    LocalStage,
    Trainer,
    is_trusted,
)
from emuinfer.problems.simulator import Runs

_AS_EXPECTED = 1.3  # times the first region's width, within which its own check holds
_RUNS_PER_PARAMETER = 16  # in a batch
_MOST_RUNS = 2200  # beyond them a prediction costs more than the solves that it saves
_MAX_ROUNDS = 12
_PATIENCE = 3  # rounds that have not lowered the error by a fifth
_INFLATION = 2.0  # of a batch's spread over the posterior's
_FAR = 4.0  # times a batch's typical radius; a run beyond it would only stiffen the fit
_START_FALLS = (0.3, 4.0)  # in log density, of the waypoints at which chains may start
_WASTED = 0.15  # share of the checks that may fail before the border is learnt further


class Designer(Trainer):
    """Adds batches of runs where the emulator knows least."""

    @property
    def _batch(self) -> int:
        return max(_RUNS_PER_PARAMETER * self._dimension, 32)

    def train(self, first: Region, budget: float) -> LocalStage | None:
        """Alternate fitting, checking and adding runs; the first batch fills the region `first`.

        The stage with the least error is returned, and none if no emulator could be fitted.
        """
        rng, dimension, region = self._rng, self._dimension, self.mode.region()
        most = min(budget, _MOST_RUNS)
        checks = int(min(CHECK_RUNS, budget / 4))
        training = self._run(first.spread(int(min(self._batch, most - checks)), _INFLATION, rng))
        check = self._run(first.spread(checks, CHECK_INFLATION, rng))
        stages: list[tuple[float, LocalStage]] = []
        for rounds in range(1, _MAX_ROUNDS + 1):
            fitted = training if rounds == 1 else self._nearby(training, region)
            if (stage := self._fit(fitted, region, curved=rounds > 1)) is None:
                break
            region, draws = stage.pilot.region, stage.pilot.draws
            positions = draws[rng.integers(len(draws), size=checks)]  # for their hyperparameters
            if rounds > 1 or not first.covers(draws[:, :dimension], _AS_EXPECTED):
                training, check = training + check, check[:0]
                wide = self._widened(stage, CHECK_INFLATION)
                edges = _outermost(wide, dimension)[: int(min(budget / 8, 2 * dimension))]
                if len(training) + checks + len(edges) <= budget:
                    positions = np.vstack([wide[rng.integers(len(wide), size=checks)], edges])
                    check = self._run(positions)
            error = self._error(stage.surrogate, check, positions, checks)
            accuracy = measure_accuracy(stage.emulator, self._store.problem, check)
            wasted = 1 - check.solved.mean() if len(check) else 0.0
            flaw = max(error / TOLERANCE, wasted / _WASTED)
            # Each batch must save more corrections than it costs, and later ones save fewer.
            enough = flaw <= min(1 + 0.4 * (rounds - 1), 3)
            if rounds == 1 and len(check):
                positions[:, :dimension] = self._store.problem.space.to_unit(check.thetas)
            starts = positions[:checks] if len(check) else draws
            stages.append((flaw, replace(stage, error=error, accuracy=accuracy, starts=starts)))
            size = int(min(self._batch, most - len(training) - len(check) - checks))
            if enough or size < dimension or rounds == _MAX_ROUNDS or _has_stalled(stages):
                break
            training, check = training + check, check[:0]
            if rounds == 1 and budget == np.inf:
                training += self._scout()
                self._latest = None  # a move that was chosen without the tails may not suit them
                continue
            wide = self._widened(stage, _INFLATION)[:, :dimension]
            candidates = wide[rng.choice(len(wide), min(4 * size, len(wide)), replace=False)]
            training += self._run(_least_known(stage.emulator, training, candidates, size))
        if not stages:
            return None
        # Later checks reach further into the tails, so an earlier stage must be much better to win.
        flaws = [flaw * 0.5**index for index, (flaw, _) in enumerate(stages)]
        best = stages[len(flaws) - 1 - int(np.argmin(flaws[::-1]))][1]
        waypoints = self._weighed_waypoints(best) if is_trusted(best) else self._waypoints
        along = [w.position for w in waypoints if _START_FALLS[0] < w.fall < _START_FALLS[1]]
        spread = np.array(along) if len(along) > 1 else best.starts
        return replace(best, runs=training + check, waypoints=waypoints, starts=spread)

    def _scout(self) -> Runs:
        """Find how far the mode reaches, and return runs all along the way."""
        with progress.stage("Following the posterior's tails"):
            self._waypoints = scout(Climber(self._store, self._posterior), self.mode)
        each = max(self._batch // max(len(self._waypoints), 1), 2)
        points = [np.empty((0, self._dimension))]
        for waypoint in self._waypoints:
            points += [
                waypoint.position[None, : self._dimension],
                waypoint.slice.spread(each, _INFLATION, self._rng),
            ]
        return self._run(np.vstack(points))

    def _nearby(self, runs: Runs, region: Region) -> Runs:
        points = self._store.problem.space.to_unit(runs.thetas)
        radii = region.leading(self._dimension).radius(points)
        closest = np.sort(radii[runs.solved])[: self._batch].max()
        if self._waypoints:
            reached = np.array([waypoint.model.fit.point for waypoint in self._waypoints])
            closest = max(closest, 1.5 * region.leading(self._dimension).radius(reached).max())
        nearby = runs[radii <= max(closest, _FAR * _INFLATION * np.sqrt(self._dimension))]
        return nearby[::-1]  # the newest first, since the first points tune the kernel


def first_region(peak: LinearModel, searched: LinearModel) -> Region:
    """Where it will serve, train round the search's own optimum: no mild prior moves that."""
    own, plain = (model.region().leading(peak.fit.point.size) for model in (peak, searched))
    draws = own.spread(256 + 8 * own.centre.size, 1.0, np.random.default_rng(0))
    alike = (
        np.linalg.slogdet(plain.covariance)[1] - np.linalg.slogdet(own.covariance)[1]
        < own.centre.size
    )
    return plain if alike and plain.covers(draws, _AS_EXPECTED) else own


def _outermost(draws: Floats, count: int) -> Floats:
    return draws[np.unique([draws[:, :count].argmin(axis=0), draws[:, :count].argmax(axis=0)])]


def _has_stalled(stages: list[tuple[float, LocalStage]]) -> bool:
    flaws = [flaw for flaw, _ in stages]
    return len(flaws) > _PATIENCE + 1 and min(flaws[-_PATIENCE:]) > 0.8 * min(flaws[1:-_PATIENCE])


def _least_known(emulator: Emulator, runs: Runs, candidates: Floats, count: int) -> Floats:
    """Of some posterior draws, pick those where the predictive variance is largest.

    That variance grows with the distance, in length scales, to the nearest run. Unlike it, the
    distance also counts failed runs and the points picked so far.
    """
    transform = emulator.process.transform.T
    taken = emulator.space.to_unit(runs.thetas) @ transform
    return candidates[farthest(candidates @ transform, taken, count)]
