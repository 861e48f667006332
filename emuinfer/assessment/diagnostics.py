"""Convergence diagnostics of (chain, draw) arrays.

R-hat, bulk and tail ESS and the Monte Carlo errors follow Vehtari et al. (2021). IACT, Geweke's
test and the MPSRF are those of Paun et al.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import LinAlgError, eigh
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from emuinfer.core.arrays import Floats

MIN_DRAWS = 8  # in each chain


def why_undiagnosable(chains: Floats) -> str:
    """Explain why the diagnostics mean nothing for these chains, or return ""."""
    if chains.shape[1] < MIN_DRAWS:
        return f"each chain has {chains.shape[1]} draws, and diagnostics need {MIN_DRAWS}"
    if not np.isfinite(chains).all():
        return "some draws are not finite"
    if (stuck := np.flatnonzero(np.ptp(chains, axis=1) == 0)).size:
        return f"chain {stuck[0] + 1} is stuck and never moved"
    return ""


def iact(chains: Floats) -> float:
    """Return 1 + 2 Σρ, cut off by Geyer's (1992) initial monotone sequence."""
    count, length = chains.shape
    size = next_fast_len(2 * length)
    spectrum = rfft(chains - chains.mean(axis=1, keepdims=True), size)
    autocovariance = irfft(np.abs(spectrum) ** 2, size)[:, :length].mean(axis=0) / length
    within = autocovariance[0] * length / (length - 1)
    pooled = autocovariance[0] + (chains.mean(axis=1).var(ddof=1) if count > 1 else 0.0)
    if pooled == 0:
        return float(chains.size)
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1.0
    pairs = correlation[: max((length - 1) // 2, 1) * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.append(pairs[:-1] <= 0, True).argmax())
    total = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(correlation[2 * end], 0.0)
    return float(max(total, 1 / np.log10(chains.size)))


def ess(chains: Floats) -> float:
    """Return the effective sample size for the mean."""
    halves = _split(chains)
    return halves.size / iact(halves)


def bulk_ess(chains: Floats) -> float:
    """Return the effective sample size of the rank-normalised draws."""
    scores = _normal_scores(_split(chains))
    return scores.size / iact(scores)


def tail_ess(chains: Floats) -> float:
    """Return the smaller effective sample size of the 5% and 95% quantiles."""
    return min(ess(1.0 * (chains <= cut)) for cut in np.quantile(chains, [0.05, 0.95]))


def spread_ess(chains: Floats) -> float:
    """Return the effective sample size for the variance."""
    return ess(np.square(chains - chains.mean()))


def rhat(chains: Floats) -> float:
    """Return the rank-normalised split R-hat, the worse of location and of scale."""
    halves = _split(chains)
    folded = np.abs(halves - np.median(halves))
    return max(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded)))


def mean_error(chains: Floats) -> float:
    """Return the Monte Carlo standard error of the mean."""
    return float(chains.std(ddof=1) / np.sqrt(ess(chains)))


def sd_error(chains: Floats) -> float:
    """Return the Monte Carlo standard error of the standard deviation, by the delta method."""
    squares = np.square(chains - chains.mean())
    return float(np.sqrt(squares.var() / ess(squares) / (4 * squares.mean())))


def geweke(chains: Floats) -> float:
    """Return the p-value that the first 10% and the last 50% of the chains share a mean."""
    length = chains.shape[1]
    parts = chains[:, : max(length // 10, 4)], chains[:, length // 2 :]
    variance = sum(part.var(ddof=1) * iact(part) / part.size for part in parts)
    return float(2 * ndtr(-abs(parts[0].mean() - parts[1].mean()) / np.sqrt(variance + 1e-300)))


def mpsrf(chains: Floats) -> float | None:
    """Return Brooks and Gelman's (1998) factor of (chain, draw, parameter) draws, if it exists."""
    count, length, _ = chains.shape
    scaled = chains / (chains.std(axis=(0, 1)) + 1e-300)
    within = np.mean([np.atleast_2d(np.cov(chain.T)) for chain in scaled], axis=0)
    of_means = np.atleast_2d(np.cov(scaled.mean(axis=1).T))  # the paper's B/M
    try:
        largest = eigh(of_means, within, eigvals_only=True)[-1]
    except LinAlgError:
        return None
    return float((length - 1) / length + (count + 1) / count * largest)


def _split(chains: Floats) -> Floats:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Floats) -> Floats:
    return ndtri((rankdata(chains).reshape(chains.shape) - 0.375) / (chains.size + 0.25))


def _plain_rhat(chains: Floats) -> float:
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean() + 1e-300
    return float(np.sqrt((length - 1) / length + chains.mean(axis=1).var(ddof=1) / within))
