"""A Student distribution that is bent to follow a curved posterior, as a proposal.

A position is first mapped to coordinates z: the noise's hyperparameters by their normal quantiles,
and then the parameters along principal axes, the loosest first. Each coordinate is a
quadratic function of those before it, plus a residual:

    zⱼ = bⱼᵀ h(z₁, …, zⱼ₋₁) + sⱼ eⱼ.

The residuals e have a Student distribution. The map from e to z is triangular, so the density is
known exactly. Among ten or more coordinates, this needs far fewer points than a mixture does.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag, solve_triangular
from scipy.special import logsumexp, ndtr, ndtri, softmax

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.population import effective_size

# These are judgements, which set how often a proposal is accepted.
_DEGREES_OF_FREEDOM = 8.0
_MAX_BENT_SDS = 5.0  # further out, a coordinate bends the others no more
_RIDGE = 30.0  # points' worth of belief that there is no bend
_WIDENING = 1.25  # of a fit, so that it reaches the tails that it has not seen
_POINTS_PER_TERM, _MIN_POINTS = 20, 600  # in a round
_EFFECTIVE_SHARE = 0.25  # of a round's points, that the pooled rounds must be worth
_POOLED_ROUNDS, _ENOUGH_ROUNDS, _MAX_ROUNDS = 6, 12, 40
_NEXT_TO_NONE = 2  # clipped weights
_NEGLIGIBLE_WEIGHT = 0.01  # of the mean weight; lighter points are left out of a fit, to save time
_ROUNDS_IN_BOOST = 8  # their worth of points, from which a component for a missed lobe is fitted


@dataclass(frozen=True, eq=False)
class BentStudent:
    """That distribution. Make one with `fitted_to`."""

    parameter_count: int
    centre: Floats
    to_axes: Floats  # z = (position − centre) @ to_axes, with the hyperparameters as quantiles
    coefficients: Floats  # bⱼ, as rows; each is zero but for the terms of earlier coordinates
    sds: Floats  # sⱼ

    @classmethod
    def fitted_to(cls, positions: Floats, weights: Floats, axes: Floats) -> "BentStudent":
        """Fit it by least squares to weighted points. The parameters' `axes` are columns."""
        parameter_count, dimension = len(axes), positions.shape[1]
        unbounded, weights = _unbounded(positions, parameter_count), weights / weights.sum()
        to_axes = np.roll(
            block_diag(axes, np.eye(dimension - parameter_count)), -parameter_count, 1
        )
        centre = weights @ unbounded
        to_axes /= np.sqrt(weights @ np.square((unbounded - centre) @ to_axes))
        z = ((unbounded - centre) @ to_axes).T

        # Each regression's terms lead those of the next, so one factorisation serves them all.
        terms, roots = _terms_of(z), np.sqrt(weights)
        weighted, ridge = terms * roots, _RIDGE * (weights @ weights) * np.eye(len(terms))
        factor = np.linalg.cholesky(weighted @ weighted.T + ridge)
        projections = solve_triangular(factor, weighted @ (z * roots).T, lower=True)
        projections *= np.arange(len(terms))[:, None] < _term_count(np.arange(dimension))
        coefficients = solve_triangular(factor.T, projections).T
        sds = np.sqrt(np.square(z - coefficients @ terms) @ weights)
        return cls(parameter_count, centre, to_axes, coefficients, sds)

    @property
    def log_volume(self) -> float:
        """The logarithm of the volume that it fills, up to a constant."""
        return float(np.log(self.sds).sum() - np.linalg.slogdet(self.to_axes)[1])

    def draw(self, count: int, rng: Generator) -> Floats:
        """Return rows of independent draws."""
        stretches = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, count))
        z = self.sds[:, None] * stretches * rng.standard_normal((self.sds.size, count))
        terms = np.ones((self.coefficients.shape[1], count))
        for j, coefficients in enumerate(self.coefficients):
            z[j] += coefficients[: _term_count(j)] @ terms[: _term_count(j)]
            _fill_terms(terms, z, j)
        positions = self.centre + z.T @ np.linalg.inv(self.to_axes)
        positions[:, self.parameter_count :] = ndtr(positions[:, self.parameter_count :])
        return positions

    def log_density(self, positions: Floats) -> Floats:
        """Return the log density at each row, up to a constant that only the dimension sets."""
        unbounded = _unbounded(positions, self.parameter_count)
        z = ((unbounded - self.centre) @ self.to_axes).T
        residuals = (z - self.coefficients @ _terms_of(z)) / self.sds[:, None]
        falls = np.log1p(np.square(residuals).sum(axis=0) / _DEGREES_OF_FREEDOM)
        log_jacobians = np.square(unbounded[:, self.parameter_count :]).sum(axis=1) / 2
        return log_jacobians - self.log_volume - (_DEGREES_OF_FREEDOM + len(z)) / 2 * falls


