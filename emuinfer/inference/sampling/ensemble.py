"""emcee's moves on the same posterior: a check by a sampler that shares no code with DRAM."""

from itertools import permutations

import emcee
import numpy as np

from emuinfer.inference.sampling.chain import Chain, Draw, start_chain, update_noise
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.modes import Modes
from emuinfer.machinery.asking import Asking

_STRETCHES = 0.2  # the share of such moves; the rest are by differential evolution


class EnsembleSampler:
    """Two independent ensembles, whose walkers are reported as chains."""

    chains, block, in_threads = 2, 32, False

    def __init__(self, modes: Modes, settings: Settings) -> None:
        self.posterior, self._modes = modes.posterior, modes
        self.walkers = max(8, 2 * self.posterior.dimension + 2)
        self.warmup = settings.tuning.warmup // 4

    def start(self, number: int, rng: np.random.Generator) -> Asking[Chain]:
        return start_chain(self._modes, number, self.walkers, self.posterior.solve, rng)

    def advance(self, chain: Chain, most: int) -> Asking[list[Draw]]:
        """Each half of the walkers moves at once, by a proposal that rests on the other half."""
        posterior, positions, rng = self.posterior, chain.positions, chain.rng
        move = emcee.moves.StretchMove() if rng.random() < _STRETCHES else emcee.moves.DEMove()
        move.setup(positions)
        # emcee's own generator is seeded from ours at every step, so a checkpoint holds it too.
        random = np.random.RandomState(rng.integers(2**32, size=4))
        for own, others in permutations(np.split(rng.permutation(self.walkers), 2)):
            candidates, odds = move.get_proposal(positions[own], [positions[others]], random)
            residuals = yield from posterior.solve(candidates, chain.tally)
            proposals = zip(own, candidates, residuals, odds, strict=True)
            for walker, candidate, residual, gain in proposals:
                gain += posterior.log_density(candidate, residual)
                gain -= posterior.log_density(positions[walker], chain.residuals[walker])
                if moves := -rng.standard_exponential() < gain:
                    positions[walker], chain.residuals[walker] = candidate, residual
                chain.tally["first stage" if moves else "rejected"] += 1
        return [update_noise(posterior, chain)]
