"""Design-of-experiments studies: how an emulator's error falls with design, size and kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import groupby, product
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from emuinfer.assessment.modes import survey_modes
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, Outage, SolveTimeout, require_choice, require_count
from emuinfer.core.findings import BAD, GOOD, Finding
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.designs.plans import assess_design, plan_for
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.emulation.emulator import MIN_RUNS, TARGETS, Emulator, fit_emulator
from emuinfer.emulation.gaussian_process import KERNELS
from emuinfer.engine.choices import require_workable
from emuinfer.engine.stages import Drawn, locate, search, train
from emuinfer.inference.proposals.surrogate import build_surrogate
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.local_emulator import log_likelihood_errors
from emuinfer.problems.simulator import Runs
from emuinfer.report.media.notebook import Shown
from emuinfer.results.design_study import (
    CurvePoint,
    DesignFactors,
    DesignScores,
    DesignStudyDocument,
    DesignTrial,
    Recommendation,
)
from emuinfer.workflow.inference.checks import convergence_failures
from emuinfer.workflow.job import run_job
from emuinfer.workflow.stages import DESIGNS
from emuinfer.workflow.workspace import Placement, Subject, Workspace, open_workspace

TOLERANCE = 0.05  # sd of the log-likelihood's error, at which 97% of corrections are accepted
_TEST_RUNS = 256  # over the box, and again over the posterior
_MOST_DRAWS = 40 * _TEST_RUNS  # of the chains that give the latter
_TEST_SEED = 2**32  # beyond every replicate's


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DesignStudy(Shown, DesignStudyDocument):
    """The learning curves of emulators, under the noise that `infer` would use.

    Attributes:
        rows: The errors of each fit.
        curves: Their medians over the replicates.
        recommendation: The cheapest design that is accurate enough, with the advice as `text`.
        noise: The model of the noise under which they were judged.
    """


def doe(
    subject: Subject,
    model: str | None = None,
    *,
    designs: Sequence[str] = DESIGNS,
    sizes: Sequence[int] = (32, 64, 128, 256),
    kernels: Sequence[str] = ("rbf", "matern52"),
    replicates: int = 3,
    noise: str | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    force: bool = False,
    **placement: Unpack[Placement],
) -> DesignStudy:
    """Find how an emulator's error falls with more runs. Return that as a `DesignStudy`.

    Args:
        subject: A `Study` or a `Problem`.
        model: The name of a study's model. By default its first, or "5d".
        designs: The kinds to try, as for `design`.
        sizes: The numbers of runs to try.
        kernels: Any of "rbf", "matern52" and "matern32".
        replicates: The number of designs of each kind and size.
        noise: The model of the noise, as for `infer`.
        seed: The same seed gives the same designs.
        out: A folder for the results and the report. Without it nothing is written.
        force: Whether to replace a different result in that folder.
        **placement: The keywords that `Placement` lists.
    """
    choices = _Choices(designs, sizes, kernels, replicates, noise, seed)
    with open_workspace(subject, [model], placement) as workspace:
        stated = {name: choice for name, choice in vars(choices).items() if choice is not None}
        provenance = workspace.provenance(stated)
        return run_job(
            DesignStudy,
            lambda: _study(workspace, choices),
            provenance,
            out,
            force,
            workspace.inputs,
        )


@dataclass(frozen=True)
class _Choices:
    """The arguments of `doe` that decide its result."""

    designs: Sequence[str]
    sizes: Sequence[int]
    kernels: Sequence[str]
    replicates: int
    noise: str | None
    seed: int

    def __post_init__(self) -> None:
        if not (self.designs and self.sizes and self.kernels):
            raise InputError("Give at least one design, one size and one kernel.")
        for design in self.designs:
            require_choice("design", design, DESIGNS)
        for kernel in self.kernels:
            require_choice("kernel", kernel, KERNELS)
        for size in self.sizes:
            require_count("A design's size", size, 2 * MIN_RUNS, MAX_TRAINING_POINTS)
        require_count("The number of replicates", self.replicates, 1, 1000)
        require_count("The seed", self.seed, 0)


def _study(workspace: Workspace, choices: _Choices) -> DesignStudy:
    """Sample the exact posterior, and test on it an emulator for each combination of factors."""
    model, evaluator = workspace.only_model()
    if "adaptive" in choices.designs:
        require_workable(evaluator.problem, Settings(training_runs=min(choices.sizes)))
    settings = Settings(noise=choices.noise, min_ess=_TEST_RUNS, max_draws=_MOST_DRAWS)
    reference = workspace.train_and_draw(locate(search(evaluator, settings)))
    test_set = _TestSet.from_chains(reference)

    targets = TARGETS if evaluator.problem.has_one_variance(choices.noise) else ("waveform",)
    levels = product(targets, choices.designs, choices.kernels, sorted(set(choices.sizes)))
    trials = list(product((DesignFactors(*level) for level in levels), range(choices.replicates)))
    rows: list[DesignTrial] = []
    with progress.stage("Fitting and testing emulators") as update:
        for factors, replicate in trials:
            scores = test_set.score(factors, choices.seed + replicate)
            rows.append(DesignTrial(**factors, replicate=replicate, **scores))
            update(len(rows), len(trials))

    curves = [_median_point(list(alike)) for _, alike in groupby(rows, key=_factors_of)]
    recommendation = _recommend(curves)
    modes = survey_modes(reference.modes, reference.peaks, reference.sampled.trace)
    findings = convergence_failures(reference, modes)
    if not recommendation.met:
        findings.append(Finding.of("design-too-small", recommendation.text))
    return DesignStudy(
        findings=findings,
        model=model,
        rows=rows,
        curves=curves,
        recommendation=recommendation,
        solves=evaluator.new_solves,
        noise=reference.posterior.noise.label,
        tolerance=TOLERANCE,
    )


class _Design(NamedTuple):
    """The runs of a design. An adaptive one adds runs and an emulator round the posterior."""

    over_box: Runs
    all_runs: Runs
    local_emulator: Emulator | None = None


@dataclass(frozen=True, eq=False)
class _TestSet:
    """The runs that every emulator is tested on: over the box, and over the exact posterior."""

    reference: Drawn
    over_box: Runs
    positions: Floats
    residuals: Floats

    @classmethod
    def from_chains(cls, reference: Drawn) -> "_TestSet":
        """Run a held-out design, and take evenly spaced draws of the chains."""
        trace = reference.sampled.trace
        draws = trace.thinned(trace.positions)
        chosen = np.linspace(0, len(draws) - 1, _TEST_RUNS).astype(int)
        points = plan_for(reference.problem.space, "sobol", _TEST_RUNS, _TEST_SEED)
        over_box = reference.evaluator.run(points, "training", "Running the held-out design")
        return cls(reference, over_box, draws[chosen], trace.residual_rows()[chosen].astype(float))

    def score(self, factors: DesignFactors, seed: int) -> DesignScores:
        """Run one design, fit its emulator, and test that."""
        evaluator, problem = self.reference.evaluator, self.reference.problem
        evaluator.requested.clear()
        design = self._run_design(factors, seed)
        global_emulator, accuracy = self._fit_over_box(design.over_box, factors), None
        if global_emulator:
            accuracy = measure_accuracy(global_emulator, problem, self.over_box)
        quality = assess_design(design.all_runs, problem.space)
        return DesignScores(
            runs=len(design.all_runs),
            solves=len(evaluator.requested),
            discrepancy=quality.discrepancy,
            min_distance=quality.min_distance,
            failed=sum(quality.failed.values()),
            held_out_error=accuracy.median_error if accuracy else None,
            coverage=accuracy.coverage if accuracy else None,
            log_likelihood_error=self._posterior_error(design.local_emulator or global_emulator),
        )

    def _run_design(self, factors: DesignFactors, seed: int) -> _Design:
        """Make the runs of one design. An adaptive one is that which `infer` would make."""
        if factors.design != "adaptive":
            return self._run_plan(factors.design, factors.size, seed)
        settings = Settings(
            noise=self.reference.settings.noise, emulator=factors.target, training_runs=factors.size
        )
        try:
            trained = train(
                locate(search(self.reference.evaluator, settings, factors.kernel, seed))
            )
            over_box, local = trained.search.design, trained.main_emulator
        except (Outage, SolveTimeout):
            raise
        except InputError:  # too few of the runs succeeded, so only its first half can be tested
            return self._run_plan("sobol", factors.size // 2, seed)
        return _Design(over_box, over_box + local.runs, local.emulator)

    def _run_plan(self, kind: str, size: int, seed: int) -> _Design:
        points = plan_for(self.reference.problem.space, kind, size, seed)
        runs = self.reference.evaluator.run(points, "training")
        return _Design(runs, runs)

    def _fit_over_box(self, runs: Runs, factors: DesignFactors) -> Emulator | None:
        """Fit an emulator to runs of the whole box, if enough of them succeeded."""
        if runs.solved.sum() < MIN_RUNS:
            return None
        peak = self.reference.peaks[0].model
        generalised = peak.generalised_rss() if factors.target == "rss" else None
        return fit_emulator(
            self.reference.problem, runs, factors.target, factors.kernel, generalised=generalised
        )

    def _posterior_error(self, emulator: Emulator | None) -> float | None:
        """Return the sd of an emulator's error in the log-likelihood, over the exact draws."""
        if emulator is None:
            return None
        posterior = self.reference.posterior
        surrogate = build_surrogate(posterior, emulator)
        errors = log_likelihood_errors(posterior, surrogate, self.positions, self.residuals)
        return float(errors.std())


