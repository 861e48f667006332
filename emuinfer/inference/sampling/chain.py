"""The state of a chain, and what a sampler must do to it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.designs.repeat import FAILS_AGAIN, NotDeterministic
from emuinfer.inference.posterior.exact import Posterior, Tally
from emuinfer.inference.proposals.dram import Proposal
from emuinfer.inference.training.modes import Modes
from emuinfer.machinery.asking import Asking, together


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


class Draw(NamedTuple):
    """Where a chain's walkers are, with the simulator's residuals there and the noise's values."""

    positions: Floats
    residuals: Floats
    noise_values: Floats


class Sampler(Protocol):
    """A Markov kernel that asks for its solves. It holds no state, so workers may share it."""

    posterior: Posterior
    chains: int  # independent of each other
    walkers: int  # in each
    warmup: int  # steps
    block: int  # steps between checkpoints; 0 if it has no batches, so that a chain is one task
    in_threads: bool  # whether its work between batches is mostly compiled, so threads can share it

    def start(self, number: int, rng: np.random.Generator) -> Asking[Chain]:
        """Begin the chain of that number at a dispersed point."""

    def advance(self, chain: Chain, most: int) -> Asking[list[Draw]]:
        """Move a chain on, and return from one to `most` draws."""


def start_chain(
    modes: Modes,
    number: int,
    walkers: int,
    solve: Callable[[Floats, Tally], Asking[list[Any]]],
    rng: np.random.Generator,
) -> Asking[Chain]:
    """Begin the chain of that number, with each walker at a dispersed point."""
    posterior, tally = modes.posterior, Counter[str]()

    def start_walker() -> Asking[tuple[Floats, Floats, Floats]]:
        places, floor = modes.starts(number, rng)
        for position in places:
            (residual,) = yield from solve(position[None], tally)
            if posterior.log_density(position, residual) > floor:
                return position, residual, posterior.noise.draw_values(residual, position, rng)
        raise NotDeterministic(FAILS_AGAIN)

    starts = yield from together(start_walker() for _ in range(walkers))
    positions, residuals, values = map(np.array, zip(*starts, strict=True))
    proposal = Proposal.starting_from(np.zeros(posterior.parameters), np.eye(posterior.parameters))
    return Chain(rng, positions, residuals, values, proposal, tally=tally)


def update_noise(posterior: Posterior, chain: Chain) -> Draw:
    """End a step with that of Gibbs, which updates the noise given each residual with no solve."""
    for walker, residual in enumerate(chain.residuals):
        position = chain.positions[walker]
        posterior.noise.move_hyper(residual, position, chain.rng)
        chain.noise_values[walker] = posterior.noise.draw_values(residual, position, chain.rng)
    return Draw(chain.positions.copy(), chain.residuals.copy(), chain.noise_values.copy())
