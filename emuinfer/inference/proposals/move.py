"""What a way of moving on the emulated posterior provides."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.process import MANY
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.surrogate import Surrogate

MODEST = 0.99  # the reach of a move that only half forgets its start, at a ninth of the cost
_SHORT_REACHES = (0.03, 1.0)  # of the moves that free a chain where the emulator is too low
_SHARES = (1 / 3, 1 / 3, 1 / 3), (0.7, 0.2, 0.1)  # with few coordinates, and with many


class Move(Protocol):
    """A Markov kernel that is reversible with respect to any surrogate that it is given."""

    @property
    def name(self) -> str:
        """As users choose it."""

    @property
    def steps(self) -> int:
        """The evaluations of the surrogate that it takes to forget its start."""

    def propose(
        self,
        surrogate: Surrogate,
        start: Floats,
        rng: np.random.Generator,
        tally: Tally,
        reach: float = 1.0,
    ) -> tuple[Floats, float]:
        """Return a point, and the gain in emulated log density on moving there.

        The point is about independent of the start or, with a `reach` below 1, about that many
        posterior widths from it.
        """


@dataclass(frozen=True, eq=False)
class Pilot:
    """Draws from the emulated posterior, and the move that they have tuned."""

    draws: Floats
    region: Region
    move: Move


def wary_move(dimension: int, rng: np.random.Generator) -> tuple[float, float]:
    """Draw a reach and an inflation for a doubtful emulator: a plain, a wide or a short move."""
    short = np.exp(rng.uniform(*np.log(_SHORT_REACHES)))
    moves = (MODEST, 1.0), (MODEST, 1 + 0.7 / np.sqrt(dimension)), (short, 1.0)
    return moves[rng.choice(3, p=_SHARES[dimension > MANY])]
