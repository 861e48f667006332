"""An inflow that is a shape, for when none was measured.

The flow rises along a parabola to its peak. At the share y of the way from there to the end of
ejection, it is (1 − y²) exp(−sag y² (1 − y)) of the peak. Half a sine wave of reverse flow follows.
The corners are then rounded, so that it is smooth in time and in all of its numbers.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.waveform import Waveform

NUMBERS = ("stroke_volume", "ejection_time", "peak_time", "reverse_volume", "sag")
_REVERSE, _ROUNDING = 0.09, 0.012  # shares of the ejection time: the reverse flow, and a corner
_POINTS = 4096


@dataclass(frozen=True)
class Ejection:
    """One beat of a ventricle's outflow, which begins at time 0."""

    period: float  # s
    stroke_volume: float  # ml, net of the reverse volume
    ejection_time: float  # s
    peak_time: float  # s
    reverse_volume: float = 0.0  # ml
    sag: float = 3.0  # 0 is a full parabola; more makes the peak sharper, and leaves a shoulder
    holds_pressure = False

    @property
    def fault(self) -> str:
        if not (self.stroke_volume > 0 and self.reverse_volume >= 0 and self.sag >= 0):
            return "the stroke volume must be positive, and neither reverse volume nor sag negative"
        if not 0 < self.peak_time < self.ejection_time:
            return f"the flow peaks at {self.peak_time:.3g} s, outside the ejection time"
        if not self.ejection_time * (1 + _REVERSE) < self.period:
            return (
                f"an ejection of {self.ejection_time:.3g} s fills the beat of {self.period:.3g} s"
            )
        return ""

    @cached_property
    def waveform(self) -> Waveform:
        step = self.period / _POINTS
        times = np.linspace(0.0, self.period, _POINTS, endpoint=False)
        rise = (times / self.peak_time).clip(max=1)
        fall = ((times - self.peak_time) / (self.ejection_time - self.peak_time)).clip(0, 1)
        forward = rise * (2 - rise) * (1 - fall**2) * np.exp(-self.sag * fall**2 * (1 - fall))
        reverse = np.sin(np.pi * ((times / self.ejection_time - 1) / _REVERSE).clip(0, 1))
        flow = (self.stroke_volume + self.reverse_volume) * forward / forward.sum()
        flow -= self.reverse_volume * reverse / (reverse.sum() + 1e-300)
        widths = 2 * math.pi * np.fft.rfftfreq(_POINTS, step) * _ROUNDING * self.ejection_time
        rounded = np.fft.irfft(np.fft.rfft(flow / step) * np.exp(-0.5 * widths**2))
        return _Dense(times, rounded, self.period)

    def at_period(self, period: float) -> "Ejection":
        """Keep the volumes and the times, so that only diastole changes."""
        return replace(self, period=period)

    def identity(self) -> Any:
        return self


class _Dense(Waveform):
    """Its samples are so close that straight lines join them, which is fast and exactly linear."""

    def at(self, wanted: Floats) -> Floats:
        ends = np.append(self.times, self.period), np.append(self.values, self.values[0])
        return np.interp(wanted % self.period, *ends)
