"""A ventricle's outflow as a shape with a few numbers, for when no inflow was measured.

Relative to its peak, the flow is

    x (2 − x)                       at the fraction x of the way from the start to the peak
    (1 − y²) exp(−sag y² (1 − y))   at the fraction y of the way from there to the end of ejection

Half a sine wave of reverse flow follows. The corners are then rounded by a Gaussian filter, so that
the flow is smooth in time and in all of its numbers.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.waveform import Waveform

# The fields of `Ejection` that a study may set, or leave to a parameter.
EJECTION_KEYS = ("stroke_volume", "ejection_time", "peak_time", "reverse_volume", "sag")

# These two are shares of the ejection time, and are judgements. In an adult the reverse flow lasts
# about 25 ms, and the filter's sd is about 3 ms. A wider filter would blunt the upstroke, and a
# narrower one would leave corners that the solver's steps do not resolve.
_REVERSE_DURATION = 0.09
_ROUNDING_WIDTH = 0.012
# The least steps in an ejection and in its rise. With these, a person's aortic pressure is within
# 1% of its pulse of that on a fine grid.
_LEAST_STEPS, _LEAST_RISING_STEPS = 40, 6
_WEIGHT_OF_BACKFLOW = 15  # its brief lobe errs so many times as much as the same volume ejected
_SAMPLES = 4096  # in a beat, which is eight to each of the solver's usual steps
_TINY = 1e-30  # it keeps 0/0 at 0


@dataclass(frozen=True)
class Ejection:
    """One beat of a ventricle's outflow, as an `InletCondition`. It begins at time 0."""

    period: float  # s
    stroke_volume: float  # ml, net of the reverse volume
    ejection_time: float  # s
    peak_time: float  # s
    reverse_volume: float = 0.0  # ml
    sag: float = 3.0  # 0 is a full parabola; more makes the peak sharper, and leaves a shoulder
    holds_pressure = False

    @property
    def fault(self) -> str:
        """Why its numbers make no beat, or "" if they do."""
        if not (self.stroke_volume > 0 and self.reverse_volume >= 0 and self.sag >= 0):
            return "the stroke volume must be positive, and neither reverse volume nor sag negative"
        if not 0 < self.peak_time < self.ejection_time:
            return f"the flow peaks at {self.peak_time:.3g} s, outside the ejection time"
        if not self.ejection_time * (1 + _REVERSE_DURATION) < self.period:
            return (
                f"an ejection of {self.ejection_time:.3g} s fills the beat of {self.period:.3g} s"
            )
        return ""

    @property
    def longest_step(self) -> Any:
        """The longest time step that resolves it, in s."""
        backflow = _WEIGHT_OF_BACKFLOW * self.reverse_volume / self.stroke_volume
        steps = _LEAST_STEPS * np.sqrt(1 + backflow)
        return np.minimum(self.ejection_time / steps, self.peak_time / _LEAST_RISING_STEPS)

    def can_be_solved(self, step: float) -> Array:
        """Tell which of many ejections of positive numbers, given as arrays, suit a time step."""
        fits_in_beat = self.ejection_time * (1 + _REVERSE_DURATION) < self.period
        return fits_in_beat & (self.peak_time < self.ejection_time) & (step <= self.longest_step)

    @cached_property
    def waveform(self) -> Waveform:
        """The flow over one beat, in ml/s."""
        numbers = (getattr(self, key) for key in EJECTION_KEYS)
        flow = np.fft.irfft(flow_harmonics(self.period, *numbers, samples=_SAMPLES))
        times = np.linspace(0.0, self.period, _SAMPLES, endpoint=False)
        return _DenseWaveform(times, flow, self.period)

    def at_period(self, period: float) -> "Ejection":
        """Return the ejection at another heart rate. Its volumes and times stay the same."""
        return replace(self, period=period)

    def identity(self) -> Any:
        return self


def flow_harmonics(period: Any, *numbers: Any, samples: int) -> Array:
    """Return the discrete Fourier transform of so many samples of an ejection's flow.

    The `numbers` are the EJECTION_KEYS. They and the period may be columns, of many ejections.
    """
    stroke_volume, ejection_time, peak_time, reverse_volume, sag = numbers
    interval = period / samples
    counts = np.arange(samples, dtype=np.result_type(interval))  # in the precision of the numbers
    times = counts * interval
    x = (times / peak_time).clip(max=1)
    y = ((times - peak_time) / (ejection_time - peak_time)).clip(0, 1)
    forward = x * (2 - x) * (1 - y**2) * np.exp(-sag * y**2 * (1 - y))
    reverse = np.sin(np.pi * ((times / ejection_time - 1) / _REVERSE_DURATION).clip(0, 1))

    volumes = (stroke_volume + reverse_volume) * forward / forward.sum(-1, keepdims=True)
    volumes -= reverse_volume * reverse / (reverse.sum(-1, keepdims=True) + _TINY)
    frequencies = 2 * math.pi * counts[: samples // 2 + 1] / period
    gains = np.exp(-0.5 * (frequencies * _ROUNDING_WIDTH * ejection_time) ** 2)
    return np.fft.rfft(volumes / interval) * gains


class _DenseWaveform(Waveform):
    """A waveform whose samples are so close that straight lines can join them.

    That is faster than the spline, and exactly linear in the samples.
    """

    def at(self, times: Floats) -> Floats:
        """Interpolate linearly, round the cycle."""
        knots, samples = np.append(self.times, self.period), np.append(self.values, self.values[0])
        return np.interp(times % self.period, knots, samples)
