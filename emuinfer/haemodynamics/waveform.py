"""One beat of a periodic signal, and the curve through its samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuinfer.core.arrays import Floats

_ROUNDING = 1e-9  # of the period; times that differ by less count as equal
# A last interval counts as long if it is over so many usual ones. The curve then keeps to the last
# sample until this share of a usual interval is left. Both numbers are judgements.
_LONG_INTERVAL, _CLOSING_SHARE = 2, 1e-3
_TINY = 1e-300  # it keeps a ratio of two zeros at 1


@dataclass(frozen=True, eq=False)
class Waveform:
    """Finite samples at increasing times in [0, period]; they may be uneven or leave gaps."""

    times: Floats  # s
    values: Floats
    period: float  # s

    def closed(self) -> tuple[Floats, Floats]:
        """Return times and values over exactly one period, with the first sample repeated last."""
        end = self.times[0] + self.period
        is_before_end = self.times < end - _ROUNDING * self.period
        times, values = self.times[is_before_end], self.values[is_before_end]
        usual_interval = np.median(np.diff(self.times))
        ends_differ = not is_before_end[-1] and self.values[-1] != values[0]
        if ends_differ and end - times[-1] > _LONG_INTERVAL * usual_interval:
            # A long last interval leads to the last sample; only its very end leads to the first.
            times = np.append(times, end - _CLOSING_SHARE * usual_interval)
            values = np.append(values, self.values[-1])
        return np.append(times, end), np.append(values, values[0])

    def mean(self) -> float:
        """Return the average over time, both of straight lines through the samples and of `at`."""
        return self._mean

    @cached_property
    def _mean(self) -> float:
        times, values = self.closed()
        return float(np.trapezoid(values, times) / self.period)

    def at(self, times: Floats) -> Floats:
        """Evaluate a periodic cubic spline through the samples, which is kept from overshooting.

        At the fraction x of an interval, the curve is the chord plus a bulge of
        x (1 − x) ((1 − x) b₀ + x b₁), where b₀ and b₁ give it the slopes at the two ends.

        Those slopes are limited as by Hyman (1983), so it stays between any two neighbouring
        samples. The bulges above and below the chords are then made to cancel, which keeps the
        chords' mean. Where samples are dense and even, neither changes the spline noticeably.
        """
        knots, values = self.closed()
        intervals = np.diff(knots)
        chords = np.diff(values) / intervals
        slopes = _limited_slopes(knots, values, chords)
        b0, b1 = (slopes - chords) * intervals, (chords - np.roll(slopes, -1)) * intervals
        bulge_scales = _cancelling_scales((b0 + b1) * intervals)

        wrapped = knots[0] + (times - knots[0]) % self.period
        i = (np.searchsorted(knots, wrapped, "right") - 1).clip(0, intervals.size - 1)
        x = (wrapped - knots[i]) / intervals[i]
        bulge = x * (1 - x) * ((1 - x) * b0[i] + x * b1[i])
        return values[i] + x * chords[i] * intervals[i] + bulge_scales[i] * bulge

    def stretched(self, period: float) -> "Waveform":
        """Return the same values over a beat of another length."""
        return Waveform(self.times * (period / self.period), self.values, period)

    def shifted(self, seconds: float) -> "Waveform":
        """Move the samples later round the cycle. An end that repeats the start is dropped."""
        is_before_end = self.times < self.times[0] + self.period * (1 - _ROUNDING)
        moved = (self.times[is_before_end] + seconds) % self.period
        order = np.argsort(moved)
        return Waveform(moved[order], self.values[is_before_end][order], self.period)


def _limited_slopes(knots: Floats, values: Floats, chords: Floats) -> Floats:
    """Return the periodic spline's slope at the start of each interval, with Hyman's limit.

    A slope has the sign of the chords on its two sides, and is at most three times the gentler one.
    At a local extremum it is zero.
    """
    from scipy.interpolate import CubicSpline

    slopes = CubicSpline(knots, values, bc_type="periodic")(knots[:-1], 1)
    previous_chords = np.roll(chords, 1)
    is_monotone = previous_chords * chords > 0
    steepest = np.where(is_monotone, 3 * np.minimum(np.abs(previous_chords), np.abs(chords)), 0.0)
    return np.sign(chords) * np.clip(np.sign(chords) * slopes, 0, steepest)


def _cancelling_scales(areas: Floats) -> Floats:
    """Return factors of at most 1 that make some signed areas sum to zero.

    Those of the sign that has the greater total are shrunk, all alike.
    """
    above = areas.clip(min=0).sum() + _TINY
    below = _TINY - areas.clip(max=0).sum()
    return np.minimum(np.where(areas > 0, below / above, above / below), 1.0)


def peak_of(samples: Floats) -> float:
    """Return the peak of a beat's even samples, as the top of a parabola through the highest three.

    That moves smoothly as the peak passes between samples, which the highest sample would not.
    """
    top = int(samples.argmax())
    before, highest, after = samples[top - 1], samples[top], samples[(top + 1) % samples.size]
    curvature = 2 * highest - before - after
    if curvature > 0:
        return float(highest + (after - before) ** 2 / (8 * curvature))
    return float(highest)
