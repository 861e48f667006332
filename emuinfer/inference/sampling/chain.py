"""The state of a chain, and what a sampler must do to it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.inference.posterior.exact import Posterior, Tally
from emuinfer.inference.proposals.dram import Proposal
from emuinfer.inference.training.modes import Modes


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
    # Extended outputs, by the bytes of their parameters. They only save solves, and are not stored.
    outputs: dict[bytes, Floats] = field(default_factory=dict)


class Sampler(Protocol):
    """A Markov kernel. It holds no state of its own, so threads and machines may share it."""

    posterior: Posterior
    chains: int  # independent of each other
    walkers: int  # in each
    warmup: int  # steps

    def start(self, number: int, rng: np.random.Generator) -> Chain:
        """Begin the chain of that number at a dispersed point."""

    def step(self, chain: Chain) -> None:
        """Advance a chain by one draw."""


def start_chain(
    modes: Modes,
    number: int,
    walkers: int,
    solve: Callable[[Floats, Tally], Floats | None],
    rng: np.random.Generator,
) -> Chain:
    """Begin the chain of that number, with each walker at a dispersed point."""
    posterior, tally = modes.posterior, Counter[str]()
    positions, residuals = [], []
    for _ in range(walkers):
        places, floor = modes.starts(number, rng)
        for position in places:
            residual = solve(position, tally)
            if posterior.log_density(position, residual) > floor:
                break
        else:
            raise InputError(
                "The simulator fails at a point that it solved before. It must be a fixed "
                "function of its parameters."
            )
        assert residual is not None
        positions.append(position)
        residuals.append(residual)
    values = [
        posterior.noise.draw_values(residual, position, rng)
        for position, residual in zip(positions, residuals, strict=True)
    ]
    proposal = Proposal.starting_from(np.zeros(posterior.parameters), np.eye(posterior.parameters))
    arrays = (np.array(positions), np.array(residuals), np.array(values))
    return Chain(rng, *arrays, proposal, tally=tally)


def update_noise(posterior: Posterior, chain: Chain) -> None:
    """The Gibbs step, which needs no solve: update the noise given each walker's residual."""
    for walker, position in enumerate(chain.positions):
        posterior.noise.move_hyper(chain.residuals[walker], position, chain.rng)
        chain.noise_values[walker] = posterior.noise.draw_values(
            chain.residuals[walker], position, chain.rng
        )
