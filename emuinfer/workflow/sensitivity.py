"""Which parameters matter: Sobol indices under their priors, to a stated accuracy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np

from emuinfer.assessment.identifiability import identifiability, information_shares
from emuinfer.assessment.prior_region import PriorRegion, solvable_region
from emuinfer.assessment.sobol import GROUPS, SobolEstimate, SobolSetup, solves_for
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.core.findings import Finding
from emuinfer.core.limits import MAX_SOBOL_SAMPLES, MAX_TRAINING_POINTS
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.repeatability import SOLVES_PER_REPEAT
from emuinfer.emulation.accuracy import Accuracy, measure_accuracy
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.engine.stages import locate, search
from emuinfer.inference.search.multistart import GLOBAL_KERNEL
from emuinfer.inference.settings import Settings
from emuinfer.problems.parameter import DISTRIBUTION, Parameter
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Runs
from emuinfer.report.media.notebook import Shown
from emuinfer.results.sensitivity import SensitivityDocument
from emuinfer.workflow.job import run_job
from emuinfer.workflow.workspace import Placement, Subject, Workspace, open_workspace

METHODS = ("emulator", "exact")
TOLERANCE = 0.03  # of an index, at 95% confidence
_TIMES, _LEAST_TIMES = 64, 16  # along the beat: over all signals, and for each
_FAINT = 0.01  # of a signal's greatest variance; a time with less need not meet the tolerance
_LEAST_DESIGN = 16  # runs
_HELD_OUT = 1 / 8  # of the design, on which the emulator is tested
_PARTS_OF_CAP = 3  # the search for the best fit and the designs may each take one
_MUCH_LOST = 0.25  # of the prior; indices that leave out more are those of another prior
_MANY_FAILED = 0.05  # of the samples
_EMULATED_AT_ONCE = 512  # rows, which keeps long outputs within memory


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Shown, SensitivityDocument):
    """Each parameter's share of the variance of the outputs.

    Attributes:
        indices: `first_order` and `total`, with a row for each parameter. The columns are the
            `quantities`, and then the signal `along` at each of the `times`.
        quantities: Features of a single signal, or else each of several signals as a whole.
        region: The range of each parameter over which the indices hold.
        error: Half the width of the widest 95% interval, among those that were held to the
            tolerance.
        identifiability: The correlations at the best fit, and what they imply.
    """


def sensitivity(
    subject: Subject,
    model: str | None = None,
    *,
    method: str = "emulator",
    tolerance: float = TOLERANCE,
    samples: int | None = None,
    training_runs: int = 1024,
    max_solves: int | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    force: bool = False,
    **placement: Unpack[Placement],
) -> Sensitivity:
    """Find which parameters move the outputs. Return their Sobol indices as a `Sensitivity`.

    The parameters vary as their priors say. Where the simulator fails, the priors are cut back
    towards the best fit until it does not.

    Args:
        subject: A `Study` or a `Problem`.
        model: The name of a study's model. By default its first, or "5d".
        method: "emulator" runs most samples on an emulator, and corrects it by the simulator.
            "exact" runs all of them on the simulator.
        tolerance: Samples are added until each index is known this well, at 95% confidence.
        samples: The number of base samples, if that is to be fixed instead.
        training_runs: The number of runs in each design over the priors.
        max_solves: A cap on all the solves.
        seed: The same seed gives the same result.
        out: A folder for the results and the report. Without it nothing is written.
        force: Whether to replace a different result in that folder.
        **placement: The keywords that `Placement` lists.
    """
    choices = _Choices(method, samples, training_runs, seed, tolerance, max_solves)
    with open_workspace(subject, [model], placement) as workspace:
        provenance = workspace.provenance(choices)
        return run_job(
            Sensitivity,
            lambda: _analyse(workspace, choices),
            provenance,
            out,
            force,
            workspace.inputs,
        )


@dataclass(frozen=True)
class _Choices:
    """The arguments of `sensitivity` that decide its result."""

    method: str
    samples: int | None
    training_runs: int
    seed: int
    tolerance: float
    max_solves: int | None

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        if self.samples is not None:
            require_count("The number of samples", self.samples, GROUPS, MAX_SOBOL_SAMPLES)
        require_count(
            "The number of training runs", self.training_runs, _LEAST_DESIGN, MAX_TRAINING_POINTS
        )
        require_count("The seed", self.seed, 0)
        if not (isinstance(self.tolerance, float) and 0 < self.tolerance < 1):
            raise InputError(f"The tolerance is {self.tolerance!r}; give a number such as 0.03.")


def _analyse(workspace: Workspace, choices: _Choices) -> Sensitivity:
    """Find the best fit, run a design over the priors, and sample until the indices are known."""
    model, evaluator = workspace.only_model()
    problem, space = evaluator.problem, evaluator.problem.space
    part_of_cap, design_size = None, choices.training_runs
    if choices.max_solves is not None:
        least = _PARTS_OF_CAP * solves_for(GROUPS, len(space))
        require_count("The most solves", choices.max_solves, least)
        part_of_cap = choices.max_solves // _PARTS_OF_CAP
        design_size = min(design_size, part_of_cap)
    best = locate(search(evaluator, Settings(max_solves=part_of_cap))).peaks[0].model
    region, design = solvable_region(
        space,
        best.fit.point,
        lambda points: evaluator.run(points, "training", "Running a design over the priors"),
        design_size,
        part_of_cap or math.inf,
    )
    _require_successes(design)
    emulator, accuracy = None, None
    if choices.method == "emulator":
        emulator, accuracy = _fit_and_test(evaluator, design)
    is_pressure = workspace.study is not None and workspace.study.inputs.pressure is not None
    outputs = _Outputs(problem, is_pressure, design.successes().outputs)

    estimate = _estimate_indices(evaluator, emulator, region, outputs, choices)
    indices = estimate.indices()
    error = indices.largest_half_width(outputs.judged)
    covariance = best.region(edges=False).covariance[: len(space), : len(space)]
    return Sensitivity(
        findings=list(_findings(region, estimate.failed_share, error, choices.tolerance)),
        model=model,
        method="emulator" if emulator else "exact",
        parameters=space.names,
        quantities=outputs.names,
        along=outputs.along,
        times=outputs.times,
        of_pressure=workspace.study is not None,
        indices=indices,
        error=error,
        region=region.limits(),
        scope=_scope(region),
        accuracy=accuracy,
        identifiability=identifiability(space.names, covariance),
        sources=(*(signal.name for signal in problem.signals), "prior"),
        information=information_shares(best),
        solves=evaluator.new_solves,
    )


def _estimate_indices(
    evaluator: Evaluator,
    emulator: Emulator | None,
    region: PriorRegion,
    outputs: "_Outputs",
    choices: _Choices,
) -> SobolEstimate:
    """Add samples until the tolerance is met, or until there are as many as are allowed."""

    def solved(uniform: Floats) -> Floats:
        return outputs.of(evaluator.run(region.points(uniform), "indices").outputs)

    def emulated(uniform: Floats) -> Floats:
        assert emulator
        parts = np.array_split(region.points(uniform), math.ceil(len(uniform) / _EMULATED_AT_ONCE))
        return np.vstack([outputs.of(emulator.predict_unit(points)) for points in parts])

    # Stored runs count like new ones, and some solves are repeats that test the simulator.
    cap = math.inf if choices.max_solves is None else choices.max_solves
    solves_left = (cap - len(evaluator.requested)) * (1 - 2 / SOLVES_PER_REPEAT)
    with progress.stage("Estimating Sobol indices") as update:
        estimate = SobolEstimate(
            SobolSetup(len(region.space), outputs.centre, outputs.pooling, choices.seed),
            solved,
            emulated if emulator else None,
            choices.samples or MAX_SOBOL_SAMPLES,
            solves_left,
        )
        if choices.samples:
            estimate.use_all_samples()
        while estimate.indices().largest_half_width(outputs.judged) > choices.tolerance:
            update(evaluator.new_solves, None)
            if not estimate.refine(outputs.judged, choices.tolerance):
                break
    return estimate


def _require_successes(design: Runs) -> None:
    """Refuse priors over which most runs fail."""
    if design.solved.mean() < 0.5:
        example = design.reasons[~design.solved][0]
        raise InputError(
            f"{np.sum(~design.solved)} of {len(design)} runs over the priors failed, as thus: "
            f"{example}. Give priors or bounds within which the simulator works."
        )


def _fit_and_test(evaluator: Evaluator, design: Runs) -> tuple[Emulator | None, Accuracy | None]:
    """Fit an emulator to most of a design, and test it on the rest. Its fit may break down."""
    problem = evaluator.problem
    trained = int(len(design) * (1 - _HELD_OUT))
    # Each signal counts alike, in units of its greatest spread over the priors.
    spreads = np.ones(problem.observations.size)
    for samples in problem.slices:
        spreads[samples] = design.successes().outputs[:, samples].std(axis=0).max() or 1.0
    try:
        emulator = fit_emulator(
            problem,
            design[:trained],
            "waveform",
            GLOBAL_KERNEL,
            evaluator.store.folder,
            standardise=lambda residuals: residuals / spreads,
        )
    except np.linalg.LinAlgError:
        return None, None
    return emulator, measure_accuracy(emulator, problem, design[trained:])


class _Outputs:
    """What the indices are of: features of a single signal, or else each signal as a whole.

    Args:
        problem: Whose outputs they are.
        is_pressure: Whether a single signal is a study's pressure, whose extremes have names.
        examples: Rows of the simulator's outputs, drawn from the priors.

    Attributes:
        names: Of those quantities. The signal `along` follows them, at each of the `times`.
        pooling: Sums the columns of `of` into the quantities and the times.
        centre: The usual value of each of those columns.
        judged: Which of the quantities and the times must meet the tolerance. The RSS need not,
            since a square can have so heavy a tail that millions of runs would not do.
    """

    def __init__(self, problem: Problem, is_pressure: bool, examples: Floats) -> None:
        self._problem, signals = problem, problem.signals
        counts = [min(signal.size, max(_TIMES // len(signals), _LEAST_TIMES)) for signal in signals]
        self._columns = np.concatenate(
            [
                np.linspace(samples.start, samples.stop - 1, count).astype(int)
                for samples, count in zip(problem.slices, counts, strict=True)
            ]
        )
        signal_of_column = np.repeat(np.arange(len(signals)), counts)
        first_wave = next((index for index, signal in enumerate(signals) if signal.size > 1), 0)
        is_along = signal_of_column == first_wave
        self.along = signals[first_wave].name
        self.times = problem.times[self._columns[is_along]]
        if len(signals) > 1:
            self.names = tuple(signal.name for signal in signals)
            by_signal = np.eye(len(signals))[signal_of_column]
            self.pooling = np.hstack([by_signal, np.eye(self._columns.size)[:, is_along]])
            judged_quantities = np.ones(len(signals), dtype=bool)
        else:
            extremes = ("systolic", "diastolic") if is_pressure else ("maximum", "minimum")
            self.names = ("rss", *extremes, "mean")
            self.pooling = np.eye(len(self.names) + self._columns.size)
            judged_quantities = np.array([name != "rss" for name in self.names])
        self.centre = self.of(examples).mean(axis=0)
        variances = examples[:, self._columns[is_along]].var(axis=0)
        self.judged = np.append(judged_quantities, variances >= _FAINT * variances.max())

    def of(self, beats: Floats) -> Floats:
        """Return a row of outputs for each row of the simulator's."""
        samples = beats[:, self._columns]
        if len(self._problem.signals) > 1:
            return samples
        extremes = beats.max(axis=1), beats.min(axis=1)
        return np.column_stack([self._problem.rss(beats), *extremes, beats.mean(axis=1), samples])