@dataclass(frozen=True, eq=False)
class BentMixture:
    """Several such distributions in equal shares, for a posterior with lobes that one misses."""

    components: tuple[BentStudent, ...]

    def draw(self, count: int, rng: Generator) -> Floats:
        """Return rows of independent draws."""
        labels = rng.integers(len(self.components), size=count)
        positions = np.empty((count, self.components[0].centre.size))
        for label, component in enumerate(self.components):
            positions[labels == label] = component.draw(int(np.sum(labels == label)), rng)
        return positions

    def log_density(self, positions: Floats) -> Floats:
        """Return the log density at each row, up to a constant that only the dimension sets."""
        of_components = [component.log_density(positions) for component in self.components]
        return logsumexp(of_components, axis=0, b=1 / len(self.components))


def _unbounded(positions: Floats, parameter_count: int) -> Floats:
    hypers = positions[:, parameter_count:].clip(1e-300, 1 - 1e-16)
    return np.hstack([positions[:, :parameter_count], ndtri(hypers)])


def _term_count(coordinates: Any) -> Any:
    """Return the number of terms h in so many coordinates."""
    return (coordinates + 1) * (coordinates + 2) // 2


def _fill_terms(terms: Floats, z: Floats, j: int) -> None:
    """Set the rows of the terms that coordinate j adds: itself, and its products up to itself."""
    first, bent = _term_count(j), z[: j + 1].clip(-_MAX_BENT_SDS, _MAX_BENT_SDS)
    terms[first] = z[j]
    np.multiply(bent, bent[j], out=terms[first + 1 : first + j + 2])


def _terms_of(z: Floats) -> Floats:
    """Return h, with a column for each column of coordinates."""
    terms = np.ones((_term_count(len(z)), z.shape[1]))
    for j in range(len(z)):
        _fill_terms(terms, z, j)
    return terms


class Adapted(NamedTuple):
    """A proposal that follows a density, with the points to which it was fitted."""

    proposal: BentStudent
    positions: Floats
    weights: Floats  # the importance weights, which sum to 1


