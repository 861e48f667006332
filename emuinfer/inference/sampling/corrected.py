"""Exact sampling by surrogate transitions: moves on the emulator, corrected by the simulator.

This is delayed acceptance (Christen and Fox 2005), with many proposals at once (Neal 2003). One
round has three steps:

1. Reversible moves on the emulated posterior q lay a path, with the chain's own position at a
   random place in it.
2. All of the path is solved in one batch, which gives the exact posterior p at every position.
3. The draws are picked from the path with the weights p / q (Suwa and Todo 2010).

So the draws follow the simulator's posterior, whatever the emulator's error.
"""

from functools import partial

import numpy as np
from scipy.special import softmax

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import solve_and_count
from emuinfer.inference.proposals.hamiltonian import Hamiltonian
from emuinfer.inference.proposals.move import path_through
from emuinfer.inference.proposals.subchains import Subchains
from emuinfer.inference.sampling.chain import CHAIN_COUNT, Chain, Draw, update_noise
from emuinfer.inference.sampling.emulated import SHORT_WARMUP, move_on_emulators
from emuinfer.inference.sampling.exact import ExactSampler
from emuinfer.inference.sampling.runner import early_draws
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.local_emulator import TRUSTED_ERROR
from emuinfer.inference.training.modes import Modes
from emuinfer.machinery.asking import Asking
from emuinfer.problems.simulator import Simulator, SolveRequest

# These numbers are judgements. They set how fast the chains mix, and not what they converge to.

# The most new positions in a path. Longer paths need fewer rounds, and lose more to a poor weight.
_MAX_PATH_LENGTH = 255
_MAX_DEFENSIVE_PATH_LENGTH = 15  # four of these leave room for a repeat on 64 workers
_MAX_PATH_OUTPUTS = 2**22  # numbers in all the outputs of a path, which limits the memory

# A trusted emulator is relied on for at least so many steps, before the defensive kernel begins.
_MIN_TRUSTED_STEPS = 400
_POOR_WARMUP = 5 * SHORT_WARMUP  # steps, beside an emulator that is not trusted
_MISLEADING_WARMUP_DIVISOR = 4  # of DRAM's warm-up, beside one that is not even informative

# The share of defensive rounds that are plain Metropolis steps on the simulator.
_EXACT_SHARE_IF_POOR = 0.25
_EXACT_SHARE_IF_MISLEADING = 0.9
# The largest share of defensive paths that are on a widened emulator, and again of short moves.
_MAX_DEFENSIVE_SHARE = 0.2
_WIDENING = 0.7  # over √dimension, which moves a typical draw out by about one sd of the radius
_SHORT_REACHES = (0.03, 1.0)  # of the moves that free a chain where the emulator is too low

_DRAW_LAG = 6  # by about so many positions, a path's draws run ahead of its positions or behind


