"""The interface of a move on the emulated posterior, and the paths that moves are joined into."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from emuinfer.core.arrays import Array, Floats
from emuinfer.emulation.gaussian_process import MANY_PARAMETERS
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.machinery.compiler.jit import brief_kernel

# These are judgements, in evaluations of the emulator for one draw.
FAST_COST = 100  # at which a move takes less time than most solves
MAX_MOVE_STEPS = 500  # a slower move leaves its draws correlated
FREE_DRAWS = 4000  # a judgement too: the size of a sample that costs no solve
SINGLE_MOVE_REACH = 0.99  # just below 1, at which a move is one trajectory or one short subchain
DECAY_TIMES = 3  # in a move, which leaves a correlation of e⁻³ between its ends
# The three ways to pair off four positions. A row gives the partner of each.
_PAIRINGS = np.array([[1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])


class Move(Protocol):
    """A Markov kernel that is reversible for any surrogate of the kind that tuned it."""

    @property
    def name(self) -> str:
        """The name by which users choose it."""

    @property
    def steps(self) -> int:
        """The number of steps in one subchain or trajectory."""

    @property
    def cost(self) -> int:
        """The evaluations of the surrogate that it needs to forget its start."""

    def propose(
        self, surrogate: Any, start: Floats, rng: Generator, tally: Tally, reach: float = 1.0
    ) -> tuple[Floats, float]:
        """Return a position, and the gain in emulated log density on moving there.

        The position is about independent of the start or, with a `reach` below 1, about that many
        posterior widths from it.
        """


@dataclass(frozen=True, eq=False)
class Pilot:
    """Draws from the emulated posterior, the region that they fill, and the move they tuned."""

    draws: Floats
    effective_draws: float
    region: Region
    move: Move


def path_through(
    start: Floats, count: int, move: Callable[[Floats], tuple[Floats, float]], rng: Generator
) -> tuple[Floats, Floats]:
    """Lay a stationary path of a reversible move, with the start at a random place in it.

    Return its positions, and their gains in log density over the start. The start comes first, then
    the `count` new positions: those after it, and then from the path's beginning those before it.
    """
    count_before = int(rng.integers(count + 1))
    positions, gains = np.tile(start, (count + 1, 1)), np.zeros(count + 1)
    forwards = range(1, count + 1 - count_before)
    backwards = range(-1, -count_before - 1, -1)
    for row in (*forwards, *backwards):
        origin = row - 1 if row > 0 else row + 1
        positions[row], gain = move(positions[origin])
        gains[row] = gains[origin] + gain
    return positions, gains


def antithetic_move(
    start: Floats,
    move: Callable[[Floats], tuple[Floats, float]],
    cost: int,
    region: Region,
    rng: Generator,
) -> tuple[Floats, float]:
    """Lay a path of four positions through the start, and go to the start's partner in it.

    The four are paired off so that partners differ both in their places and in their distances from
    the region's centre, which makes successive draws antithetic. The pairing does not know which
    position is the start, so it is reversible (as in Neal's ordered overrelaxation, 1998). A move
    of a high `cost`, or among many parameters, is made just once, since the path would take longer
    than the solves that it saves.
    """
    if 2 * cost > MAX_MOVE_STEPS or start.size > MANY_PARAMETERS:
        return move(start)
    positions, gains = path_through(start, len(_PAIRINGS), move, rng)
    standard = (positions - region.centre) / np.sqrt(region.covariance.diagonal())
    partner = partner_of_first(standard, rng.permutation(len(_PAIRINGS)))
    return positions[partner], gains[partner]


@brief_kernel
def partner_of_first(standard: Floats, order: Array) -> int:
    """Pair off four standardised positions so that partners are least alike. Ties go by `order`."""
    least, partner = np.inf, 0
    for pairing in order:
        similarity = 0.0
        for first in range(4):
            for axis in range(standard.shape[1]):
                x, y = standard[first, axis], standard[_PAIRINGS[pairing, first], axis]
                similarity += x * y + (x * x - 1) * (y * y - 1)
        if similarity < least:
            least, partner = similarity, _PAIRINGS[pairing, 0]
    return partner


def steps_to_forget(draws: Floats) -> int:
    """Return the steps after which a chain has all but forgotten where it was, and how far out.

    That is some times the lag at which the autocorrelation of every coordinate, and of its square,
    has fallen below 1/e. The lags that are tried grow by a third, up to half of the chain.
    """
    centred = draws - draws.mean(axis=0)
    centred = np.hstack([centred, centred**2 - centred.var(axis=0)])
    variance = np.square(centred).mean(axis=0)
    lag = 1
    while lag < len(draws) // 2:
        if np.all((centred[lag:] * centred[:-lag]).mean(axis=0) < variance / np.e):
            break
        lag += 1 + lag // DECAY_TIMES
    return DECAY_TIMES * lag
