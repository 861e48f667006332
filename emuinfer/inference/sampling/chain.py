"""The state of a chain, the interface of a sampler, and the steps that all samplers share."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.designs.repeatability import FAILED_REPEAT_MESSAGE, NotDeterministic
from emuinfer.inference.posterior.exact import Posterior, Tally
from emuinfer.inference.proposals.dram import Proposal
from emuinfer.inference.training.modes import Modes
from emuinfer.machinery.asking import Asking, together

CHAIN_COUNT = 4  # of one walker each, as Vehtari et al. (2021) advise for R-hat


@dataclass
class Chain:
    """All that the next step of a chain depends on.

    The arrays have a row for each walker. Only an ensemble has more than one.
    """

    rng: np.random.Generator
    positions: Floats
    residuals: Floats
    noise_values: Floats
    proposal: Proposal  # of Metropolis steps on the simulator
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
    """A Markov kernel that asks for its solves. It holds no state, so workers may share it.

    Attributes:
        name: The name that a result gives it.
        posterior: The distribution that it samples.
        chains: The number of chains, which are independent of each other.
        walkers: The number of walkers in a chain.
        warmup: The number of steps that are discarded.
        block_steps: The steps between checkpoints, in which all chains' solves go out in common
            batches. It is 0 if the sampler has no batches, so that a chain is one task of a worker.
        in_threads: Whether its work between batches is mostly compiled, so threads can share it.
    """

    name: str
    posterior: Posterior
    chains: int
    walkers: int
    warmup: int
    block_steps: int
    in_threads: bool

    def start(self, chain_number: int, rng: np.random.Generator) -> Asking[Chain]:
        """Begin a chain at a dispersed position."""

    def advance(self, chain: Chain, max_draws: int) -> Asking[list[Draw]]:
        """Move a chain on, and return from one to `max_draws` draws."""


def start_chain(
    modes: Modes,
    chain_number: int,
    walkers: int,
    solve: Callable[[Floats, Tally], Asking[list[Any]]],
    rng: np.random.Generator,
    is_emulated: bool = False,
) -> Asking[Chain]:
    """Begin a chain, with each walker at a dispersed position whose density is not too low.

    Args:
        modes: The modes, among which the chains are spread.
        chain_number: Which chain this is, counting from 0.
        walkers: The number of its walkers.
        solve: Gives the residuals at some positions, as `Posterior.solve` does.
        rng: The generator that the chain will keep.
        is_emulated: Whether `solve` is an emulator, and not the simulator that found the peaks.
    """
    posterior = modes.posterior
    tally: Tally = Counter()

    def start_walker() -> Asking[tuple[Floats, Floats, Floats]]:
        candidates, min_log_density = modes.starting_positions(chain_number, rng)
        for position in candidates:
            (residual,) = yield from solve(position[None], tally)
            if posterior.log_density(position, residual) > min_log_density:
                break
        # The last candidate is the peak itself, which is taken even if its density is too low.
        if posterior.log_density(position, residual) == -np.inf and not is_emulated:
            raise NotDeterministic(FAILED_REPEAT_MESSAGE)
        return position, residual, posterior.noise.draw_values(residual, position, rng)

    starts = yield from together(start_walker() for _ in range(walkers))
    positions, residuals, noise_values = map(np.array, zip(*starts, strict=True))
    proposal = Proposal.starting_from(
        np.zeros(posterior.parameter_count), np.eye(posterior.parameter_count)
    )
    return Chain(rng, positions, residuals, noise_values, proposal, tally=tally)


def update_noise(posterior: Posterior, chain: Chain) -> Draw:
    """Update the noise given each walker's residual, and return the chain's state as a draw.

    This Gibbs step ends every step of every sampler, and needs no solve.
    """
    for walker, residual in enumerate(chain.residuals):
        position = chain.positions[walker]
        posterior.noise.update_hyperparameters(residual, position, chain.rng)
        chain.noise_values[walker] = posterior.noise.draw_values(residual, position, chain.rng)
    return Draw(chain.positions.copy(), chain.residuals.copy(), chain.noise_values.copy())