def adapt_proposal(
    log_densities: Callable[[Floats], Floats],
    regions: Sequence[Region],
    parameter_count: int,
    rng: Generator,
) -> Adapted:
    """Fit a proposal to a density by adaptive importance sampling, starting from some regions.

    The greatest weights are clipped, so that enough points count in each fit (Koblents and Míguez
    2015). It ends once the last rounds are worth as many independent draws as one has points or,
    after many rounds, once next to no weight need be clipped.

    Raises:
        numpy.linalg.LinAlgError: If that does not happen.
    """
    at_peak = regions[0].leading(parameter_count).covariance
    size = _round_size(regions[0].centre.size)
    positions = np.vstack([region.spread(size // 8, 1.0, rng) for region in regions])
    positions[:, parameter_count:] = rng.random(positions[:, parameter_count:].shape)
    weights = np.full(len(positions), 1 / len(positions))
    batches: deque[tuple[Floats, Floats]] = deque(maxlen=_POOLED_ROUNDS)
    is_finished = False
    for rounds in range(1, _MAX_ROUNDS):
        proposal = _widened_fit(positions, weights, at_peak)
        if is_finished:
            return Adapted(proposal, positions, weights)
        candidates = proposal.draw(size, rng)
        log_weights = log_densities(candidates) - proposal.log_density(candidates)
        batches.append(
            (candidates[np.isfinite(log_weights)], log_weights[np.isfinite(log_weights)])
        )
        if len(batches) > 2 and _worth(list(batches)[1:]) > _worth(batches):
            batches.popleft()  # its proposal was far poorer than the later ones
        positions, log_weights = map(np.concatenate, zip(*batches, strict=True))
        weights, clipped = _clipped_weights(log_weights, _EFFECTIVE_SHARE * size)
        is_fair = rounds >= _ENOUGH_ROUNDS and clipped <= _NEXT_TO_NONE
        is_finished = is_fair or _worth(batches) > size
    raise np.linalg.LinAlgError("no proposal follows the emulated posterior")


def boosted(
    proposal: BentStudent | BentMixture,
    log_densities: Callable[[Floats], Floats],
    covariance_at_peak: Floats,
    rng: Generator,
) -> BentMixture:
    """Add to a proposal g a component for where it is too thin beside a density q.

    That is fitted to q²/g, which shows where the variance of the importance weights comes from.
    """
    components = proposal.components if isinstance(proposal, BentMixture) else (proposal,)
    size = _round_size(components[0].centre.size)
    positions = proposal.draw(_ROUNDS_IN_BOOST * size, rng)
    log_weights = log_densities(positions) - proposal.log_density(positions)
    is_possible = np.isfinite(log_weights)
    weights, _ = _clipped_weights(2 * log_weights[is_possible], _EFFECTIVE_SHARE * size)
    added = _widened_fit(positions[is_possible], weights, covariance_at_peak)
    return BentMixture((*components, added))


def _round_size(dimension: int) -> int:
    """Return the number of points in a round."""
    return max(_POINTS_PER_TERM * _term_count(dimension), _MIN_POINTS)


def _widened_fit(positions: Floats, weights: Floats, covariance_at_peak: Floats) -> BentStudent:
    """Fit along the points' own principal axes and along the peak's, and widen the tighter fit.

    The points' own are usually better. But a strong bend can be their longest, and then folds back.
    """
    matters = weights > _NEGLIGIBLE_WEIGHT / weights.size
    positions, weights = positions[matters], weights[matters]
    points = positions[:, : len(covariance_at_peak)]
    covariances = np.atleast_2d(np.cov(points.T, aweights=weights)), covariance_at_peak
    fits = (
        BentStudent.fitted_to(positions, weights, np.linalg.eigh(covariance).eigenvectors[:, ::-1])
        for covariance in covariances
    )
    tighter = min(fits, key=lambda fit: fit.log_volume)
    return replace(tighter, sds=_WIDENING * tighter.sds)


def _worth(batches: Iterable[tuple[Floats, Floats]]) -> float:
    """Return the effective number of the points in some rounds."""
    return effective_size(np.concatenate([log_weights for _, log_weights in batches]))


def _clipped_weights(log_weights: Floats, min_effective: float) -> tuple[Floats, int]:
    """Clip the greatest weights until so many points count. Return all, and how many were cut."""
    if log_weights.size < min_effective:
        raise np.linalg.LinAlgError("the emulated posterior has next to no density")
    descending, clipped = np.sort(log_weights)[::-1], 0
    while effective_size(log_weights.clip(max=descending[clipped])) < min_effective:
        clipped = min(clipped + 1 + clipped // 3, descending.size - 1)
    return softmax(log_weights.clip(max=descending[clipped])), clipped
