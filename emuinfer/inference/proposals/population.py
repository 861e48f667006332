"""The general method: a population tempered towards any density, and a mixture that fits it.

It needs no slopes, no smoothness and no single peak. Each round draws a batch from a mixture of
Student distributions, and evaluates the density p there. All points so far are then weighted as
draws of

    q₀^(1 − β) p^β,

where q₀ is the first mixture. The power β is raised towards 1 as far as leaves enough effective
points, and the next mixture is fitted to them. This is adaptive multiple importance sampling
(Cornuet et al. 2012), with the tempering of sequential Monte Carlo (Del Moral et al. 2006).
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.budget import BudgetSpent
from emuinfer.inference.posterior.student_mixture import StudentMixture, fit_mixture

# These are judgements. Larger numbers lose fewer small modes, and cost more evaluations.
_BATCH_PER_COORDINATE = 40  # with two coordinates more than there are
_EFFECTIVE_SHARE = 0.3  # of a batch, that each rise in β leaves as effective points
_DEFENSIVE_SHARE = 0.05  # of a proposal, for the first mixture
_MAX_ROUNDS = 100


@dataclass(frozen=True)
class Density:
    """A density, up to a constant, as two functions of rows of positions.

    Attributes:
        log_densities: Evaluates it, which is what costs.
        is_possible: Tells, at no cost, where it may be above zero.
    """

    log_densities: Callable[[Floats], Floats]
    is_possible: Callable[[Floats], Array]


@dataclass(frozen=True, eq=False)
class Population:
    """Weighted draws of a density, and the mixture that proposes more.

    Attributes:
        positions: The points, as rows.
        log_densities: log p at each.
        weights: Their importance weights, which sum to 1.
        fitted: The mixture that was fitted to them.
        proposal: That, with shares of a wider one and of the first, which keep what it has missed.
        efficiency: The effective share of the last batch, or 0 if β has not reached 1.
        is_finished: Whether its rounds ended because more would not have paid.
    """

    positions: Floats
    log_densities: Floats
    weights: Floats
    fitted: StudentMixture
    proposal: StudentMixture
    efficiency: float
    is_finished: bool


def temper(
    density: Density,
    first: StudentMixture,
    wanted_ess: float,
    rng: np.random.Generator,
    max_evaluations: float = math.inf,
) -> Population:
    """Temper a population from a first mixture to a density, and improve the mixture while it pays.

    A mixture of the efficiency e wastes n (1/e − 1) evaluations on the way to n effective draws. So
    rounds go on, after β has reached 1, until they have cost half as much as that.

    Args:
        density: The target. If it raises BudgetSpent, the population is returned as it stands.
        first: A mixture that covers all of the mass: the prior, or else its known peaks.
        wanted_ess: The effective draws n that the mixture will be asked for afterwards.
        rng: The generator.
        max_evaluations: No round is begun once it has made so many.
    """
    dimension = first.centres.shape[1]
    base_size = _BATCH_PER_COORDINATE * (dimension + 2)
    pool, fitted, proposal = _Pool(first), first, first
    power, efficiency, cost_at_full_power, has_paid_off = 0.0, 0.0, 0, False
    with suppress(BudgetSpent):
        for _ in range(_MAX_ROUNDS):
            size = max(base_size, cost_at_full_power // 2)
            batch_efficiency = pool.add_batch(density, proposal, size, rng)
            if power == 1:
                efficiency = batch_efficiency
                cost_at_full_power += size
            else:  # a shape that takes more components needs more points
                power = pool.highest_power(_EFFECTIVE_SHARE * base_size * np.cbrt(len(fitted)))
            if power > 0:  # or else too few points have any density yet
                fitted = pool.fit(power)
                proposal = _defended(fitted, first)
            has_paid_off = 2 * cost_at_full_power * efficiency > wanted_ess * (1 - efficiency)
            is_measured = efficiency > 0 or power < 1
            if has_paid_off or (is_measured and pool.evaluations > max_evaluations):
                break
    return Population(
        pool.positions,
        pool.log_densities,
        pool.weights(power),
        fitted,
        proposal,
        efficiency,
        has_paid_off,
    )


def _defended(fitted: StudentMixture, first: StudentMixture) -> StudentMixture:
    """Add to a fitted mixture its copies twice and four times as wide, and the first mixture.

    They bound the weights wherever the fit has missed. That happens more often the more components
    it has, so the copies' share grows with the root of their number.
    """
    twice = fitted.widened(2)
    wider = twice.blended_with(twice.widened(2), 0.5)
    proposal = fitted.blended_with(wider, _DEFENSIVE_SHARE * math.sqrt(len(fitted)))
    return proposal.blended_with(first, _DEFENSIVE_SHARE)


def draw_possible(
    mixture: StudentMixture,
    is_possible: Callable[[Floats], Array],
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, int]:
    """Return so many draws that have prior density, and the number of all draws that this took.

    They are fewer only if the mixture all but misses the prior.
    """
    accepted, drawn = np.empty((0, mixture.centres.shape[1])), 0
    while len(accepted) < count and drawn < _MAX_ROUNDS**2 * count:
        candidates = mixture.draw(count, rng)
        rows = np.flatnonzero(is_possible(candidates))[: count - len(accepted)]
        accepted = np.vstack([accepted, candidates[rows]])
        drawn += count if len(accepted) < count else int(rows[-1]) + 1
    return accepted, drawn


class _Pool:
    """All batches so far. Each point counts as a draw of the blend of all their mixtures."""

    def __init__(self, first: StudentMixture) -> None:
        self._first = first
        self.evaluations = 0
        self._proposals: list[tuple[StudentMixture, int]] = []  # each with its number of draws
        self.positions = np.empty((0, first.centres.shape[1]))
        self.log_densities = np.empty(0)
        self._log_first = np.empty(0)
        self._log_proposed = np.empty(0)  # Σ n q(x), over the proposals

    def add_batch(
        self, density: Density, proposal: StudentMixture, size: int, rng: np.random.Generator
    ) -> float:
        """Draw and evaluate a batch, keep what has density, and return its efficiency."""
        positions, drawn = draw_possible(proposal, density.is_possible, size, rng)
        log_densities = density.log_densities(positions)
        self.evaluations += size
        has_density = np.isfinite(log_densities)
        positions, log_densities = positions[has_density], log_densities[has_density]

        of_new_proposal = np.log(drawn) + proposal.log_density(self.positions)
        self._proposals.append((proposal, drawn))
        terms = [np.log(count) + used.log_density(positions) for used, count in self._proposals]
        self._log_proposed = np.append(
            np.logaddexp(self._log_proposed, of_new_proposal), np.logaddexp.reduce(terms, axis=0)
        )
        self.positions = np.vstack([self.positions, positions])
        self.log_densities = np.append(self.log_densities, log_densities)
        self._log_first = np.append(self._log_first, self._first.log_density(positions))
        return effective_size(log_densities - terms[-1]) / size

    def highest_power(self, min_effective: float) -> float:
        """Return about the highest β that leaves so many effective points, or 0 if none does.

        It may be lower than the last, if a new point has shown mass that the others had missed.
        """
        power = 1.0
        while power > 1e-300 and len(self.positions) > min_effective:
            if effective_size(self._log_weights(power)) >= min_effective:
                return power
            power /= np.sqrt(2)
        return 0.0

    def weights(self, power: float) -> Floats:
        """Return the normalised weights at a power."""
        return softmax(self._log_weights(power)) if len(self.positions) else np.empty(0)

    def fit(self, power: float) -> StudentMixture:
        """Fit a mixture to the points whose weights matter at a power."""
        weights = self.weights(power)
        matters = weights > weights.max() / len(weights)
        return fit_mixture(self.positions[matters], weights[matters])

    def _log_weights(self, power: float) -> Floats:
        return power * self.log_densities + (1 - power) * self._log_first - self._log_proposed


def effective_size(log_weights: Floats) -> float:
    """Return Kish's effective number of points, (Σ w)² / Σ w²."""
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = softmax(log_weights)
    return float(1 / (weights @ weights))
