"""Sampling on the emulator, with and without the correction that makes it exact."""

from collections import Counter
from functools import partial

import numpy as np
from scipy.special import softmax

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import Tally, outputs_of
from emuinfer.inference.proposals.hamiltonian import Hamiltonian
from emuinfer.inference.proposals.move import path_through
from emuinfer.inference.proposals.subchains import Subchains
from emuinfer.inference.proposals.surrogate import emulated_log_density, widened
from emuinfer.inference.sampling.chain import Chain, Draw, start_chain, update_noise
from emuinfer.inference.sampling.exact import ExactSampler
from emuinfer.inference.sampling.runner import early_draws
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.modes import Modes
from emuinfer.inference.training.stage import TRUSTED_ERROR
from emuinfer.machinery.asking import Asking
from emuinfer.problems.simulator import Order, Simulator

_SHORT_WARMUP = 8  # steps, each of which forgets its start
_WARMUPS = (5 * _SHORT_WARMUP, _SHORT_WARMUP)  # beside a poor emulator, and a trusted one
_JUMPS = (1, 3)  # for each solve, among poor emulators and among trusted ones
_LEAST_PATIENCE = 400  # steps
_EXACT_SHARES = (0.9, 0.25)  # of the rounds, beside a misleading emulator and beside a poor one
# The most points of a path, on trust and after that. Four of the second leave room for a repeat on
# a usual number of workers.
_SPAN, _WARY_SPAN = 255, 15
_WARY_SHARE = 0.2  # of those paths that are wide, and of those that are short, at most
_SHORT_STRIDES = (0.03, 1.0)  # of the moves that free a chain where the emulator is too low
_ONE_TRAJECTORY = 0.99  # the stride of a move that is one trajectory, or one short subchain
_MOST_VALUES = 2**22  # of a path's outputs
_MARGIN = 6  # points; by about so many, a path's draws run ahead of its points or behind


