"""Tests of whether two sets of chains come from one distribution.

Validation uses them to compare the emulator-accelerated draws (the candidate) with draws from a
sampler on the full solver (the reference). For each quantity, the mean and the sd are compared by
z-tests and the whole marginal by the Kolmogorov-Smirnov test. The joint distribution is compared by
the energy test (Székely and Rizzo 2004). All of them allow for the chains' autocorrelation.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import kolmogorov, ndtri
from scipy.stats import ks_2samp, rankdata

from emuinfer.assessment import diagnostics
from emuinfer.core.arrays import Floats

# The levels are strict because a validation makes three tests of each quantity and one of them all,
# and a correct sampler should rarely fail any. Looser ones would see smaller errors, and would
# raise more false alarms.
MAX_Z = 4.0  # Monte Carlo standard errors, which chance exceeds once in 16,000 tests
MIN_MARGINAL_P = 1e-4
MIN_JOINT_P = 0.002

_PERMUTATIONS = 1999  # so the least p-value is 1/2000, which is a quarter of MIN_JOINT_P
_MAX_JOINT_DRAWS = 600  # from each side, since the energy test's cost grows as their square


@dataclass(frozen=True)
class MarginalAgreement:
    """The candidate against the reference, for one quantity.

    Attributes:
        mean_shift: The candidate's mean less the reference's, in the reference's sds.
        mean_z: The same difference, in Monte Carlo standard errors.
        sd_ratio: The candidate's sd over the reference's.
        sd_z: The difference of the sds, in Monte Carlo standard errors.
        ks_distance: The largest gap between the two empirical distribution functions.
        ks_p: Its p-value, with effective sample sizes in place of the numbers of draws.
    """

    mean_shift: float
    mean_z: float
    sd_ratio: float
    sd_z: float
    ks_distance: float
    ks_p: float


@dataclass(frozen=True)
class Agreement:
    """The comparison of two sets of chains.

    Attributes:
        marginals: The comparison of each quantity, by name.
        energy_distance: Between the joint distributions. None if the chains cannot be compared.
        energy_p: Its p-value, or None likewise.
        failures: A clause for each test that failed. There is none if the two agree.
    """

    marginals: dict[str, MarginalAgreement]
    energy_distance: float | None
    energy_p: float | None
    failures: list[str]


def compare_draws(candidate: Mapping[str, Floats], reference: Mapping[str, Floats]) -> Agreement:
    """Compare the means, sds, marginals and joint distribution of two sets of chains.

    Args:
        candidate: The (chain, draw) values of each quantity, by name.
        reference: The same from the sampler that is trusted. Its quantities are the ones compared.
    """
    names = list(reference)
    for name in names:
        for draws in (candidate, reference):
            if reason := diagnostics.why_undiagnosable(draws[name]):
                return Agreement({}, None, None, [f"{name} cannot be compared: {reason}"])

    marginals = {name: _compare_marginal(candidate[name], reference[name]) for name in names}
    failures = []
    for name, marginal in marginals.items():
        failures += _marginal_failures(name, marginal)
    distance, p_value = _energy_test(_thin(candidate, names), _thin(reference, names))
    if p_value < MIN_JOINT_P:
        failures.append(f"the joint distribution differs (energy test, p = {p_value:.4f})")
    return Agreement(marginals, distance, p_value, failures)


def _compare_marginal(candidate: Floats, reference: Floats) -> MarginalAgreement:
    """Compare the (chain, draw) values of one quantity."""
    mean_gap = candidate.mean() - reference.mean()
    mean_error = math.hypot(diagnostics.mcse_mean(candidate), diagnostics.mcse_mean(reference))
    # Not on a log scale, where the error is understated if a few draws carry one side's variance.
    sd_gap = candidate.std() - reference.std()
    sd_error = math.hypot(diagnostics.mcse_sd(candidate), diagnostics.mcse_sd(reference))

    # For samples of n and m, the distance times √(nm / (n + m)) has Kolmogorov's distribution.
    ks_distance = ks_2samp(candidate.ravel(), reference.ravel(), method="asymp").statistic
    sizes = [min(diagnostics.bulk_ess(chains), chains.size) for chains in (candidate, reference)]
    combined_size = 1 / sum(1 / size for size in sizes)
    return MarginalAgreement(
        mean_shift=float(mean_gap / reference.std()),
        mean_z=float(mean_gap / mean_error),
        sd_ratio=float(candidate.std() / reference.std()),
        sd_z=float(sd_gap / sd_error),
        ks_distance=float(ks_distance),
        ks_p=float(kolmogorov(ks_distance * math.sqrt(combined_size))),
    )


def _marginal_failures(name: str, marginal: MarginalAgreement) -> list[str]:
    """Describe each test that one quantity fails."""
    failures = []
    for moment, z_score in (("mean", marginal.mean_z), ("sd", marginal.sd_z)):
        if abs(z_score) > MAX_Z:
            failures.append(f"the {moment} of {name} is off by {abs(z_score):.1f} standard errors")
    if marginal.ks_p < MIN_MARGINAL_P:
        failures.append(f"the marginal of {name} differs (KS {marginal.ks_distance:.2f})")
    return failures


def _thin(draws: Mapping[str, Floats], names: list[str]) -> Floats:
    """Return rows of draws that are nearly independent: one for every two autocorrelation times."""
    draw_count = draws[names[0]].size
    longest_iact = max(draw_count / diagnostics.bulk_ess(draws[name]) for name in names)
    stride = max(math.ceil(2 * longest_iact), math.ceil(draw_count / _MAX_JOINT_DRAWS))
    return np.column_stack([draws[name][:, ::stride].ravel() for name in names])


def _energy_test(first: Floats, second: Floats) -> tuple[float, float]:
    """Return the energy distance between two sets of rows, and its p-value by permutation.

    The distance is 2 E|X − Y| − E|X − X′| − E|Y − Y′|. That equals −cᵀDc, where D holds the
    distances between all the rows, and the contrast c is 1/n at each of the first's n rows and −1/m
    at each of the second's m. So to permute the rows is to permute c.

    Pooled ranks and whitening put narrow ridges and heavy tails on an equal footing.
    """
    ranks = rankdata(np.vstack([first, second]), axis=0)
    scores = ndtri((ranks - 0.5) / (len(first) + len(second)))
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scores.T)))
    whitened = scores @ axes / np.sqrt(variances.clip(min=1e-12))
    distances = squareform(pdist(whitened))

    contrast = np.repeat([1 / len(first), -1 / len(second)], [len(first), len(second)])
    permuted = np.random.default_rng(0).permuted(np.tile(contrast, (_PERMUTATIONS, 1)), axis=1)
    contrasts = np.vstack([contrast, permuted])
    energies = -np.einsum("ij,ij->i", contrasts @ distances, contrasts)
    observed_energy = energies[0]
    return float(observed_energy), float(np.mean(energies >= observed_energy))
