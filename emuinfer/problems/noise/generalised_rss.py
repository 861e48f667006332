"""The residual sum of squares under correlated noise, in the form in which it is emulated.

The generalised RSS is rᵀ Σ⁻¹ r, for the noise's covariance Σ. That covariance is inferred too, and
a change in it weighs slow and fast errors anew. So the sum is kept in parts, one for each band of
frequencies, from which the sum under any nearby covariance follows.
"""

import numpy as np
from scipy.fft import dct, idct

from emuinfer.core.arrays import Floats
from emuinfer.problems.noise.base import SignalNoise
from emuinfer.problems.noise.spectral import SpectralNoise

_BANDS_PER_OCTAVE = 2  # so that the first harmonics, which carry most, have a band each


class GeneralisedRss:
    """The parts of one signal's generalised RSS, at fixed values of its noise.

    Args:
        noise: The signal's model of the noise.
        values: The values of that noise at which the sum is taken.
        residual: A typical one, such as that of the posterior's peak.

    Attributes:
        offset: Added to each part before its logarithm is taken, since a part may vanish.
        stand_ins: A column of the noise's coefficients for each band, whose generalised RSS is 1.
            Multiplied by the roots of the parts, they add up to a residual that has those parts.
    """

    def __init__(self, noise: SignalNoise, values: Floats, residual: Floats) -> None:
        self._noise, self._values, self._typical = noise, values, noise.project(residual)
        self._is_spectrum = isinstance(noise, SpectralNoise)
        self.offset = float(noise.signal.size)
        harmonics = (np.arange(noise.count) + 1) // 2
        bands = np.floor(_BANDS_PER_OCTAVE * np.log2(harmonics + 1))
        self._members = np.unique(bands)[:, None] == bands  # (bands, frequencies)
        self.stand_ins = self._stand_ins()

    def parts(self, residuals: Floats) -> Floats:
        """Return, along a last axis, each band's part of the generalised RSS of each residual."""
        whitened = self._whitened(self._noise.project(residuals))
        return np.square(self._by_frequency(whitened)) @ self._members.T

    def logs(self, residuals: Floats) -> Floats:
        """Return what is emulated: the logarithm of each part, with the offset added."""
        return np.log(self.offset + self.parts(residuals))

    def total(self, logs: Floats) -> Floats:
        """Return the generalised RSS that rows of such logarithms stand for."""
        return (np.exp(logs.clip(max=600.0)) - self.offset).clip(min=0).sum(axis=-1)

    def _whitened(self, coefficients: Floats) -> Floats:
        return self._noise.standardise(coefficients, self._values, self._typical)

    def _by_frequency(self, rows: Floats) -> Floats:
        return rows if self._is_spectrum else dct(rows, norm="ortho")

    def _stand_ins(self) -> Floats:
        """Take an even spread of each band, and make those orthonormal once they are whitened."""
        shapes = self._members.astype(float)
        if not self._is_spectrum:
            shapes = idct(shapes, norm="ortho")
        triangle = np.linalg.qr(self._whitened(shapes).T).R
        return np.linalg.solve(triangle.T, shapes).T
