"""The solves that one model's inference may make, and all that they have shown."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.designs.plans import default_size, plan_for
from emuinfer.designs.store import RunStore
from emuinfer.emulation.process import MANY
from emuinfer.problems.simulator import Runs


@dataclass(frozen=True)
class Effort:
    """How freely each step spends its solves."""

    design: int  # runs over the whole box
    refits: int  # of the global emulator to its own optima, before each climb on the simulator
    steps: int  # of a climb, each with new differences
    least_gain: float  # in log density, that is worth a step of a climb
    patience: float  # solves after which a climb is given up, if it is still far below the best
    unseen: float  # the chance that one more start finds something new, at which the search stops
    first_batch: int  # runs round a peak
    least_batch: int  # of those that follow

    @classmethod
    def ample(cls, size: int) -> "Effort":
        """A solve takes less time than a fit, so batches are large and fits are few."""
        first = int(np.clip(16 * size, 32, 500))
        return cls(
            default_size(size), 0, _steps(size), 0.01 * size, math.inf, 0.1, first, max(24, size)
        )

    @classmethod
    def sparing(cls, size: int) -> "Effort":
        """Solves are counted, and emulators do all that they can."""
        batch = max(8, size)
        return cls(
            2 * size + 8, 6, _steps(size), 0.1 * size, 4 * (size + 1), 0.25, 2 * batch, batch
        )


def _steps(size: int) -> int:
    """Many parameters can bend for ever to a misfit, and each step costs as many solves."""
    return 200 if size <= MANY else 10


class BudgetSpent(Exception):
    """A step needs more solves than are left."""


class Budget:
    """Every run before the chains passes through here, and is kept to train the emulators.

    A cap makes the batches small, but no batch depends on its size. So a larger cap continues the
    same sequence of runs. Stored runs count like new ones, so the store never changes a result.
    """

    def __init__(
        self, store: RunStore, max_solves: int | None = None, training_runs: int | None = None
    ) -> None:
        self.store, self.is_capped, size = store, max_solves is not None, len(store.problem.space)
        self._cap = (max_solves or math.inf) - 1  # one solve tests the grid, or is a repeat
        self.training_room = training_runs or math.inf
        self.effort = Effort.sparing(size) if self.is_capped else Effort.ample(size)
        self.imported = store.imported()[:MAX_TRAINING_POINTS]
        self._batches, self._seen = [self.imported], set[bytes]()
        self._update: progress.Update | None = None

    @property
    def spent(self) -> int:
        return len(self._seen)

    @property
    def room(self) -> float:
        """The solves that may still be made."""
        return self._cap - self.spent

    @property
    def runs(self) -> Runs:
        """All runs so far, the oldest first."""
        columns = zip(*(vars(batch).values() for batch in self._batches), strict=True)
        self._batches = [Runs(*map(np.concatenate, columns))]
        return self._batches[0]

    @contextmanager
    def stage(self, description: str) -> Iterator[None]:
        """Show the solves of a stage as they are made. How many it will need is not known."""
        outer = self._update
        with progress.stage(description) as self._update:
            try:
                yield
            finally:
                self._update = outer

    def solve(self, points: Floats, are_differences: bool = False) -> Runs:
        """Run all of the points for the search, or else none.

        Differences lie too close together to teach an emulator anything, and only upset its fit.
        """
        if len(points) > self.room:
            raise BudgetSpent
        runs = self._run(points, "optimization", None)
        if are_differences:
            self._batches.pop()
        return runs

    def keep_first(self, count: int) -> None:
        """Keep the later runs from the emulators. They still count as spent."""
        self._batches = [self.runs[:count]]

    def train(self, points: Floats, description: str | None = None) -> Runs:
        """Run as many of the points as can be afforded for training, from the first."""
        points = points[: int(min(len(points), self.room, self.training_room))]
        self.training_room -= len(points)
        runs = self._run(points, "training", description)
        self.store.save()
        return runs

    def design(self, size: int, seed: int) -> Floats:
        """Return the first points of a Sobol sequence. A cap wastes none where they must fail."""
        space = self.store.problem.space
        (lower, upper), points = space.support, plan_for(space, "sobol", size, seed)
        return np.where(
            space.led_by_prior | ~np.bool(self.is_capped), points, lower + points * (upper - lower)
        )

    def _run(self, points: Floats, purpose: str, description: str | None) -> Runs:
        runs, new = self.store.run(points, purpose, description), []
        for row, theta in enumerate(runs.thetas):
            new += [row] * (theta.tobytes() not in self._seen)
            self._seen.add(theta.tobytes())
        self._batches.append(runs[np.array(new, dtype=int)])
        if self._update:
            self._update(self.spent, None)
        return runs
