"""An emulator behind the interface of a simulator, so that the engine can work on it."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.emulator import Emulator
from emuinfer.problems.simulator import Outcome, Runs, Simulator

_EXPECTED_FAILURE = "the runs of the table fail round there"


class EmulatorAsSimulator(Simulator):
    """A simulator whose outputs are the predictions of a waveform emulator.

    Args:
        emulator: That emulator.
        may_fail: Whether a solve fails where the emulator expects the simulator to.
    """

    deterministic = True

    def __init__(self, emulator: Emulator, may_fail: bool = False) -> None:
        self._emulator = emulator
        self._may_fail = may_fail and emulator.feasibility.coefficients.size > 0
        self.inputs = len(emulator.space)
        self.outputs = emulator.mean.size

    def solve(self, theta: Floats) -> Outcome:
        runs = self.runs_at(self._emulator.space.to_unit(theta[None]))
        return runs.outputs[0], str(runs.reasons[0])

    def runs_at(self, points: Floats) -> Runs:
        """Return the runs at many points of the unit cube at once."""
        points = self._emulator.space.as_solved(points)
        outputs = self._emulator.predict_unit(points)
        fails = np.zeros(len(points), dtype=bool)
        if self._may_fail:
            fails = self._emulator.feasibility.margin(points) <= 0
            outputs[fails] = np.nan
        reasons = np.where(fails, _EXPECTED_FAILURE, "")
        return Runs(self._emulator.space.from_unit(points), outputs, reasons)
