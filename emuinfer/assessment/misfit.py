"""Whether the model follows each measurement, and what would help where it does not.

The *systematic misfit* of a signal is the part of its residual that white noise does not explain:

    misfit = √(mean square of the residual − variance of its white noise).

It is judged as a share of the measurement's own sd over time, so that a share of 1 is no better
than a flat line. Where it is large, three faults of the measurement are tried as its cause: a shift
in time, an offset in level, and a wrong scale.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear
from scipy.special import chdtrc, stdtrit

from emuinfer.assessment.residuals import (
    HARMLESS_SIZE,
    SIGNIFICANCE,
    check_signals,
    describe_outliers,
    understated_noises,
)
from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.problems.signal import MIN_SERIES_LENGTH, Signal, white_variance

# Shares of a measurement's own sd over time, which are judgements. Beyond the first, over a quarter
# of the signal's variance is unexplained, and the model is said to miss it. Below the second, under
# 1% is, and no remedy is worth the trouble.
MOST_MISFIT = 0.5
NOTABLE_MISFIT = 0.1

# Shares of the misfit that a remedy leaves, which are judgements too.
_HELPFUL_REMAINDER = 0.7  # it removes half of the misfit's square, and is worth naming
_CURING_REMAINDER = 0.5  # a shift this good is reported even if the misfit is tolerable
_SCALE_ADVANTAGE = 0.1  # by which a scale must beat an offset, to be preferred to it

_GENERAL_ADVICE = "Check its unit and its site. If those are right, free more parameters."
_TRIAL_SHIFTS = np.arange(-100, 100) / 200  # as shares of the period: all of it, in steps of 0.5%
_TINY = 1e-300  # keeps a division by zero finite


class _Remedy(NamedTuple):
    """A correction to a measurement. The least in the order of tuples is the best."""

    remainder: float  # the share of the misfit that it leaves
    kind: str  # "shift", "offset" or "scale"
    advice: str


def systematic_misfit(residual: Floats) -> float:
    """Return the RMS of what white noise does not explain, or 0 if that may be chance.

    Von Neumann's ratio, of the mean square of the differences to that of the values, is 2(1 − r)
    for a lag-1 correlation r. So it tells whether neighbours are more alike than in white noise.
    """
    mean_square = float(np.square(residual).mean())
    correlation = 1 - np.square(np.diff(residual)).mean() / (2 * mean_square + _TINY)
    degrees = residual.size - 1
    critical_t = -stdtrit(degrees, SIGNIFICANCE)
    critical_correlation = critical_t / math.hypot(critical_t, degrees**0.5)
    if correlation < critical_correlation:
        return 0.0
    return math.sqrt(max(mean_square - white_variance(residual), 0.0))


def relative_misfit(observed: Floats, residual: Floats, sd: Floats | None = None) -> float | None:
    """Return a signal's systematic misfit, as a share of the measurement's own sd over time.

    Args:
        observed: The measured values.
        residual: Those values less the model's.
        sd: The noise's sd, if it was stated. A misfit that is small beside it counts as 0.

    Returns:
        The share, or None if the measurement is too short to judge or does not vary.
    """
    if observed.size < MIN_SERIES_LENGTH or not np.ptp(observed):
        return None
    if sd is not None and np.square(residual / sd).mean() < HARMLESS_SIZE**2:
        return 0.0
    return systematic_misfit(residual) / float(observed.std())


def misfit_of(signal: Signal, residual: Floats) -> float | None:
    """Return a signal's `relative_misfit`, allowing for its limits and for a known covariance.

    A residual that such a covariance could well have made is no misfit, however smooth it is.
    """
    residual = signal.measurable_residual(residual)
    misfit = relative_misfit(signal.values, residual, signal.absolute_sd)
    if misfit and signal.covariance_factor is not None:
        whitened = solve_triangular(signal.covariance_factor, residual, lower=True)
        if chdtrc(signal.size, whitened @ whitened) >= SIGNIFICANCE:
            return 0.0
    return misfit


def all_fit(misfits: Iterable[float | None]) -> bool:
    """Tell whether the model follows every measurement, given each one's relative misfit."""
    return all(misfit is None or misfit <= MOST_MISFIT for misfit in misfits)


def grade_misfit(best: LinearModel) -> str:
    """Grade what a fit leaves beyond noise as "none", "slight" or "gross".

    The search takes it as a sign that there may be a better optimum. A simulator that is known to
    be smooth hides no narrow optimum, and never fits real data to within their noise. Only a gross
    misfit counts against it.
    """
    problem = best.posterior.problem
    largest_misfit = max(
        _misfit_or_zero(signal, best.fit.residual[samples])
        for signal, samples in zip(problem.signals, problem.slices, strict=True)
    )
    if largest_misfit > MOST_MISFIT / 2 or understated_noises(best):
        return "gross"
    if problem.simulator.is_smooth or all(check.independent for check in check_signals(best)):
        return "none"
    return "slight"


