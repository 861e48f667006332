"""Sampling on the emulators alone, and the move on them that the corrected sampler uses too."""

from collections import Counter

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.proposals.independence import IndependenceMove
from emuinfer.inference.proposals.move import SINGLE_MOVE_REACH
from emuinfer.inference.proposals.surrogate import MAX_EXPONENT, emulated_log_density, widened
from emuinfer.inference.sampling.chain import CHAIN_COUNT, Chain, Draw, start_chain, update_noise
from emuinfer.inference.training.local_emulator import LocalEmulator
from emuinfer.inference.training.modes import Modes
from emuinfer.machinery.asking import Asking

# Steps of warm-up. A judgement: few are needed, since every move all but forgets its start.
SHORT_WARMUP = 8
_BATCH_STEPS = 256  # of a chain whose moves are made at once, or call a function of the user's
_JUMPS = 3  # between peaks in one move. A judgement: they cost time, but no solve


class EmulatorSampler:
    """A sampler of the emulated posterior, which makes no solve. Its draws are approximate."""

    chains = CHAIN_COUNT
    walkers = 1
    warmup = SHORT_WARMUP
    block_steps = 0
    in_threads = False

    def __init__(self, modes: Modes) -> None:
        self.name = modes.emulators[0].pilot.move.name
        self.posterior = modes.posterior
        self._modes = modes
        if sole_independence_move(modes) or modes.emulators[0].emulator.coarse:
            self.block_steps = _BATCH_STEPS

    def start(self, chain_number: int, rng: np.random.Generator) -> Asking[Chain]:
        return start_chain(self._modes, chain_number, 1, self._emulate, rng, is_emulated=True)

    def advance(self, chain: Chain, max_draws: int) -> Asking[list[Draw]]:
        """Make one move, unless it leads into a region where the simulator is expected to fail.

        The emulated density only steps down there, and no solve follows that would refuse it.
        """
        if move := sole_independence_move(self._modes):
            return self._advance_in_batch(move, chain, max_draws)
        candidate, _ = move_on_emulators(self._modes, chain.positions[0], chain.rng, chain.tally)
        if self._is_feasible(candidate) or not self._is_feasible(chain.positions[0]):
            chain.positions[0] = candidate
        chain.residuals[:] = yield from self._emulate(chain.positions, chain.tally)
        return [update_noise(self.posterior, chain)]

    def _advance_in_batch(self, move: IndependenceMove, chain: Chain, count: int) -> list[Draw]:
        """Make many moves at once. Those that end where failure is expected give no draw."""
        (local,), problem = self._modes.emulators, self.posterior.problem
        positions, _ = move.chain(
            local.surrogate, chain.positions[0], count, chain.rng, chain.tally
        )
        points = problem.space.as_solved(positions[:, : self.posterior.parameter_count])
        residuals = problem.observations - local.waveform.predict_unit(points)
        is_feasible = local.emulator.feasibility.margin(points) > 0
        draws = []
        for row in np.flatnonzero(is_feasible):
            chain.positions[0], chain.residuals[0] = positions[row], residuals[row]
            draws.append(update_noise(self.posterior, chain))
        return draws or [update_noise(self.posterior, chain)]

    def residual(self, position: Floats) -> Floats:
        """Return the emulated residual at a position.

        An RSS emulator sets its size, and the waveform emulator beside it gives its shape.
        """
        local = self._emulator_at(position)
        point = self.posterior.problem.space.as_solved(
            position[None, : self.posterior.parameter_count]
        )
        residual = self.posterior.problem.observations - local.waveform.predict_unit(point)[0]
        if local.emulator.target == "waveform":
            return residual
        log_parts = local.emulator.predict_unit(point)[0]
        generalised = local.emulator.generalised
        if generalised:
            ratio = generalised.total(log_parts) / generalised.parts(residual).sum()
            return residual * np.sqrt(ratio)
        return residual * np.exp(0.5 * min(log_parts[0], MAX_EXPONENT)) / np.linalg.norm(residual)

    def _emulator_at(self, position: Floats) -> LocalEmulator:
        return self._modes.emulators[self._modes.mixture.likeliest_labels(position)]

    def _is_feasible(self, position: Floats) -> bool:
        feasibility = self._emulator_at(position).emulator.feasibility
        return bool(feasibility.margin(position[None, : self.posterior.parameter_count])[0] > 0)

    def _emulate(self, positions: Floats, tally: Tally) -> Asking[list[Floats]]:
        """Stand in for `Posterior.solve`, as a generator that asks for nothing."""
        yield from ()
        return [self.residual(position) for position in positions]


