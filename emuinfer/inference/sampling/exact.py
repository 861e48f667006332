"""MH, AM, DR and DRAM on the simulator itself: the paper's Algorithms 1 to 4."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.proposals.dram import REJECTED, STAGE_NAMES, dram_step, draw_randomness
from emuinfer.inference.sampling.chain import CHAIN_COUNT, Chain, Draw, start_chain, update_noise
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.modes import Modes
from emuinfer.machinery.asking import Asking

# The share of steps that propose a jump, where there are several modes. A judgement: more would
# settle the modes' masses sooner, and explore each mode more slowly.
_JUMP_SHARE = 0.2


class ExactSampler:
    """A Metropolis step in the parameters given the noise, and then a Gibbs step in the noise.

    A chain's proposal lives in the standard coordinates of whichever mode the chain is in.
    """

    chains = CHAIN_COUNT
    walkers = 1
    block_steps = 0
    in_threads = False

    def __init__(self, modes: Modes, settings: Settings) -> None:
        self.posterior = modes.posterior
        self.name = settings.exact_sampler
        self.warmup = settings.tuning.warmup
        self._modes = modes
        self._mixture = modes.mixture
        self._settings = settings

    def start(self, chain_number: int, rng: np.random.Generator) -> Asking[Chain]:
        return start_chain(self._modes, chain_number, 1, self.posterior.solve, rng)

    def advance(self, chain: Chain, max_draws: int) -> Asking[list[Draw]]:
        """Step within a mode, and adapt the chain's proposal, or else jump to another mode."""
        mixture, settings = self._mixture, self._settings
        mode = mixture.draw_label(chain.positions[0], chain.rng)
        if len(mixture) > 1 and chain.rng.random() < _JUMP_SHARE:
            yield from self._jump(chain, mode)
        else:
            stage = yield from self._metropolis(chain, mode)
            chain.tally[STAGE_NAMES[stage]] += 1
            standard = mixture.standardise(mode, chain.positions[0])
            point = standard[: self.posterior.parameter_count]
            chain.proposal.observe(point, stage, settings.tuning, settings.adaptive)
        return [update_noise(self.posterior, chain)]

    def _metropolis(self, chain: Chain, mode: int) -> Asking[int]:
        """Take one DRAM step in the parameters, and return the stage at which it ended.

        `dram_step` cannot wait for a solve. So it is called with its first stage alone once the
        first candidate is solved and, if it rejects, with both stages once the second is.
        """
        posterior, count = self.posterior, self.posterior.parameter_count
        start, noise_values = chain.positions[0], chain.noise_values[0]
        solved_log_densities: dict[bytes, float] = {}

        def labelled_log_density(position: Floats, residual: Floats | None) -> float:
            of_label = self._mixture.label_log_probability(mode, position)
            return posterior.log_density(position, residual, noise_values) + of_label

        def look_up(point: Floats) -> float:
            return solved_log_densities[bytes(point)]

        factor = self._mixture.factors[mode][:count, :count] @ chain.proposal.factor
        randomness = draw_randomness(chain.rng, factor)
        current = labelled_log_density(start, chain.residuals[0])
        # For each try: the candidate's offset, and the second-stage scale that `dram_step` gets.
        tries = [(randomness.offsets[0], 0.0)]
        second_stage_scale = self._settings.second_stage_scale
        if second_stage_scale > 0:
            tries.append((second_stage_scale * randomness.offsets[1], second_stage_scale))
        for offset, scale in tries:
            candidate = np.append(start[:count] + offset, start[count:])
            (residual,) = yield from posterior.solve(candidate[None], chain.tally)
            key = bytes(candidate[:count])
            solved_log_densities[key] = labelled_log_density(candidate, residual)
            stage, _, _ = dram_step(look_up, start[:count], current, *randomness, scale)
            if stage != REJECTED:
                chain.positions[0], chain.residuals[0] = candidate, residual
                return stage
        return REJECTED

    def _jump(self, chain: Chain, mode: int) -> Asking[None]:
        """Propose the same place in another mode, and accept it by Metropolis and Hastings."""
        posterior, mixture, start = self.posterior, self._mixture, chain.positions[0]
        target, candidate, log_hastings_ratio = mixture.jump(mode, start, chain.rng)
        if target == mode:
            return
        (residual,) = yield from posterior.solve(candidate[None], chain.tally)
        proposed = posterior.log_density(candidate, residual)
        proposed += mixture.label_log_probability(target, candidate)
        current = posterior.log_density(start, chain.residuals[0])
        current += mixture.label_log_probability(mode, start)
        if -chain.rng.standard_exponential() < proposed - current + log_hastings_ratio:
            chain.positions[0], chain.residuals[0] = candidate, residual