def misfit_findings(
    best: LinearModel, residual: Floats, peak: Fit | None = None
) -> Iterator[Finding]:
    """Yield a finding for each measurement that the model misses, or that is out of phase.

    Args:
        best: The least-squares fit. The remedies are tried on its linearisation, and so cost no
            solve.
        residual: The residual that is judged.
        peak: The posterior's peak. The least-squares fit may have bent too far to come back, so the
            remedies are tried here too.
    """
    problem = best.posterior.problem
    outliers_by_signal = describe_outliers(best)
    models = [best] if peak is None else [best, LinearModel(best.posterior, peak)]
    for signal, samples in zip(problem.signals, problem.slices, strict=True):
        share = _misfit_or_zero(signal, residual[samples])
        if share <= NOTABLE_MISFIT:
            continue
        baseline = systematic_misfit(_LinearRefit(best, samples).residual_after(0.0)) + _TINY
        remedy = min(_best_remedy(model, signal, samples, baseline) for model in models)
        if signal.name in outliers_by_signal:
            words = outliers_by_signal[signal.name]
            advice = f"It has {words.description}. {words.remedy}"
        elif remedy.remainder > _HELPFUL_REMAINDER:
            advice = _GENERAL_ADVICE
        else:
            advice = remedy.advice

        size = _with_unit(share * float(signal.values.std()), signal)
        misfit = f"'{signal.name}' by {size}, which is {share:.0%} of its sd over time"
        if share > MOST_MISFIT:
            yield Finding.of("misfit", f"The model misses {misfit}. {advice}", signal.name)
        elif remedy.kind == "shift" and remedy.remainder < _CURING_REMAINDER:
            yield Finding.of("out-of-phase", f"The fit is off in {misfit}. {advice}", signal.name)


def _misfit_or_zero(signal: Signal, residual: Floats) -> float:
    """Return a signal's relative misfit, or 0 if it cannot be judged."""
    misfit = misfit_of(signal, residual)
    return 0.0 if misfit is None else misfit


def _best_remedy(model: LinearModel, signal: Signal, samples: slice, baseline: float) -> _Remedy:
    """Try a shift, an offset and a scale on one measurement, and return the one that fits best.

    Args:
        model: The linearised fit on which they are tried.
        signal: The measurement.
        samples: Its place among all the observations.
        baseline: Its systematic misfit with no remedy.
    """
    refit = _LinearRefit(model, samples)
    output = signal.values - model.fit.residual[samples]

    def remainder_after(change: Floats | float) -> float:
        return systematic_misfit(refit.residual_after(change)) / baseline

    def rss_after_shift(shift: float) -> float:
        return np.square(refit.residual_after(_change_by_shift(signal, shift))).sum()

    shift = min(_TRIAL_SHIFTS * signal.period, key=rss_after_shift) if signal.period else 0.0
    shifted = _Remedy(
        remainder_after(_change_by_shift(signal, shift)), "shift", _advise_on_shift(signal, shift)
    )
    level = float(np.mean(signal.values - output))
    offset = _Remedy(
        remainder_after(-level),
        "offset",
        f"Its level is off by {_with_unit(level, signal)}. Check its zero. Infer an offset only if "
        "the sensor can be that far out, since it then says nothing of the level.",
    )
    gain = float(output @ signal.values / (output @ output + _TINY))
    scaled = _Remedy(
        remainder_after((1 - gain) * output),
        "scale",
        f"It is {gain:.2g} times the model's. Check its calibration and its unit. Let a parameter "
        "scale it only if its size is really unknown.",
    )
    remedies = [offset, shifted] if shift else [offset]
    # An offset and a scale often mend the same fault, and the offset is the simpler.
    if offset.remainder >= scaled.remainder + _SCALE_ADVANTAGE:
        remedies.append(scaled)
    return min(remedies)


def _advise_on_shift(signal: Signal, shift: float) -> str:
    """Say what to do about a measurement that fits better once it is shifted in time.

    A shift would fit almost any two beats together, so it is advised only between two clocks.
    """
    timing = f"{abs(shift):.2g} {'early' if shift > 0 else 'late'}"
    if signal.shares_clock:
        return (
            f"It comes {timing} for the model, but it was recorded on one clock with the inlet. So "
            "its timing is real, and the model lacks what causes it, such as a muscle that "
            "squeezes the vessels. Check the site and the sign of each signal too."
        )
    return (
        f"Its phase seems off, as if it were recorded {timing}. If it has a clock of its own, give "
        f"it a shift of about {shift:.2g}, or infer one as a parameter."
    )


class _LinearRefit:
    """Fits the parameters again, on the linearised model, after one measurement is changed.

    The parameters have moved to absorb any fault of a measurement. So a remedy shows its worth only
    once they are free to move back.

    Args:
        model: The linearised fit.
        samples: The measurement's place among all the observations.
    """

    def __init__(self, model: LinearModel, samples: slice) -> None:
        self._model = model
        self._samples = samples
        self._orthogonal, self._triangular = np.linalg.qr(model.jacobian)
        support = model.posterior.problem.space.support
        self._step_bounds = [limits - model.fit.point for limits in support]

    def residual_after(self, change: Floats | float) -> Floats:
        """Return the measurement's residual, once `change` is added to it and all is refitted."""
        residual = self._model.fit.residual.copy()
        residual[self._samples] += change
        target = -self._model.standardise(residual) @ self._orthogonal
        with np.errstate(all="ignore"):
            solution = lsq_linear(self._triangular, target, self._step_bounds, "bvls")
            step = np.nan_to_num(solution.x)
        return (residual + step @ self._model.fit.jacobian)[self._samples]


def _change_by_shift(signal: Signal, shift: float) -> Floats | float:
    """Return the change in a periodic signal's values when a shift is added to its times."""
    if not shift:
        return 0.0
    times, values = signal.times, signal.values
    return np.interp(times - shift, times, values, period=signal.period) - values


def _with_unit(amount: float, signal: Signal) -> str:
    """Format an amount of a signal, with the signal's unit if it has one."""
    return f"{amount:.3g} {signal.unit}".strip()
