"""A model and a study's measurements, as a `Simulator`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.files import digest
from emuinfer.problems.simulator import Outcome, Simulator
from emuinfer.study.measurements import Measurement, Solved
from emuinfer.study.models import Model

if TYPE_CHECKING:
    from emuinfer.haemodynamics.solver import Solver

SCHEME_VERSION = 5  # keys the stored runs; raise it with any change beyond the periodic tolerance
_FINER = 3  # times, which leaves a ninth of the error


class StudySimulator(Simulator):
    """Every measurement, joined in order, as a function of a model's free parameters.

    `states` has the model as it is in each state that was measured. Each is solved once.
    """

    thread_safe = deterministic = is_smooth = True

    def __init__(
        self,
        model: Model,
        measurements: Sequence[Measurement],
        states: Mapping[str, Model] | None = None,
    ) -> None:
        self.model, self._measurements, self._states = model, measurements, dict(states or {})
        self._models: dict[str | None, Model] = {None: model}
        self._models.update(self._states.items())
        self._sites: dict[str | None, list[tuple[int, float]]] = {}
        self._probes = []  # of each measurement, among the sites of its state
        for each in measurements:
            self._probes.append(len(sites := self._sites.setdefault(each.state, [])))
            sites += each.sites
        self.inputs, self.outputs = len(model.free), sum(each.size for each in measurements)
        measured = [measurement.identity() for measurement in measurements]
        others = [
            [each.state for each in measurements],
            [own.identity() for own in self._states.values()],
        ]
        self.fingerprint = digest(
            SCHEME_VERSION, model.identity(), measured, *(others if states else ())
        )

    def solve(self, theta: Floats) -> Outcome:
        solved = {}
        for state, solver in self._solvers.items():
            model = self._models[state]
            configuration = model.configure(values := model.values(theta))
            solution = solver.solve(configuration)
            solved[state] = Solved(solution, values, model.flow.network, configuration.lengths)
            if reason := solution.reason:
                return self.failure(reason + f" (in state '{state}')" * bool(state))
        return np.concatenate(self._observe(solved)), ""

    def prepare(self, theta: Floats) -> None:
        for state, solver in self._solvers.items():
            solver.compile(self._models[state].configure(self._models[state].values(theta)))

    def refined(self) -> "StudySimulator":
        def finer(model: Model) -> Model:
            return replace(
                model, listed=replace(model.listed, refinement=_FINER * model.listed.refinement)
            )

        states = {name: finer(model) for name, model in self._states.items()}
        simulator = StudySimulator(finer(self.model), self._measurements, states)
        simulator.slowness = _FINER**2  # in cells and in steps
        return simulator

    def _observe(self, solved: Mapping[str | None, Solved]) -> list[Floats]:
        return [
            each.observe(solved[each.state], probe)
            for each, probe in zip(self._measurements, self._probes, strict=True)
        ]

    @cached_property
    def _solvers(self) -> dict[str | None, "Solver"]:
        from emuinfer.haemodynamics.solver import Solver  # loads numba

        return {state: Solver(self._models[state].flow, own) for state, own in self._sites.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solvers"}
