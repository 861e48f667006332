"""One model's inference within a fixed number of solves."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from emuinfer.assessment.approximation import MOST_SHIFT, approximation_of
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.designs.ledger import Ledger
from emuinfer.designs.store import RunStore
from emuinfer.inference.posterior.atlas import Atlas
from emuinfer.inference.sampling.corrected import CorrectedSampler, EmulatorSampler
from emuinfer.inference.sampling.modes import Modes, weigh_peaks
from emuinfer.inference.sampling.runner import Sampled
from emuinfer.inference.search.frugal import FrugalSearch
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.peaks import likelihood_of
from emuinfer.inference.search.threads import emulated_peak
from emuinfer.inference.search.whole_box import GlobalStage
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.frugal import Frugal
from emuinfer.inference.training.stage import TOLERANCE, LocalStage, is_trusted
from emuinfer.workflow.pipeline import Pipeline
from emuinfer.workflow.workspace import Workspace

_UNNOTICED = 0.03  # sds; the Monte Carlo error of a mean at an ESS of 1,000
_SOLVES_PER_DRAW = (1.05, 6.0)  # that is effective, beside a trusted emulator and a poor one
_PLENTY = 50  # training runs for each parameter
_TO_BEGIN = (250, 2200)  # solves that chains may take to start and to warm up, beside the same


class CappedPipeline(Pipeline):
    """Only training runs and corrections are solved. All else is asked of an emulator."""

    @cached_property
    def ledger(self) -> Ledger:
        cap = (self.settings.max_solves or 0) - 1  # one solve tests the grid, or is a repeat
        return Ledger(self.store, min(cap, self.settings.training_runs or cap))

    @property
    def room(self) -> int:
        """The solves that are left for the chains."""
        return (self.settings.max_solves or 0) - 1 - len(self.store.requested)

    @cached_property
    def global_stage(self) -> GlobalStage:
        search = FrugalSearch(self.ledger, self.plain_posterior, self._design_seed)
        return search.run(self._given, self.settings.starts or 1)

    @cached_property
    def peaks(self) -> list[LinearModel]:
        return [*self.modes.peaks, *self._searched[len(weigh_peaks(self._searched)[0]) :]]

    @cached_property
    def mle(self) -> Fit:
        return self.climb_likelihood([self.peaks[0].fit, self.global_stage.best.fit])

    @cached_property
    def modes(self) -> Modes:
        peaks, stages = [], list[LocalStage]()
        for peak in weigh_peaks(self._searched)[0]:
            if any(_reaches(stage, peak) for stage in stages):
                continue
            trainer = Frugal(self.ledger, peak, self.settings, self._design_seed, self._is_enough)
            with progress.stage("Training where the posterior lies"):
                stage = trainer.train(peak.region(), np.inf)
            if stage is None:
                raise InputError(
                    "No emulator could be fitted round the best fit, where too few runs succeed "
                    "or their outputs are wild. Narrow the bounds, or remove --max-solves."
                )
            peaks.append(trainer.mode)
            stages.append(stage)
        masses = softmax([peak.log_mass() for peak in peaks])
        return Modes(peaks, Atlas([stage.pilot.region for stage in stages], masses), stages)

    def sample(self, workspace: Workspace) -> Sampled:
        """Correct the draws if that can be paid for. Chains are kept, for a larger cap to go on."""
        spent = 0
        if self._can_correct(self.modes.stages):
            self.sampler = CorrectedSampler(self.modes, self.settings)
            sampled = self._run_chains(workspace, self.room)
            bound = approximation_of(self.modes.stages)
            unfinished = sampled.out_of_solves and self.shortfall(sampled.trace)[1]
            if not (unfinished and bound and bound.mean_shift <= MOST_SHIFT):
                return sampled
            spent = sampled.new_solves
        self.settings = replace(self.settings, method="emulator")
        self.sampler = EmulatorSampler(self.modes)
        return replace(super().sample(workspace), new_solves=spent)

    def climb_likelihood(self, starts: Sequence[Fit | Floats]) -> Fit:
        """Only the search's own optimum, and what lies among the local runs, can be believed."""
        stage, likelihood = self.local_stage, likelihood_of(self.posterior)
        reach = 0.5 * np.ptp(self.problem.space.to_unit(stage.runs.thetas), axis=0)
        near = emulated_peak(stage.emulator, likelihood, self.peaks[0].fit.point, reach)
        searched = LinearModel(likelihood, self.global_stage.best.fit)
        solvable = stage.emulator.feasibility.margin(near.fit.point[None])[0] > 0
        return (near if solvable and near.height > searched.height - 1 else searched).fit

    def residual_at(self, point: Floats) -> Floats | None:
        return EmulatorSampler(self.modes).residual(
            np.append(point, self.peaks[0].hyper), Counter()
        )

    @cached_property
    def _searched(self) -> list[LinearModel]:
        models = (LinearModel(self.posterior, o.fit) for o in self.global_stage.optima.relevant())
        return sorted(models, key=lambda model: -model.log_mass())

    def _can_correct(self, stages: list[LocalStage]) -> bool:
        poor = not all(map(is_trusted, stages))
        needed = _TO_BEGIN[poor] + _SOLVES_PER_DRAW[poor] * self.settings.min_ess
        return self.settings.method == "corrected" and self.room >= needed

    def _is_enough(self, stage: LocalStage) -> bool:
        plenty = len(stage.runs) > _PLENTY * len(self.problem.space)
        if self._can_correct([stage]):
            return stage.error <= TOLERANCE or plenty
        if plenty and stage.error <= TOLERANCE < stage.border_doubt:  # only a correction mends that
            return True
        bound = approximation_of([stage])
        return bound is not None and bound.mean_shift <= _UNNOTICED


def _reaches(stage: LocalStage, peak: LinearModel) -> bool:
    """Tell whether a peak is only another place on the ridge that a mode's draws follow."""
    return is_trusted(stage) and bool(peak.region().radius(stage.pilot.draws).min() < 1)


def pipeline_for(store: RunStore, settings: Settings) -> Pipeline:
    """Return the kind of pipeline that the settings ask for."""
    return (CappedPipeline if settings.max_solves else Pipeline)(store, settings)


def pipelines_for(stores: Mapping[str, RunStore], settings: Settings) -> dict[str, Pipeline]:
    """Return a pipeline for each model, such that their criteria can be compared."""
    pipelines = {name: pipeline_for(store, settings) for name, store in stores.items()}
    for pipeline in pipelines.values():
        pipeline.peers = list(pipelines.values())
    return pipelines
