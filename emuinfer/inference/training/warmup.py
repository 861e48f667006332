"""Training in many dimensions, on the solves of a warm-up.

There a design that is only a little too wide misses the posterior altogether. Chains that are
corrected by the simulator do not, and they linger where the emulator is too low.
"""

from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.move import wary_move
from emuinfer.inference.proposals.surrogate import widened
from emuinfer.inference.training.stage import CHECK_RUNS, TOLERANCE, LocalStage, Trainer
from emuinfer.problems.simulator import Runs

_WALKERS = 32
_RUNS_PER_PARAMETER, _FIRST_RUNS = 12, 500  # for the first emulator, and the most
_GROWTH = 1.2  # of the runs in a round, as a share of all before it
_MOST_RUNS = 3600  # beyond them training costs more solves than it saves
_CHECK_STEPS = 4


@dataclass(eq=False)
class _Walkers:
    positions: Floats
    heights: Floats  # exact log densities


class WarmUp(Trainer):
    """Walkers step together, so that each step's solves are one batch."""

    usual_kernel = "matern52"  # a smoother one swings wildly between the sparse runs of a tail

    def train(self, first: Region, budget: float) -> LocalStage | None:
        most = int(min(budget, _MOST_RUNS))
        count = max(min(_WALKERS, most // 16), 1)
        size = min(
            _RUNS_PER_PARAMETER * self._dimension, _FIRST_RUNS, most - min(CHECK_RUNS, most // 4)
        )
        design = runs = self._run(first.spread(size, 1.0, self._rng))
        stage, walkers = self._fit(runs, self.mode.region(), curved=False), None
        while stage:
            draws = stage.pilot.draws
            positions = draws[
                self._rng.choice(
                    len(draws), min(_CHECK_STEPS * count, most - len(runs)), replace=False
                )
            ]
            runs += (check := self._run(positions))
            walkers = walkers or self._start(positions, check, count)
            stage = replace(
                stage,
                runs=runs,
                error=self._error(stage.surrogate, check, positions, len(check)),
                accuracy=measure_accuracy(stage.emulator, self._store.problem, check),
                starts=walkers.positions,
            )
            room = most - len(runs) - _CHECK_STEPS * count
            steps = int(min(_GROWTH * len(runs), room)) // count
            if stage.error <= TOLERANCE or steps * count < 0.1 * len(runs):
                break
            with progress.stage("Learning from the warm-up") as update:
                for step in range(steps):
                    runs += self._step(stage, walkers)
                    update(step + 1, steps)
            # The design was only a guess, and is dropped once the walkers have done better.
            useful = runs[len(design) * (len(runs) > 3 * len(design)) :]
            shuffled = useful[self._rng.permutation(len(useful))]
            if not (better := self._fit(shuffled, stage.pilot.region, curved=False)):
                break
            stage = better
        return stage

    def _start(self, positions: Floats, runs: Runs, count: int) -> _Walkers:
        heights = self._heights(positions, runs)
        best = np.argsort(-heights)[:count]
        return _Walkers(positions[best], heights[best])

    def _step(self, stage: LocalStage, walkers: _Walkers) -> Runs:
        proposals = []
        for position in walkers.positions:
            reach, inflation = wary_move(self._posterior.dimension, self._rng)
            surrogate = widened(stage.surrogate, inflation, self.mode.height)
            proposals.append(
                stage.pilot.move.propose(surrogate, position, self._rng, Tally(), reach)
            )
        candidates, emulated_gains = map(np.array, zip(*proposals, strict=True))
        moved = np.flatnonzero(np.any(candidates != walkers.positions, axis=1))
        runs = self._store.run(candidates[moved, : self._dimension], "training")
        heights = self._heights(candidates[moved], runs)
        with np.errstate(invalid="ignore"):
            odds = heights - walkers.heights[moved] - emulated_gains[moved]
        taken = -self._rng.standard_exponential(moved.size) < odds
        walkers.positions[moved[taken]] = candidates[moved[taken]]
        walkers.heights[moved[taken]] = heights[taken]
        return runs

    def _heights(self, positions: Floats, runs: Runs) -> Floats:
        residuals = map(self._posterior.residual, runs.outputs)
        return np.fromiter(map(self._posterior.log_density, positions, residuals), float)
