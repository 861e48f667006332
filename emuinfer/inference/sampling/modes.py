"""The modes that chains visit, as samplers need them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.atlas import Atlas
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.training.stage import LocalStage, knows_shape

_LEAST_MASS = 1e-3  # by Laplace's method; a tenth of what would move a 95% interval
_MAX_MODES = 12
_DISPERSION = 2.0  # of the starts, relative to the posterior's approximate width
_START_TRIES = 30
_FAR_BELOW = 2.5  # in log density, for each coordinate


@dataclass(frozen=True, eq=False)
class Modes:
    """For each mode its peak, its chart in the atlas and, if there are any, its emulator."""

    peaks: list[LinearModel]
    atlas: Atlas
    stages: list[LocalStage]

    @property
    def posterior(self) -> Posterior:
        return self.peaks[0].posterior

    def starts(self, chain: int, rng: np.random.Generator) -> tuple[Iterator[Floats], float]:
        """Return ever safer places for a chain to start, and the least density that will do.

        The first lie more widely than its mode does. They may miss it where the simulator fails,
        and off a curved ridge.
        """
        mode = self.atlas.starting_mode(chain)
        peak, region = self.peaks[mode], self.peaks[mode].region()

        def places() -> Iterator[Floats]:
            for stage in filter(knows_shape, self.stages[mode : mode + 1]):
                yield from stage.starts[rng.integers(len(stage.starts), size=_START_TRIES // 4)]
            for dispersion in _DISPERSION * 0.7 ** np.arange(_START_TRIES):
                yield region.spread(1, dispersion, rng)[0]
            yield region.centre

        return places(), peak.height - _FAR_BELOW * (self.posterior.dimension + 4)


def weigh_peaks(peaks: list[LinearModel]) -> tuple[list[LinearModel], Floats]:
    """Of peaks in order of their mass, return those that are worth sampling, and their masses."""
    masses = softmax([peak.log_mass() for peak in peaks])
    count = min(int(np.sum(masses > _LEAST_MASS)), _MAX_MODES)
    return peaks[:count], masses[:count]
