"""Convergence diagnostics of MCMC chains, which are given as (chain, draw) arrays.

For M chains of N draws, let W be the mean of the variances within the chains, and B/N the variance
of the chains' means. Then

    V     = (N − 1)/N · W + B/N             estimates the posterior's variance,
    R-hat = √(V / W)                        is near 1 once the chains agree,
    ρ(t)  = 1 − (W − c(t)) / V              is the autocorrelation at lag t,
    τ     = 1 + 2 Σ ρ(t), over t ≥ 1        is the integrated autocorrelation time (IACT), and
    ESS   = M N / τ                         is the effective sample size,

where c(t) is the mean of the chains' autocovariances. R-hat, the bulk and tail ESS and the Monte
Carlo errors follow Vehtari et al. (2021): each chain is split in two, so that a drift shows as a
disagreement, and ranks replace the draws where heavy tails could mislead. The IACT, Geweke's test
and the multivariate potential scale reduction factor (MPSRF) are those that Paun et al. report.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import LinAlgError, eigh
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from emuinfer.core.arrays import Floats

# In each chain. Either half of a split chain then has four draws, the fewest that ArviZ accepts.
MIN_DRAWS = 8
_TAIL_QUANTILES = (0.05, 0.95)  # as in Vehtari et al. (2021)
_TINY = 1e-300  # keeps a division by a variance of zero finite


def why_undiagnosable(chains: Floats) -> str:
    """Explain why the diagnostics would mean nothing for these chains, or return ""."""
    if chains.shape[1] < MIN_DRAWS:
        return f"each chain has {chains.shape[1]} draws, and diagnostics need {MIN_DRAWS}"
    if not np.isfinite(chains).all():
        return "some draws are not finite"
    stuck_chains = np.flatnonzero(np.ptp(chains, axis=1) == 0)
    if stuck_chains.size:
        return f"chain {stuck_chains[0] + 1} is stuck and never moved"
    return ""


def iact(chains: Floats) -> float:
    """Return the integrated autocorrelation time, τ = 1 + 2 Σ ρ(t).

    The estimates of ρ at long lags are only noise, so the sum is cut off by Geyer's (1992) initial
    monotone sequence. For a reversible chain the sums of pairs, ρ(2k) + ρ(2k + 1), are positive and
    falling. They are therefore added up to the first that is not positive, and none may exceed an
    earlier one.
    """
    chain_count, length = chains.shape
    autocovariance = _mean_autocovariance(chains)
    within_variance = autocovariance[0] * length / (length - 1)
    between_variance = chains.mean(axis=1).var(ddof=1) if chain_count > 1 else 0.0
    total_variance = autocovariance[0] + between_variance
    if total_variance == 0:
        return float(chains.size)
    autocorrelation = 1 - (within_variance - autocovariance) / total_variance
    autocorrelation[0] = 1.0

    pair_count = max((length - 1) // 2, 1)
    pair_sums = autocorrelation[: pair_count * 2].reshape(-1, 2).sum(axis=1)
    cut = int(np.append(pair_sums[:-1] <= 0, True).argmax())
    monotone_sums = np.minimum.accumulate(pair_sums[:cut])
    # Antithetic chains have τ below 1. As in Stan and ArviZ, their estimate is steadied by one more
    # even lag, and is bounded so that the ESS of S draws is at most S log₁₀ S.
    time = 2 * monotone_sums.sum() - 1 + max(autocorrelation[2 * cut], 0.0)
    return float(max(time, 1 / np.log10(chains.size)))


def ess(chains: Floats) -> float:
    """Return the effective sample size for the mean, from split chains."""
    halves = _split(chains)
    return halves.size / iact(halves)


def bulk_ess(chains: Floats) -> float:
    """Return the effective sample size of the rank-normalised draws, which any tails allow."""
    scores = _normal_scores(_split(chains))
    return scores.size / iact(scores)


def tail_ess(chains: Floats) -> float:
    """Return the smaller of the effective sample sizes for the 5% and the 95% quantile.

    That for a quantile is the ESS of the indicator of whether a draw lies below it.
    """
    quantiles = np.quantile(chains, _TAIL_QUANTILES)
    return min(ess((chains <= quantile).astype(float)) for quantile in quantiles)


def variance_ess(chains: Floats) -> float:
    """Return the effective sample size for the variance: that of the squared deviations."""
    return ess(np.square(chains - chains.mean()))


def rhat(chains: Floats) -> float:
    """Return the rank-normalised split R-hat.

    It is the larger of two. That of the draws shows chains that differ in location, and that of
    their distances from the median (the folded draws) shows chains that differ in scale.
    """
    halves = _split(chains)
    folded = np.abs(halves - np.median(halves))
    return max(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded)))


def mcse_mean(chains: Floats) -> float:
    """Return the Monte Carlo standard error of the mean, sd / √ESS."""
    return float(chains.std(ddof=1) / np.sqrt(ess(chains)))


def mcse_sd(chains: Floats) -> float:
    """Return the Monte Carlo standard error of the standard deviation.

    The variance v is the mean of the squared deviations, so its error follows from their ESS. By
    the delta method, var(√v) = var(v) / 4v.
    """
    squares = np.square(chains - chains.mean())
    return float(np.sqrt(squares.var() / ess(squares) / (4 * squares.mean())))


def geweke(chains: Floats) -> float:
    """Return the p-value of Geweke's test that the first 10% and the last 50% share a mean.

    The difference of the two means is taken to be normal. Each mean has the variance s² τ / n,
    from that part's own variance s², IACT τ and number of draws n.
    """
    length = chains.shape[1]
    early = chains[:, : max(length // 10, MIN_DRAWS // 2)]
    late = chains[:, length // 2 :]
    variance = sum(part.var(ddof=1) * iact(part) / part.size for part in (early, late))
    z_score = abs(early.mean() - late.mean()) / np.sqrt(variance + _TINY)
    return float(2 * ndtr(-z_score))


def mpsrf(chains: Floats) -> float | None:
    """Return Brooks and Gelman's (1998) multivariate potential scale reduction factor.

        MPSRF = (N − 1)/N + (M + 1)/M · λ

    Here `chains` is (chain, draw, parameter), so W and B/N are matrices, and λ is the largest
    eigenvalue of W⁻¹ B/N. The result is None if W is singular.
    """
    chain_count, length, _ = chains.shape
    scaled = chains / (chains.std(axis=(0, 1)) + _TINY)
    within = np.mean([np.atleast_2d(np.cov(chain.T)) for chain in scaled], axis=0)
    between = np.atleast_2d(np.cov(scaled.mean(axis=1).T))  # the B/M of Paun et al.
    try:
        largest_eigenvalue = eigh(between, within, eigvals_only=True)[-1]
    except LinAlgError:
        return None
    return float((length - 1) / length + (chain_count + 1) / chain_count * largest_eigenvalue)


def _mean_autocovariance(chains: Floats) -> Floats:
    """Return c(t) at every lag, by an FFT that is padded so that no chain wraps round."""
    length = chains.shape[1]
    padded_length = next_fast_len(2 * length)
    spectrum = rfft(chains - chains.mean(axis=1, keepdims=True), padded_length)
    return irfft(np.abs(spectrum) ** 2, padded_length)[:, :length].mean(axis=0) / length


def _split(chains: Floats) -> Floats:
    """Return the two halves of each chain as separate chains."""
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Floats) -> Floats:
    """Replace each draw by Φ⁻¹((r − 3/8) / (S + 1/4)), where r is its rank among all S."""
    return ndtri((rankdata(chains).reshape(chains.shape) - 0.375) / (chains.size + 0.25))


def _plain_rhat(chains: Floats) -> float:
    """Return √(V / W) for the chains as they are given."""
    length = chains.shape[1]
    within_variance = chains.var(axis=1, ddof=1).mean() + _TINY
    between_variance = chains.mean(axis=1).var(ddof=1)
    return float(np.sqrt((length - 1) / length + between_variance / within_variance))
