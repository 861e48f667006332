"""The peaks that chains visit, as samplers need them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.mixture import Mixture
from emuinfer.inference.search.peaks import Peak
from emuinfer.inference.training.stage import Stage

MISSED_SHARE = 0.01  # of the posterior, which is enough to move a 95% interval
MOST_PEAKS = 12
_DISPERSION = 2.0  # of the starts, relative to the posterior's approximate width
_START_TRIES = 30
_FAR_BELOW = 2.5  # in log density, for each coordinate


@dataclass(frozen=True, eq=False)
class Modes:
    """Some peaks, each with its component of the mixture and, if there are any, its emulator."""

    peaks: list[Peak]
    mixture: Mixture
    stages: list[Stage]

    @classmethod
    def of(cls, peaks: list[Peak], stages: list[Stage]) -> "Modes":
        """A pilot that strayed to a weightier peak charts its own only by the draws that stayed."""
        regions = [
            stage.pilot.region if stage and stage.knows_shape else peak.model.region()
            for peak, stage in zip_longest(peaks, stages)
        ]
        masses = np.array([peak.mass for peak in peaks])
        for number, stage in enumerate(stages):
            if any(stage.visits(weightier.model) for weightier in peaks[:number]):
                regions[number] = peaks[number].model.region()
                own = stage.starts[Mixture(regions, masses).owners(stage.starts) == number]
                if len(np.unique(own, axis=0)) > 4 * own.shape[1]:
                    regions[number] = regions[number].matching(own)
        return cls(peaks, Mixture(regions, masses), stages)

    @property
    def posterior(self) -> Posterior:
        return self.peaks[0].model.posterior

    def starts(self, chain: int, rng: np.random.Generator) -> tuple[Iterator[Floats], float]:
        """Return ever safer places for a chain to start, and the least density that will do.

        The first lie more widely than its mode does. They may miss it where the simulator fails,
        and off a curved ridge.
        """
        number = self.mixture.starting_mode(chain)
        peak, stages = self.peaks[number].model, self.stages[number : number + 1]
        region = peak.region()

        def places() -> Iterator[Floats]:
            for starts in (stage.starts for stage in stages if stage.knows_shape):
                yield from starts[rng.integers(len(starts), size=_START_TRIES // 4)]
            for dispersion in _DISPERSION * 0.7 ** np.arange(_START_TRIES):
                yield region.spread(1, dispersion, rng)[0]
            yield region.centre

        return places(), peak.height - _FAR_BELOW * (self.posterior.dimension + 4)
