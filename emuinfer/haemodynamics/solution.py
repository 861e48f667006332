"""One periodic beat, which can be asked for any quantity at any time."""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.kernels.probes import AREA, FLOW, PRESSURE, resample
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.pumping import COLUMNS, Pumping


@dataclass(frozen=True, eq=False)
class Solution:
    """The solver's record at its sites. After a failure there is none, and `reason` says why."""

    trace: Floats  # (steps, sites, 3), in the middle of each step
    period: float
    physics: Physics
    beats: int = 0  # run to reach the periodic state
    reason: str = ""
    pumping: Pumping | None = None  # of a ventricle

    def at(self, quantity: str, times: Floats, sites: slice = slice(None)) -> Floats:
        """Return a row for each site, in the units of QUANTITIES. Times wrap round the beat."""
        if quantity in COLUMNS:
            return self._of_heart(quantity, times)
        if quantity == "diameter":
            return np.sqrt(4 / np.pi * self.at("area", times, sites))
        if quantity == "velocity":
            return self.at("flow", times, sites) / self.at("area", times, sites)
        first, stop, _ = sites.indices(self.trace.shape[1])
        values = np.full((stop - first, times.size), np.nan)
        if not self.reason:
            column = {"pressure": PRESSURE, "flow": FLOW, "area": AREA}[quantity]
            resample(self.trace, self.period, times, first, column, values)
        if quantity == "pressure":
            return (values * self.physics.density + self.physics.reference_pressure) / MMHG
        return values

    def _of_heart(self, quantity: str, times: Floats) -> Floats:
        values = np.full((1, times.size), np.nan)
        if self.pumping and not self.reason:
            column = COLUMNS.index(quantity)
            resample(self.pumping.rows[:, None], self.period, times, 0, column, values)
        return values


@dataclass(frozen=True, eq=False)
class Beat:
    """Waveforms at each site and time. After a failure they are NaN, and `reason` says why."""

    times: Floats  # s
    pressure: Floats  # mmHg
    flow: Floats  # ml/s
    area: Floats  # cm²
    reason: str
    beats: int  # run to reach the periodic state
    time_step: float  # s
    ventricle_pressure: Floats | None = None  # mmHg, at each time, if the inlet is a heart
    ventricle_volume: Floats | None = None  # ml

    @classmethod
    def of(
        cls, solution: Solution, times: Floats, sites: slice = slice(None), has_heart: bool = False
    ) -> "Beat":
        pressure, flow, area = (
            solution.at(name, times, sites) for name in ("pressure", "flow", "area")
        )
        time_step = solution.period / max(len(solution.trace), 1)
        names = ("ventricle_pressure", "ventricle_volume") if has_heart else ()
        of_heart = (solution.at(name, times)[0] for name in names)
        return cls(
            times, pressure, flow, area, solution.reason, solution.beats, time_step, *of_heart
        )
