"""Sampling on the emulator, with and without the correction that makes it exact."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Posterior, Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.surrogate import run_subchain
from emuinfer.inference.sampling.chain import Chain, start_chain, update_noise
from emuinfer.inference.sampling.exact import STAGES, metropolis_step
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.local import LocalStage

TRUSTED_ERROR = 0.6  # in the local stage's check; beyond it chains do not rely on the emulator
_SHORT_WARMUP = 8  # steps, each of which forgets its start
_LEAST_PATIENCE = 400  # steps
_PAIRINGS = np.array([[1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])  # the partner of each of four


class CorrectedSampler:
    """Delayed acceptance with subchains (Christen and Fox 2005; Liu 2001, section 9.4).

    DRAM subchains on the emulator propose a point. One solve accepts it with the exact ratio
    over the emulated ratio, so the draws follow the simulator's posterior whatever the emulator's
    error. A poor emulator could hide part of the posterior for a very long time, or hold a chain
    there. So if it checked poorly, or once the run has taken far longer than a good one would,
    half of the steps are plain Metropolis steps on the simulator.
    """

    chains, walkers = 4, 1

    def __init__(
        self, posterior: Posterior, region: Region, local: LocalStage, settings: Settings
    ) -> None:
        self.posterior, self._region, self._local = posterior, region, local
        self._settings = settings
        trusted = local.error <= TRUSTED_ERROR
        self.warmup = _SHORT_WARMUP if trusted else settings.tuning.warmup
        # Fixed beforehand: a change of kernel that depended on the draws would bias them.
        self._steps_on_trust = max(settings.min_ess, _LEAST_PATIENCE) if trusted else 0

    def start(self, rng: np.random.Generator) -> Chain:
        chain = start_chain(self.posterior, self._region, 1, self.posterior.solve, rng)
        if self._steps_on_trust:
            chain.proposal.factor = self._local.pilot.factor
        return chain

    def step(self, chain: Chain) -> None:
        if chain.steps < self._steps_on_trust or chain.rng.random() < 0.5:
            self._correct(chain, *_propose(self._local, self._settings, chain))
        else:
            stage = metropolis_step(self.posterior, chain, self._settings.shrink)
            if chain.steps < self.warmup:
                chain.proposal.observe(chain.positions[0], stage, self._settings.tuning, True)
        update_noise(self.posterior, chain)

    def _correct(self, chain: Chain, candidate: Floats, emulated_gain: float) -> None:
        position = chain.positions[0]
        if np.array_equal(position, candidate):
            return
        residual = self.posterior.solve(candidate, chain.tally)
        exact_gain = self.posterior.log_density(candidate, residual) - self.posterior.log_density(
            position, chain.residuals[0]
        )
        chain.tally["corrections"] += 1
        # A start may lie where the emulator is far too low, which would hold the chain for ever.
        escaping = chain.steps < _SHORT_WARMUP and exact_gain > 0
        if -chain.rng.standard_exponential() < exact_gain - emulated_gain or escaping:
            chain.positions[0], chain.residuals[0] = candidate, residual
            chain.tally["corrections accepted"] += 1


class EmulatorSampler:
    """The same subchains with no solve at all. Its draws are approximate."""

    chains, walkers, warmup = 4, 1, _SHORT_WARMUP

    def __init__(self, posterior: Posterior, local: LocalStage, settings: Settings) -> None:
        self.posterior, self._local, self._settings = posterior, local, settings

    def start(self, rng: np.random.Generator) -> Chain:
        return start_chain(self.posterior, self._local.pilot.region, 1, self.residual, rng)

    def step(self, chain: Chain) -> None:
        chain.positions[0] = _propose(self._local, self._settings, chain)[0]
        chain.residuals[0] = self.residual(chain.positions[0], chain.tally)
        update_noise(self.posterior, chain)

    def residual(self, position: Floats, tally: Tally) -> Floats:
        """Return the emulated residual. An RSS emulator sets its size, but has no shape to give."""
        point = position[None, : self.posterior.parameters]
        residual = self.posterior.problem.observations - self._local.waveform.predict_unit(point)[0]
        if self._local.emulator.target == "rss":
            log_rss = self._local.emulator.predict_unit(point)[0, 0]
            residual *= np.exp(0.5 * min(log_rss, 600.0)) / np.linalg.norm(residual)
        return residual


def _propose(local: LocalStage, settings: Settings, chain: Chain) -> tuple[Floats, float]:
    """Return a point far from the chain's, and the gain in emulated log density on moving there.

    Subchains lay out four points of a stationary path, with the present one at a random place in
    it. The four are paired off so that partners lie opposite each other, which makes successive
    draws antithetic. The pairing does not know which point is the present one, so the move is
    reversible (as in Neal's ordered overrelaxation, 1998).
    """
    pilot, here = local.pilot, int(chain.rng.integers(4))
    points, gains = np.empty((4, chain.positions.shape[1])), np.zeros(4)
    points[here] = chain.positions[0]
    for place in (*range(here + 1, 4), *range(here - 1, -1, -1)):
        origin = place - 1 if place > here else place + 1
        subchain = run_subchain(
            local.surrogate, points[origin], pilot.factor, settings.shrink, pilot.steps, chain.rng
        )
        points[place], gains[place] = subchain.path[-1], gains[origin] + subchain.log_gain
        for stage, count in zip(STAGES, subchain.stages.tolist(), strict=True):
            chain.tally[stage] += count
    standard = (points - pilot.region.centre) / np.sqrt(pilot.region.covariance.diagonal())
    alignment = (standard @ standard.T)[np.arange(4), _PAIRINGS].sum(axis=1)
    partner = _PAIRINGS[alignment.argmin(), here]
    return points[partner], gains[partner]
