"""Exact sampling by paths of proposals, which the simulator corrects.

This is delayed acceptance (Christen and Fox 2005), with many proposals at once (Neal 2003). One
round has three steps:

1. Moves that are reversible for a cheap density q lay a path, with the chain's own position at a
   random place in it. That density is the emulated posterior or, where no emulator serves, a
   mixture that was fitted to solves.
2. All of the path is solved in one batch, which gives the exact posterior p at every position.
3. The draws are picked from the path with the weights p / q (Suwa and Todo 2010).

So the draws follow the simulator's posterior, whatever the error of q.
"""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np
from scipy.special import softmax

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import solve_and_count
from emuinfer.inference.posterior.student_mixture import StudentMixture
from emuinfer.inference.proposals.hamiltonian import Hamiltonian
from emuinfer.inference.proposals.move import path_through
from emuinfer.inference.proposals.population import draw_possible
from emuinfer.inference.proposals.surrogate import widened
from emuinfer.inference.sampling.chain import CHAIN_COUNT, Chain, Draw, start_chain, update_noise
from emuinfer.inference.sampling.emulated import (
    SHORT_WARMUP,
    move_on_emulators,
    sole_independence_move,
)
from emuinfer.inference.sampling.runner import early_draws
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.local_emulator import TRUSTED_ERROR
from emuinfer.inference.training.modes import Modes
from emuinfer.machinery.asking import Asking
from emuinfer.problems.simulator import Simulator, SolveRequest

# These numbers are judgements. They set how fast the chains mix, and not what they converge to.

# The most new positions in a path. Longer paths need fewer rounds, and lose more to a poor weight.
_MAX_PATH_LENGTH = 255
_MAX_PATH_OUTPUTS = 2**22  # numbers in all the outputs of a path, which limits the memory
_DRAW_LAG = 6  # by about so many positions, a path's draws run ahead of its positions or behind

# The defensive kernel.
_DEFENSIVE_PATH_LENGTH = 15  # four of these leave room for a repeat on 64 workers
_DEFENSIVE_WARMUP = 5 * SHORT_WARMUP
_MAX_DEFENSIVE_SHARE = 0.2  # of its paths that are on a widened emulator, and again of short moves
_WIDENING = 0.7  # over √dimension, which moves a typical draw out by about one sd of the radius
_SHORT_REACHES = (0.03, 1.0)  # of the moves that free a chain where the emulator is too low


