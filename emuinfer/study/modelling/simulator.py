"""A model and a study's measurements, as a `Simulator`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.plain_data import digest
from emuinfer.problems.simulator import Outcome, Simulator
from emuinfer.study.modelling.model import Model
from emuinfer.study.observations.measurements import Measurement, Site, SolvedState

if TYPE_CHECKING:
    from emuinfer.haemodynamics.solver import Solver
    from emuinfer.study.modelling.reflex import Reflex

SCHEME_VERSION = 5  # keys the stored runs; raise it with any change beyond the periodic tolerance
_FINER = 3  # times as many cells and steps, which leaves a ninth of a second-order scheme's error


class StudySimulator(Simulator):
    """Every measurement, joined in order, as a function of a model's free parameters.

    One solve of the simulator solves each state that has measurements once. In the dictionaries
    that are keyed by state, None is the listed state.

    Args:
        model: The model in the listed state.
        measurements: Those to predict.
        states: The model as it is in each other state that was measured.
    """

    thread_safe = deterministic = is_smooth = True

    def __init__(
        self,
        model: Model,
        measurements: Sequence[Measurement],
        states: Mapping[str, Model] | None = None,
    ) -> None:
        self.model = model
        self._measurements = measurements
        self._states = dict(states or {})
        self.models: dict[str | None, Model] = {None: model}
        self.models.update(self._states.items())
        self._sites: dict[str | None, list[Site]] = {}  # at which each state's solver reports
        self._first_probes = []  # the index of each measurement's first site among its state's
        for measurement in measurements:
            sites = self._sites.setdefault(measurement.state, [])
            self._first_probes.append(len(sites))
            sites += measurement.sites

        self.inputs = len(model.free)
        self.outputs = sum(measurement.size for measurement in measurements)

    @cached_property
    def fingerprint(self) -> str:  # type: ignore[override]
        """The hash under which its runs are stored. It takes as long as several solves."""
        return self._hash()

    def _hash(self) -> str:
        measurements, states = self._measurements, self._states
        identity = [self.model.identity(), [measurement.identity() for measurement in measurements]]
        if states:
            identity.append([measurement.state for measurement in measurements])
            identity.append([state_model.identity() for state_model in states.values()])
        return digest(SCHEME_VERSION, *identity)

    def solve(self, theta: Floats) -> Outcome:
        """Solve each state and predict the measurements. The first state that fails ends it."""
        solved = {}
        for state, solver in self._solvers.items():
            model = self.models[state]
            values, reason = model.values(theta), ""
            if model.resting:
                values, reason = self._reflexes[state].respond(theta)
            if not reason:
                configuration = model.configure(values)
                solution = solver.solve(configuration)
                reason = solution.reason
            if reason:
                return self.failure(f"{reason} (in state '{state}')" if state else reason)
            solved[state] = SolvedState(
                solution, values, model.flow_model.network, configuration.lengths
            )
        return np.concatenate(self._observe(solved)), ""

    def prepare(self, theta: Floats) -> None:
        """Compile the kernels that a solve at these parameters needs."""
        for state, solver in self._solvers.items():
            model = self.models[state]
            solver.compile(model.configure(model.values(theta)))

    def refined(self) -> "StudySimulator":
        """Return the same simulator on a finer grid."""
        states = {name: _on_finer_grid(model) for name, model in self._states.items()}
        simulator = StudySimulator(_on_finer_grid(self.model), self._measurements, states)
        simulator.slowness = _FINER**2  # in cells and in steps
        return simulator

    def _observe(self, solved: Mapping[str | None, SolvedState]) -> list[Floats]:
        """Predict each measurement from the solution of its state."""
        return [
            measurement.observe(solved[measurement.state], probe)
            for measurement, probe in zip(self._measurements, self._first_probes, strict=True)
        ]

    @cached_property
    def _solvers(self) -> dict[str | None, "Solver"]:
        """A solver for each state. They are made at the first solve, and are not pickled."""
        from emuinfer.haemodynamics.solver import Solver  # loads numba

        return {
            state: Solver(self.models[state].flow_model, sites)
            for state, sites in self._sites.items()
        }

    @cached_property
    def _reflexes(self) -> dict[str | None, "Reflex"]:
        """The same for the reflex of each state that has one."""
        from emuinfer.study.modelling.reflex import Reflex  # loads numba

        return {state: Reflex(model) for state, model in self.models.items() if model.resting}

    def __getstate__(self) -> dict[str, Any]:
        unpickled = ("_solvers", "_reflexes")
        return {name: value for name, value in vars(self).items() if name not in unpickled}


def _on_finer_grid(model: Model) -> Model:
    listed = replace(model.listed, refinement=_FINER * model.listed.refinement)
    return replace(model, listed=listed, resting=model.resting and _on_finer_grid(model.resting))
