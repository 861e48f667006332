"""A model and a study's measurements, as a `Simulator`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.files import digest
from emuinfer.problems.simulator import Outcome, Simulator
from emuinfer.study.measurements import Measurement
from emuinfer.study.models import Model

if TYPE_CHECKING:
    from emuinfer.haemodynamics.solution import Solution
    from emuinfer.haemodynamics.solver import Solver

SCHEME_VERSION = 4  # raise it with any change to the solver's digits: it keys the stored runs
_FINER = 3  # times, which leaves a ninth of the error


class StudySimulator(Simulator):
    """Every measurement, joined in order, as a function of a model's free parameters."""

    thread_safe = deterministic = True

    def __init__(self, model: Model, measurements: Sequence[Measurement]) -> None:
        self.model, self._measurements = model, measurements
        self._sites = [measurement.site for measurement in measurements]
        self.inputs, self.outputs = len(model.free), sum(each.size for each in measurements)
        measured = [measurement.identity() for measurement in measurements]
        self.fingerprint = digest(SCHEME_VERSION, model.identity(), measured)

    def solve(self, theta: Floats) -> Outcome:
        values = self.model.values(theta)
        solution = self._solver.solve(self.model.configure(values))
        if solution.reason:
            return self.failure(solution.reason)
        return np.concatenate(self._observe(solution, values)), ""

    def prepare(self, theta: Floats) -> None:
        self._solver.compile(self.model.configure(self.model.values(theta)))

    def refined(self) -> "StudySimulator":
        listed = replace(self.model.listed, refinement=_FINER * self.model.listed.refinement)
        return StudySimulator(replace(self.model, listed=listed), self._measurements)

    def _observe(self, solution: "Solution", values: dict[str, float]) -> list[Floats]:
        return [each.observe(solution, k, values) for k, each in enumerate(self._measurements)]

    @cached_property
    def _solver(self) -> "Solver":
        from emuinfer.haemodynamics.solver import Solver  # loads numba

        return Solver(self.model.flow, self._sites)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solver"}
