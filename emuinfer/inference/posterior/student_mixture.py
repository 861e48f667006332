"""A mixture of Student distributions, which is fitted to weighted points and proposes new ones.

With the shares wₖ, the centres μₖ, the scale matrices Lₖ Lₖᵀ and ν degrees of freedom, its density
in d coordinates is

    q(x) = c Σₖ wₖ |Lₖ|⁻¹ (1 + |Lₖ⁻¹ (x − μₖ)|² / ν)^(−(ν + d) / 2).

The fit is that of a Gaussian mixture, by expectation and maximisation (EM). Its covariances then
serve as the scale matrices, so the mixture is wider than the points and has heavier tails, as a
proposal for importance sampling must (Cappé et al. 2008).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.region import Region, with_jitter

# ν. Against a normal target, these tails waste a tenth of the draws in two coordinates, and a
# quarter in seven.
DEGREES_OF_FREEDOM = 6.0
_MAX_NUMBERS = 2**18  # in one work array, which then stays in the processor's cache
# The rest are judgements. More components and steps fit a curved shape better, and take longer.
_MAX_COMPONENTS = 64
_EM_STEPS = 12  # after each splitting
# Two components that tile one mode lie √6 = 2.4 sds apart, in the sum of their covariances.
_MAX_SDS_WITHIN_MODE = 4.0


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """The components of a mixture, as arrays with a row for each."""

    shares: Floats
    centres: Floats
    covariances: Floats

    @classmethod
    def of_regions(cls, regions: Sequence[Region]) -> "StudentMixture":
        """Return the mixture that gives each region an equal share."""
        return cls(
            np.full(len(regions), 1 / len(regions)),
            np.array([region.centre for region in regions]),
            np.array([region.covariance for region in regions]),
        )

    def __len__(self) -> int:
        return len(self.shares)

    def blended_with(self, other: "StudentMixture", share: float) -> "StudentMixture":
        """Return the mixture of both, in which the other has the given share."""
        return StudentMixture(
            np.append((1 - share) * self.shares, share * other.shares),
            np.vstack([self.centres, other.centres]),
            np.vstack([self.covariances, other.covariances]),
        )

    def widened(self, factor: float) -> "StudentMixture":
        """Return the mixture with the sds of every component multiplied by a factor."""
        return StudentMixture(self.shares, self.centres, factor**2 * self.covariances)

    def within(self, larger: "StudentMixture") -> "StudentMixture":
        """Add the further coordinates of a larger mixture, as its first component has them."""
        count = self.centres.shape[1]
        centres = np.tile(larger.centres[0], (len(self), 1))
        covariances = np.tile(np.diag(larger.covariances[0].diagonal()), (len(self), 1, 1))
        centres[:, :count], covariances[:, :count, :count] = self.centres, self.covariances
        return StudentMixture(self.shares, centres, covariances)

    def covariance_of(self, components: Array) -> Floats:
        """Return the covariance of some of the components together."""
        shares = self.shares[components] / self.shares[components].sum()
        offsets = self.centres[components] - shares @ self.centres[components]
        return np.tensordot(shares, self.covariances[components], 1) + shares * offsets.T @ offsets

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return rows of independent draws."""
        components = rng.choice(len(self), count, p=self.shares)
        normals = rng.standard_normal((count, self.centres.shape[1], 1))
        stretches = np.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM, (count, 1)))
        return self.centres[components] + stretches * (self._factors[components] @ normals)[..., 0]

    def log_density(self, points: Floats) -> Floats:
        """Return log q at each row."""
        parts = np.array_split(points, 1 + len(self) * points.size // _MAX_NUMBERS)
        return np.concatenate([_log_sum_exp(self.student_terms(part)) for part in parts])

    def student_terms(self, points: Floats) -> Floats:
        """Return the logarithm of each term of q, as (components, points)."""
        freedom, dimension = DEGREES_OF_FREEDOM, self.centres.shape[1]
        log_constant = gammaln((freedom + dimension) / 2) - gammaln(freedom / 2)
        log_constant -= dimension / 2 * np.log(freedom * np.pi)
        log_falls = (freedom + dimension) / 2 * np.log1p(self._squared_radii(points) / freedom)
        return log_constant + self._log_heights - log_falls

    def normal_terms(self, points: Floats) -> Floats:
        """Return the same terms for normal components, up to a constant."""
        return self._log_heights - self._squared_radii(points) / 2

    def modes(self) -> Array:
        """Number the components by their modes. Those that overlap are of one mode."""
        offsets = (self.centres[:, None] - self.centres)[..., None]
        summed = self.covariances[:, None] + self.covariances
        squared_sds = (offsets * np.linalg.solve(summed, offsets)).sum(axis=(-2, -1))
        return connected_components(squared_sds < _MAX_SDS_WITHIN_MODE**2)[1]

    @cached_property
    def _factors(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.covariances), dtype=float)

    @cached_property
    def _inverse_factors(self) -> Floats:
        return np.asarray(np.linalg.inv(self._factors), dtype=float)

    @cached_property
    def _log_heights(self) -> Floats:
        """log(wₖ / |Lₖ|), as a column."""
        log_volumes = np.log(self._factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return (np.log(self.shares) - log_volumes)[:, None]

    def _squared_radii(self, points: Floats) -> Floats:
        standard = self._inverse_factors @ (points.T - self.centres[:, :, None])
        return np.einsum("kip,kip->kp", standard, standard)


def fit_mixture(points: Floats, weights: Floats) -> StudentMixture:
    """Fit a mixture to weighted points, with as many components as they can determine.

    From one component, all are split in two for as long as Akaike's criterion improves. One
    splitting that fails is allowed, since a ring, for one, gains nothing until its second.
    """
    weights = weights / weights.sum()
    effective_points, dimension = 1 / (weights @ weights), points.shape[1]
    numbers_per_component = (dimension + 1) * (dimension + 2) / 2

    def score(mixture: StudentMixture) -> float:
        log_likelihood = effective_points * weights @ _log_sum_exp(mixture.normal_terms(points))
        return log_likelihood - numbers_per_component * len(mixture)

    whole = best = latest = _with_moments(points, weights[None])
    best_score, failures = score(best), 0
    while failures < 2 and 2 * len(latest) <= _MAX_COMPONENTS:
        latest = _refined(_split(latest, whole), points, weights)
        latest_score = score(latest)
        failures += 1
        if len(latest) > len(best) and latest_score > best_score:
            best, best_score, failures = latest, latest_score, 0
    return best


def _split(mixture: StudentMixture, whole: StudentMixture) -> StudentMixture:
    """Cut each component in two, along the axis on which it is longest beside the `whole`."""
    scales = np.sqrt(whole.covariances[0].diagonal())
    variances, axes = np.linalg.eigh(mixture.covariances / np.outer(scales, scales))
    # The mean of one half of a normal distribution lies √(2/π) sds from its centre.
    offsets = np.sqrt(2 / np.pi * variances[:, -1:]) * axes[:, :, -1] * scales
    halved = mixture.covariances - offsets[:, :, None] * offsets[:, None, :]
    return StudentMixture(
        np.tile(mixture.shares / 2, 2),
        np.vstack([mixture.centres - offsets, mixture.centres + offsets]),
        np.vstack([halved, halved]),
    )


def _refined(mixture: StudentMixture, points: Floats, weights: Floats) -> StudentMixture:
    """Take steps of EM. A component is dropped when it has too few points for a covariance."""
    for _ in range(_EM_STEPS):
        terms = mixture.normal_terms(points)
        memberships = weights * np.exp(terms - _log_sum_exp(terms))
        counts = memberships.sum(axis=1) ** 2 / (np.square(memberships).sum(axis=1) + 1e-300)
        min_count = min(2 * (points.shape[1] + 1), counts.max())
        mixture = _with_moments(points, memberships[counts >= min_count])
    return mixture


def _with_moments(points: Floats, memberships: Floats) -> StudentMixture:
    """Return a component for each row of weights, with the mean and covariance that it gives."""
    masses = memberships.sum(axis=1)
    weights = memberships / masses[:, None]
    centres = weights @ points
    offsets = points.T - centres[:, :, None]
    covariances = (offsets * weights[:, None, :]) @ offsets.mT
    return StudentMixture(masses / masses.sum(), centres, with_jitter(covariances))


def _log_sum_exp(terms: Floats) -> Floats:
    """Sum finite terms over the components. scipy's function takes five times as long."""
    largest = terms.max(axis=0)
    return largest + np.log(np.exp(terms - largest).sum(axis=0))
