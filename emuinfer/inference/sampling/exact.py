"""MH, AM, DR and DRAM on the simulator itself: the paper's Algorithms 1 to 4."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.proposals.dram import REJECTED, STAGES, dram_step, draw_noise
from emuinfer.inference.sampling.chain import Chain, Draw, start_chain, update_noise
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.modes import Modes
from emuinfer.machinery.asking import Asking

_JUMP_SHARE = 0.2  # of the steps, where there are several modes


class ExactSampler:
    """A Metropolis step in the parameters given the noise, and then a Gibbs step in the noise.

    A chain's proposal lives in the standard coordinates of whichever mode the chain is in.
    """

    chains, walkers, block, in_threads = 4, 1, 0, False

    def __init__(self, modes: Modes, settings: Settings) -> None:
        self.posterior, self._modes, self._settings = modes.posterior, modes, settings
        self._mixture, self.warmup = modes.mixture, settings.tuning.warmup

    def start(self, number: int, rng: np.random.Generator) -> Asking[Chain]:
        return start_chain(self._modes, number, 1, self.posterior.solve, rng)

    def advance(self, chain: Chain, most: int) -> Asking[list[Draw]]:
        yield from self.move(chain, adapt=True)
        return [update_noise(self.posterior, chain)]

    def move(self, chain: Chain, adapt: bool) -> Asking[None]:
        """Step within a mode, or jump to another."""
        mixture, settings, count = self._mixture, self._settings, self.posterior.parameters
        mode = mixture.draw_label(chain.positions[0], chain.rng)
        if len(mixture) > 1 and chain.rng.random() < _JUMP_SHARE:
            yield from self._jump(chain, mode)
            return
        stage = yield from self._metropolis(chain, mode)
        chain.tally[STAGES[stage]] += 1
        if adapt:
            standard = mixture.standard(mode, chain.positions[0])[:count]
            chain.proposal.observe(standard, stage, settings.tuning, settings.adaptive)

    def _metropolis(self, chain: Chain, mode: int) -> Asking[int]:
        posterior, count = self.posterior, self.posterior.parameters
        start, values = chain.positions[0], chain.noise_values[0]

        def density(position: Floats, residual: Floats | None) -> float:
            share = self._mixture.log_share(mode, position)
            return posterior.log_density(position, residual, values) + share

        factor = self._mixture.factors[mode][:count, :count] @ chain.proposal.factor
        noise, heights = draw_noise(chain.rng, factor), dict[bytes, float]()
        current, shrink = density(start, chain.residuals[0]), self._settings.shrink
        # The step is taken with one stage and then with both, as each candidate is solved.
        for tries, scale in enumerate((1.0, shrink)[: 1 + (shrink > 0)]):
            position = np.append(start[:count] + scale * noise[1][tries], start[count:])
            (residual,) = yield from posterior.solve(position[None], chain.tally)
            heights[bytes(position[:count])] = density(position, residual)
            given = start[:count], current, *noise, tries * shrink
            if (stage := dram_step(lambda point: heights[bytes(point)], *given)[0]) != REJECTED:
                chain.positions[0], chain.residuals[0] = position, residual
                break
        return stage

    def _jump(self, chain: Chain, mode: int) -> Asking[None]:
        posterior, mixture, start = self.posterior, self._mixture, chain.positions[0]
        other, twin, log_odds = mixture.jump(mode, start, chain.rng)
        if other == mode:
            return
        (residual,) = yield from posterior.solve(twin[None], chain.tally)
        gain = posterior.log_density(twin, residual) + mixture.log_share(other, twin)
        gain -= posterior.log_density(start, chain.residuals[0]) + mixture.log_share(mode, start)
        if -chain.rng.standard_exponential() < gain + log_odds:
            chain.positions[0], chain.residuals[0] = twin, residual
