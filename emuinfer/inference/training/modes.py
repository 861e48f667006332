"""The peaks that the chains visit, with their mixture, their emulators and their starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.mixture import Mixture
from emuinfer.inference.search.peaks import Peak
from emuinfer.inference.training.local_emulator import LocalEmulator

NOTABLE_MASS = 0.01  # the least share of the posterior that matters: it can move a 95% interval
MAX_PEAKS = 12  # a judgement: each peak that is sampled costs the training of an emulator

# A judgement too: tries at a chain's start, first from the pilot, and then as many from the peak.
_START_TRIES = 8


@dataclass(frozen=True, eq=False)
class Modes:
    """Some peaks, the heaviest first, each with its component of the mixture.

    Either every peak has a local emulator, or none has.
    """

    peaks: list[Peak]
    mixture: Mixture
    emulators: list[LocalEmulator]

    @classmethod
    def of(cls, peaks: list[Peak], emulators: list[LocalEmulator]) -> "Modes":
        """Build the mixture from each pilot's draws, or else from the normal approximations.

        If a pilot strayed to a heavier peak, only the draws that stayed describe its own.
        """
        regions = [
            local.pilot.region if local and local.is_informative else peak.model.region()
            for peak, local in zip_longest(peaks, emulators)
        ]
        masses = np.array([peak.mass for peak in peaks])
        for mode, local in enumerate(emulators):
            if any(local.visits(heavier.model) for heavier in peaks[:mode]):
                regions[mode] = peaks[mode].model.region()
                labels = Mixture(regions, masses).likeliest_labels(local.dispersed_draws)
                stayed = local.dispersed_draws[labels == mode]
                if len(np.unique(stayed, axis=0)) > 2 * (stayed.shape[1] + 1):
                    regions[mode] = regions[mode].fitted_to(stayed)
        return cls(peaks, Mixture(regions, masses), emulators)

    @property
    def posterior(self) -> Posterior:
        """The posterior whose modes these are."""
        return self.peaks[0].model.posterior

    def starting_positions(
        self, chain_number: int, rng: np.random.Generator
    ) -> tuple[Iterator[Floats], float]:
        """Return ever safer positions for a chain to start, and the least log density that will do.

        The first are spread more widely than the chain's mode. They may miss it where the simulator
        fails, and off a curved ridge. The last is the peak itself.
        """
        mode = self.mixture.starting_mode(chain_number)
        peak = self.peaks[mode].model
        region = peak.region()

        def candidates() -> Iterator[Floats]:
            if self.emulators and self.emulators[mode].is_informative:
                draws = self.emulators[mode].dispersed_draws
                yield from draws[rng.integers(len(draws), size=_START_TRIES)]
            for dispersion in 2 * 0.5 ** np.arange(_START_TRIES):
                yield region.spread(1, dispersion, rng)[0]
            yield region.centre

        # Twice as wide as a normal posterior, a draw lies about 2 √d sds out. One more is allowed.
        max_fall = 2 * (np.sqrt(self.posterior.dimension) + 1) ** 2
        return candidates(), peak.log_density - max_fall
