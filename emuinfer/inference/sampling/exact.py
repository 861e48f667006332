"""MH, AM, DR and DRAM on the simulator itself: the paper's Algorithms 1 to 4."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.proposals.dram import REJECTED, STAGES, dram_step, draw_noise
from emuinfer.inference.sampling.chain import Chain, start_chain, update_noise
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.modes import Modes

_JUMP_SHARE = 0.2  # of the steps, where there are several modes


class ExactSampler:
    """A Metropolis step in the parameters given the noise, and then a Gibbs step in the noise.

    A chain's proposal lives in the standard coordinates of whichever mode the chain is in.
    """

    chains, walkers = 4, 1

    def __init__(self, modes: Modes, settings: Settings) -> None:
        self.posterior, self._modes, self._settings = modes.posterior, modes, settings
        self._mixture = modes.mixture
        self.warmup = settings.tuning.warmup

    def start(self, number: int, rng: np.random.Generator) -> Chain:
        return start_chain(self._modes, number, 1, self.posterior.solve, rng)

    def step(self, chain: Chain) -> None:
        self.move(chain, adapt=True)
        update_noise(self.posterior, chain)

    def move(self, chain: Chain, adapt: bool) -> None:
        """Step within a mode, or jump to another."""
        mixture, settings, count = self._mixture, self._settings, self.posterior.parameters
        mode = mixture.draw_label(chain.positions[0], chain.rng)
        if len(mixture) > 1 and chain.rng.random() < _JUMP_SHARE:
            self._jump(chain, mode)
            return
        stage = self._metropolis(chain, mode)
        chain.tally[STAGES[stage]] += 1
        if adapt:
            standard = mixture.standard(mode, chain.positions[0])[:count]
            chain.proposal.observe(standard, stage, settings.tuning, settings.adaptive)

    def _metropolis(self, chain: Chain, mode: int) -> int:
        posterior, count = self.posterior, self.posterior.parameters
        start, values, latest = chain.positions[0], chain.noise_values[0], None

        def density(position: Floats, residual: Floats | None) -> float:
            share = self._mixture.log_share(mode, position)
            return posterior.log_density(position, residual, values) + share

        def target(point: Floats) -> float:
            nonlocal latest
            position = np.append(point, start[count:])
            latest = posterior.solve(position, chain.tally)
            return density(position, latest)

        noise = draw_noise(
            chain.rng, self._mixture.factors[mode][:count, :count] @ chain.proposal.factor
        )
        current = density(start, chain.residuals[0])
        stage, point, _ = dram_step(target, start[:count], current, *noise, self._settings.shrink)
        if stage != REJECTED:
            chain.positions[0, :count], chain.residuals[0] = point, latest
        return stage

    def _jump(self, chain: Chain, mode: int) -> None:
        posterior, mixture, start = self.posterior, self._mixture, chain.positions[0]
        other, twin, log_odds = mixture.jump(mode, start, chain.rng)
        if other == mode:
            return
        residual = posterior.solve(twin, chain.tally)
        gain = posterior.log_density(twin, residual) + mixture.log_share(other, twin)
        gain -= posterior.log_density(start, chain.residuals[0]) + mixture.log_share(mode, start)
        if -chain.rng.standard_exponential() < gain + log_odds:
            chain.positions[0], chain.residuals[0] = twin, residual