def sole_independence_move(modes: Modes) -> IndependenceMove | None:
    """Return the move if there is one peak, and its candidates can be evaluated in batches."""
    move = modes.emulators[0].pilot.move
    return move if len(modes.peaks) == 1 and isinstance(move, IndependenceMove) else None


def emulated_chain(modes: Modes, length: int) -> Floats:
    """Return the positions of a chain of short moves on the emulators, which no seed changes."""
    rng = np.random.default_rng(0)
    positions = [modes.peaks[0].model.position]
    for _ in range(SHORT_WARMUP + length):
        position, _gain = move_on_emulators(
            modes, positions[-1], rng, Counter(), reach=SINGLE_MOVE_REACH
        )
        positions.append(position)
    return np.array(positions[-length:])


def move_on_emulators(
    modes: Modes,
    start: Floats,
    rng: np.random.Generator,
    tally: Tally,
    reach: float = 1.0,
    inflation: float = 1.0,
) -> tuple[Floats, float]:
    """Make a reversible move on the emulated posterior. Return its end, and the log density gained.

    Among several peaks, the density at a position is that of its likeliest mode's emulator.
    Metropolis steps keep that density. Each proposes a move on one emulator, a jump to another
    peak, and a move on the emulator there.

    Args:
        modes: The peaks with their emulators.
        start: The position to move from.
        rng: The chain's generator.
        tally: Counts the accepted and rejected steps.
        reach: The length of the move, as in `Move.propose`.
        inflation: The factor by which the emulated posterior is widened.
    """
    mixture = modes.mixture
    surrogates = [
        widened(local.surrogate, inflation, peak.model.log_density)
        for local, peak in zip(modes.emulators, modes.peaks, strict=True)
    ]

    def move_within(mode: int, position: Floats) -> tuple[Floats, float]:
        return modes.emulators[mode].pilot.move.propose(
            surrogates[mode], position, rng, tally, reach
        )

    def log_density(position: Floats) -> float:
        return emulated_log_density(surrogates[int(mixture.likeliest_labels(position))], position)

    if len(mixture) == 1:
        return move_within(0, start)
    reach = min(reach, SINGLE_MOVE_REACH)  # since there will be six of them
    current = start
    for _ in range(_JUMPS):
        first_mode = mode = mixture.draw_label(current, rng)
        candidate, first_gain = move_within(first_mode, current)

        target, landing, log_hastings_ratio = mixture.jump(first_mode, candidate, rng)
        jump_gain = emulated_log_density(surrogates[target], landing)
        jump_gain -= emulated_log_density(surrogates[first_mode], candidate)
        if target != first_mode and -rng.standard_exponential() < jump_gain + log_hastings_ratio:
            mode, candidate, first_gain = target, landing, first_gain + jump_gain

        candidate, second_gain = move_within(mode, candidate)

        # The three parts have allowed for their own gains, which therefore leave the ratio.
        label_gain = mixture.label_log_probability(mode, candidate)
        label_gain -= mixture.label_log_probability(first_mode, current)
        gain = log_density(candidate) - log_density(current)
        if -rng.standard_exponential() < gain + label_gain - first_gain - second_gain:
            current = candidate
    return current, log_density(current) - log_density(start)
