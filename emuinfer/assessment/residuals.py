"""Tests of whether each signal's residuals look like the noise that was assumed for it.

A fit's residuals can reject that noise in three ways: they are autocorrelated, they are larger than
a stated sd allows, or they have outliers. The tests are made on *normal scores*, to which each
model of the noise maps its residuals. Those are normal if the model is right.

Autocorrelation is tested by the statistic of Ljung and Box (1978). For n samples whose
autocorrelation at lag k is rₖ,

    Q = n (n + 2) Σ rₖ² / (n − k), over the lags k = 1 … h,

is chi-squared with h degrees of freedom if the samples are independent.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtrc, ndtri, stdtrit

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding
from emuinfer.core.record import Record
from emuinfer.inference.search.linear import LinearModel
from emuinfer.problems.noise.base import SignalNoise
from emuinfer.problems.signal import MIN_SERIES_LENGTH

# The level of every test of the residuals. It is strict, since each signal of each model is tested
# in several ways, and a false alarm would cast doubt on a sound result.
SIGNIFICANCE = 0.001
# The Ljung-Box test takes a lag for every five samples, up to 20. More would dilute its power
# against correlation between neighbours, which is the usual kind.
_MOST_LAGS = 20
_SAMPLES_PER_LAG = 5
# A residual whose RMS is under this share of a known sd is too small for its shape to mislead. It
# is a judgement: it adds under a tenth to the noise's variance.
HARMLESS_SIZE = 0.3
_TOLERATED_CORRELATION = 0.3  # at lag 1, at which 95% intervals that ignore it still cover 85%

# The samples whose median says what the middle one should have been. It withstands four outliers in
# a row, and a wider window would follow a sharp waveform less well.
_MEDIAN_WINDOW = 9
# A median of differences estimates the noise about as well as an sd of this share of the samples.
_MEDIAN_EFFICIENCY = 0.3
_NORMAL_MEDIAN_SIZE = 0.6745  # the median of |z| for a standard normal z, which is Φ⁻¹(3/4)
_LEAST_OUTLIER = 3.0  # in robust sds of the whole residual, by the usual rule of three sigma
_MOST_NAMED = 3  # signals or times in a message, which keeps it short


@dataclass(frozen=True)
class ResidualCheck(Record):
    """The Ljung-Box test of one signal's residuals.

    Attributes:
        rms: The root mean square of the residuals, in the signal's unit.
        lag1_autocorrelation: The correlation between neighbouring normal scores.
        ljung_box: The statistic Q.
        lags: The number of lags in it. It is 0 if the signal is too short to be tested.
        p_value: The chance that independent noise would give a larger Q.
        independent: Whether the test passes, or the residuals are too small to matter.
    """

    rms: float
    lag1_autocorrelation: float
    ljung_box: float
    lags: int
    p_value: float
    independent: bool


class Outliers(NamedTuple):
    """The words for one signal's outliers."""

    description: str  # such as "outliers (at time 0.25, 0.5)"
    remedy: str  # whole sentences


class _SignalResidual(NamedTuple):
    """One signal's part of a fit's residual."""

    noise: SignalNoise
    residual: Floats
    scores: Floats  # the residual's normal scores under that noise


