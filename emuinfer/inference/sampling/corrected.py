"""Sampling on the emulator, with and without the correction that makes it exact."""

from functools import partial

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.proposals.anchored import AnchoredStep
from emuinfer.inference.proposals.hamiltonian import Hamiltonian
from emuinfer.inference.proposals.move import wary_move
from emuinfer.inference.proposals.surrogate import emulated_log_density, widened
from emuinfer.inference.sampling.chain import Chain, start_chain, update_noise
from emuinfer.inference.sampling.exact import ExactSampler
from emuinfer.inference.sampling.runner import early_draws
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.modes import Modes
from emuinfer.problems.simulator import Simulator

_SHORT_WARMUP = 8  # steps, each of which forgets its start
_WARMUPS = (5 * _SHORT_WARMUP, _SHORT_WARMUP)  # beside a poor emulator, and a trusted one
_JUMPS = (1, 3)  # for each solve, among poor emulators and among trusted ones
_LEAST_PATIENCE = 400  # steps
_EXACT_SHARES = (0.9, 0.25)  # of the steps, beside a misleading emulator and beside a poor one


class CorrectedSampler:
    """Delayed acceptance with subchains (Christen and Fox 2005; Liu 2001, section 9.4).

    Moves on the emulator propose a point. One solve accepts it with the exact ratio over the
    emulated ratio, so the draws follow the simulator's posterior whatever the emulator's error. A
    poor emulator could hide part of the posterior for a very long time, or hold a chain there. So
    if it checked poorly, or once the run has taken far longer than a good one would, some moves are
    short, some are on a widened emulator, and some are plain Metropolis steps on the simulator.
    """

    chains, walkers = 4, 1

    def __init__(self, modes: Modes, settings: Settings, extended: Simulator | None = None) -> None:
        """An `extended` simulator makes the solves at some early steps, whose outputs are kept."""
        self.posterior, stages = modes.posterior, modes.stages
        self._modes, self._exact = modes, ExactSampler(modes, settings)
        trusted = all(stage.is_trusted for stage in stages)
        shaped = all(stage.knows_shape for stage in stages)
        self._exact_share, self._anchored = _EXACT_SHARES[shaped], None
        # Where a walk on the emulator is too slow, so is one on the simulator.
        if shaped and isinstance(move := stages[0].pilot.move, Hamiltonian):
            self._anchored = AnchoredStep(self.posterior, stages[0].emulator, move)
            self._exact_share = 0.0
        self.warmup = _WARMUPS[trusted] if shaped else settings.tuning.warmup // 4
        self._extended = extended
        self._kept_steps = {self.warmup + draw for draw in early_draws(settings, self.chains)}
        # Fixed beforehand: a change of kernel that depended on the draws would bias them.
        self._steps_on_trust = max(settings.min_ess, _LEAST_PATIENCE) * trusted

    def start(self, number: int, rng: np.random.Generator) -> Chain:
        return self._exact.start(number, rng)

    def step(self, chain: Chain) -> None:
        rng = chain.rng
        if self._anchored and rng.random() < self._anchored.share(
            chain.positions[0], chain.residuals[0]
        ):
            self._step_anchored(self._anchored, chain)
        elif chain.steps < self._steps_on_trust:
            self._correct(chain, 1.0, 1.0)
        elif rng.random() < self._exact_share:
            self._exact.move(chain, adapt=chain.steps < self.warmup)
        else:
            self._correct(chain, *wary_move(self.posterior.dimension, rng))
        update_noise(self.posterior, chain)

    def _correct(self, chain: Chain, stride: float, inflation: float) -> None:
        posterior = self.posterior
        candidate, emulated_gain = _propose(self._modes, chain, stride, inflation)
        if np.array_equal(chain.positions[0], candidate):
            return
        is_kept = self._extended is not None and chain.steps in self._kept_steps
        output = posterior.run(candidate, chain.tally, self._extended if is_kept else None)
        residual = posterior.residual(output[: posterior.problem.observations.size])
        # A start may lie where the emulator is far too low, which would hold the chain for ever.
        emulated_gain = min(emulated_gain, 0.0) if chain.steps < _SHORT_WARMUP else emulated_gain
        accepted = self._accept(chain, candidate, residual, emulated_gain, anchored=False)
        chain.tally.update({"corrections": 1, "corrections accepted": int(accepted)})
        if accepted and is_kept:
            chain.outputs[posterior.theta(candidate).tobytes()] = output

    def _step_anchored(self, step: AnchoredStep, chain: Chain) -> None:
        solve = partial(self.posterior.solve, tally=chain.tally)
        proposal = step.propose(chain.positions[0], chain.residuals[0], solve, chain.rng)
        self._accept(chain, *proposal, anchored=True)

    def _accept(
        self,
        chain: Chain,
        candidate: Floats,
        residual: Floats | None,
        expected: float,
        anchored: bool,
    ) -> bool:
        """Weigh the exact gain against the `expected` one, and the chances of this kind of step."""
        if residual is None:
            return False
        ends = (chain.positions[0], chain.residuals[0]), (candidate, residual)
        heights = np.array([self.posterior.log_density(*end) for end in ends])
        if self._anchored:
            shares = np.array([self._anchored.share(*end) for end in ends])
            heights += np.log(shares if anchored else 1 - shares)
        if accepted := bool(-chain.rng.standard_exponential() < heights[1] - heights[0] - expected):
            chain.positions[0], chain.residuals[0] = candidate, residual
        return accepted


class EmulatorSampler:
    """The same moves with no solve at all. Its draws are approximate."""

    chains, walkers, warmup = 4, 1, _SHORT_WARMUP

    def __init__(self, modes: Modes) -> None:
        self.posterior, self._modes = modes.posterior, modes

    def start(self, number: int, rng: np.random.Generator) -> Chain:
        return start_chain(self._modes, number, 1, self.residual, rng)

    def step(self, chain: Chain) -> None:
        chain.positions[0] = _propose(self._modes, chain, 1.0, 1.0)[0]
        chain.residuals[0] = self.residual(chain.positions[0], chain.tally)
        update_noise(self.posterior, chain)

    def residual(self, position: Floats, tally: Tally) -> Floats:
        """Return the emulated residual. An RSS emulator sets its size, but has no shape to give."""
        stage = self._modes.stages[self._modes.mixture.owners(position)]
        point = position[None, : self.posterior.parameters]
        residual = self.posterior.problem.observations - stage.waveform.predict_unit(point)[0]
        if stage.emulator.target == "rss":
            log_rss = stage.emulator.predict_unit(point)[0, 0]
            residual *= np.exp(0.5 * min(log_rss, 600.0)) / np.linalg.norm(residual)
        return residual


def _propose(modes: Modes, chain: Chain, stride: float, inflation: float) -> tuple[Floats, float]:
    """Return a candidate, and its gain in emulated log density.

    Among several peaks, that density is the one of whichever emulator owns the place. It is kept by
    Metropolis steps, each of which proposes a move, a jump to another peak, and a move.
    """
    mixture, rng, start = modes.mixture, chain.rng, chain.positions[0]
    pairs = zip(modes.stages, modes.peaks, strict=True)
    surrogates = [widened(stage.surrogate, inflation, peak.model.height) for stage, peak in pairs]

    def move(number: int, position: Floats) -> tuple[Floats, float]:
        own = modes.stages[number].pilot.move
        return own.propose(surrogates[number], position, rng, chain.tally, stride)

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
