"""The state of a chain, and what a sampler must do to it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Posterior, Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.dram import Proposal

_DISPERSION = 2.0  # of the starts, relative to the posterior's approximate width
_START_TRIES = 40


@dataclass
class Chain:
    """All that the next step depends on. Arrays have a row for each walker; most have one."""

    rng: np.random.Generator
    positions: Floats
    residuals: Floats
    noise_values: Floats
    proposal: Proposal
    steps: int = 0  # warm-up included
    tally: Tally = field(default_factory=Counter)


class Sampler(Protocol):
    """A Markov kernel. It holds no state of its own, so threads and machines may share it."""

    posterior: Posterior
    chains: int  # independent of each other
    walkers: int  # in each
    warmup: int  # steps

    def start(self, rng: np.random.Generator) -> Chain:
        """Begin a chain at a dispersed point."""

    def step(self, chain: Chain) -> None:
        """Advance a chain by one draw."""


def start_chain(
    posterior: Posterior,
    region: Region,
    walkers: int,
    solve: Callable[[Floats, Tally], Floats | None],
    rng: np.random.Generator,
) -> Chain:
    """Scatter walkers more widely than the posterior, drawing in where the simulator fails."""
    tally: Tally = Counter()
    positions, residuals = [], []
    for _ in range(walkers):
        for dispersion in _DISPERSION * 0.8 ** np.arange(_START_TRIES):
            position = region.spread(1, dispersion, rng)[0]
            if (residual := solve(position, tally)) is not None:
                break
        else:
            raise RuntimeError("The simulator fails all round a point that it solved before.")
        positions.append(position)
        residuals.append(residual)
    values = [
        posterior.noise.draw_values(residual, posterior.hyper(position), rng)
        for position, residual in zip(positions, residuals, strict=True)
    ]
    proposal = Proposal.starting_from(region.centre, region.covariance)
    arrays = (np.array(positions), np.array(residuals), np.array(values))
    return Chain(rng, *arrays, proposal, tally=tally)


def update_noise(posterior: Posterior, chain: Chain) -> None:
    """The Gibbs step: draw σ² given each walker's residual."""
    for walker, position in enumerate(chain.positions):
        chain.noise_values[walker] = posterior.noise.draw_values(
            chain.residuals[walker], posterior.hyper(position), chain.rng
        )
