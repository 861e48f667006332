"""One beat of a periodic signal, and the curve through its samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuinfer.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Waveform:
    """Finite samples at increasing times in [0, period]; they may be uneven or leave gaps."""

    times: Floats  # s
    values: Floats
    period: float  # s

    def closed(self) -> tuple[Floats, Floats]:
        """Return times and values over exactly one period, the first sample repeated last."""
        end = self.times[0] + self.period
        before_end = self.times < end - 1e-9 * self.period
        times, values = self.times[before_end], self.values[before_end]
        usual = np.median(np.diff(self.times))
        if not before_end[-1] and self.values[-1] != values[0] and end - times[-1] > 2 * usual:
            # A long last step leads to the last sample; only its very end leads to the first.
            times = np.append(times, end - 1e-3 * usual)
            values = np.append(values, self.values[-1])
        return np.append(times, end), np.append(values, values[0])

    def mean(self) -> float:
        """Return the average over time, both of straight lines through the samples and of `at`."""
        return self._mean

    @cached_property
    def _mean(self) -> float:
        times, values = self.closed()
        return float(np.trapezoid(values, times) / self.period)

    def at(self, wanted: Floats) -> Floats:
        """Evaluate the periodic cubic spline through the samples, kept from swinging.

        Its slopes are limited as by Hyman (1983), so it stays between any two neighbouring samples.
        Its bulges above and below the straight lines are then made to cancel, which keeps their
        mean. Where samples are dense and even, neither changes the spline noticeably.
        """
        from scipy.interpolate import CubicSpline

        times, values = self.closed()
        steps = np.diff(times)
        chords = np.diff(values) / steps
        slopes = CubicSpline(times, values, bc_type="periodic")(times[:-1], 1)
        before = np.roll(chords, 1)
        steepest = 3 * np.minimum(np.abs(before), np.abs(chords)) * (before * chords > 0)
        slopes = np.sign(chords) * np.clip(np.sign(chords) * slopes, 0, steepest)
        leaving, arriving = (slopes - chords) * steps, (chords - np.roll(slopes, -1)) * steps
        bulges = (leaving + arriving) * steps
        above, below = bulges.clip(min=0).sum() + 1e-300, 1e-300 - bulges.clip(max=0).sum()
        kept = np.minimum(np.where(bulges > 0, below / above, above / below), 1.0)

        wanted = times[0] + (wanted - times[0]) % self.period
        i = (np.searchsorted(times, wanted, "right") - 1).clip(0, steps.size - 1)
        x = (wanted - times[i]) / steps[i]
        bulge = x * (1 - x) * ((1 - x) * leaving[i] + x * arriving[i])
        return values[i] + x * chords[i] * steps[i] + kept[i] * bulge

    def stretched(self, period: float) -> "Waveform":
        """Return the same values over a beat of another length."""
        return Waveform(self.times * (period / self.period), self.values, period)

    def shifted(self, seconds: float) -> "Waveform":
        """Move the samples later round the cycle. An end that repeats the start is dropped."""
        own = self.times < self.times[0] + self.period * (1 - 1e-9)
        moved = (self.times[own] + seconds) % self.period
        order = np.argsort(moved)
        return Waveform(moved[order], self.values[own][order], self.period)


def peak_of(beat: Floats) -> float:
    """A parabola through the highest samples moves smoothly, where the highest sample would not."""
    top = int(beat.argmax())
    before, here, after = beat[top - 1], beat[top], beat[(top + 1) % beat.size]
    curvature = 2 * here - before - after
    return float(here + (after - before) ** 2 / (8 * curvature) if curvature > 0 else here)
