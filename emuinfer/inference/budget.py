"""The budget of solves for one model's inference, and the record of the runs that it has bought."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.plans import plan
from emuinfer.inference.effort import Effort
from emuinfer.machinery.asking import Asking, Value
from emuinfer.problems.simulator import Runs, Simulator


class BudgetSpent(Exception):
    """A step needs more solves than are left."""


class Budget:
    """The count of all solves outside the chains, whose runs it keeps to train the emulators.

    A cap makes the batches small, but no batch depends on the size of the cap. So a larger cap
    continues the same sequence of runs. Stored runs count like new ones, so the store never changes
    a result.

    Args:
        evaluator: What makes the solves, or finds them in its store.
        max_solves: The cap on solves of any kind, if there is one.
        training_runs: The cap on the runs of designs and training batches, if there is one.

    Attributes:
        coarse: The problem's coarse model, once the search has found it worth using.
    """

    def __init__(
        self, evaluator: Evaluator, max_solves: int | None = None, training_runs: int | None = None
    ) -> None:
        self.evaluator = evaluator
        self.is_capped = max_solves is not None
        self._cap = evaluator.set_cap(max_solves)
        self.training_remaining = math.inf if training_runs is None else training_runs
        self.effort = Effort.of(evaluator.problem, self.is_capped)
        self.coarse: Simulator | None = None
        self.imported = evaluator.imported()[:MAX_TRAINING_POINTS]
        self._batches = [self.imported]
        self._asked_thetas: set[bytes] = set()
        self._show_progress: progress.Update = lambda done, total: None

    @property
    def spent(self) -> int:
        """The number of distinct solves that have been asked for."""
        return len(self._asked_thetas)

    @property
    def remaining(self) -> float:
        """The number of solves that may still be made, which is infinite without a cap."""
        return self._cap - self.spent

    @property
    def runs(self) -> Runs:
        """All the runs that may train an emulator, the oldest first."""
        columns = zip(*(vars(batch).values() for batch in self._batches), strict=True)
        self._batches = [Runs(*map(np.concatenate, columns))]
        return self._batches[0]

    @property
    def source_of_slopes(self) -> Simulator | None:
        """The coarse model, if it may give the Jacobians: it is vetted, or solves are scarce."""
        return self.coarse if self.coarse and (self.coarse.is_vetted or self.is_capped) else None

    @contextmanager
    def stage(self, description: str) -> Iterator[None]:
        """Show the solves of a stage as they are made. How many it will need is not known."""
        outer_display = self._show_progress
        with progress.stage(description) as self._show_progress:
            try:
                yield
            finally:
                self._show_progress = outer_display

    def ask(
        self, points: Floats, for_training: bool = True, purpose: str = "optimization"
    ) -> Asking[Runs]:
        """Ask for solves at all of the points, or raise BudgetSpent and make none.

        Only runs that are `for_training` are kept for the emulators. Finite differences, for
        example, lie too close together, and would only upset a fit.
        """
        return self._ask(points, purpose, for_training)

    def wait(self, asking: Asking[Value]) -> Value:
        """Make the solves that an algorithm asks for, and return its value."""
        return self.evaluator.wait(
            asking, lambda: self._show_progress(self.evaluator.solves.total(), None)
        )

    @contextmanager
    def limited_to(self, solves: float) -> Iterator[None]:
        """Let a stage spend at most so many solves, as if under a cap."""
        cap = self._cap
        self._cap = min(cap, self.spent + solves)
        try:
            yield
        finally:
            self._cap = cap

    def charge(self, solves: int) -> None:
        """Take off what the cap leaves some solves that were made elsewhere, such as by chains."""
        self._cap -= solves

    def forget_runs_after(self, count: int) -> None:
        """Keep all but the first `count` runs from the emulators. They still count as spent."""
        self._batches = [self.runs[:count]]

    def train(self, points: Floats, description: str = "") -> Runs:
        """Solve as many of the points as can be afforded for training, from the first.

        With a `description`, the batch has a progress line of its own.
        """
        affordable = int(min(len(points), self.remaining, self.training_remaining))
        points = points[:affordable]
        self.training_remaining -= len(points)
        asking = self._ask(points, "training", for_training=True)
        with self.evaluator.batch_progress(description, points) as on_solve:
            runs = self.evaluator.wait(asking, on_solve) if description else self.wait(asking)
        self.evaluator.save()
        return runs

    def design(self, size: int, seed: int) -> Floats:
        """Return the first points of a Sobol sequence. Under a cap, avoid those that must fail."""
        space = self.evaluator.problem.space
        points = plan("sobol", size, len(space), seed)
        if self.is_capped:
            points = space.solvable_plan(points)
        return space.design_points(points)

    def _ask(self, points: Floats, purpose: str, for_training: bool) -> Asking[Runs]:
        """Charge the new points to the budget, and ask the evaluator for all of them.

        They count as spent before they are solved, since others may be asking side by side.
        """
        keys = map(bytes, self.evaluator.problem.space.from_unit(points))
        new_rows = {key: row for row, key in enumerate(keys) if key not in self._asked_thetas}
        if len(new_rows) > self.remaining:
            raise BudgetSpent
        self._asked_thetas.update(new_rows)
        runs = yield from self.evaluator.ask(points, purpose)
        if for_training:
            self._batches.append(runs[np.array(list(new_rows.values()), dtype=int)])
        return runs
