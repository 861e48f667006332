"""The pilot: chains on the emulator alone, which explore its posterior and choose and tune a move.

There are three moves: plain DRAM, DRAM in coordinates that straighten a ridge, and HMC. A move that
is caught in one stretch of a ridge, or on one side of a fold, seems to mix fast. So the last two
are taken in place of DRAM only if their draws spread as far as its own.
"""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.hamiltonian import Hamiltonian, tune_hamiltonian
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.ridges import RidgeMove, tune_ridge_move
from emuinfer.inference.proposals.subchains import Subchains, tune_subchains
from emuinfer.inference.proposals.surrogate import Surrogate
from emuinfer.inference.settings import Settings

# These are judgements. A wrong choice of move costs time and solves, but leaves the draws exact.
_MAX_DRAM_DIMENSION = 10  # a random walk's cost grows as the square of the dimension
# Steps on the emulator that a move takes to forget its start.
_FAST_MIXING = 100  # no other move need be tried
_FAIR_MIXING = 200  # a move that was chosen before is kept
_SLOW_MIXING = 600  # beyond it, DRAM may not have crossed the posterior at all
_SHORT_TRAJECTORY = 12  # leapfrog steps; a posterior that needs more is curved, and may trap HMC
_MIN_SD_RATIO = 0.7  # of a move's draws to DRAM's, in every coordinate


def run_pilot(
    surrogate: Surrogate,
    mode_positions: Floats,
    region: Region,
    settings: Settings,
    rng: np.random.Generator,
    earlier: Pilot | None = None,
    is_curved: bool = False,
) -> Pilot:
    """Tune DRAM on an emulated posterior or, where that is slow, HMC or a straightened ridge.

    Args:
        surrogate: The emulated posterior.
        mode_positions: Positions that surely lie in the mode, its peak first.
        region: A first guess at the posterior's mean and covariance.
        settings: The user's choice of sampler.
        rng: The generator.
        earlier: A pilot on a similar surrogate. What it has ruled out is not tried again.
        is_curved: Whether the posterior is a curved ridge, on which DRAM may seem fast only because
            it is caught in one stretch.
    """
    tuner = _Tuner(surrogate, mode_positions, region, settings, rng)
    if tuner.needs_hmc(earlier):
        return tuner.hmc_pilot()
    draws, dram = tune_subchains(surrogate, mode_positions[0], region, settings, rng)
    dram_pilot = Pilot(draws, dram.region, dram)
    if earlier and isinstance(earlier.move, RidgeMove) and earlier.move.steps <= _FAIR_MIXING:
        ridge_pilot = tuner.ridge_pilot(earlier.draws, dram)
        if _spreads_as_far(ridge_pilot, draws, dram.mixing_steps):
            return ridge_pilot
    mixes_fast = dram.mixing_steps <= _FAST_MIXING and not is_curved
    if mixes_fast or surrogate.rss_extent:  # the other moves need a waveform emulator
        return dram_pilot
    return tuner.replace_slow_dram(dram_pilot, dram, is_curved)


@dataclass(frozen=True, eq=False)
class _Tuner:
    """Tunes the alternatives to plain DRAM. Its fields are the arguments of `run_pilot`."""

    surrogate: Surrogate
    mode_positions: Floats
    region: Region
    settings: Settings
    rng: np.random.Generator

    @property
    def hmc_allowed(self) -> bool:
        return self.settings.sampler == "auto" and not self.surrogate.rss_extent

    def needs_hmc(self, earlier: Pilot | None) -> bool:
        """Tell whether HMC is to be taken without a trial of DRAM."""
        if self.settings.sampler == "hmc":
            return True
        is_large = self.mode_positions.shape[1] > _MAX_DRAM_DIMENSION
        is_hierarchical = max(self.surrogate.prior.sd_from) >= 0
        worked_before = (
            earlier is not None
            and isinstance(earlier.move, Hamiltonian)
            and earlier.move.steps < _SHORT_TRAJECTORY
        )
        return self.hmc_allowed and (is_large or is_hierarchical or worked_before)

    def hmc_pilot(self) -> Pilot:
        return tune_hamiltonian(self.surrogate, self.mode_positions[0], self.region, self.rng)

    def ridge_pilot(self, draws: Floats, dram: Subchains) -> Pilot:
        """Tune DRAM in straightened coordinates, which are anchored at some earlier draws."""
        return tune_ridge_move(
            self.surrogate, self.mode_positions, draws, dram, self.settings, self.rng
        )

    def replace_slow_dram(self, dram_pilot: Pilot, dram: Subchains, is_curved: bool) -> Pilot:
        """Return the first alternative that is clearly better than DRAM, or else the best one."""
        has_crossed_posterior = dram.mixing_steps <= _SLOW_MIXING and not is_curved
        if has_crossed_posterior:
            chosen = self._hmc_if_better(dram_pilot, _SHORT_TRAJECTORY)
            if chosen is not dram_pilot:
                return chosen
        fallback = dram_pilot
        ridge_pilot = self.ridge_pilot(dram_pilot.draws, dram)
        if _spreads_as_far(ridge_pilot, dram_pilot.draws, dram.mixing_steps):
            if ridge_pilot.move.steps <= _FAST_MIXING:
                return ridge_pilot
            fallback = ridge_pilot
        if has_crossed_posterior:
            return dram_pilot
        if self.hmc_allowed:
            return self._hmc_if_better(fallback, fallback.move.steps)
        return fallback if fallback.move.steps <= _FAIR_MIXING else dram_pilot

    def _hmc_if_better(self, rival: Pilot, max_steps: int) -> Pilot:
        """Return HMC if it spreads as far as a rival in under `max_steps`, or else the rival."""
        if not self.hmc_allowed:
            return rival
        hmc_pilot = self.hmc_pilot()
        spreads = _spreads_as_far(hmc_pilot, np.vstack([rival.draws, self.mode_positions]))
        return hmc_pilot if spreads and hmc_pilot.move.steps < max_steps else rival


def _spreads_as_far(pilot: Pilot, draws: Floats, lag: int = 0) -> bool:
    """Tell whether a pilot's draws have nearly the sd of some other draws, in every coordinate.

    The sd of `draws` that take a long `lag` to forget each other is allowed two of its own errors.
    """
    min_sds = _MIN_SD_RATIO * draws.std(axis=0) / (1 + np.sqrt(2 * lag / len(draws)))
    return bool(np.all(pilot.draws.std(axis=0) > min_sds))
