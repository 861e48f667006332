"""A move by independent draws of a mixture that was fitted to the emulated posterior.

The move draws some candidates from the mixture g, and picks one of them or its start, by the
weights q / g. That is reversible with respect to the emulated posterior q (Tjelmeland 2004). It
takes far fewer evaluations than a chain of short steps, and crosses from one whole number to the
next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.posterior.student_mixture import StudentMixture
from emuinfer.inference.proposals.dram import FIRST_STAGE, REJECTED, STAGE_NAMES
from emuinfer.inference.proposals.move import FREE_DRAWS, MAX_MOVE_STEPS, Pilot
from emuinfer.inference.proposals.population import Density, temper
from emuinfer.inference.proposals.surrogate import Surrogate, emulated_log_densities
from emuinfer.inference.settings import Settings

# A judgement. More would cost time on the emulator, and may save solves.
_EFFECTIVE_CANDIDATES = 16  # of a move, which then stays at its start about one time in so many


@dataclass(frozen=True, eq=False)
class IndependenceMove:
    """A pick among independent candidates."""

    mixture: StudentMixture
    cost: int
    name: str = "mixture"

    @property
    def steps(self) -> int:
        return min(self.cost, MAX_MOVE_STEPS)

    def propose(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, reach: float = 1.0
    ) -> tuple[Floats, float]:
        """Move as `Move.propose` does. There are no short moves, so the `reach` has no effect."""
        positions = np.vstack([start, self.mixture.draw(self.steps, rng)])
        log_densities = emulated_log_densities(surrogate, positions)
        log_weights = log_densities - self.mixture.log_density(positions)
        pick = (log_weights + rng.gumbel(size=len(positions))).argmax()  # the Gumbel-max trick
        tally[STAGE_NAMES[FIRST_STAGE if pick else REJECTED]] += 1
        return positions[pick], log_densities[pick] - log_densities[0]


def tune_independence(
    surrogate: Surrogate, regions: Sequence[Region], settings: Settings, rng: Generator
) -> Pilot:
    """Temper a population from the regions to the emulated posterior, and fit the move to it."""

    def is_within_bounds(positions: Floats) -> Array:
        prior = surrogate.prior
        return np.all((positions >= prior.lower) & (positions <= prior.upper), axis=1)

    density = Density(partial(emulated_log_densities, surrogate), is_within_bounds)
    population = temper(density, StudentMixture.of_regions(regions), FREE_DRAWS, rng)
    if not population.efficiency:
        raise np.linalg.LinAlgError("no mixture follows the emulated posterior")
    draws = rng.choice(population.positions, FREE_DRAWS, p=population.weights)
    inside_share = is_within_bounds(population.proposal.draw(FREE_DRAWS, rng)).mean()
    cost = math.ceil(_EFFECTIVE_CANDIDATES / (population.efficiency * inside_share))
    effective_draws = 1 / float(population.weights @ population.weights)
    move = IndependenceMove(population.proposal, cost)
    return Pilot(draws, effective_draws, regions[0].fitted_to(draws), move)