class CorrectedSampler:
    """Delayed acceptance (Christen and Fox 2005), with many proposals at once (Neal 2003).

    Moves on the emulator lay a path through the chain's point, and all of it is solved in one
    round. The draws are points of the path, weighed by their exact over their emulated density, so
    they follow the simulator's posterior whatever the emulator's error. A poor emulator could hide
    part of the posterior for a very long time, or hold a chain there. So if it checked poorly or
    was seen to hide mass, or once the run has taken far longer than a good one would, paths are
    shorter, some are on a widened emulator, and short moves and plain Metropolis steps on the
    simulator come between.
    """

    chains, walkers = 4, 1

    def __init__(self, modes: Modes, settings: Settings, extended: Simulator | None = None) -> None:
        """An `extended` simulator makes the solves for the first draws, whose outputs are kept."""
        self.posterior, stages = modes.posterior, modes.stages
        self._modes, self._exact = modes, ExactSampler(modes, settings)
        trusted = all(stage.is_trusted for stage in stages)
        hides_mass = any(stage.hides_mass for stage in stages)
        shaped = all(stage.knows_shape for stage in stages) and not hides_mass
        # Where a walk on the emulator is too slow, so is one on the simulator.
        flies = shaped and isinstance(stages[0].pilot.move, Hamiltonian)
        self._exact_share = 0.0 if flies else _EXACT_SHARES[shaped]
        self.warmup = _WARMUPS[trusted] if shaped else settings.tuning.warmup // 4
        # Fixed beforehand: a change of kernel that depended on the draws would bias them.
        self._steps_on_trust = max(settings.min_ess, _LEAST_PATIENCE) * trusted
        # With many parameters no emulator is good, and its error is spread over all of them. So
        # paths stay long. A wide or short one is worth about one draw, and they are made so rare
        # that they add half to the variance of the plain ones, which is about 1 + error².
        error = max(TRUSTED_ERROR, *(stage.error for stage in stages))
        self._wary_span = max(int(_WARY_SPAN * (1 if flies else TRUSTED_ERROR / error) ** 2), 1)
        self._wary_share = min((1 + error**2) / (4 * _WARY_SPAN) if flies else 1, _WARY_SHARE)
        if hides_mass:
            self._wary_span = 1  # from a hidden place, a longer path would only repeat its start
            self.warmup = settings.tuning.warmup  # the plain steps must learn the posterior's shape
        self._extended, self._kept = extended, self.warmup + early_draws(settings, self.chains)
        span = max(min(_SPAN, _MOST_VALUES // self.posterior.problem.observations.size), 1)
        self.block = span * (self._wary_span > 1)
        self.in_threads = not isinstance(stages[0].pilot.move, Subchains)

    def start(self, number: int, rng: np.random.Generator) -> Asking[Chain]:
        return self._exact.start(number, rng)

    def advance(self, chain: Chain, most: int) -> Asking[list[Draw]]:
        if chain.steps < self._steps_on_trust:
            return (yield from self._correct(chain, most, 1.0, 1.0))
        if chain.rng.random() < self._exact_share:
            yield from self._exact.move(chain, adapt=chain.steps < self.warmup)
            return [update_noise(self.posterior, chain)]
        short, share = np.exp(chain.rng.uniform(*np.log(_SHORT_STRIDES))), self._wary_share
        kinds = (1.0, 1.0), (1.0, 1 + 0.7 / np.sqrt(self.posterior.dimension)), (short, 1.0)
        stride, inflation = kinds[chain.rng.choice(3, p=(1 - 2 * share, share, share))]
        count = min(most, self._wary_span if stride == 1 or not self._exact_share else 1)
        return (yield from self._correct(chain, count, stride, inflation))

    def _correct(
        self, chain: Chain, count: int, stride: float, inflation: float
    ) -> Asking[list[Draw]]:
        """Lay a path of `count` new points, solve them, and draw as many from it."""
        posterior = self.posterior
        move = partial(_propose, self._modes, chain.rng, chain.tally, stride, inflation)
        points, emulated = path_through(chain.positions[0], count, move, chain.rng)
        thetas = posterior.theta(points)
        residuals, outputs = yield from self._solve(chain, thetas)
        exact = np.array(list(map(posterior.log_density, points, residuals)))
        if chain.steps < _SHORT_WARMUP:  # the emulator may be so low there as to hold it for ever
            emulated[0] = max(emulated[0], np.median(emulated[1:]))
        picks, draws = rotation(softmax(exact - emulated), chain.rng), []
        for number, pick in enumerate(picks):
            chain.positions[0], chain.residuals[0] = points[pick], residuals[pick]
            draws.append(update_noise(posterior, chain))
            key = bytes(thetas[pick])
            if chain.steps + number < self._kept and key in outputs:
                chain.outputs[key] = outputs[key]
        chain.positions, chain.residuals, chain.noise_values = map(np.copy, draws[count // 2])
        chain.tally.update({"corrections": count, "corrections accepted": len({*picks} - {0})})
        return draws

    def _solve(
        self, chain: Chain, thetas: Floats
    ) -> Asking[tuple[list[Floats | None], dict[bytes, Array]]]:
        """Return the residuals along a path, and the extended outputs by their parameters."""
        size, orders = self.posterior.problem.observations.size, dict[bytes, Order]()
        is_early = self.warmup <= chain.steps < self._kept
        for number, theta in enumerate(thetas):
            is_kept = is_early and chain.steps + number <= self._kept + _MARGIN
            simulator = self._extended if is_kept else None
            orders.setdefault(bytes(theta), Order(theta, "sampling", simulator))
        del orders[bytes(thetas[0])]
        solved = yield from outputs_of([*orders.values()], chain.tally)
        outputs = dict(zip(orders, solved, strict=True))
        known = {key: self.posterior.residual(output[:size]) for key, output in outputs.items()}
        residuals = [known.get(bytes(theta), chain.residuals[0].copy()) for theta in thetas]
        kept = {key: own.astype(np.float32) for key, own in outputs.items() if own.size > size}
        return residuals, kept


def rotation(weights: Floats, rng: np.random.Generator) -> Array:
    """Pick one point fewer than there are, in equal steps round a circle that the weights share.

    The steps begin anywhere in the first point's arc. If that point was drawn by the weights, so is
    every pick (Suwa and Todo 2010). With two points, this is Metropolis's rule.
    """
    turns = (rng.random() * weights[0] + np.arange(1, weights.size) / weights.size) % 1
    ends = np.cumsum(weights)
    return np.searchsorted(ends, turns * ends[-1], side="right")


class EmulatorSampler:
    """The same moves with no solve at all. Its draws are approximate."""

    chains, walkers, warmup, block, in_threads = 4, 1, _SHORT_WARMUP, 0, False

    def __init__(self, modes: Modes) -> None:
        self.posterior, self._modes = modes.posterior, modes

    def start(self, number: int, rng: np.random.Generator) -> Asking[Chain]:
        return start_chain(self._modes, number, 1, self._solve, rng)

    def advance(self, chain: Chain, most: int) -> Asking[list[Draw]]:
        candidate = _propose(self._modes, chain.rng, chain.tally, 1.0, 1.0, chain.positions[0])[0]
        if self._would_solve(candidate) or not self._would_solve(chain.positions[0]):
            chain.positions[0] = candidate
        chain.residuals[:] = yield from self._solve(chain.positions, chain.tally)
        return [update_noise(self.posterior, chain)]

    def _would_solve(self, position: Floats) -> bool:
        """The density only steps down where failure is expected, and no solver refuses here."""
        border = self._modes.stages[self._modes.mixture.owners(position)].surrogate.border
        return bool(border.margin(position[None, : self.posterior.parameters])[0] > 0)

    def _solve(self, positions: Floats, tally: Tally) -> Asking[list[Floats]]:
        yield from ()
        return list(map(self.residual, positions))

    def residual(self, position: Floats) -> Floats:
        """Return the emulated residual. An RSS emulator sets its size, but has no shape to give."""
        stage = self._modes.stages[self._modes.mixture.owners(position)]
        point = position[None, : self.posterior.parameters]
        residual = self.posterior.problem.observations - stage.waveform.predict_unit(point)[0]
        if stage.emulator.target == "waveform":
            return residual
        logs, generalised = stage.emulator.predict_unit(point)[0], stage.emulator.generalised
        if generalised:
            return residual * np.sqrt(generalised.total(logs) / generalised.parts(residual).sum())
        return residual * np.exp(0.5 * min(logs[0], 600.0)) / np.linalg.norm(residual)


def emulated_chain(modes: Modes, length: int) -> Floats:
    """Return the positions of a chain of short moves on the emulators, which no seed changes."""
    rng, positions = np.random.default_rng(0), [modes.peaks[0].model.position]
    for _ in range(_SHORT_WARMUP + length):
        positions.append(_propose(modes, rng, Counter(), _ONE_TRAJECTORY, 1.0, positions[-1])[0])
    return np.array(positions[-length:])


def _propose(
    modes: Modes,
    rng: np.random.Generator,
    tally: Tally,
    stride: float,
    inflation: float,
    start: Floats,
) -> tuple[Floats, float]:
    """Return a candidate, and its gain in emulated log density.

    Among several peaks, that density is the one of whichever emulator owns the place. It is kept by
    Metropolis steps, each of which proposes a move, a jump to another peak, and a move.
    """
    mixture = modes.mixture
    pairs = zip(modes.stages, modes.peaks, strict=True)
    surrogates = [widened(stage.surrogate, inflation, peak.model.height) for stage, peak in pairs]

    def move(number: int, position: Floats) -> tuple[Floats, float]:
        own = modes.stages[number].pilot.move
        return own.propose(surrogates[number], position, rng, tally, stride)

    def height(position: Floats, number: int | None = None) -> float:
        owner = int(mixture.owners(position)) if number is None else number
        return emulated_log_density(surrogates[owner], position)

    if len(mixture) == 1:
        return move(0, start)
    here = start
    for _ in range(_JUMPS[all(stage.is_trusted for stage in modes.stages)]):
        number = first = mixture.draw_label(here, rng)
        position, expected = move(first, here)
        other, twin, log_odds = mixture.jump(first, position, rng)
        rise = height(twin, other) - height(position, first)
        if other != first and -rng.standard_exponential() < rise + log_odds:
            number, position, expected = other, twin, expected + rise
        position, more = move(number, position)
        labels = mixture.log_share(number, position) - mixture.log_share(first, here)
        if -rng.standard_exponential() < height(position) - height(here) + labels - expected - more:
            here = position
    return here, height(here) - height(start)
