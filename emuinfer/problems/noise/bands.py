"""A long autoregression in bands of frequency, as a chain on an emulator sees it.

The cosine coefficients of an evenly sampled series are nearly independent, and neighbouring ones
have nearly one variance (Whittle 1953). A band's sum of squares then needs no more numbers than the
emulator has scores, so a step costs the same however long the series is. The solver's correction
uses the exact likelihood, and so removes the small error of this.
"""

import numpy as np
from scipy.fft import dct

from emuinfer.core.arrays import Floats
from emuinfer.machinery.compiled import inner

_SINGLE, _WIDTH = 12, 1.1  # the first coefficients are bands of their own, and then each is wider


def in_bands(offset: Floats, mixing: Floats) -> tuple[Floats, Floats, Floats]:
    """Compress the coefficients `offset − mixing @ scores`, and return their layout and both.

    The layout has a value for each new coefficient. At a band's first it is minus the number of
    cosines in the band, and at its second their mean index. Elsewhere it is zero.
    """
    size, cosines = offset.size, dct(np.column_stack([mixing, offset]), norm="ortho", axis=0)
    wider = _SINGLE * _WIDTH ** np.arange(np.log(size / _SINGLE) / np.log(_WIDTH))
    starts = np.unique([*range(_SINGLE), *wider.astype(int)])
    layouts, parts = [], []
    for start, band in zip(starts, np.split(cosines, starts[1:]), strict=True):
        part = np.linalg.qr(band, mode="r") if len(band) > 1 else np.vstack([band, 0 * band])
        layouts.append(np.pad([-len(band), start + (len(band) - 1) / 2], (0, len(part) - 2)))
        parts.append(part)
    rows = np.vstack(parts)
    return np.concatenate(layouts), rows[:, -1], rows[:, :-1]


@inner
def band_sums(
    layout: Floats, coefficients: Floats, kept: float, share: float, weighted: Floats
) -> tuple[float, float]:
    """Return the sum of squares over the variances, and the sum of the variances' logarithms.

    `kept` is the correlation over one step, of the `share` of the error that is not white.
    `weighted` is set to each coefficient over its variance.
    """
    size = 0.0
    for entry in layout:
        size -= min(entry, 0.0)
    lost = 1.0 - kept**size  # of the correlation, over the whole record
    squares, logarithms, precision = 0.0, 0.0, 1.0
    for i in range(layout.size):
        if layout[i] < 0:
            index = layout[i + 1]
            half_sine = np.sin(0.5 * np.pi * index / size) ** 2
            distance = (1.0 - kept) ** 2 + 4.0 * kept * half_sine
            # The spectrum, less what the two ends of a finite record take from this cosine.
            ends = 4.0 * (1.0 - half_sine) * (2.0 - lost if index % 2 == 1 else lost)
            ends *= kept * (1.0 - kept) ** 2 / (size * distance) / (1.0 if index else 2.0)
            precision = 1.0 / (1.0 - share + share * (1.0 - kept * kept - ends) / distance)
            logarithms += layout[i] * np.log(precision)
        weighted[i] = coefficients[i] * precision
        squares += coefficients[i] * weighted[i]
    return squares, logarithms
