"""The solves that one model's inference may make, and all that they have shown."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.plans import default_size, plan
from emuinfer.emulation.process import MANY
from emuinfer.machinery.asking import Asking, Value
from emuinfer.problems.simulator import Runs


@dataclass(frozen=True)
class Effort:
    """How freely each step spends its solves."""

    design: int  # runs over the whole box
    steps: int  # of a climb, each with new differences
    least_gain: float  # in log density, that is worth a step of a climb
    patience: float  # solves after which a climb is given up, if it is still far below the best
    unseen: float  # the chance that one more start finds something new, at which the search stops
    first_batch: int  # runs round a peak
    least_batch: int  # of those that follow
    growth: float  # of such a batch, as a share of the runs before it

    @classmethod
    def ample(cls, size: int) -> "Effort":
        """A solve takes less time than a fit, so batches are large and fits are few."""
        first = int(np.clip(16 * size, 32, 500))
        design, batch = default_size(size), max(24, size)
        return cls(design, _steps(size), 0.01 * size, math.inf, 0.1, first, batch, 0.4)

    @classmethod
    def sparing(cls, size: int) -> "Effort":
        """Solves are counted, and emulators do all that they can."""
        batch = max(8, size)
        first = int(np.clip(size**2, 2 * batch, 3 * batch))
        return cls(2 * size + 8, _steps(size), 0.1 * size, 4 * (size + 1), 0.25, first, batch, 0.5)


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
        self, evaluator: Evaluator, max_solves: int | None = None, training_runs: int | None = None
    ) -> None:
        self.evaluator, self.is_capped = evaluator, max_solves is not None
        size = len(evaluator.problem.space)
        self._cap = evaluator.limit(max_solves)
        self.training_room = training_runs or math.inf
        self.effort = Effort.sparing(size) if self.is_capped else Effort.ample(size)
        self.imported = evaluator.imported()[:MAX_TRAINING_POINTS]
        self._batches, self._seen = [self.imported], set[bytes]()
        self._update: progress.Update = lambda done, total: None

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

    def ask(self, points: Floats, teaches: bool = True) -> Asking[Runs]:
        """Ask for all of the points for the search, or else for none.

        Only runs that it `teaches` are kept for an emulator. Differences, for one, lie too close
        together, and would only upset its fit.
        """
        return self._ask(points, "optimization", teaches)

    def wait(self, asking: Asking[Value]) -> Value:
        """Make the solves that an algorithm asks for, and return its value."""
        return self.evaluator.wait(
            asking, lambda: self._update(self.evaluator.solves.total(), None)
        )

    def keep_first(self, count: int) -> None:
        """Keep the later runs from the emulators. They still count as spent."""
        self._batches = [self.runs[:count]]

    def train(self, points: Floats, description: str = "") -> Runs:
        """Run as many of the points as can be afforded for training, from the first."""
        points = points[: int(min(len(points), self.room, self.training_room))]
        self.training_room -= len(points)
        asking = self._ask(points, "training", True)
        with self.evaluator.showing(description, points) as told:
            runs = self.evaluator.wait(asking, told) if description else self.wait(asking)
        self.evaluator.save()
        return runs

    def design(self, size: int, seed: int) -> Floats:
        """Return the first points of a Sobol sequence. A cap wastes none where they must fail."""
        space = self.evaluator.problem.space
        points = plan("sobol", size, len(space), seed)
        return space.design_points(space.solvable_plan(points) if self.is_capped else points)

    def _ask(self, points: Floats, purpose: str, are_kept: bool) -> Asking[Runs]:
        """They count as spent at once, since others may be asking side by side."""
        keys = map(bytes, self.evaluator.problem.space.from_unit(points))
        new = {key: row for row, key in enumerate(keys) if key not in self._seen}
        if len(new) > self.room:
            raise BudgetSpent
        self._seen.update(new)
        runs = yield from self.evaluator.ask(points, purpose)
        self._batches += [runs[np.array([*new.values()], dtype=int)]] * are_kept
        return runs
