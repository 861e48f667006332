"""A move by independent draws of a mixture that was fitted to the emulated posterior.

The move is some Metropolis steps on the emulated posterior q, whose candidates are draws of a
proposal g. Those do not depend on where the chain is, so a whole path's are evaluated in one batch.
It takes far fewer evaluations than a chain of short steps, needs no gradient, and crosses from one
whole number to the next.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.posterior.student_mixture import StudentMixture
from emuinfer.inference.proposals.bent import BentMixture, BentStudent, adapt_proposal, boosted
from emuinfer.inference.proposals.dram import FIRST_STAGE, REJECTED, STAGE_NAMES
from emuinfer.inference.proposals.move import FREE_DRAWS, MAX_MOVE_STEPS, Pilot, partner_of_first
from emuinfer.inference.proposals.population import Density, temper
from emuinfer.inference.proposals.surrogate import (
    AnySurrogate,
    compiled_part,
    emulated_log_densities,
)
from emuinfer.inference.settings import Settings
from emuinfer.machinery.compiler.jit import brief_kernel

# A judgement. Longer moves would cost time on the emulator, and may save solves.
_EFFECTIVE_CANDIDATES = 12  # of a move
_BOOSTS, _LENGTHENING = 3, 2  # of a move at which a chain has stuck
_LEGS = 3  # of the path of four positions within an antithetic move
_MAX_BATCH = 500  # positions that are evaluated at once, which keeps their outputs in the cache


@dataclass(frozen=True, eq=False)
class IndependenceMove:
    """Metropolis steps among independent candidates."""

    mixture: StudentMixture | BentStudent | BentMixture
    region: Region
    cost: int
    name: str = "mixture"

    @property
    def steps(self) -> int:
        return _LEGS * math.ceil(self.cost / _LEGS)

    def propose(
        self,
        surrogate: AnySurrogate,
        start: Floats,
        rng: Generator,
        tally: Tally,
        reach: float = 1.0,
    ) -> tuple[Floats, float]:
        """Move as `Move.propose` does. There are no short moves, so the `reach` has no effect."""
        positions, gains = self.chain(surrogate, start, 1, rng, tally)
        return positions[0], gains[0]

    def chain(
        self, surrogate: AnySurrogate, start: Floats, count: int, rng: Generator, tally: Tally
    ) -> tuple[Floats, Floats]:
        """Make so many moves in a row. Return their ends, and the log density gained at each."""
        positions = np.vstack([start, self.mixture.draw(count * self.steps, rng)])
        log_densities = _in_batches(partial(emulated_log_densities, surrogate), positions)
        log_weights = log_densities - _in_batches(self.mixture.log_density, positions)
        ends = _antithetic_chain(
            log_weights,
            -rng.standard_exponential(len(positions)),
            (positions - self.region.centre) / np.sqrt(self.region.covariance.diagonal()),
            rng.integers(_LEGS + 1, size=count),
            rng.permuted(np.tile(np.arange(_LEGS), (count, 1)), axis=1),
        )
        moved = int(np.count_nonzero(np.diff(ends)))
        tally.update({STAGE_NAMES[FIRST_STAGE]: moved, STAGE_NAMES[REJECTED]: count - moved})
        return positions[ends[1:]], log_densities[ends[1:]] - log_densities[0]

    def weighted_candidates(
        self, surrogate: AnySurrogate, count: int, rng: Generator
    ) -> tuple[Floats, Floats]:
        """Draw candidates. Return those that have a weight in the emulated posterior, with it."""
        positions = self.mixture.draw(count, rng)
        log_densities = _in_batches(partial(emulated_log_densities, surrogate), positions)
        weights = softmax(log_densities - _in_batches(self.mixture.log_density, positions))
        return positions[weights > 0], weights[weights > 0]

    def path_through(
        self, surrogate: AnySurrogate, start: Floats, count: int, rng: Generator, tally: Tally
    ) -> tuple[Floats, Floats]:
        """Return what `move.path_through` does for this move, from two batches."""
        count_before = int(rng.integers(count + 1))
        after, gains_after = self.chain(surrogate, start, count - count_before, rng, tally)
        before, gains_before = self.chain(surrogate, start, count_before, rng, tally)
        gains = np.concatenate([[0.0], gains_after, gains_before[::-1]])
        return np.vstack([start, after, before[::-1]]), gains


@brief_kernel
def _antithetic_chain(
    log_weights: Floats, log_uniforms: Floats, standard: Floats, legs_before: Array, orders: Array
) -> Array:
    """Make moves as `antithetic_move` does. Return the start's index, and that after each move.

    Args:
        log_weights: Of the start, and then of the candidates, which the moves share equally.
        log_uniforms: For each, the number that decides its acceptance.
        standard: Their standardised positions.
        legs_before: For each move, how many legs of its path lie before its start.
        orders: For each move, the order in which pairings are tried.
    """
    ends, candidate = np.zeros(legs_before.size + 1, np.int64), 0
    path, of_path = np.zeros(_LEGS + 1, np.int64), np.empty((_LEGS + 1, standard.shape[1]))
    for move in range(legs_before.size):
        current = path[0] = ends[move]
        for leg in range(_LEGS):
            if leg == legs_before[move]:
                current = path[0]
            for _ in range((log_weights.size - 1) // (_LEGS * legs_before.size)):
                candidate += 1
                if log_uniforms[candidate] < log_weights[candidate] - log_weights[current]:
                    current = candidate
            path[leg + 1] = current
        for place in range(_LEGS + 1):
            for axis in range(standard.shape[1]):
                of_path[place, axis] = standard[path[place], axis]
        ends[move + 1] = path[partner_of_first(of_path, orders[move])]
    return ends


def _in_batches(function: Callable[[Floats], Floats], positions: Floats) -> Floats:
    batches = np.array_split(positions, 1 + len(positions) // _MAX_BATCH)
    return np.concatenate([function(batch) for batch in batches])


def tune_independence(
    surrogate: AnySurrogate, regions: Sequence[Region], settings: Settings, rng: Generator
) -> Pilot:
    """Temper a population from the regions to the emulated posterior, and fit the move to it."""

    def is_within_bounds(positions: Floats) -> Array:
        prior = compiled_part(surrogate).prior
        return np.all((positions >= prior.lower) & (positions <= prior.upper), axis=1)

    density = Density(partial(emulated_log_densities, surrogate), is_within_bounds)
    population = temper(density, StudentMixture.of_regions(regions), FREE_DRAWS, rng)
    if not population.efficiency:
        raise np.linalg.LinAlgError("no mixture follows the emulated posterior")
    draws = rng.choice(population.positions, FREE_DRAWS, p=population.weights)
    inside_share = is_within_bounds(population.proposal.draw(FREE_DRAWS, rng)).mean()
    cost = math.ceil(_EFFECTIVE_CANDIDATES / (population.efficiency * inside_share))
    effective_draws = 1 / float(population.weights @ population.weights)
    region = regions[0].fitted_to(draws)
    move = IndependenceMove(population.proposal, region, min(cost, MAX_MOVE_STEPS))
    return Pilot(draws, effective_draws, region, move)


def tune_bent(
    surrogate: AnySurrogate, regions: Sequence[Region], settings: Settings, rng: Generator
) -> Pilot:
    """Fit a bent proposal to the emulated posterior, and return the pilot of a move by that."""
    log_densities = partial(_in_batches, partial(emulated_log_densities, surrogate))
    proposal, positions, weights = adapt_proposal(
        log_densities, regions, compiled_part(surrogate).process.centre.size, rng
    )
    draws = rng.choice(positions, FREE_DRAWS, p=weights)
    region, effective_draws = regions[0].fitted_to(draws), 1 / float(weights @ weights)
    # Without the correction, a draw that repeats wastes no solve, and shorter moves are faster.
    candidates = _EFFECTIVE_CANDIDATES / (2 if settings.method == "emulator" else 1)
    cost = math.ceil(candidates * len(weights) / effective_draws)
    return Pilot(draws, effective_draws, region, IndependenceMove(proposal, region, cost))


def reinforced(move: IndependenceMove, surrogate: AnySurrogate, rng: Generator) -> IndependenceMove:
    """Give a bent move components for the lobes that it misses, and more candidates."""
    proposal, parameter_count = move.mixture, compiled_part(surrogate).process.centre.size
    assert not isinstance(proposal, StudentMixture)
    log_densities = partial(_in_batches, partial(emulated_log_densities, surrogate))
    covariance = move.region.leading(parameter_count).covariance
    for _ in range(_BOOSTS):
        proposal = boosted(proposal, log_densities, covariance, rng)
    return replace(move, mixture=proposal, cost=_LENGTHENING * move.cost)