def check_residuals(
    residual: Floats, scores: Floats | None = None, sd_is_known: bool = False
) -> ResidualCheck:
    """Test one signal's residual for autocorrelation.

    Args:
        residual: The measured values less the model's.
        scores: The residual's normal scores. By default it is taken to be normal itself.
        sd_is_known: Whether the scores are in units of a stated sd.
    """
    size = residual.size
    rms = float(np.sqrt(np.square(residual).mean()))
    if size < MIN_SERIES_LENGTH:
        return ResidualCheck(
            rms, lag1_autocorrelation=0.0, ljung_box=0.0, lags=0, p_value=1.0, independent=True
        )
    if scores is None:
        scores = residual

    lag_count = max(min(_MOST_LAGS, size // _SAMPLES_PER_LAG), 1)
    lags = np.arange(1, lag_count + 1)
    centred = scores - scores.mean()
    autocorrelation = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    autocorrelation /= centred @ centred + 1e-300
    statistic = float(size * (size + 2) * np.sum(autocorrelation**2 / (size - lags)))
    p_value = float(chdtrc(lag_count, statistic))
    is_harmless = sd_is_known and np.square(scores).mean() < HARMLESS_SIZE**2
    return ResidualCheck(
        rms,
        lag1_autocorrelation=float(autocorrelation[0]),
        ljung_box=statistic,
        lags=lag_count,
        p_value=p_value,
        independent=bool(p_value >= SIGNIFICANCE or is_harmless),
    )


def check_signals(best: LinearModel) -> list[ResidualCheck]:
    """Test each signal's part of a fit's residual for autocorrelation."""
    return [
        check_residuals(residual, scores, noise.sd_is_known)
        for noise, residual, scores in _signal_residuals(best)
    ]


def rules_out_correlation(best: LinearModel) -> list[bool]:
    """Tell for each signal whether its residuals rule out any correlation that would matter.

    A test that merely fails to reject says little of a short series. So the upper 95% limit of the
    lag-1 correlation must be small too. Its estimate from n samples has a standard error of 1/√n.
    It is too low by about 1/n, and a fit lowers it by about one sample's share for each parameter.
    """
    problem = best.posterior.problem
    bias_of_fit = len(problem.space) / problem.observations.size
    verdicts = []
    for signal, check in zip(problem.signals, check_signals(best), strict=True):
        unbiased = check.lag1_autocorrelation + bias_of_fit + 1 / signal.size
        upper_limit = unbiased + ndtri(0.95) / signal.size**0.5
        verdicts.append(check.independent and bool(upper_limit < _TOLERATED_CORRELATION))
    return verdicts


def find_outliers(scores: Floats) -> Array:
    """Return the indices of the samples that jump from their neighbours, and are large as well.

    An outlier bends the fit, which then errs smoothly elsewhere. So the noise is measured by second
    differences, which a smooth error hardly changes. It may vary in size, so it is measured both
    overall and near each sample, and the larger is taken.
    """
    if scores.size < MIN_SERIES_LENGTH:
        return np.empty(0, dtype=int)
    # A second difference of white noise has 1 + 4 + 1 times its variance.
    differences = np.abs(np.diff(scores, 2)) / np.sqrt(6)
    local_median = median_filter(differences, 2 * _MEDIAN_WINDOW - 1, mode="mirror")
    local_median = np.pad(local_median, 1, mode="edge")
    noise_sd = np.maximum(np.median(differences), local_median) / _NORMAL_MEDIAN_SIZE

    # Student's t allows for that estimate's error, and Bonferroni's rule for testing every sample.
    critical_t = -stdtrit(_MEDIAN_EFFICIENCY * scores.size, 0.5 * SIGNIFICANCE / scores.size)
    large_residual = _LEAST_OUTLIER * np.median(np.abs(scores)) / _NORMAL_MEDIAN_SIZE
    threshold = np.maximum(critical_t * noise_sd, large_residual)
    jumps = scores - median_filter(scores, _MEDIAN_WINDOW, mode="mirror")
    return np.flatnonzero((np.abs(jumps) > threshold) & (noise_sd > 0))


def describe_outliers(searched: LinearModel) -> dict[str, Outliers]:
    """Describe the outliers of each signal that has any, by the signal's name.

    Args:
        searched: The search's best fit. Outliers are sought beside that, since under correlated
            noise the posterior's peak may bend towards them.
    """
    critical_z = -ndtri(SIGNIFICANCE)
    by_signal = {}
    for noise, residual, scores in _signal_residuals(searched):
        signal = noise.signal
        indices = find_outliers(scores)
        indices = indices[np.abs(residual[indices]) > critical_z * signal.least_sd]
        if noise.remedy_if_too_large:  # the scale is known, and what lies within it is no outlier
            indices = indices[np.abs(scores[indices]) > critical_z]
        if noise.remedy_if_outliers and indices.size:
            times = _short_list([f"{time:.4g}" for time in signal.times[indices]])
            by_signal[signal.name] = Outliers(
                f"outliers (at time {times})", noise.remedy_if_outliers
            )
    return by_signal


def understated_noises(best: LinearModel) -> list[SignalNoise]:
    """Return the noises whose stated size a fit's residuals exceed, by a chi-squared test."""
    understated = []
    for noise, _, scores in _signal_residuals(best):
        if not noise.remedy_if_too_large:
            continue
        # A noise that is not tested for dependence allows it, so its errors may all move as one.
        degrees = scores.size if noise.remedy_if_correlated else 1
        if chdtrc(degrees, degrees * np.square(scores).mean()) < SIGNIFICANCE:
            understated.append(noise)
    return understated


def noise_rejection(best: LinearModel, searched: LinearModel) -> list[Finding]:
    """Return one finding for all that the residuals reject of the assumed noise, if they do.

    Args:
        best: The best fit under that noise.
        searched: The search's best fit, beside which outliers are sought.
    """
    noises = best.posterior.noise.terms
    understated = understated_noises(best)
    outliers_by_signal = describe_outliers(searched)
    dependent, correlations = [], []
    for noise, check in zip(noises, check_signals(best), strict=True):
        if noise.remedy_if_correlated and not check.independent:
            dependent.append(noise)
            correlations.append(check.lag1_autocorrelation)

    faults = [
        f"the noise of {name}, which has {words.description}"
        for name, words in outliers_by_signal.items()
    ][:_MOST_NAMED]
    remedies = [words.remedy for words in outliers_by_signal.values()]
    if dependent:
        where = f" in {_list_signals(dependent)}" if len(noises) > 1 else ""
        faults.append(f"independent noise{where} (lag-1 autocorrelation {max(correlations):.4f})")
        remedies += [noise.remedy_if_correlated for noise in dependent]
    if understated:
        stated = "sd" if all(noise.sd_is_known for noise in understated) else "noise"
        faults.append(f"the stated {stated} of {_list_signals(understated)}")
        remedies += [noise.remedy_if_too_large for noise in understated]
    if not faults:
        return []

    if dependent or understated:
        effect = "so the intervals are too narrow and any choice of model too sure"
    else:
        effect = "so those few values may have moved the result"
    distinct_remedies = " ".join(dict.fromkeys(remedies))
    text = f"The residuals reject {' and '.join(faults)}, {effect}. {distinct_remedies}"
    signals_at_fault = set(outliers_by_signal)
    signals_at_fault.update(noise.signal.name for noise in understated + dependent)
    about = signals_at_fault.pop() if len(signals_at_fault) == 1 else ""
    return [Finding.of("noise-rejected", text, about)]


def _signal_residuals(best: LinearModel) -> Iterator[_SignalResidual]:
    """Split a fit's residual by signal, and map each part to its normal scores."""
    noise, slices = best.posterior.noise, best.posterior.problem.slices
    values_by_signal = noise.values_by_signal(best.noise_values, best.fit.point)
    for term, samples, noise_values in zip(noise.terms, slices, values_by_signal, strict=True):
        residual = best.fit.residual[samples]
        scores = term.normal_scores(residual, noise_values)
        yield _SignalResidual(term, term.signal.measurable_residual(residual), scores)


def _list_signals(noises: Sequence[SignalNoise]) -> str:
    """List the names of the signals that some noises belong to."""
    return _short_list([noise.signal.name for noise in noises])


def _short_list(words: list[str]) -> str:
    """Join the first few words with commas, and count the rest."""
    listed = ", ".join(words[:_MOST_NAMED])
    if len(words) > _MOST_NAMED:
        return f"{listed} and {len(words) - _MOST_NAMED} more"
    return listed
