"""Whether the model follows each measurement, and what would help where it does not."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import stdtrit

from emuinfer.assessment.residuals import SIGNIFICANCE, check_signals, outliers, too_large
from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.problems.signal import LEAST_SERIES, Signal, white_variance

MOST_MISFIT = 0.5  # of a measurement's own sd over time
NOTABLE_MISFIT = 0.1  # below it no remedy is worth the trouble
_HARMLESS = 0.3  # of a stated sd
# The share of the misfit that a remedy leaves. One that helps removes half of its square.
_HELPS, _CURES, _ALIKE = 0.7, 0.5, 0.1
_GENERAL = "Check its unit and its site. If those are right, free more parameters."
_SHIFTS = np.arange(-100, 100) / 200  # of the period


def systematic_misfit(residual: Floats) -> float:
    """Return the RMS of what white noise does not explain, or 0 if that may be chance."""
    square, freedom = float(np.square(residual).mean()), residual.size - 1
    # Von Neumann's ratio tells whether neighbours are more alike than white noise would be.
    likeness = 1 - np.square(np.diff(residual)).mean() / (2 * square + 1e-300)
    limit = -stdtrit(freedom, SIGNIFICANCE)
    if likeness < limit / math.hypot(limit, freedom**0.5):
        return 0.0
    return math.sqrt(max(square - white_variance(residual), 0.0))


def relative_misfit(observed: Floats, residual: Floats, sd: Floats | None = None) -> float | None:
    """Return the systematic misfit over the measurement's own sd, if it varies over time.

    A misfit that is small beside a stated `sd` counts for nothing.
    """
    if observed.size < LEAST_SERIES or not np.ptp(observed):
        return None
    if sd is not None and np.square(residual / sd).mean() < _HARMLESS**2:
        return 0.0
    return systematic_misfit(residual) / float(observed.std())


def all_fit(misfits: Iterable[float | None]) -> bool:
    """Tell whether every measurement is followed, given each one's `relative_misfit`."""
    return all((share or 0.0) <= MOST_MISFIT for share in misfits)


def doubt_of(best: LinearModel) -> str:
    """Grade what a fit leaves beyond noise, as a sign of a better optimum: none, slight or gross.

    A simulator that is known to be smooth hides no narrow optimum, and never fits real data to
    within their noise. Only a gross misfit counts against it.
    """
    problem = best.posterior.problem
    shares = (
        relative_misfit(signal.values, best.fit.residual[part], signal.absolute_sd) or 0.0
        for signal, part in zip(problem.signals, problem.slices, strict=True)
    )
    if max(shares) > MOST_MISFIT / 2 or too_large(best):
        return "gross"
    is_noise = problem.simulator.is_smooth or all(own.independent for own in check_signals(best))
    return "none" if is_noise else "slight"


def misfit_findings(
    best: LinearModel, residual: Floats, peak: Fit | None = None
) -> Iterator[Finding]:
    """Name each measurement that a residual misses, and each that a shift would fit far better.

    The remedies are tried on the tangent of the least-squares fit `best`, and so cost no solve.
    That fit may have bent too far to come back, so they are tried at the posterior's `peak` too.
    """
    problem, wild = best.posterior.problem, outliers(best)
    fits = [best] if peak is None else [best, LinearModel(best.posterior, peak)]
    for signal, part in zip(problem.signals, problem.slices, strict=True):
        share = relative_misfit(signal.values, residual[part], signal.absolute_sd) or 0.0
        if share <= NOTABLE_MISFIT:
            continue
        size = _with_unit(share * float(signal.values.std()), signal)
        misfit = f"'{signal.name}' by {size}, which is {share:.0%} of its sd over time"
        before = systematic_misfit(_Tangent(best, part).refitted(0.0)) + 1e-300
        left, kind, remedy = min(_best_remedy(fit, signal, part, before) for fit in fits)
        if signal.name in wild:
            remedy = "It has {}. {}".format(*wild[signal.name])
        elif left > _HELPS:
            remedy = _GENERAL
        if share > MOST_MISFIT:
            yield Finding.of("misfit", f"The model misses {misfit}. {remedy}", signal.name)
        elif kind == "shift" and left < _CURES:
            yield Finding.of("out-of-phase", f"The fit is off in {misfit}. {remedy}", signal.name)


def _best_remedy(
    best: LinearModel, signal: Signal, part: slice, before: float
) -> tuple[float, str, str]:
    """Return the share of the misfit `before` that a remedy leaves, its name and its words."""
    tangent, values = _Tangent(best, part), signal.values
    output = values - best.fit.residual[part]
    level, gain = (
        float(np.mean(values - output)),
        float(output @ values / (output @ output + 1e-300)),
    )
    shift = min(
        _SHIFTS * (signal.period or 0.0),
        key=lambda shift: np.square(tangent.refitted(_shifted(signal, shift))).sum(),
    )
    changes = {"shift": _shifted(signal, shift), "offset": -level, "scale": (1 - gain) * output}
    words = {
        "shift": _of_phase(signal, shift),
        "offset": f"Its level is off by {_with_unit(level, signal)}. Check its zero. Infer an "
        "offset only if the sensor can be that far out, since it then says nothing of the level.",
        "scale": f"It is {gain:.2g} times the model's. Check its calibration and its unit. Let a "
        "parameter scale it only if its size is really unknown.",
    }
    left = {
        k: systematic_misfit(tangent.refitted(change)) / before for k, change in changes.items()
    }
    if left["offset"] < left["scale"] + _ALIKE:  # they are often one thing, and this is the simpler
        del left["scale"]
    return min((share, name, words[name]) for name, share in left.items())


def _of_phase(signal: Signal, shift: float) -> str:
    """A shift would fit almost any two beats together, so it is advised only between two clocks."""
    size = f"{abs(shift):.2g} {'early' if shift > 0 else 'late'}"
    if signal.shares_clock:
        return (
            f"It comes {size} for the model, but it was recorded on one clock with the inlet. So "
            "its timing is real, and the model lacks what causes it, such as a muscle that "
            "squeezes the vessels. Check the site and the sign of each signal too."
        )
    return (
        f"Its phase seems off, as if it were recorded {size}. If it has a clock of its own, give "
        f"it a shift of about {shift:.2g}, or infer one as a parameter."
    )


class _Tangent:
    """The parameters have bent to absorb a fault, so they are fitted again with each remedy."""

    def __init__(self, best: LinearModel, part: slice) -> None:
        self._best, self._part = best, part
        self._axes, self._steps = np.linalg.qr(best.jacobian)
        self._room = [side - best.fit.point for side in best.posterior.problem.space.support]

    def refitted(self, change: Floats | float) -> Floats:
        """Return one signal's residual, had its values been changed by so much."""
        residual = self._best.fit.residual.copy()
        residual[self._part] += change
        target = -self._best.standardise(residual) @ self._axes
        with np.errstate(all="ignore"):
            step = np.nan_to_num(lsq_linear(self._steps, target, self._room, "bvls").x)
        return (residual + step @ self._best.fit.slopes)[self._part]


def _shifted(signal: Signal, shift: float) -> Floats | float:
    """Return the change in a periodic signal's values when a shift is added to its times."""
    if not shift:
        return 0.0
    times, values = signal.times, signal.values
    return np.interp(times - shift, times, values, period=signal.period) - values


def _with_unit(value: float, signal: Signal) -> str:
    return f"{value:.3g} {signal.unit}".strip()
