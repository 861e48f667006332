"""Whether each signal's residuals look like the noise that was assumed for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtrc, ndtri, stdtrit

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding
from emuinfer.inference.search.linear import LinearModel
from emuinfer.problems.noise.base import SignalNoise
from emuinfer.problems.signal import LEAST_SERIES

SIGNIFICANCE = 0.001
_MAX_LAGS = 20
_HARMLESS = 0.3  # of a known sd; the shape of a residual that small cannot mislead
_TOLERATED = 0.3  # the lag-1 correlation at which intervals that ignore it still cover 85%
_NEIGHBOURS = 9  # whose median says what a sample should have been
_EFFICIENCY = 0.3  # of a median of differences as an estimate of the noise, beside the sd
_MEDIAN_SIZE = 0.6745  # of a standard normal variable
_LARGE = 3.0  # times the usual residual
_NAMED = 3  # signals or times in a message


@dataclass(frozen=True)
class ResidualCheck:
    """The Ljung-Box (1978) test of a fit's residuals."""

    rms: float
    lag1_autocorrelation: float
    ljung_box: float
    lags: int
    p_value: float
    independent: bool


def check_residuals(
    residual: Floats, scores: Floats | None = None, known: bool = False
) -> ResidualCheck:
    """Test a residual's normal `scores` for autocorrelation. Their scale may be `known`."""
    size, rms = residual.size, float(np.sqrt(np.square(residual).mean()))
    if size < LEAST_SERIES:
        return ResidualCheck(rms, 0.0, 0.0, 0, 1.0, True)
    lags = np.arange(1, max(min(_MAX_LAGS, size // 5), 1) + 1)
    scores = residual if scores is None else scores
    centred = scores - scores.mean()
    correlation = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    correlation /= centred @ centred + 1e-300
    statistic = float(size * (size + 2) * np.sum(correlation**2 / (size - lags)))
    p_value = float(chdtrc(lags.size, statistic))
    harmless = known and np.square(scores).mean() < _HARMLESS**2
    independent = bool(p_value >= SIGNIFICANCE or harmless)
    return ResidualCheck(rms, float(correlation[0]), statistic, lags.size, p_value, independent)


def check_signals(best: LinearModel) -> list[ResidualCheck]:
    """Test each signal's part of a fit's residual."""
    return [check_residuals(own, scores, term.known) for term, own, scores in _scored(best)]


def show_independence(best: LinearModel) -> list[bool]:
    """Tell for each signal whether its residuals rule out any correlation that would matter.

    A test that merely fails to reject says little of a short series. So the correlation's upper
    95% limit must be small too. A fit lowers the estimate, by about one sample's share for each
    parameter.
    """
    problem, shown = best.posterior.problem, []
    fitted = len(problem.space) / problem.observations.size
    for signal, check in zip(problem.signals, check_signals(best), strict=True):
        limit = (
            check.lag1_autocorrelation + fitted + 1 / signal.size + ndtri(0.95) / signal.size**0.5
        )
        shown.append(check.independent and bool(limit < _TOLERATED))
    return shown


def wild_samples(scores: Floats) -> Array:
    """Return the samples that jump away from their neighbours, and are large beside the rest.

    An outlier bends the fit, which then errs smoothly elsewhere. So the noise is measured by
    second differences, both overall and nearby, since it may vary in size.
    """
    if scores.size < LEAST_SERIES:
        return np.empty(0, dtype=int)
    bends = np.abs(np.diff(scores, 2)) / np.sqrt(6)
    nearby = np.pad(median_filter(bends, 2 * _NEIGHBOURS - 1, mode="mirror"), 1, mode="edge")
    noise = np.maximum(np.median(bends), nearby) / _MEDIAN_SIZE
    limit = -stdtrit(_EFFICIENCY * scores.size, 0.5 * SIGNIFICANCE / scores.size)
    least = np.maximum(limit * noise, _LARGE * np.median(np.abs(scores)) / _MEDIAN_SIZE)
    jumps = scores - median_filter(scores, _NEIGHBOURS, mode="mirror")
    return np.flatnonzero((np.abs(jumps) > least) & (noise > 0))


def outliers(searched: LinearModel) -> dict[str, tuple[str, str]]:
    """Return, for each signal that has wild values, words for them and the remedy.

    They are sought beside the search's fit, since a correlated noise may bend the model to them.
    """
    found = {}
    for term, residual, scores in _scored(searched):
        wild = wild_samples(scores)
        wild = wild[np.abs(residual[wild]) > -ndtri(SIGNIFICANCE) * term.signal.least_sd]
        if term.if_too_large:  # the scale is known, and what lies within it is no outlier
            wild = wild[np.abs(scores[wild]) > -ndtri(SIGNIFICANCE)]
        if term.if_wild and wild.size:
            times = _listing([f"{time:.4g}" for time in term.signal.times[wild]])
            found[term.signal.name] = f"outliers (at time {times})", term.if_wild
    return found


def too_large(best: LinearModel) -> list[SignalNoise]:
    """Return the noises whose stated size a fit's residuals exceed."""
    found = []
    for term, _, scores in _scored(best):
        count = scores.size if term.if_dependent else 1  # correlated errors may all be one
        if term.if_too_large and chdtrc(count, count * np.square(scores).mean()) < SIGNIFICANCE:
            found.append(term)
    return found


def noise_rejection(best: LinearModel, searched: LinearModel) -> list[Finding]:
    """Say what a fit's residuals reject of the noise that was assumed."""
    large, wild = too_large(best), outliers(searched)
    pairs = zip(best.posterior.noise.terms, check_signals(best), strict=True)
    dependent = [
        (t, c.lag1_autocorrelation) for t, c in pairs if t.if_dependent and not c.independent
    ]
    faults = [f"the noise of {name}, which has {words}" for name, (words, _) in wild.items()]
    faults, remedies = faults[:_NAMED], [remedy for _, remedy in wild.values()]
    if dependent:
        terms, correlations = zip(*dependent, strict=True)
        names = f" in {_names(terms)}" if len(best.posterior.noise.terms) > 1 else ""
        faults.append(f"independent noise{names} (lag-1 autocorrelation {max(correlations):.4f})")
        remedies += [term.if_dependent for term in terms]
    if large:
        kind = "sd" if all(term.known for term in large) else "noise"
        faults.append(f"the stated {kind} of {_names(large)}")
        remedies += [term.if_too_large for term in large]
    effect = "so the intervals are too narrow and any choice of model too sure"
    if not (dependent or large):
        effect = "so those few values may have moved the result"
    remedy = " ".join(dict.fromkeys(remedies))
    text = f"The residuals reject {' and '.join(faults)}, {effect}. {remedy}"
    at_fault = {*wild, *(term.signal.name for term in [*large, *dict(dependent)])}
    about = min(at_fault) if len(at_fault) == 1 else ""
    return [Finding.of("noise-rejected", text, about)] if faults else []


def _scored(best: LinearModel) -> Iterator[tuple[SignalNoise, Floats, Floats]]:
    """Yield each signal's noise, its residual, and the normal scores of that."""
    noise, residual = best.posterior.noise, best.fit.residual
    values = noise.values_of(best.values, best.fit.point)
    for term, part, own in zip(noise.terms, best.posterior.problem.slices, values, strict=True):
        yield term, residual[part], term.normal_scores(residual[part], own)


def _names(terms: Sequence[SignalNoise]) -> str:
    return _listing([term.signal.name for term in terms])


def _listing(words: list[str]) -> str:
    more = f" and {len(words) - _NAMED} more" if len(words) > _NAMED else ""
    return ", ".join(words[:_NAMED]) + more
