"""Whether the residuals look like the independent noise that the paper assumes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from emuinfer.core.arrays import Floats

SIGNIFICANCE = 0.001
_MAX_LAGS = 20


@dataclass(frozen=True)
class ResidualCheck:
    """The Ljung-Box (1978) test of the best fit's residuals."""

    rms: float
    lag1_autocorrelation: float
    ljung_box: float
    lags: int
    p_value: float
    independent: bool


def check_residuals(residual: Floats) -> ResidualCheck:
    """Test a residual, in the order of time, for autocorrelation."""
    size = residual.size
    lags = np.arange(1, max(min(_MAX_LAGS, size // 5), 1) + 1)
    centred = residual - residual.mean()
    correlation = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    correlation /= centred @ centred + 1e-300
    statistic = float(size * (size + 2) * np.sum(correlation**2 / (size - lags)))
    p_value = float(chdtrc(lags.size, statistic))
    rms = float(np.sqrt(np.square(residual).mean()))
    return ResidualCheck(
        rms, float(correlation[0]), statistic, lags.size, p_value, p_value >= SIGNIFICANCE
    )
