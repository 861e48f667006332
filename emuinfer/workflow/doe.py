"""Design-of-experiments studies: how an emulator's error falls with design, size and kernel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from itertools import groupby, product
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from emuinfer.assessment.modes import survey_modes
from emuinfer.core import progress
from emuinfer.core.errors import InputError, Outage, SolveTimeout, require_choice, require_count
from emuinfer.core.findings import BAD, GOOD, Finding
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.plans import PLANS, assess_design, plan_for
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.emulation.emulator import MIN_RUNS, TARGETS, Emulator, fit_emulator
from emuinfer.emulation.gaussian_process import KERNELS
from emuinfer.engine.chains import Drawn
from emuinfer.engine.choices import require_workable
from emuinfer.engine.stages import locate, search, train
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
# Without data, the error over the box that is wanted, as a share of the outputs' sd there. It is a
# judgement: such an emulator moves no Sobol index by more than the tolerance of `sensitivity`.
BOX_TOLERANCE = 0.03
_TEST_RUNS = 256  # over the box, and again over the posterior
_MOST_DRAWS = 40 * _TEST_RUNS  # of the chains that give the latter
_TEST_SEED = 2**32  # beyond every replicate's


class _Goal(NamedTuple):
    """What a design must achieve, and the words for that."""

    error_of: Callable[[DesignScores], float | None]
    tolerance: float
    outcome: str
    remedy: str


_POSTERIOR_GOAL = _Goal(
    lambda scores: scores.log_likelihood_error,
    TOLERANCE,
    "a log-likelihood error of at most {error:.2g} over the posterior",
    "Try larger sizes or the adaptive design.",
)
_BOX_GOAL = _Goal(
    lambda scores: scores.held_out_error,
    BOX_TOLERANCE,
    "an error of at most {error:.2g} of the outputs' sd over the box",
    "Try larger sizes.",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DesignStudy(Shown, DesignStudyDocument):
    """The learning curves of emulators, under the noise that `infer` would use.

    Attributes:
        rows: The errors of each fit.
        curves: Their medians over the replicates.
        recommendation: The cheapest design that is accurate enough, with the advice as `text`.
        noise: The model of the noise under which they were judged, or None without data.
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
        subject: A `Study` or a `Problem`. Without data, emulators are judged over the whole box,
            and no design can be adaptive.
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
    with open_workspace(subject, [model], placement, needs="outputs") as workspace:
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
    """Test an emulator for each combination of factors, on the posterior if there are data."""
    model, evaluator = workspace.only_model()
    problem, designs = evaluator.problem, choices.designs
    reference, findings = None, []
    if problem.has_data:
        reference = _sample_reference(workspace, choices)
        modes = survey_modes(reference.modes, reference.peaks, reference.sampled.trace)
        findings = convergence_failures(reference, modes)
    elif designs is DESIGNS:  # the default
        designs = tuple(PLANS)
    elif "adaptive" in designs:
        raise InputError("An adaptive design follows the data. Give observations, or leave it out.")
    evaluator.drop_coarse_model()  # each design is judged on what its own runs teach
    test_set = _TestSet.run(evaluator, reference)

    targets = TARGETS if problem.has_one_variance(choices.noise) else ("waveform",)
    levels = product(targets, designs, choices.kernels, sorted(set(choices.sizes)))
    trials = list(product((DesignFactors(*level) for level in levels), range(choices.replicates)))
    rows: list[DesignTrial] = []
    with progress.stage("Fitting and testing emulators") as update:
        for factors, replicate in trials:
            scores = test_set.score(factors, choices.seed + replicate)
            rows.append(DesignTrial(**factors, replicate=replicate, **scores))
            update(len(rows), len(trials))

    replicates = [list(alike) for _, alike in groupby(rows, key=_factors_of)]
    goal = _POSTERIOR_GOAL if problem.has_data else _BOX_GOAL
    recommendation = _recommend(replicates, goal)
    if not recommendation.met:
        findings.append(Finding.of("design-too-small", recommendation.text))
    return DesignStudy(
        findings=findings,
        model=model,
        rows=rows,
        curves=list(map(_median_point, replicates)),
        recommendation=recommendation,
        solves=evaluator.new_solves,
        noise=reference.posterior.noise.label if reference else None,
        tolerance=goal.tolerance,
    )


def _sample_reference(workspace: Workspace, choices: _Choices) -> Drawn:
    """Sample the exact posterior, on which the emulators are tested."""
    _, evaluator = workspace.only_model()
    if "adaptive" in choices.designs:
        require_workable(evaluator.problem, Settings(training_runs=min(choices.sizes)))
    settings = Settings(noise=choices.noise, min_ess=_TEST_RUNS, max_draws=_MOST_DRAWS)
    return workspace.train_and_draw(locate(search(evaluator, settings)))


class _Design(NamedTuple):
    """The runs of a design. An adaptive one adds runs and an emulator round the posterior."""

    over_box: Runs
    all_runs: Runs
    local_emulator: Emulator | None = None


