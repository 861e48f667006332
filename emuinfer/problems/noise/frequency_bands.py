"""A fast approximation to the likelihood of autoregressive.py, for chains on an emulator.

The cosine coefficients of an evenly sampled series are nearly independent, and neighbouring ones
have nearly the same variance (Whittle 1953). So they are grouped into bands of one variance each. A
band's sum of squares then needs only one more number than the emulator has scores, and a step costs
about the same however long the series is. The solver's correction uses the exact likelihood, and
so removes the small error of this.

For n samples with the decay φ over one step and the correlated share ρ, cosine k has the variance

    vₖ/σ² = 1 − ρ + ρ (1 − φ² − E)/D,
    D = (1 − φ)² + 4φ sin²(ω/2),    ω = πk/n,
    E = 4 cos²(ω/2) (1 − (−1)ᵏ φⁿ) φ (1 − φ)² / (n D),    and half of that at k = 0.

(1 − φ²)/D is the spectrum of the autoregression, and E allows for the two ends of a finite record.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from emuinfer.core.arrays import Floats
from emuinfer.machinery.compiler.jit import inner

# The first cosines have a band each, and from there each band begins this many times higher than
# the one before. The spectrum falls at most as 1/k², so it changes by about a fifth at most across
# a band. Narrower bands would be more accurate, and slower.
_SINGLE_COSINES = 12
_BAND_RATIO = 1.1


class BandedSeries(NamedTuple):
    """A series in bands, whose coefficients are `offset − mixing @ scores`.

    Each band has at least two coefficients, with the same sum of squares as its cosines.

    Attributes:
        layout: A number for each coefficient. At a band's first it is minus the number of cosines
            in the band, and at its second it is their mean index k. Elsewhere it is zero.
        offset: The coefficients where all scores are zero.
        mixing: An array of (coefficients, scores).
    """

    layout: Floats
    offset: Floats
    mixing: Floats


def compress_to_bands(offset: Floats, mixing: Floats) -> BandedSeries:
    """Compress a series whose samples are `offset − mixing @ scores`."""
    cosines = dct(np.column_stack([mixing, offset]), norm="ortho", axis=0)
    wide_band_count = np.log(offset.size / _SINGLE_COSINES) / np.log(_BAND_RATIO)
    wide_starts = _SINGLE_COSINES * _BAND_RATIO ** np.arange(wide_band_count)
    starts = np.unique([*range(_SINGLE_COSINES), *wide_starts.astype(int)])
    layouts, blocks = [], []
    for start, band in zip(starts, np.split(cosines, starts[1:]), strict=True):
        # The R of a QR decomposition keeps the sum of squares. A single cosine gets a row of zeros
        # after it, since the layout needs two places.
        block = np.linalg.qr(band, mode="r") if len(band) > 1 else np.vstack([band, 0 * band])
        mean_index = start + (len(band) - 1) / 2
        layouts.append(np.pad([-len(band), mean_index], (0, len(block) - 2)))
        blocks.append(block)
    rows = np.vstack(blocks)
    return BandedSeries(np.concatenate(layouts), offset=rows[:, -1], mixing=rows[:, :-1])


@inner
def band_sums(
    layout: Floats, coefficients: Floats, decay: float, share: float, weighted: Floats
) -> tuple[float, float]:
    """Return Σ cₖ²/vₖ and Σ log vₖ over all cosines cₖ, with their variances vₖ in units of σ².

    Args:
        layout: That of a `BandedSeries`.
        coefficients: Its coefficients.
        decay: φ, the correlated part's correlation over one time step.
        share: ρ, the share of the variance that is not white.
        weighted: Is set to each coefficient over its variance.
    """
    size = 0.0
    for marker in layout:
        size -= min(marker, 0.0)
    decorrelation = 1.0 - decay**size  # over the whole record
    squares, log_determinant, precision = 0.0, 0.0, 1.0
    for i in range(layout.size):
        if layout[i] < 0:  # a band begins, of −layout[i] cosines
            k = layout[i + 1]
            sine_squared = np.sin(0.5 * np.pi * k / size) ** 2
            denominator = (1.0 - decay) ** 2 + 4.0 * decay * sine_squared
            end_effect = (
                4.0 * (1.0 - sine_squared) * (2.0 - decorrelation if k % 2 == 1 else decorrelation)
            )
            end_effect *= decay * (1.0 - decay) ** 2 / (size * denominator) / (1.0 if k else 2.0)
            correlated = share * (1.0 - decay * decay - end_effect) / denominator
            precision = 1.0 / (1.0 - share + correlated)
            log_determinant += layout[i] * np.log(precision)
        weighted[i] = coefficients[i] * precision
        squares += coefficients[i] * weighted[i]
    return squares, log_determinant
