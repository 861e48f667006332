"""Whether each signal's residuals look like the noise that was assumed for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.noise.autoregressive import LEAST_SAMPLES
from emuinfer.problems.problem import Problem
from emuinfer.problems.signal import Signal

SIGNIFICANCE = 0.001
REJECTION = "The residuals reject "  # how every warning of it begins
_MAX_LAGS = 20
_HARMLESS = 0.3  # of a known sd; the shape of a residual that small cannot mislead
_NAMED = 3  # signals in a message


@dataclass(frozen=True)
class ResidualCheck:
    """The Ljung-Box (1978) test of the best fit's residuals."""

    rms: float
    lag1_autocorrelation: float
    ljung_box: float
    lags: int
    p_value: float
    independent: bool


def check_residuals(residual: Floats, sd: Floats | None = None) -> ResidualCheck:
    """Test a residual, in the order of time, for autocorrelation."""
    size, rms = residual.size, float(np.sqrt(np.square(residual).mean()))
    if size < LEAST_SAMPLES:
        return ResidualCheck(rms, 0.0, 0.0, 0, 1.0, True)
    lags = np.arange(1, max(min(_MAX_LAGS, size // 5), 1) + 1)
    scaled = residual if sd is None else residual / sd
    centred = scaled - scaled.mean()
    correlation = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    correlation /= centred @ centred + 1e-300
    statistic = float(size * (size + 2) * np.sum(correlation**2 / (size - lags)))
    p_value = float(chdtrc(lags.size, statistic))
    harmless = sd is not None and np.square(scaled).mean() < _HARMLESS**2
    independent = bool(p_value >= SIGNIFICANCE or harmless)
    return ResidualCheck(rms, float(correlation[0]), statistic, lags.size, p_value, independent)


def check_signals(problem: Problem, residual: Floats) -> list[ResidualCheck]:
    """Test each signal's part of a residual."""
    pairs = zip(problem.signals, problem.slices, strict=True)
    return [check_residuals(residual[part], signal.sd) for signal, part in pairs]


def noise_doubt(problem: Problem, residual: Floats, correlated: Sequence[bool]) -> str:
    """Say what the residuals reject of the noise that was assumed, or return ""."""
    checks, dependent, too_large = check_signals(problem, residual), [], []
    for signal, part, check, allowed in zip(
        problem.signals, problem.slices, checks, correlated, strict=True
    ):
        dependent += [signal] * (not (check.independent or allowed))
        if signal.sd is not None:
            count = 1 if allowed else signal.size  # correlated errors may all be one
            excess = np.square(residual[part] / signal.sd).mean()
            too_large += [signal] * bool(chdtrc(count, count * excess) < SIGNIFICANCE)
    faults, remedies = [], []
    if dependent:
        worst = max(check.lag1_autocorrelation for check in checks if not check.independent)
        where = f" in {_listing(dependent)}" if len(problem.signals) > 1 else ""
        faults += [f"independent noise{where} (lag-1 autocorrelation {worst:.4f})"]
        remedies += ["Use --noise correlated, or --noise auto."]
    if too_large:
        faults += [f"the stated sd of {_listing(too_large)}"]
        remedies += ["Raise the sd or leave it out, or let the model vary more."]
    effect = "so the intervals are too narrow and any choice of model too sure"
    return f"{REJECTION}{' and '.join(faults)}, {effect}. {' '.join(remedies)}" if faults else ""


def _listing(signals: list[Signal]) -> str:
    more = f" and {len(signals) - _NAMED} more" if len(signals) > _NAMED else ""
    return ", ".join(signal.name for signal in signals[:_NAMED]) + more
