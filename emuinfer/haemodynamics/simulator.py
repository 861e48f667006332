"""The blood-flow model as a `Simulator` of pressure at one site."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.model import PARAMETER_NAMES, FlowModel
from emuinfer.machinery.files import digest
from emuinfer.problems.simulator import Outcome, Simulator

if TYPE_CHECKING:
    from emuinfer.haemodynamics.solver import Solver

SCHEME_VERSION = 2  # raise it with any change to the solver's digits: it keys the stored runs


class PressureSimulator(Simulator):
    """Pressure in mmHg at the given times, as a function of the parameters that are not fixed."""

    thread_safe = True

    def __init__(
        self, model: FlowModel, site: tuple[int, float], times: Floats, fixed: Mapping[str, float]
    ) -> None:
        self._model, self._site, self._times = model, site, times
        self._template = np.array([fixed.get(name, np.nan) for name in PARAMETER_NAMES])
        self._free = np.isnan(self._template)
        self.inputs, self.outputs = int(self._free.sum()), times.size
        self.fingerprint = digest(
            SCHEME_VERSION,
            model.network.vessels,
            model.windkessels,
            model.physics,
            model.refinement,
            model.inflow.times,
            model.inflow.values,
            model.inflow.period,
            site,
            times,
            self._template,
        )

    def complete(self, theta: Floats) -> Floats:
        """Return (f, r1, r2, c, xi), given the free parameters."""
        full = self._template.copy()
        full[self._free] = theta
        return full

    def solve(self, theta: Floats) -> Outcome:
        beat = self._solver.solve(self.complete(theta))
        return beat.pressure[0], beat.reason

    @cached_property
    def _solver(self) -> "Solver":
        from emuinfer.haemodynamics.solver import Solver  # loads numba

        return Solver(self._model, [self._site], self._times)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solver"}
