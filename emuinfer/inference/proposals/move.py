"""What a way of moving on the emulated posterior provides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.surrogate import Surrogate

_PAIRINGS = np.array([[1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])  # the partner of each of four


class Move(Protocol):
    """A Markov kernel that is reversible with respect to any surrogate that it is given."""

    @property
    def name(self) -> str:
        """As users choose it."""

    @property
    def steps(self) -> int:
        """The evaluations of the surrogate that it takes to forget its start."""

    def propose(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, stride: float = 1.0
    ) -> tuple[Floats, float]:
        """Return a point, and the gain in emulated log density on moving there.

        The point is about independent of the start or, with a `stride` below 1, about that many
        posterior widths from it.
        """


@dataclass(frozen=True, eq=False)
class Pilot:
    """Draws from the emulated posterior, and the move that they have tuned."""

    draws: Floats
    region: Region
    move: Move


def path_through(
    start: Floats, count: int, move: Callable[[Floats], tuple[Floats, float]], rng: Generator
) -> tuple[Floats, Floats]:
    """Lay a stationary path of a reversible move, with the start at a random place in it.

    Return its points, and their gains in log density. The start comes first, then the `count` new
    points: those after it, and then from the path's beginning those before it.
    """
    here = int(rng.integers(count + 1))
    points, gains = np.tile(start, (count + 1, 1)), np.zeros(count + 1)
    for place in (*range(1, count + 1 - here), *range(-1, -here - 1, -1)):
        origin = place - 1 if place > 0 else place + 1
        points[place], gain = move(points[origin])
        gains[place] = gains[origin] + gain
    return points, gains


def partner_of_first(points: Floats, region: Region, rng: Generator) -> int:
    """Pair off four points so that partners are unalike, and return the first one's partner.

    They differ both in their places and in their distances from the centre, which makes successive
    draws antithetic. The pairing does not know which point is the start, so the move is reversible
    (as in Neal's ordered overrelaxation, 1998).
    """
    standard = (points - region.centre) / np.sqrt(region.covariance.diagonal())
    traits, pairings = np.hstack([standard, standard**2 - 1]), rng.permutation(_PAIRINGS)
    likeness = (traits @ traits.T)[np.arange(4), pairings].sum(axis=1)
    return int(pairings[likeness.argmin(), 0])