def _factors_of(trial: DesignFactors) -> DesignFactors:
    return DesignFactors(trial.target, trial.design, trial.kernel, trial.size)


def _median_point(replicates: list[DesignTrial]) -> CurvePoint:
    """Take the median of each score over the replicates that have it."""
    medians: dict[str, Any] = {}
    for score in fields(DesignScores):
        values = [trial[score.name] for trial in replicates if trial[score.name] is not None]
        medians[score.name] = float(np.median(values)) if values else None
    errors = [trial.log_likelihood_error for trial in replicates]
    measured = [error for error in errors if error is not None]
    worst = max(measured) if len(measured) == len(errors) else None
    return CurvePoint(**_factors_of(replicates[0]), **medians, worst_log_likelihood_error=worst)


def _recommend(curves: list[CurvePoint]) -> Recommendation:
    """Choose the smallest budget at which every replicate meets the tolerance."""

    def worst_error(point: CurvePoint) -> float:
        error = point.worst_log_likelihood_error
        return math.inf if error is None else error

    accurate = [point for point in curves if worst_error(point) <= TOLERANCE]
    if accurate:
        best = min(accurate, key=lambda point: (point.size, worst_error(point)))
    else:
        best = min(curves, key=worst_error)
    choice = (
        f"{best.size} runs of the {best.design} design, with the {best.kernel} kernel and the "
        f"{best.target} emulator"
    )
    error = f"a log-likelihood error of at most {worst_error(best):.2g} over the posterior"
    if accurate:
        text = f"Use {choice}: {error}, within the tolerance of {TOLERANCE}."
        return Recommendation(**_factors_of(best), met=True, verdict=GOOD, text=text)
    text = (
        f"No budget tried meets the tolerance of {TOLERANCE}. The nearest is {choice}, with "
        f"{error}. Try larger sizes or the adaptive design."
    )
    return Recommendation(**_factors_of(best), met=False, verdict=BAD, text=text)