class CorrectedSampler:
    """Surrogate transitions, with a defensive kernel where the emulator is in doubt.

    A poor emulator could hide part of the posterior for a very long time, or hold a chain there.
    So the kernel is defensive if the emulator tested poorly or was seen to hide mass, or once
    sampling has taken far longer than it would with a good one. Paths are then shorter, some are on
    a widened emulator, and short moves and plain Metropolis steps on the simulator come between.

    Args:
        modes: The peaks with their emulators.
        settings: The user's choices.
        extended: A simulator that gives the problem's outputs and then more. It makes the solves
            of the first draws, whose outputs the chains keep.
    """

    chains = CHAIN_COUNT
    walkers = 1

    def __init__(self, modes: Modes, settings: Settings, extended: Simulator | None = None) -> None:
        self.posterior = modes.posterior
        self._modes = modes
        self._exact = ExactSampler(modes, settings)
        self._extended = extended

        emulators, main_move = modes.emulators, modes.emulators[0].pilot.move
        is_trusted = all(local.is_trusted for local in emulators)
        hides_mass = any(local.hides_mass for local in emulators)
        is_informative = all(local.is_informative for local in emulators) and not hides_mass
        error = max(TRUSTED_ERROR, *(local.error for local in emulators))

        if hides_mass:
            self.warmup = settings.tuning.warmup  # the plain steps must learn the posterior's shape
        elif not is_informative:
            self.warmup = settings.tuning.warmup // _MISLEADING_WARMUP_DIVISOR
        else:
            self.warmup = SHORT_WARMUP if is_trusted else _POOR_WARMUP
        # This is fixed beforehand: a change of kernel that depended on the draws would bias them.
        self._trusted_steps = max(settings.min_ess, _MIN_TRUSTED_STEPS) if is_trusted else 0
        self._extended_until_step = self.warmup + early_draws(settings, self.chains)

        if is_informative and isinstance(main_move, Hamiltonian):
            # Where a random walk on the emulator is too slow, so is one on the simulator.
            self._exact_share = 0.0
            # With many parameters no emulator is good, and its error is spread over all of them. So
            # paths stay long. A wide or short one is worth about one draw, and they are made so
            # rare that they add half to the variance of the plain ones, which is about 1 + error².
            self._defensive_length = _MAX_DEFENSIVE_PATH_LENGTH
            rare_share = (1 + error**2) / (4 * _MAX_DEFENSIVE_PATH_LENGTH)
            self._defensive_share = min(rare_share, _MAX_DEFENSIVE_SHARE)
        else:
            self._exact_share = (
                _EXACT_SHARE_IF_POOR if is_informative else _EXACT_SHARE_IF_MISLEADING
            )
            length = int(_MAX_DEFENSIVE_PATH_LENGTH * (TRUSTED_ERROR / error) ** 2)
            # From a hidden place, a path of more than one move would only repeat its start.
            self._defensive_length = 1 if hides_mass else max(length, 1)
            self._defensive_share = _MAX_DEFENSIVE_SHARE

        if self._defensive_length > 1:
            fits_in_memory = _MAX_PATH_OUTPUTS // self.posterior.problem.observations.size
            self.block_steps = max(min(_MAX_PATH_LENGTH, fits_in_memory), 1)
        else:
            self.block_steps = 0
        self.in_threads = not isinstance(main_move, Subchains)

    def start(self, chain_number: int, rng: np.random.Generator) -> Asking[Chain]:
        return self._exact.start(chain_number, rng)

    def advance(self, chain: Chain, max_draws: int) -> Asking[list[Draw]]:
        """Draw from one full path while the emulator is trusted, and defensively after that."""
        if chain.steps < self._trusted_steps:
            return (yield from self._draw_from_path(chain, max_draws))
        if chain.rng.random() < self._exact_share:
            yield from self._exact.move(chain, adapt=chain.steps < self.warmup)
            return [update_noise(self.posterior, chain)]

        short_reach = np.exp(chain.rng.uniform(*np.log(_SHORT_REACHES)))
        share = self._defensive_share
        plain, wide, short = range(3)
        kind = chain.rng.choice(3, p=(1 - 2 * share, share, share))
        length = min(max_draws, self._defensive_length)
        if kind == plain:
            return (yield from self._draw_from_path(chain, length))
        if kind == wide:
            inflation = 1 + _WIDENING / np.sqrt(self.posterior.dimension)
            return (yield from self._draw_from_path(chain, length, inflation=inflation))
        assert kind == short
        if self._exact_share > 0:  # only HMC lays whole paths of short moves
            length = 1
        return (yield from self._draw_from_path(chain, length, reach=short_reach))

    def _draw_from_path(
        self, chain: Chain, length: int, reach: float = 1.0, inflation: float = 1.0
    ) -> Asking[list[Draw]]:
        """Lay a path of `length` new positions, solve them, and draw as many from it."""
        posterior, rng = self.posterior, chain.rng
        move = partial(
            move_on_emulators,
            self._modes,
            rng=rng,
            tally=chain.tally,
            reach=reach,
            inflation=inflation,
        )
        path, log_emulated = path_through(chain.positions[0], length, move, rng)
        thetas = posterior.theta(path)
        residuals, extended_outputs = yield from self._solve_path(chain, thetas)
        log_exact = np.array(list(map(posterior.log_density, path, residuals)))
        if chain.steps < SHORT_WARMUP:
            # The emulator may be so low at a dispersed start as to hold the chain there for ever.
            log_emulated[0] = max(log_emulated[0], np.median(log_emulated[1:]))

        picks = circular_resample(softmax(log_exact - log_emulated), rng)
        draws = []
        for step, pick in enumerate(picks, chain.steps):
            chain.positions[0], chain.residuals[0] = path[pick], residuals[pick]
            draws.append(update_noise(posterior, chain))
            key = bytes(thetas[pick])
            if step < self._extended_until_step and key in extended_outputs:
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
        is_early = self.warmup <= chain.steps < self._extended_until_step
        requests: dict[bytes, SolveRequest] = {}
        for step, theta in enumerate(thetas, chain.steps):
            may_be_kept = is_early and step <= self._extended_until_step + _DRAW_LAG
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


def circular_resample(weights: Floats, rng: np.random.Generator) -> Array:
    """Pick one index fewer than there are, in equal steps round a circle that the weights share.

    The steps begin anywhere in the first index's arc. If that index was drawn by the weights, so is
    every pick (Suwa and Todo 2010). With two weights, this is Metropolis's rule.
    """
    turns = (rng.random() * weights[0] + np.arange(1, weights.size) / weights.size) % 1
    arc_ends = np.cumsum(weights)
    return np.searchsorted(arc_ends, turns * arc_ends[-1], side="right")
