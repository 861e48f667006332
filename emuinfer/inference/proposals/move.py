"""What a way of moving on the emulated posterior provides."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.surrogate import Surrogate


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
