"""Smooth error in a series that is not periodic: the spectral likelihood, over cosines.

An autoregression is rough on every scale. Fitted to errors that are smooth, it takes their tiny
steps for a sign that they are small, and its intervals shrink without end as samples are added.
Cosines are the harmonics of the series joined to its mirror image, so the likelihood of a beat
serves here too. They run over the samples in their order, whatever their times.
"""

import numpy as np
from scipy.fft import dct

from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding
from emuinfer.problems.noise.harmonics import holds_in_few
from emuinfer.problems.noise.spectral import SpectralNoise
from emuinfer.problems.signal import Signal

_LEAST_SAMPLES = 24
_FLOOR_OVER_MEAN = 2.0  # the floor, over the mean power of the cosines that an error occupies


def resolves_cosines(signal: Signal) -> bool:
    """Tell whether a series is long enough, and is held by few enough cosines."""
    if signal.size < _LEAST_SAMPLES:
        return False
    power = np.square(dct(signal.values))[1:]
    return holds_in_few(np.add.reduceat(power, np.arange(0, power.size, 2)), signal.size)


class SmoothNoise(SpectralNoise):
    """Two neighbouring cosines take the place of a harmonic's cosine and sine."""

    def _basis(self, harmonics: int) -> Floats:
        places = (np.arange(self.signal.size) + 0.5) / self.signal.size
        basis = np.cos(np.pi * np.outer(places, np.arange(2 * harmonics + 1)))
        basis[:, 1:] *= np.sqrt(2)
        return basis

    def _weights(self) -> Floats:
        return np.full(self.signal.size, 1 / self.signal.size)

    def _distinct_times(self) -> int:
        return self.signal.size

    def _floor_share(self, residual: Floats) -> float:
        """A series may hold many turns of its error, and each is then a witness of its own."""
        power = np.square(self.project(residual)) + 1e-150
        occupied = 3 * power.sum() ** 2 / (power @ power)  # a normal variable has a kurtosis of 3
        return min(super()._floor_share(residual), _FLOOR_OVER_MEAN / occupied)

    def _assumptions(self) -> list[Finding]:
        return []