@dataclass(frozen=True, eq=False)
class _TestSet:
    """The runs that every emulator is tested on: over the box, and over the exact posterior."""

    evaluator: Evaluator
    reference: Drawn | None  # None without data
    over_box: Runs

    @classmethod
    def run(cls, evaluator: Evaluator, reference: Drawn | None) -> "_TestSet":
        """Run a held-out design."""
        points = plan_for(evaluator.problem.space, "sobol", _TEST_RUNS, _TEST_SEED)
        over_box = evaluator.run(points, "training", "Running the held-out design")
        return cls(evaluator, reference, over_box)

    def score(self, factors: DesignFactors, seed: int) -> DesignScores:
        """Run one design, fit its emulator, and test that."""
        evaluator, problem = self.evaluator, self.evaluator.problem
        evaluator.requested.clear()
        design = self._run_design(factors, seed)
        global_emulator, accuracy = self._fit_over_box(design.over_box, factors), None
        if global_emulator:
            accuracy = measure_accuracy(global_emulator, problem, self.over_box)
        held_out_error = accuracy.median_error if accuracy else None
        if global_emulator and accuracy and not problem.has_data:
            held_out_error = self._relative_error(global_emulator)
        quality = assess_design(design.all_runs, problem.space)
        return DesignScores(
            runs=len(design.all_runs),
            solves=len(evaluator.requested),
            discrepancy=quality.discrepancy,
            min_distance=quality.min_distance,
            failed=sum(quality.failed.values()),
            held_out_error=held_out_error,
            coverage=accuracy.coverage if accuracy else None,
            log_likelihood_error=self._posterior_error(design.local_emulator or global_emulator),
        )

    def _run_design(self, factors: DesignFactors, seed: int) -> _Design:
        """Make the runs of one design. An adaptive one is that which `infer` would make."""
        if factors.design != "adaptive" or self.reference is None:
            return self._run_plan(factors.design, factors.size, seed)
        settings = Settings(
            noise=self.reference.settings.noise, emulator=factors.target, training_runs=factors.size
        )
        try:
            trained = train(locate(search(self.evaluator, settings, factors.kernel, seed)))
            over_box, local = trained.search.design, trained.main_emulator
        except (Outage, SolveTimeout):
            raise
        except InputError:  # too few of the runs succeeded, so only its first half can be tested
            return self._run_plan("sobol", factors.size // 2, seed)
        return _Design(over_box, over_box + local.runs, local.emulator)

    def _run_plan(self, kind: str, size: int, seed: int) -> _Design:
        points = plan_for(self.evaluator.problem.space, kind, size, seed)
        runs = self.evaluator.run(points, "training")
        return _Design(runs, runs)

    def _fit_over_box(self, runs: Runs, factors: DesignFactors) -> Emulator | None:
        """Fit an emulator to runs of the whole box, if enough of them succeeded."""
        if runs.solved.sum() < MIN_RUNS:
            return None
        generalised = None
        if self.reference and factors.target == "rss":
            generalised = self.reference.peaks[0].model.generalised_rss()
        return fit_emulator(
            self.evaluator.problem, runs, factors.target, factors.kernel, generalised=generalised
        )

    def _posterior_error(self, emulator: Emulator | None) -> float | None:
        """Return the sd of an emulator's error in the log-likelihood, over the exact draws."""
        if emulator is None or self.reference is None:
            return None
        posterior, trace = self.reference.posterior, self.reference.sampled.trace
        draws = trace.thinned(trace.positions)
        chosen = np.linspace(0, len(draws) - 1, _TEST_RUNS).astype(int)
        residuals = trace.residual_rows()[chosen].astype(float)
        surrogate = build_surrogate(posterior, emulator)
        return float(log_likelihood_errors(posterior, surrogate, draws[chosen], residuals).std())

    def _relative_error(self, emulator: Emulator) -> float:
        """Return an emulator's RMS error over the box as a share of the sd, at its worst."""
        tests = self.over_box.successes()
        squared_errors = np.square(emulator.predict(tests.thetas) - tests.outputs).mean(axis=0)
        variances = tests.outputs.var(axis=0)
        shares = [
            math.sqrt(squared_errors[samples].sum() / variances[samples].sum())
            for samples in self.evaluator.problem.slices
            if np.ptp(tests.outputs[:, samples], axis=0).any()
        ]
        return max(shares, default=0.0)


def _factors_of(trial: DesignFactors) -> DesignFactors:
    return DesignFactors(trial.target, trial.design, trial.kernel, trial.size)


def _median_point(replicates: list[DesignTrial]) -> CurvePoint:
    """Take the median of each score over the replicates that have it."""
    medians: dict[str, Any] = {}
    for score in fields(DesignScores):
        values = [trial[score.name] for trial in replicates if trial[score.name] is not None]
        medians[score.name] = float(np.median(values)) if values else None
    worst = _worst_error(replicates, _POSTERIOR_GOAL)
    return CurvePoint(
        **_factors_of(replicates[0]),
        **medians,
        worst_log_likelihood_error=None if worst == math.inf else worst,
    )


def _worst_error(replicates: list[DesignTrial], goal: _Goal) -> float:
    """Return the largest error of some replicates, which is infinite if any has none."""
    errors = map(goal.error_of, replicates)
    return max(math.inf if error is None else error for error in errors)


def _recommend(replicates: list[list[DesignTrial]], goal: _Goal) -> Recommendation:
    """Choose the smallest budget at which every replicate meets the tolerance."""
    errors = [(_worst_error(alike, goal), _factors_of(alike[0])) for alike in replicates]
    accurate = [(error, factors) for error, factors in errors if error <= goal.tolerance]
    if accurate:
        error, best = min(accurate, key=lambda pair: (pair[1].size, pair[0]))
    else:
        error, best = min(errors, key=lambda pair: pair[0])
    choice = (
        f"{best.size} runs of the {best.design} design, with the {best.kernel} kernel and the "
        f"{best.target} emulator"
    )
    outcome = goal.outcome.format(error=error)
    if accurate:
        text = f"Use {choice}: {outcome}, within the tolerance of {goal.tolerance}."
        return Recommendation(**best, met=True, verdict=GOOD, text=text)
    text = (
        f"No budget tried meets the tolerance of {goal.tolerance}. The nearest is {choice}, with "
        f"{outcome}. {goal.remedy}"
    )
    return Recommendation(**best, met=False, verdict=BAD, text=text)
