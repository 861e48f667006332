"""From a problem to its draws: design, search, local training, sampling. Each stage runs once."""

import math
from functools import cached_property

import numpy as np
from scipy.special import expit

from emuinfer.assessment.convergence import shortfall
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.designs.store import RunStore
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.noise import IndependentNoise
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.posterior.spectral import CorrelatedNoise, check_sampling
from emuinfer.inference.sampling.chain import Sampler
from emuinfer.inference.sampling.corrected import CorrectedSampler, EmulatorSampler
from emuinfer.inference.sampling.exact import ExactSampler
from emuinfer.inference.sampling.runner import Sampled, sample
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.search.optimize import Fit, laplace_region, maximise
from emuinfer.inference.search.whole_box import GLOBAL_KERNEL, GlobalStage, global_design, search
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.local import LOCAL_KERNEL, LocalStage, train_locally
from emuinfer.machinery.files import digest
from emuinfer.workflow.workspace import Workspace, identity

MISSED_SHARE = 0.01  # of the posterior, which is enough to move a 95% interval
_RIVAL_DISTANCE = 1.5  # from the nearest draw, in posterior standard deviations for each parameter


class Pipeline:
    """One model's inference. Design studies vary `kernel` and `design_seed`; nothing else does."""

    def __init__(
        self, store: RunStore, settings: Settings, kernel: str | None = None, design_seed: int = 0
    ) -> None:
        self.store, self.problem, self.settings = store, store.problem, settings
        self._kernel, self._design_seed = kernel, design_seed
        if settings.noise == "correlated":
            check_sampling(self.problem)
        self.emulated = settings.method != "exact"
        least = 2 * len(self.problem.space) + 2
        if self.emulated and (settings.training_runs or least) < least:
            raise InputError(
                f"{settings.training_runs} training runs cannot start an emulator of "
                f"{len(self.problem.space)} parameters. Allow at least {least}."
            )

    @cached_property
    def global_stage(self) -> GlobalStage:
        cap = self.settings.training_runs
        runs = global_design(self.store, cap // 2 if cap else None, self._design_seed)
        return search(self.store, runs, (self._kernel or GLOBAL_KERNEL) if self.emulated else None)

    @cached_property
    def posterior(self) -> Posterior:
        if self.settings.noise == "iid":
            return Posterior(self.problem, self._independent)
        noise = CorrelatedNoise(self.problem, self.global_stage.fits[0].residual)
        return Posterior(self.problem, noise)

    @cached_property
    def mle(self) -> Fit:
        """The maximum of the likelihood, whatever the prior."""
        fits = [maximise(self.store, self.posterior, f, False) for f in self.global_stage.fits]
        return max(fits, key=self.log_likelihood)

    @cached_property
    def modes(self) -> list[Fit]:
        """The local maxima of the posterior that the search found, the highest first."""
        fits = [maximise(self.store, self.posterior, f, True) for f in self.global_stage.fits]
        return sorted(fits, key=self.log_density, reverse=True)

    @cached_property
    def region(self) -> Region:
        return laplace_region(self.posterior, self.modes[0])

    @cached_property
    def local_stage(self) -> LocalStage:
        # Where it will serve, train round the plain least-squares fit: no prior moves that.
        plain = Posterior(self.problem, self._independent)
        first = laplace_region(plain, self.global_stage.fits[0], with_prior=False)
        own = self.region.leading(self.posterior.parameters)
        if not first.covers(own.spread(256, 1.0, np.random.default_rng(0)), 1.3):
            first = own
        cap = self.settings.training_runs
        budget = cap - min(len(self.global_stage.runs), cap // 2) if cap else math.inf
        kernel = self._kernel or LOCAL_KERNEL
        return train_locally(
            self.store, self.posterior, self.region, first, self.settings, budget, kernel,
            self._design_seed,
        )  # fmt: skip

    @cached_property
    def sampler(self) -> Sampler:
        if self.settings.sampler == "emcee":
            from emuinfer.inference.sampling.ensemble import EnsembleSampler  # loads emcee

            return EnsembleSampler(self.posterior, self.region, self.settings)
        if self.settings.method == "exact":
            return ExactSampler(self.posterior, self.region, self.settings)
        if self.settings.method == "emulator":
            return EmulatorSampler(self.posterior, self.local_stage, self.settings)
        return CorrectedSampler(self.posterior, self.region, self.local_stage, self.settings)

    def sample(self, workspace: Workspace) -> Sampled:
        """Run the chains, or continue them from their checkpoint in the store."""
        sampler, checkpoint = self.sampler, None
        self.store.save()
        if self.store.folder:
            trained = self.local_stage.surrogate.weights if self.emulated else None
            key = digest(identity(self.problem), self.settings, self.region.centre, trained)
            checkpoint = self.store.folder / f"chains-{key}.npz"
            workspace.checkpoints.append(checkpoint)
        return sample(
            sampler,
            self.settings,
            lambda trace: shortfall(self.draws(trace), self.settings.min_ess)[0],
            workspace.executor,
            checkpoint,
        )

    def obstacles(self, trace: Trace) -> list[str]:
        """Return the reasons, if any, why the chains cannot be called converged."""
        if reason := shortfall(self.draws(trace), self.settings.min_ess)[1]:
            return [f"NOT CONVERGED: {reason}. Raise --max-draws to sample for longer."]
        return [
            f"NOT CONVERGED: {text}"
            for share, text in self.missed_modes(trace)
            if share > MISSED_SHARE
        ]

    def missed_modes(self, trace: Trace) -> list[tuple[float, str]]:
        """Describe each mode that no chain came near, with its share of the mass by Laplace."""
        count, support = self.posterior.parameters, self.problem.space.support
        points = trace.positions[..., :count].reshape(-1, count)
        covariance = Region.around(points, *support).covariance
        missed = []
        for mode in self.modes[1:]:
            nearest = Region(mode.point, covariance, *support).radius(points).min()
            share = float(expit(self._log_mass(mode) - self._log_mass(self.modes[0])))
            if nearest > _RIVAL_DISTANCE * math.sqrt(count):
                where = ", ".join(f"{k} = {v:.4g}" for k, v in self.describe_fit(mode).items())
                text = (
                    f"A second mode ({where}) holds about {share:.2%} of the posterior, and the "
                    "chains never reached it. Choose between the modes with bounds or a prior."
                )
                missed.append((share, text))
        return missed

    def draws(self, trace: Trace) -> dict[str, Floats]:
        """Return (chain, draw) arrays of each parameter and each quantity of the noise."""
        values = np.concatenate([self.posterior.theta(trace.positions), trace.noise_values], axis=2)
        names = (*self.problem.space.names, *self.posterior.noise.names)
        return {name: np.ascontiguousarray(values[..., i]) for i, name in enumerate(names)}

    def log_likelihood(self, fit: Fit) -> float:
        """Return the log-likelihood of a fit, with the noise at its best."""
        noise = self.posterior.noise
        return float(noise.pointwise(fit.residual, noise.estimate(fit.residual)[1]).sum())

    def log_density(self, fit: Fit) -> float:
        """Return the log posterior density of a fit, with the noise at its best."""
        position = np.append(fit.point, self.posterior.noise.estimate(fit.residual)[0])
        return self.posterior.log_density(position, fit.residual)

    def describe_fit(self, fit: Fit) -> dict[str, float]:
        """Return the parameter values of a fit, and its RSS."""
        values = self.problem.space.from_unit(fit.point).tolist()
        return {**dict(zip(self.problem.space.names, values, strict=True)), "rss": fit.rss}

    def _log_mass(self, mode: Fit) -> float:
        covariance = laplace_region(self.posterior, mode).covariance
        return self.log_density(mode) + 0.5 * float(np.linalg.slogdet(covariance)[1])

    @cached_property
    def _independent(self) -> IndependentNoise:
        return IndependentNoise(self.problem, self.global_stage.fits[0].residual)
