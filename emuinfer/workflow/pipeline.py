"""From a problem to its draws: design, search, local training, sampling. Each stage runs once."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import numpy as np

from emuinfer.assessment.convergence import shortfall, spread_shortfall, variance_lag
from emuinfer.assessment.modes import MISSED_SHARE
from emuinfer.assessment.residuals import check_signals, show_independence
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.designs.store import RunStore
from emuinfer.emulation.process import MANY
from emuinfer.inference.posterior.atlas import Atlas
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.sampling.chain import Sampler
from emuinfer.inference.sampling.corrected import CorrectedSampler, EmulatorSampler
from emuinfer.inference.sampling.exact import ExactSampler
from emuinfer.inference.sampling.modes import Modes, weigh_peaks
from emuinfer.inference.sampling.runner import Sampled, sample
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.peaks import given_points, maximise_likelihood, posterior_peaks
from emuinfer.inference.search.profiles import unvisited_mass
from emuinfer.inference.search.whole_box import (
    GLOBAL_KERNEL,
    GlobalStage,
    default_size,
    global_design,
    search,
)
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.local import Designer, first_region
from emuinfer.inference.training.stage import LocalStage, is_trusted, knows_shape
from emuinfer.inference.training.warmup import WarmUp
from emuinfer.machinery.files import digest
from emuinfer.problems.noise import AUTO
from emuinfer.problems.noise.product import Noise
from emuinfer.workflow.workspace import Workspace, identity

_PATIENCE_FOR_TAILS = 25  # draws for each effective one that is wanted


class Pipeline:
    """One model's inference. Design studies vary `kernel` and `design_seed`; nothing else does.

    Models that are to be compared are each other's `peers`, and have one model of the noise.
    """

    def __init__(
        self, store: RunStore, settings: Settings, kernel: str | None = None, design_seed: int = 0
    ) -> None:
        self.store, self.problem, self.settings = store, store.problem, settings
        self._kernel, self._design_seed = kernel, design_seed
        self.peers: Sequence[Pipeline] = [self]
        self._given = given_points(self.problem.space, settings.start)
        # What is searched. Without a prior that only adjusts the optimum, runs serve any such.
        noise = Noise(self.problem, self.problem.noises(settings.noise))
        self.plain_posterior = Posterior(self.problem, noise, any(self.problem.space.led_by_prior))
        store.require_determinism()
        least = 2 * len(self.problem.space) + 2
        if settings.method != "exact" and (settings.training_runs or least) < least:
            raise InputError(
                f"{settings.training_runs} training runs cannot start an emulator of "
                f"{len(self.problem.space)} parameters. Allow at least {least}."
            )
        if settings.emulator == "rss" and not self.problem.has_one_variance(settings.noise):
            raise InputError(
                "The RSS says too little of several signals, or of one with a known sd or with "
                "noise that is not normal. Use --emulator waveform."
            )

    @cached_property
    def global_stage(self) -> GlobalStage:
        settings, cap = self.settings, self.settings.training_runs
        runs = global_design(self.store, cap // 2 if cap else None, self._design_seed)
        kernel = None if settings.method == "exact" else self._kernel or GLOBAL_KERNEL
        starts = settings.starts or 1
        return search(
            self.store, self.plain_posterior, runs, kernel, self._given, starts, self._design_seed
        )

    @cached_property
    def noises(self) -> list[str]:
        """Each signal's model of the noise. "auto" is independent only if every peer shows that."""
        noises = self.problem.noises(self.settings.noise)
        fits = [peer.global_stage.best for peer in self.peers] if AUTO in noises else []
        shown = [show_independence(fit) for fit in fits]
        if self.settings.emulator == "rss":  # it holds no other noise, and a caution says so
            shown = [[check.independent for check in check_signals(fit)] for fit in fits]
        noises = [
            name if name != AUTO else "iid" if all(own[k] for own in shown) else "correlated"
            for k, name in enumerate(noises)
        ]
        if "correlated" in noises and self.settings.emulator == "rss":
            raise InputError(
                "Correlated noise needs the whole waveform, which the RSS does not hold. "
                "Use --emulator waveform, or --noise iid."
            )
        return noises

    @cached_property
    def posterior(self) -> Posterior:
        peers = self.peers if "correlated" in self.noises else []
        own, *rivals = (each.global_stage.best.fit.residual for each in (self, *peers))
        return Posterior(self.problem, Noise(self.problem, self.noises, own, rivals))

    @cached_property
    def peaks(self) -> list[LinearModel]:
        """The local maxima of the posterior that could matter, the weightiest first."""
        return posterior_peaks(self.store, self.posterior, self.global_stage.optima)

    @cached_property
    def mle(self) -> Fit:
        """The maximum of the likelihood, whatever the prior."""
        starts = [
            self.global_stage.best.fit,
            *(peak.fit for peak in self.peaks[:2] if self.posterior.noise.shape_parameters),
        ]
        starts = [self.peaks[0].fit] if len(self.problem.space) > MANY else starts
        return self.climb_likelihood(starts)

    @cached_property
    def modes(self) -> Modes:
        """The peaks that are sampled, with emulators if those are wanted and can be fitted."""
        peaks, masses = weigh_peaks(self.peaks)
        trained = (
            []
            if self.settings.method == "exact"
            else [self._train(p, len(peaks), m) for p, m in zip(peaks, masses, strict=True)]
        )
        # A light mode that cannot be emulated would only draw proposals away from the rest.
        while len(trained) > 1 and masses[-1] < MISSED_SHARE and not is_trusted(trained[-1]):
            peaks, masses, trained = peaks[:-1], masses[:-1], trained[:-1]
        stages = [stage for stage in trained if stage] if all(trained) else []
        regions = [
            stage.pilot.region if stage and knows_shape(stage) else peak.region()
            for peak, stage in zip_longest(peaks, stages)
        ]
        return Modes(peaks, Atlas(regions, masses), stages)

    @property
    def local_stage(self) -> LocalStage:
        """The emulator of the weightiest mode."""
        if not self.modes.stages:
            raise InputError(
                "No emulator could be fitted round the best fit, where too few runs succeed or "
                "their outputs are wild. Use infer with its default method, or --method exact."
            )
        return self.modes.stages[0]

    @cached_property
    def sampler(self) -> Sampler:
        if self.settings.sampler == "emcee":
            from emuinfer.inference.sampling.ensemble import EnsembleSampler  # loads emcee

            return EnsembleSampler(self.modes, self.settings)
        if self.settings.method == "emulator" and self.local_stage:
            return EmulatorSampler(self.modes)
        return (CorrectedSampler if self.modes.stages else ExactSampler)(self.modes, self.settings)

    def sample(self, workspace: Workspace) -> Sampled:
        """Run the chains, or continue them from their checkpoint in the store."""
        workspace.checkpoints += filter(None, [self._checkpoint()])
        return self._run_chains(workspace)

    def climb_likelihood(self, starts: Sequence[Fit | Floats]) -> Fit:
        """Return the highest end of climbs from some fits or points."""
        return maximise_likelihood(self.store, self.posterior, starts)

    def residual_at(self, point: Floats) -> Floats | None:
        """Return the residual at a point, by the means that the chains use."""
        if isinstance(self.sampler, EmulatorSampler):
            return self.sampler.residual(np.append(point, self.peaks[0].hyper), Counter())
        return self.posterior.residual(self.store.run(point[None], "optimization").outputs[0])

    def shortfall(self, trace: Trace) -> tuple[float, str]:
        """Return how many times longer the chains must be, and why."""
        return shortfall(self.draws(trace), self.settings.min_ess)

    def draws(self, trace: Trace) -> dict[str, Floats]:
        """Return (chain, draw) arrays of each parameter and each quantity of the noise."""
        values = np.concatenate([self.posterior.theta(trace.positions), trace.noise_values], axis=2)
        names = (*self.problem.space.names, *self.posterior.noise.names)
        return {name: np.ascontiguousarray(values[..., i]) for i, name in enumerate(names)}

    def unvisited_tail(self, trace: Trace) -> tuple[float, str]:
        """Return the mass that lies beyond all draws, if it is too much, and whose tail that is."""
        points, modes = trace.positions.reshape(-1, self.posterior.dimension), self.modes
        tails = [(0.0, 0)]
        for peak, stage, mass in zip(
            modes.peaks, modes.stages, weigh_peaks(self.peaks)[1], strict=False
        ):
            share, axis = unvisited_mass(peak, stage.waypoints, points)
            tails.append((share * mass, axis))
        share, axis = max(tails)
        notable = share > max(MISSED_SHARE, 10 / self.settings.min_ess)
        return share if notable else 0.0, self.problem.space.names[axis]

    def _run_chains(self, workspace: Workspace, most_solves: float = math.inf) -> Sampled:
        sampler, executor = self.sampler, workspace.executor
        self.store.save()
        return sample(
            sampler, self.settings, self._lengthening, executor, self._checkpoint(), most_solves
        )

    def _checkpoint(self) -> Path | None:
        centres = [region.centre for region in self.modes.atlas.regions]
        settings = replace(self.settings, max_solves=None)
        key = digest(identity(self.problem), settings, self.noises, *centres)
        return self.store.folder and self.store.folder / f"chains-{key}.npz"

    def _lengthening(self, trace: Trace) -> float:
        """Chains get some more time to learn a heavy tail, or to reach one, but not for ever."""
        draws, wanted = self.draws(trace), self.settings.min_ess
        factor = shortfall(draws, wanted)[0]
        room = _PATIENCE_FOR_TAILS * wanted / (trace.length * len(trace.positions))
        spread = spread_shortfall(draws, wanted, self.problem.space)[0]
        if max(factor, spread) <= 1 and self.unvisited_tail(trace)[0]:
            spread = 2.0
        if factor <= 1 < spread and room < spread:  # slow chains get to the tails late
            room = max(room, variance_lag(draws, wanted))
        return max(factor, min(spread, room))

    def _train(self, peak: LinearModel, count: int, mass: float) -> LocalStage | None:
        cap = self.settings.training_runs
        budget = (cap - min(len(self.global_stage.runs), cap // 2)) // count if cap else math.inf
        budget = (
            budget if mass >= MISSED_SHARE else min(budget, 2 * default_size(peak.fit.point.size))
        )
        kind = WarmUp if len(self.problem.space) > MANY else Designer
        trainer = kind(self.store, peak, self.settings, self._kernel, self._design_seed)
        return trainer.train(first_region(peak, self.global_stage.best), budget)
