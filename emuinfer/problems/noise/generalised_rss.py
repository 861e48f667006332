"""The residual sum of squares under correlated noise, in the form in which it is emulated.

The paper emulates the RSS in place of the outputs. Under correlated noise that becomes the
generalised RSS, rᵀ Σ⁻¹ r, for the residual r and the noise's covariance Σ. That covariance is
inferred too, and a change in it weighs slow and fast errors anew. So the sum is kept in *parts*,
one for each band of frequencies, from which the sum under any nearby covariance follows.
"""

import numpy as np
from scipy.fft import dct, idct

from emuinfer.core.arrays import Floats
from emuinfer.problems.noise.base import SignalNoise
from emuinfer.problems.noise.harmonics import harmonic_of_coefficients
from emuinfer.problems.noise.spectral import SpectralNoise

# With this many, the first harmonics, which carry most of the sum, have a band each. More bands
# would follow a change of covariance more closely, but each is one more output to emulate.
_BANDS_PER_OCTAVE = 2
_MAX_EXPONENT = 600.0  # whose exponential can still be summed without overflow


class GeneralisedRss:
    """The parts of one signal's generalised RSS, at fixed values of its noise.

    Args:
        noise: The signal's noise model.
        noise_values: The values of that noise at which the sum is taken.
        residual: A typical residual, such as that at the posterior's peak.

    Attributes:
        offset: Added to each part before its logarithm is taken, since a part may vanish.
        band_basis: A column of the noise's coefficients for each band, whose generalised RSS is 1.
            Multiplied by the roots of the parts, they add up to a residual that has those parts.
    """

    def __init__(self, noise: SignalNoise, noise_values: Floats, residual: Floats) -> None:
        self._noise = noise
        self._noise_values = noise_values
        self._typical_coefficients = noise.project(residual)
        self._coefficients_are_frequencies = isinstance(noise, SpectralNoise)
        self.offset = float(noise.signal.size)
        bands = np.floor(_BANDS_PER_OCTAVE * np.log2(harmonic_of_coefficients(noise.count) + 1))
        self._band_masks = np.unique(bands)[:, None] == bands  # (bands, frequencies)
        self.band_basis = self._band_basis()

    def parts(self, residuals: Floats) -> Floats:
        """Return, along a last axis, each band's part of the generalised RSS of each residual."""
        whitened = self._whiten(self._noise.project(residuals))
        if not self._coefficients_are_frequencies:
            whitened = dct(whitened, norm="ortho")
        return np.square(whitened) @ self._band_masks.T

    def log_parts(self, residuals: Floats) -> Floats:
        """Return what is emulated: the logarithm of each part, with the offset added."""
        return np.log(self.offset + self.parts(residuals))

    def total(self, log_parts: Floats) -> Floats:
        """Return the generalised RSS that rows of such logarithms stand for."""
        parts = np.exp(log_parts.clip(max=_MAX_EXPONENT)) - self.offset
        return parts.clip(min=0).sum(axis=-1)

    def _whiten(self, coefficients: Floats) -> Floats:
        return self._noise.standardise(coefficients, self._noise_values, self._typical_coefficients)

    def _band_basis(self) -> Floats:
        """Return a column for each band, even over its frequencies and orthonormal if whitened."""
        rows = self._band_masks.astype(float)
        if not self._coefficients_are_frequencies:
            rows = idct(rows, norm="ortho")
        triangle = np.linalg.qr(self._whiten(rows).T).R
        return np.linalg.solve(triangle.T, rows).T
