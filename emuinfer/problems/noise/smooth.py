"""Smooth, correlated noise in a series that is not periodic: the spectral likelihood, over cosines.

An autoregression is rough on every scale. Fitted to errors that are smooth, it takes their tiny
steps for a sign that they are small, and its intervals shrink without end as samples are added.

A series that is joined to its mirror image is periodic, and its harmonics are cosines. So the
likelihood of spectral.py (after Whittle 1953) serves here too. For residuals rᵢ, i = 0, …, n − 1,

    cⱼ = (√2/n) Σᵢ rᵢ cos(πj(i + ½)/n),    j = 1, …, 2K,    and c₀ is the mean;
    cⱼ ~ N(0, floorⱼ + s² g(kⱼ)/Σg),    kⱼ = ⌈j/2⌉.

The cosines run over the samples in their order, whatever their times. Two neighbouring cosines take
the place of a harmonic's cosine and sine. The spectrum g, and the log-uniform priors of s², the
corner and the roll-off, are those of spectral.py. Only the floor differs: it is the lesser of m/3
and 2m/N, where the best fit's mismatch m is spread over about N cosines.
"""

import numpy as np
from scipy.fft import dct

from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding
from emuinfer.problems.noise.harmonics import is_band_limited
from emuinfer.problems.noise.spectral import SpectralNoise
from emuinfer.problems.signal import Signal

# 24 samples give 10 pairs of cosines, of which 6 may be used and 4 measure the noise floor.
_MIN_SAMPLES = 24
# The floor, over the mean power of the cosines that the error occupies. It is a judgement, which
# docs/noise.md tests by coverage. A higher floor widens the intervals, and a lower one lets faint
# cosines outweigh the strong ones.
_FLOOR_OVER_MEAN_POWER = 2.0


def suits_cosines(signal: Signal) -> bool:
    """Tell whether a series is long enough for this model, and is made of few enough cosines."""
    if signal.size < _MIN_SAMPLES:
        return False
    power = np.square(dct(signal.values))[1:]
    power_of_pairs = np.add.reduceat(power, np.arange(0, power.size, 2))
    return is_band_limited(power_of_pairs, signal.size)


class SmoothNoise(SpectralNoise):
    """White noise plus a smooth error with a Matérn spectrum, in a series that is not periodic."""

    def _basis(self, harmonics: int) -> Floats:
        positions = (np.arange(self.signal.size) + 0.5) / self.signal.size
        basis = np.cos(np.pi * np.outer(positions, np.arange(2 * harmonics + 1)))
        basis[:, 1:] *= np.sqrt(2)
        return basis

    def _sample_weights(self) -> Floats:
        return np.full(self.signal.size, 1 / self.signal.size)

    def _distinct_time_count(self) -> int:
        return self.signal.size

    def _floor_share(self, residual: Floats) -> float:
        """Lower the floor for an error that occupies many cosines.

        A long record may hold many swings of its error, which are then independent observations.
        N normal coefficients of one variance have (Σc²)²/Σc⁴ ≈ N/3, since their kurtosis is 3.
        """
        power = np.square(self.project(residual)) + 1e-150
        occupied_cosines = 3 * power.sum() ** 2 / (power @ power)
        return min(super()._floor_share(residual), _FLOOR_OVER_MEAN_POWER / occupied_cosines)

    def _assumptions(self) -> list[Finding]:
        """Report nothing, since this model assumes no period."""
        return []
