"""MH, AM, DR and DRAM on the simulator itself: the paper's Algorithms 1 to 4."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.dram import REJECTED, dram_step, draw_noise
from emuinfer.inference.sampling.chain import Chain, start_chain, update_noise
from emuinfer.inference.settings import Settings

STAGES = ("rejected", "first stage", "second stage")


class ExactSampler:
    """A Metropolis step in the parameters given σ², and then a Gibbs step in σ²."""

    chains, walkers = 4, 1

    def __init__(self, posterior: Posterior, region: Region, settings: Settings) -> None:
        self.posterior, self._region, self._settings = posterior, region, settings
        self.warmup = settings.tuning.warmup

    def start(self, rng: np.random.Generator) -> Chain:
        return start_chain(self.posterior, self._region, 1, self.posterior.solve, rng)

    def step(self, chain: Chain) -> None:
        stage = metropolis_step(self.posterior, chain, self._settings.shrink)
        chain.tally[STAGES[stage]] += 1
        update_noise(self.posterior, chain)
        chain.proposal.observe(
            chain.positions[0], stage, self._settings.tuning, self._settings.adaptive
        )


def metropolis_step(posterior: Posterior, chain: Chain, shrink: float) -> int:
    """Move a chain with its own proposal, its noise held fixed; return the stage that accepted."""
    position, values = chain.positions[0], chain.noise_values[0]
    latest = None

    def target(candidate: Floats) -> float:
        nonlocal latest
        latest = posterior.solve(candidate, chain.tally)
        return posterior.log_density(candidate, latest, values)

    current = posterior.log_density(position, chain.residuals[0], values)
    noise = draw_noise(chain.rng, chain.proposal.factor)
    stage, position, _ = dram_step(target, position, current, *noise, shrink)
    if stage != REJECTED:
        chain.positions[0], chain.residuals[0] = position, latest
    return stage
