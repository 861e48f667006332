"""Pulse wave analysis of the pressure and the flow that leave the heart.

The pressure P is split into a forward and a backward wave as by Westerhof et al. (1972), Cardiovasc
Res 6:648. With the flow Q and the artery's characteristic impedance Z = ρc/A,

    forward = (ΔP + Z ΔQ)/2,    backward = (ΔP − Z ΔQ)/2,

where Δ is the change since the ejection began.

The first shoulder of the pressure is taken at the peak of the flow, as Kelly et al. (1989),
Circulation 80:1652, found it. Unlike an inflection, that exists in every wave.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.study.observations.timings import EjectionTimes, ejection_times

_POINTS = 64  # in a part of the beat, for its mean or its peak


@dataclass(frozen=True, eq=False)
class CentralBeat:
    """One beat where the artery leaves the heart, at even times.

    Attributes:
        pressure: In mmHg.
        flow: In ml/s.
        impedance: The artery's characteristic one, in mmHg s/ml.
    """

    pressure: Floats
    flow: Floats
    impedance: float

    @cached_property
    def ejection(self) -> EjectionTimes:
        return ejection_times(self.flow)

    def waves(self, advance: float = 0.0) -> dict[str, Floats]:
        """Return the beat and its two waves by their names, earlier by some share of the beat."""
        pressure_rise = self.pressure - _at(self.pressure, self.ejection.start)
        flow_rise = self.impedance * (self.flow - _at(self.flow, self.ejection.start))
        waves = {
            "pressure": self.pressure,
            "forward": (pressure_rise + flow_rise) / 2,
            "backward": (pressure_rise - flow_rise) / 2,
            "flow": self.flow,
        }
        shares = advance + np.arange(self.flow.size) / self.flow.size
        return {name: _at(wave, shares) for name, wave in waves.items()}

    def reflection_magnitude(self) -> float:
        """Return the backward wave's height over the forward wave's."""
        waves = self.waves()
        return float(np.ptp(waves["backward"]) / np.ptp(waves["forward"]))

    def augmentation_pressure(self) -> float:
        """Return the highest pressure in the later half of the ejection, less the first shoulder.

        It is negative in a young person, whose pressure peaks early.
        """
        start, peak, end = self.ejection
        late_peak = _at(self.pressure, np.linspace((start + end) / 2, end, _POINTS)).max()
        return float(late_peak - _at(self.pressure, peak))

    def subendocardial_viability(self) -> float:
        """Return the area under the pressure in diastole over that in systole (Buckberg 1972)."""
        start, _, end = self.ejection
        times = np.linspace(start, end, _POINTS)
        in_systole = np.trapezoid(_at(self.pressure, times), times)
        return float(self.pressure.mean() / in_systole - 1)


def _at(beat: Floats, shares: float | Floats) -> Floats:
    """Interpolate a beat at some shares of its length."""
    return np.asarray(np.interp(shares, np.arange(beat.size) / beat.size, beat, period=1.0))