def _scope(region: PriorRegion) -> str:
    """Say in words how the parameters vary."""
    limits = region.limits()
    priors = [_prior_in_words(parameter, *limits[parameter.name]) for parameter in region.space]
    scope = f"The parameters vary as their priors do: {'; '.join(priors)}."
    if any(parameter.parents for parameter in region.space):
        scope += " One whose prior depends on others counts only for its own scatter about them."
    if region.mass == 1:
        return f"{scope} That is the whole box."
    return f"{scope} Runs fail beyond that, which leaves {region.mass:.0%} of the box's mass."


def _prior_in_words(parameter: Parameter, lowest: float, highest: float) -> str:
    kind = "as given" if parameter.prior_name == DISTRIBUTION else parameter.prior_name
    return f"{parameter.name} {kind}, from {lowest:.3g} to {highest:.3g}"


def _findings(
    region: PriorRegion, failed_share: float, error: float, tolerance: float
) -> Iterator[Finding]:
    """Say so if the indices are rough, or leave out part of the priors."""
    if error > tolerance or math.isnan(error):
        yield Finding.of(
            "indices-rough",
            f"Some indices are known only to within {error:.2g}, where {tolerance:g} is wanted, "
            "since no more samples were allowed. Raise or remove --max-solves and --samples, or "
            "quote the intervals.",
        )
    if region.mass < 1:
        yield Finding.of(
            "solves-failed",
            f"The simulator fails over part of the priors, so the indices leave out "
            f"{1 - region.mass:.0%} of their mass. Give priors within which it works.",
            matters=1 - region.mass > _MUCH_LOST,
        )
    if failed_share:
        yield Finding.of(
            "solves-failed",
            f"{failed_share:.1%} of the samples had a run that failed, and were left out. Give "
            "priors within which the simulator works.",
            matters=failed_share > _MANY_FAILED,
        )
