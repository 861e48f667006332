"""Whether two sets of chains come from one distribution, allowing for their autocorrelation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import kolmogorov, ndtri
from scipy.stats import ks_2samp, rankdata

from emuinfer.assessment import diagnostics
from emuinfer.core.arrays import Floats

MAX_Z = 4.0  # Monte Carlo standard errors
MIN_MARGINAL_P = 1e-4
MIN_JOINT_P = 0.002
_PERMUTATIONS = 1999
_MAX_JOINT_DRAWS = 600  # from each side


@dataclass(frozen=True)
class MarginalAgreement:
    """Candidate against reference for one quantity."""

    mean_shift: float  # in the reference's standard deviations
    mean_z: float  # in Monte Carlo standard errors
    sd_ratio: float
    sd_z: float
    ks_distance: float
    ks_p: float  # with effective sample sizes in place of the numbers of draws


@dataclass(frozen=True)
class Agreement:
    """The comparison, and each threshold that it breaks."""

    marginals: dict[str, MarginalAgreement]
    energy_distance: float | None
    energy_p: float | None
    failures: list[str]


def compare_draws(candidate: Mapping[str, Floats], reference: Mapping[str, Floats]) -> Agreement:
    """Compare the means, spreads, marginals and joint distribution of (chain, draw) arrays."""
    for name in reference:
        for side in (candidate, reference):
            if note := diagnostics.why_undiagnosable(side[name]):
                return Agreement({}, None, None, [f"{name} cannot be compared: {note}"])
    marginals = {name: _compare_marginal(candidate[name], reference[name]) for name in reference}
    failures = []
    for name, marginal in marginals.items():
        for moment, z in (("mean", marginal.mean_z), ("sd", marginal.sd_z)):
            if abs(z) > MAX_Z:
                failures.append(f"the {moment} of {name} is off by {abs(z):.1f} standard errors")
        if marginal.ks_p < MIN_MARGINAL_P:
            failures.append(f"the marginal of {name} differs (KS {marginal.ks_distance:.2f})")
    distance, p_value = _energy_test(
        *(_thin(side, list(reference)) for side in (candidate, reference))
    )
    if p_value < MIN_JOINT_P:
        failures.append(f"the joint distribution differs (energy test, p = {p_value:.4f})")
    return Agreement(marginals, distance, p_value, failures)


def _compare_marginal(candidate: Floats, reference: Floats) -> MarginalAgreement:
    sides = (candidate, reference)
    shift, ratio = candidate.mean() - reference.mean(), candidate.std() / reference.std()
    # Not on a log scale, where the error is understated if a few draws carry one side's variance.
    widening = candidate.std() - reference.std()
    distance = ks_2samp(candidate.ravel(), reference.ravel(), method="asymp").statistic
    size = 1 / sum(1 / min(diagnostics.bulk_ess(side), side.size) for side in sides)
    return MarginalAgreement(
        mean_shift=float(shift / reference.std()),
        mean_z=float(shift / math.hypot(*map(diagnostics.mean_error, sides))),
        sd_ratio=float(ratio),
        sd_z=float(widening / math.hypot(*map(diagnostics.sd_error, sides))),
        ks_distance=float(distance),
        ks_p=float(kolmogorov(distance * math.sqrt(size))),
    )


def _thin(draws: Mapping[str, Floats], names: list[str]) -> Floats:
    """Return rows that are nearly independent: one for every two autocorrelation times."""
    size = draws[names[0]].size
    spacing = max(size / diagnostics.bulk_ess(draws[name]) for name in names)
    stride = max(math.ceil(2 * spacing), math.ceil(size / _MAX_JOINT_DRAWS))
    return np.column_stack([draws[name][:, ::stride].ravel() for name in names])


def _energy_test(first: Floats, second: Floats) -> tuple[float, float]:
    """A permutation test of the energy distance (Székely and Rizzo 2004).

    Pooled ranks and whitening put narrow ridges and heavy tails on an equal footing.
    """
    pooled = ndtri(
        (rankdata(np.vstack([first, second]), axis=0) - 0.5) / (len(first) + len(second))
    )
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(pooled.T)))
    distances = squareform(pdist(pooled @ axes / np.sqrt(variances.clip(min=1e-12))))
    contrast = np.repeat([1 / len(first), -1 / len(second)], [len(first), len(second)])
    shuffled = np.random.default_rng(0).permuted(np.tile(contrast, (_PERMUTATIONS, 1)), axis=1)
    contrasts = np.vstack([contrast, shuffled])
    energies = -np.einsum("ij,ij->i", contrasts @ distances, contrasts)
    return float(energies[0]), float(np.mean(energies >= energies[0]))
