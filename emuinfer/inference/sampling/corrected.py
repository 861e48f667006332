"""Sampling on the emulator, with and without the correction that makes it exact."""

from functools import partial

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.process import MANY
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.proposals.anchored import AnchoredStep
from emuinfer.inference.proposals.hamiltonian import Hamiltonian
from emuinfer.inference.proposals.move import MODEST, wary_move
from emuinfer.inference.proposals.surrogate import emulated_log_density, widened
from emuinfer.inference.sampling.chain import Chain, start_chain, update_noise
from emuinfer.inference.sampling.exact import ExactSampler
from emuinfer.inference.sampling.modes import Modes
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.stage import TOLERANCE, is_trusted

_SHORT_WARMUP = 8  # steps, each of which forgets its start
_LEAST_PATIENCE = 400  # steps
_USELESS = 0.05  # share of corrections accepted
_EXACT_SHARES = (0.25, 0.9)  # of the steps, beside a poor emulator and beside a useless one
_ANCHORED_SHARES = (1.0, 4.0), (0.03, 0.85)  # errors in log density, and the shares of steps there
_WARMED_UP = 40  # steps, for chains that start where the walkers of a warm-up ended


class CorrectedSampler:
    """Delayed acceptance with subchains (Christen and Fox 2005; Liu 2001, section 9.4).

    Moves on the emulator propose a point. One solve accepts it with the exact ratio over the
    emulated ratio, so the draws follow the simulator's posterior whatever the emulator's error. A
    poor emulator could hide part of the posterior for a very long time, or hold a chain there. So
    if it checked poorly, or once the run has taken far longer than a good one would, some moves are
    short, some are on a widened emulator, and some are plain Metropolis steps on the simulator.
    """

    chains, walkers = 4, 1

    def __init__(self, modes: Modes, settings: Settings) -> None:
        self.posterior = posterior = modes.posterior
        self._modes, self._exact = modes, ExactSampler(modes, settings)
        trusted = all(map(is_trusted, modes.stages))
        self.warmup = _SHORT_WARMUP if trusted else settings.tuning.warmup // 4
        # Fixed beforehand: a change of kernel that depended on the draws would bias them.
        self._steps_on_trust = max(settings.min_ess, _LEAST_PATIENCE) if trusted else 0
        self._anchored: list[AnchoredStep] = []
        if posterior.parameters > MANY and any(s.error > TOLERANCE for s in modes.stages):
            self.warmup, self._steps_on_trust = _WARMED_UP, 0  # the error has a heavy tail there
            moves = [(stage.emulator, stage.pilot.move) for stage in modes.stages]
            if all(isinstance(move, Hamiltonian) for _, move in moves):
                self._anchored = [AnchoredStep(posterior, *pair) for pair in moves]  # type: ignore[arg-type]

    def start(self, number: int, rng: np.random.Generator) -> Chain:
        return self._exact.start(number, rng)

    def step(self, chain: Chain) -> None:
        rng = chain.rng
        if chain.steps < self._steps_on_trust:
            self._correct(chain, 1.0, 1.0)
        elif rng.random() < self._exact_share(chain):
            self._exact.move(chain, adapt=chain.steps < self.warmup)
        elif rng.random() < (share := self._anchored_share(chain.positions[0], chain.residuals[0])):
            self._step_anchored(chain, share)
        else:
            self._correct(chain, *wary_move(self.posterior.dimension, rng), share)
        update_noise(self.posterior, chain)

    def _exact_share(self, chain: Chain) -> float:
        """An emulator whose proposals all but failed in the warm-up is seldom asked after it."""
        if self.posterior.parameters > MANY:  # where a random walk on the simulator helps no chain
            return 0.0
        tally = chain.tally
        useless = tally["warm-up accepted"] < _USELESS * (
            tally["warm-up corrections"] - _SHORT_WARMUP
        )
        return _EXACT_SHARES[bool(useless)]

    def _anchored_share(self, position: Floats, residual: Floats | None) -> float:
        """The further the emulator is too low, the likelier such a step.

        Its odds allow for that.
        """
        if not self._anchored or residual is None:
            return 0.0
        stage = self._modes.stages[self._modes.atlas.owners(position) if self._anchored[1:] else 0]
        error = self.posterior.log_density(position, residual)
        error -= emulated_log_density(stage.surrogate, position)
        return float(np.interp(error, *_ANCHORED_SHARES))

    def _step_anchored(self, chain: Chain, share: float) -> None:
        posterior, atlas, start = self.posterior, self._modes.atlas, chain.positions[0]
        mode, solve = (
            atlas.draw_label(start, chain.rng),
            partial(posterior.solve, tally=chain.tally),
        )
        end, residual, toll = self._anchored[mode].propose(
            start, chain.residuals[0], solve, chain.rng
        )
        if residual is None:
            return
        gain = posterior.log_density(end, residual) + atlas.log_share(mode, end)
        gain -= posterior.log_density(start, chain.residuals[0]) + atlas.log_share(mode, start)
        gain += np.log(self._anchored_share(end, residual) / share)
        if -chain.rng.standard_exponential() < gain - toll:
            chain.positions[0], chain.residuals[0] = end, residual

    def _correct(self, chain: Chain, reach: float, inflation: float, share: float = 0.0) -> None:
        position, posterior = chain.positions[0], self.posterior
        candidate, emulated_gain = _propose(self._modes, chain, reach, inflation)
        if np.array_equal(position, candidate):
            return
        residual = posterior.solve(candidate, chain.tally)
        exact_gain = posterior.log_density(candidate, residual)
        exact_gain -= posterior.log_density(position, chain.residuals[0])
        emulated_gain -= np.log((1 - self._anchored_share(candidate, residual)) / (1 - share))
        chain.tally["corrections"] += 1
        on_trial = int(chain.steps < self.warmup and reach >= MODEST)
        chain.tally["warm-up corrections"] += on_trial
        # A start may lie where the emulator is far too low, which would hold the chain for ever.
        escaping = chain.steps < _SHORT_WARMUP and exact_gain > 0
        if -chain.rng.standard_exponential() < exact_gain - emulated_gain or escaping:
            chain.positions[0], chain.residuals[0] = candidate, residual
            chain.tally["corrections accepted"] += 1
            chain.tally["warm-up accepted"] += on_trial


