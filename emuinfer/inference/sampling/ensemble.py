"""emcee on the same posterior: a check by a sampler that shares no code with DRAM."""

import emcee
import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.sampling.chain import Chain, start_chain, update_noise
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.modes import Modes


class EnsembleSampler:
    """Two independent ensembles, whose walkers are reported as chains."""

    chains = 2

    def __init__(self, modes: Modes, settings: Settings) -> None:
        self.posterior, self._modes = modes.posterior, modes
        self.walkers = max(8, 2 * self.posterior.dimension + 2)
        self.warmup = settings.tuning.warmup // 4

    def start(self, number: int, rng: np.random.Generator) -> Chain:
        return start_chain(self._modes, number, self.walkers, self.posterior.solve, rng)

    def step(self, chain: Chain) -> None:
        posterior = self.posterior
        residuals: dict[bytes, Floats | None] = {}

        def target(position: Floats) -> float:
            residual = residuals[position.tobytes()] = posterior.solve(position, chain.tally)
            return posterior.log_density(position, residual)

        moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
        sampler = emcee.EnsembleSampler(self.walkers, posterior.dimension, target, moves=moves)
        # emcee's own generator is seeded from ours at every step, so a checkpoint holds it too.
        state = emcee.State(
            chain.positions.copy(),
            log_prob=np.array(list(map(posterior.log_density, chain.positions, chain.residuals))),
            random_state=np.random.RandomState(chain.rng.integers(2**32, size=4)).get_state(),
        )
        state = sampler.run_mcmc(state, 1, store=False, skip_initial_state_check=True)
        for walker, position in enumerate(state.coords):
            moved = not np.array_equal(position, chain.positions[walker])
            chain.tally["first stage" if moved else "rejected"] += 1
            if moved:
                chain.positions[walker] = position
                chain.residuals[walker] = residuals[position.tobytes()]
        update_noise(posterior, chain)