class PathSampler(ABC):
    """The correction of paths, whatever has laid them.

    Args:
        modes: The peaks, at which the chains start.
        settings: The user's choices.
        extended: A simulator that gives the problem's outputs and then more. It makes the solves
            of the first draws, whose outputs the chains keep.
    """

    chains = CHAIN_COUNT
    walkers = 1
    warmup = SHORT_WARMUP
    in_threads = False

    def __init__(self, modes: Modes, settings: Settings, extended: Simulator | None = None) -> None:
        self.posterior = modes.posterior
        fits_in_memory = _MAX_PATH_OUTPUTS // self.posterior.problem.observations.size
        self.block_steps = max(min(_MAX_PATH_LENGTH, fits_in_memory), 1)
        self._modes = modes
        self._extended = extended
        self._early_draws = early_draws(settings, self.chains)

    @abstractmethod
    def lay_path(self, chain: Chain, max_length: int) -> tuple[Floats, Floats]:
        """Return the chain's position and then some new ones, and log q at each."""

    def start(self, chain_number: int, rng: np.random.Generator) -> Asking[Chain]:
        return start_chain(self._modes, chain_number, 1, self.posterior.solve, rng)

    def advance(self, chain: Chain, max_draws: int) -> Asking[list[Draw]]:
        """Lay a path, solve it, and draw as many positions from it as are new."""
        posterior = self.posterior
        path, log_proposed = self.lay_path(chain, max_draws)
        length, thetas = len(path) - 1, posterior.theta(path)
        residuals, extended_outputs = yield from self._solve_path(chain, thetas)
        log_exact = np.array(list(map(posterior.log_density, path, residuals)))
        if chain.steps < self.warmup:
            # q may be so low at a dispersed start as to hold the chain there for ever.
            log_proposed[0] = max(log_proposed[0], np.median(log_proposed[1:]))

        picks = circular_resample(softmax(log_exact - log_proposed), chain.rng)
        draws = []
        for step, pick in enumerate(picks, chain.steps):
            chain.positions[0], chain.residuals[0] = path[pick], residuals[pick]
            draws.append(update_noise(posterior, chain))
            key = bytes(thetas[pick])
            if step < self.warmup + self._early_draws and key in extended_outputs:
                chain.outputs[key] = extended_outputs[key]
        # The chain goes on from the pick that lies across the circle from its start.
        chain.positions, chain.residuals, chain.noise_values = map(np.copy, draws[length // 2])
        chain.tally.update({"corrections": length, "corrections accepted": len(set(picks) - {0})})
        return draws

    def _solve_path(
        self, chain: Chain, thetas: Floats
    ) -> Asking[tuple[list[Floats | None], dict[bytes, Array]]]:
        """Return the residuals along a path, and any extended outputs by their parameters.

        A position that recurs is solved once, and the chain's own, which is the first, not at all.
        """
        size = self.posterior.problem.observations.size
        last_early_step = self.warmup + self._early_draws
        is_early = self.warmup <= chain.steps < last_early_step
        requests: dict[bytes, SolveRequest] = {}
        for step, theta in enumerate(thetas, chain.steps):
            may_be_kept = is_early and step <= last_early_step + _DRAW_LAG
            simulator = self._extended if may_be_kept else None
            requests.setdefault(bytes(theta), SolveRequest(theta, "sampling", simulator))
        del requests[bytes(thetas[0])]

        solved = yield from solve_and_count(list(requests.values()), chain.tally)
        outputs = dict(zip(requests, solved, strict=True))
        new_residuals = {
            key: self.posterior.residual(output[:size]) for key, output in outputs.items()
        }
        residuals = [new_residuals.get(bytes(theta), chain.residuals[0].copy()) for theta in thetas]
        extended_outputs = {
            key: output.astype(np.float32) for key, output in outputs.items() if output.size > size
        }
        return residuals, extended_outputs


class CorrectedSampler(PathSampler):
    """Paths of moves on the emulators. The arguments are those of `PathSampler`."""

    def __init__(self, modes: Modes, settings: Settings, extended: Simulator | None = None) -> None:
        super().__init__(modes, settings, extended)
        main_move = modes.emulators[0].pilot.move
        self.name = main_move.name
        self.in_threads = isinstance(main_move, Hamiltonian)

    def lay_path(self, chain: Chain, max_length: int) -> tuple[Floats, Floats]:
        return self._path_of_moves(chain, max_length)

    def _path_of_moves(
        self, chain: Chain, length: int, reach: float = 1.0, inflation: float = 1.0
    ) -> tuple[Floats, Floats]:
        if move_in_batches := sole_independence_move(self._modes):
            local, peak = self._modes.emulators[0], self._modes.peaks[0].model
            surrogate = widened(local.surrogate, inflation, peak.log_density)
            return move_in_batches.path_through(
                surrogate, chain.positions[0], length, chain.rng, chain.tally
            )
        move = partial(
            move_on_emulators,
            self._modes,
            rng=chain.rng,
            tally=chain.tally,
            reach=reach,
            inflation=inflation,
        )
        return path_through(chain.positions[0], length, move, chain.rng)


class DefensiveSampler(CorrectedSampler):
    """Short paths on a poor emulator, where no mixture could do better, as among many parameters.

    A poor emulator could hide part of the posterior for a very long time, or hold a chain there.
    So some paths are on a widened emulator, and some are of short moves. Either kind is worth about
    one draw. They are so rare that they add half to the variance of the others, about 1 + error².
    """

    warmup = _DEFENSIVE_WARMUP

    def __init__(self, modes: Modes, settings: Settings, extended: Simulator | None = None) -> None:
        super().__init__(modes, settings, extended)
        error = max(TRUSTED_ERROR, *(local.error for local in modes.emulators))
        rare_share = (1 + error**2) / (4 * _DEFENSIVE_PATH_LENGTH)
        self._defensive_share = min(rare_share, _MAX_DEFENSIVE_SHARE)

    def lay_path(self, chain: Chain, max_length: int) -> tuple[Floats, Floats]:
        length, kind = min(max_length, _DEFENSIVE_PATH_LENGTH), chain.rng.random()
        if kind < self._defensive_share:
            inflation = 1 + _WIDENING / np.sqrt(self.posterior.dimension)
            return self._path_of_moves(chain, length, inflation=inflation)
        if kind < 2 * self._defensive_share:
            reach = np.exp(chain.rng.uniform(*np.log(_SHORT_REACHES)))
            return self._path_of_moves(chain, length, reach=reach)
        return self._path_of_moves(chain, length)


class MixtureSampler(PathSampler):
    """Paths of independent draws of a `mixture`. The other arguments are those of `PathSampler`."""

    name = "mixture"

    def __init__(
        self,
        mixture: StudentMixture,
        modes: Modes,
        settings: Settings,
        extended: Simulator | None = None,
    ) -> None:
        super().__init__(modes, settings, extended)
        self._mixture = mixture

    def lay_path(self, chain: Chain, max_length: int) -> tuple[Floats, Floats]:
        positions, _ = draw_possible(self._mixture, self.posterior.supports, max_length, chain.rng)
        path = np.vstack([chain.positions, positions])
        return path, self._mixture.log_density(path)


def circular_resample(weights: Floats, rng: np.random.Generator) -> Array:
    """Pick one index fewer than there are, in equal steps round a circle that the weights share.

    The steps begin anywhere in the first index's arc. If that index was drawn by the weights, so is
    every pick (Suwa and Todo 2010). With two weights, this is Metropolis's rule.
    """
    turns = (rng.random() * weights[0] + np.arange(1, weights.size) / weights.size) % 1
    arc_ends = np.cumsum(weights)
    return np.searchsorted(arc_ends, turns * arc_ends[-1], side="right")
