"""One beat of a periodic signal."""

from dataclasses import dataclass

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
        return (
            np.append(self.times[before_end], end),
            np.append(self.values[before_end], self.values[0]),
        )

    def mean(self) -> float:
        """Return the average over time, which does not depend on how the beat is sampled."""
        times, values = self.closed()
        return float(np.trapezoid(values, times) / self.period)
