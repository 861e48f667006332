"""The result of a solve: one periodic beat, which can be asked for any quantity at any time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.kernels.probes import AREA, FLOW, PRESSURE, resample
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.pumping import VENTRICLE_WAVEFORMS, VentricleBeat

VOLUME = AREA + 1  # a further column of the trace, if any site is a lumped part
_TRACE_COLUMNS = {"pressure": PRESSURE, "flow": FLOW, "area": AREA, "volume": VOLUME}


@dataclass(frozen=True, eq=False)
class Solution:
    """The solver's record at its sites. After a failure there is none, and `reason` says why."""

    trace: Floats  # (steps, sites, 3), in the middle of each step and in the units of the kernels
    period: float  # s
    physics: Physics
    beats: int = 0  # how many were run to reach the periodic state
    reason: str = ""
    ventricle_beats: Mapping[str, VentricleBeat] = field(default_factory=dict)  # by their names

    @property
    def ventricle_beat(self) -> VentricleBeat | None:
        """The beat of the only ventricle, or of the left one."""
        return self.ventricle_beats.get("ventricle") or self.ventricle_beats.get("left_ventricle")

    def at(self, quantity: str, times: Floats, sites: slice = slice(None)) -> Floats:
        """Return a waveform for each site, in the units of QUANTITIES, or NaN after a failure.

        Args:
            quantity: Pressure, flow, area, diameter, velocity or volume. It may also be one of a
                ventricle's waveforms, which has a single row.
            times: In s. They wrap round the beat.
            sites: Which of the solver's sites are wanted; they must be neighbours in its list.
        """
        if quantity in VENTRICLE_WAVEFORMS:
            return self._heart_waveform(quantity, times)
        if quantity == "diameter":
            return np.sqrt(4 / np.pi * self.at("area", times, sites))
        if quantity == "velocity":
            return self.at("flow", times, sites) / self.at("area", times, sites)
        first, stop, _ = sites.indices(self.trace.shape[1])
        waveforms = np.full((stop - first, times.size), np.nan)
        if not self.reason and _TRACE_COLUMNS[quantity] < self.trace.shape[2]:
            resample(self.trace, self.period, times, first, _TRACE_COLUMNS[quantity], waveforms)
        if quantity == "pressure":
            return (waveforms * self.physics.density + self.physics.reference_pressure) / MMHG
        return waveforms

    def _heart_waveform(self, quantity: str, times: Floats) -> Floats:
        """Return one of the ventricle's waveforms as a single row, or NaN if there is none."""
        waveform = np.full((1, times.size), np.nan)
        if self.ventricle_beat and not self.reason:
            column = VENTRICLE_WAVEFORMS.index(quantity)
            resample(self.ventricle_beat.rows[:, None], self.period, times, 0, column, waveform)
        return waveform


@dataclass(frozen=True, eq=False)
class Beat:
    """The waveforms of one periodic beat. After a failure they are NaN, and `reason` says why.

    Attributes:
        times: In s.
        pressure: In mmHg, with a row for each site and a column for each time.
        flow: In ml/s, likewise.
        area: In cm², likewise. It is NaN for a lumped part.
        volume: In ml, likewise. Only a chamber or a lumped vessel has one.
        reason: Why the solve failed, or "" if it did not.
        beats: How many were run to reach the periodic state.
        time_step: The solver's, in s.
        ventricle_pressure: In mmHg at each time, if there is a heart. Of two it is the left one's.
        ventricle_volume: In ml, likewise.
    """

    times: Floats
    pressure: Floats
    flow: Floats
    area: Floats
    volume: Floats
    reason: str
    beats: int
    time_step: float
    ventricle_pressure: Floats | None = None
    ventricle_volume: Floats | None = None

    @classmethod
    def of(
        cls, solution: Solution, times: Floats, sites: slice = slice(None), has_heart: bool = False
    ) -> "Beat":
        """Sample a solution at some times and some of its sites."""
        return cls(
            times=times,
            pressure=solution.at("pressure", times, sites),
            flow=solution.at("flow", times, sites),
            area=solution.at("area", times, sites),
            volume=solution.at("volume", times, sites),
            reason=solution.reason,
            beats=solution.beats,
            time_step=solution.period / max(len(solution.trace), 1),
            ventricle_pressure=solution.at("ventricle_pressure", times)[0] if has_heart else None,
            ventricle_volume=solution.at("ventricle_volume", times)[0] if has_heart else None,
        )
