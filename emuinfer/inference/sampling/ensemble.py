"""emcee's moves on the exact posterior: a check by a sampler that shares no code with DRAM."""

import emcee
import numpy as np

from emuinfer.inference.sampling.chain import Chain, Draw, start_chain, update_noise
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.modes import Modes
from emuinfer.machinery.asking import Asking

# These are judgements, which affect only how fast the ensembles mix.
_STRETCH_SHARE = 0.2  # of the moves; the rest are by differential evolution
_MIN_WALKERS = 8  # beyond that there are over twice as many as coordinates, as emcee requires
_WARMUP_DIVISOR = 4  # an ensemble has no proposal to adapt, so its warm-up is shorter than DRAM's


class EnsembleSampler:
    """Two independent ensembles, whose walkers are reported as chains."""

    name = "emcee"
    chains = 2
    block_steps = 32
    in_threads = False

    def __init__(self, modes: Modes, settings: Settings) -> None:
        self.posterior = modes.posterior
        self.walkers = max(_MIN_WALKERS, 2 * self.posterior.dimension + 2)
        self.warmup = settings.tuning.warmup // _WARMUP_DIVISOR
        self._modes = modes

    def start(self, chain_number: int, rng: np.random.Generator) -> Asking[Chain]:
        return start_chain(self._modes, chain_number, self.walkers, self.posterior.solve, rng)

    def advance(self, chain: Chain, max_draws: int) -> Asking[list[Draw]]:
        """Move each half of the walkers at once, by a proposal that rests on the other half."""
        posterior, positions, rng = self.posterior, chain.positions, chain.rng
        move = emcee.moves.StretchMove() if rng.random() < _STRETCH_SHARE else emcee.moves.DEMove()
        move.setup(positions)
        # emcee's own generator is seeded from ours at every step, so a checkpoint holds it too.
        emcee_rng = np.random.RandomState(rng.integers(2**32, size=4))
        first_half, second_half = np.split(rng.permutation(self.walkers), 2)
        for moving, fixed in ((first_half, second_half), (second_half, first_half)):
            candidates, log_hastings_ratios = move.get_proposal(
                positions[moving], [positions[fixed]], emcee_rng
            )
            residuals = yield from posterior.solve(candidates, chain.tally)
            proposals = zip(moving, candidates, residuals, log_hastings_ratios, strict=True)
            for walker, candidate, residual, log_ratio in proposals:
                log_ratio += posterior.log_density(candidate, residual)
                log_ratio -= posterior.log_density(positions[walker], chain.residuals[walker])
                if -rng.standard_exponential() < log_ratio:
                    positions[walker], chain.residuals[walker] = candidate, residual
                    chain.tally["first stage"] += 1
                else:
                    chain.tally["rejected"] += 1
        return [update_noise(posterior, chain)]