class EmulatorSampler:
    """The same moves with no solve at all. Its draws are approximate."""

    chains, walkers, warmup = 4, 1, _SHORT_WARMUP

    def __init__(self, modes: Modes) -> None:
        self.posterior, self._modes = modes.posterior, modes

    def start(self, number: int, rng: np.random.Generator) -> Chain:
        return start_chain(self._modes, number, 1, self.residual, rng)

    def step(self, chain: Chain) -> None:
        start = chain.positions[0]
        end, expected = _propose(self._modes, chain, 1.0, 1.0)
        # Where modes overlap, a move on one's emulator is still only a proposal.
        if len(self._modes.atlas) == 1 or (
            -chain.rng.standard_exponential() < self._height(end) - self._height(start) - expected
        ):
            chain.positions[0] = end
        chain.residuals[0] = self.residual(chain.positions[0], chain.tally)
        update_noise(self.posterior, chain)

    def residual(self, position: Floats, tally: Tally) -> Floats:
        """Return the emulated residual. An RSS emulator sets its size, but has no shape to give."""
        stage = self._modes.stages[self._modes.atlas.owners(position)]
        point = position[None, : self.posterior.parameters]
        residual = self.posterior.problem.observations - stage.waveform.predict_unit(point)[0]
        if stage.emulator.target == "rss":
            log_rss = stage.emulator.predict_unit(point)[0, 0]
            residual *= np.exp(0.5 * min(log_rss, 600.0)) / np.linalg.norm(residual)
        return residual

    def _height(self, position: Floats) -> float:
        stage = self._modes.stages[self._modes.atlas.owners(position)]
        return emulated_log_density(stage.surrogate, position)


def _propose(modes: Modes, chain: Chain, reach: float, inflation: float) -> tuple[Floats, float]:
    """Return a candidate, and what the exact gain must be measured against to accept it.

    Among several modes the proposal is a move, a jump and a move. Each is reversible on the
    emulators, and so is the whole, since it reads the same backwards.
    """
    atlas, stages, rng, start = modes.atlas, modes.stages, chain.rng, chain.positions[0]
    surrogates = [
        widened(s.surrogate, inflation, p.height) for s, p in zip(stages, modes.peaks, strict=True)
    ]
    mode = first = atlas.draw_label(start, rng)
    position, gain = stages[mode].pilot.move.propose(
        surrogates[mode], start, rng, chain.tally, reach
    )
    if len(atlas) == 1:
        return position, gain
    other, twin, log_odds = atlas.jump(mode, position, rng)
    rise = emulated_log_density(surrogates[other], twin)
    rise -= emulated_log_density(surrogates[mode], position)
    if other != mode and -rng.standard_exponential() < rise + log_odds:
        mode, position, gain = other, twin, gain + rise
    position, more = stages[mode].pilot.move.propose(
        surrogates[mode], position, rng, chain.tally, reach
    )
    return position, gain + more - atlas.log_share(mode, position) + atlas.log_share(first, start)
