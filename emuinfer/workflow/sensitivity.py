"""Which parameters matter: Sobol indices under their priors, to a stated accuracy."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from emuinfer.assessment.identifiability import (
    Identifiability,
    identifiability,
    information_shares,
)
from emuinfer.assessment.sobol import GROUPS, Indices, Sampling, SobolEstimate, solves_for
from emuinfer.assessment.solvable import PriorRegion, solvable_region
from emuinfer.core import progress
from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.core.findings import Finding, Judged
from emuinfer.core.limits import MAX_SOBOL_SAMPLES, MAX_TRAINING_POINTS
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.repeat import EVERY
from emuinfer.emulation.accuracy import Accuracy, measure_accuracy
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.engine.stages import locate, search
from emuinfer.inference.search.multistart import GLOBAL_KERNEL
from emuinfer.inference.settings import Settings
from emuinfer.machinery.files import plain, write_csv
from emuinfer.problems.parameter import DISTRIBUTION, Parameter
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Runs
from emuinfer.report import sensitivity_text
from emuinfer.report.blocks import Conclusion, Table
from emuinfer.report.notebook import Shown
from emuinfer.study.study import Study
from emuinfer.workflow.workspace import Placement, Subject, open_workspace

METHODS = ("emulator", "exact")
TOLERANCE = 0.03  # of an index, at 95% confidence
_TIMES, _LEAST_TIMES = 64, 16  # along the beat: over all signals, and for each
_FAINT = 0.01  # of a signal's greatest variance; a time with less need not meet the tolerance
_LEAST_DESIGN = 16  # runs
_PARTS_OF_CAP = 3  # the search for the best fit and the designs may each take one
_MUCH_LOST = 0.25  # of the prior; indices that leave out more are those of another prior
_MANY_FAILED = 0.05  # of the samples
_EMULATED_AT_ONCE = 512  # rows, which keeps long outputs within memory


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Shown, Judged):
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

    model: str
    method: str
    parameters: tuple[str, ...]
    quantities: tuple[str, ...]
    times: Floats
    indices: Indices
    error: float
    region: dict[str, list[float]]  # over which the indices hold
    scope: str  # the same, in words
    accuracy: Accuracy | None
    identifiability: Identifiability
    findings: list[Finding]
    solves: int
    along: str
    sources: tuple[str, ...]  # the signals, and last the prior
    information: dict[str, list[float]]  # each source's share of what is known of each parameter

    def summary(self) -> dict[str, Any]:
        """Return what sensitivity.json holds, without its provenance."""
        return self._judgement() | plain(self)

    def _contents(self) -> tuple[Iterable[Table], Conclusion]:
        summary = self.summary()
        return sensitivity_text.tables(summary), sensitivity_text.conclusion(summary)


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
        destination = workspace.destination(out, "sensitivity.json", provenance, force)
        ((name, evaluator),) = workspace.evaluators.items()
        result = _analyse(name, evaluator, workspace.study, choices)
        if destination:
            document = result.summary() | {"of_pressure": workspace.study is not None}
            with destination.writing(document) as folder:
                _write_table(folder / "sensitivity.csv", result)
    return result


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


def _analyse(
    name: str, evaluator: Evaluator, study: Study | None, choices: _Choices
) -> Sensitivity:
    """Find the best fit, run a design over the priors, and sample until the indices are known."""
    problem, space = evaluator.problem, evaluator.problem.space
    cap, part_of_cap = math.inf, None
    if choices.max_solves is not None:
        least = _PARTS_OF_CAP * solves_for(GROUPS, len(space))
        require_count("The most solves", choices.max_solves, least)
        cap, part_of_cap = choices.max_solves, choices.max_solves // _PARTS_OF_CAP
    best = locate(search(evaluator, Settings(max_solves=part_of_cap))).peaks[0].model
    region, design = solvable_region(
        space,
        best.fit.point,
        lambda points: evaluator.run(points, "training", "Running a design over the priors"),
        min(choices.training_runs, part_of_cap or choices.training_runs),
        part_of_cap or math.inf,
    )
    _require_successes(design)
    emulator, accuracy = (
        _emulate(evaluator, design) if choices.method == "emulator" else (None, None)
    )
    outputs = _Outputs(problem, study, design.successes().outputs)

    def solved(uniform: Floats) -> Floats:
        return outputs.of(evaluator.run(region.points(uniform), "indices").outputs)

    def emulated(uniform: Floats) -> Floats:
        assert emulator
        parts = np.array_split(region.points(uniform), math.ceil(len(uniform) / _EMULATED_AT_ONCE))
        return np.vstack([outputs.of(emulator.predict_unit(points)) for points in parts])

    with progress.stage("Estimating Sobol indices") as update:
        estimate = SobolEstimate(
            Sampling(len(space), outputs.centre, outputs.pooling, choices.seed),
            solved,
            emulated if emulator else None,
            choices.samples or MAX_SOBOL_SAMPLES,
            # Stored runs count like new ones, and some solves are repeats that test the simulator.
            (cap - len(evaluator.requested)) * (1 - 2 / EVERY),
        )
        _refine(estimate, outputs.judged, choices, lambda: update(evaluator.new_solves, None))
    indices, count = estimate.indices(), len(space)
    error = indices.error(outputs.judged)
    return Sensitivity(
        model=name,
        method="emulator" if emulator else "exact",
        parameters=space.names,
        quantities=outputs.names,
        times=outputs.times,
        indices=indices,
        error=error,
        region=region.limits(),
        scope=_scope(region),
        accuracy=accuracy,
        identifiability=identifiability(
            space.names, best.region(edges=False).covariance[:count, :count]
        ),
        findings=list(_findings(region, estimate.failed_share, error, choices.tolerance)),
        solves=evaluator.new_solves,
        along=outputs.along,
        sources=(*(signal.name for signal in problem.signals), "prior"),
        information=information_shares(best),
    )


def _refine(
    estimate: SobolEstimate, judged: Array, choices: _Choices, report: Callable[[], None]
) -> None:
    """Add samples until the tolerance is met, or until there are as many as were asked for."""
    if choices.samples:
        estimate.fill()
    while estimate.indices().error(judged) > choices.tolerance:
        report()
        if not estimate.refine(judged, choices.tolerance):
            return


def _require_successes(design: Runs) -> None:
    if design.solved.mean() < 0.5:
        example = design.reasons[~design.solved][0]
        raise InputError(
            f"{np.sum(~design.solved)} of {len(design)} runs over the priors failed, as thus: "
            f"{example}. Give priors or bounds within which the simulator works."
        )


def _emulate(evaluator: Evaluator, design: Runs) -> tuple[Emulator | None, Accuracy | None]:
    """Fit an emulator to most of a design, and test it on the rest. Its fit may break down."""
    problem, split = evaluator.problem, len(design) * 7 // 8
    spreads = np.ones(problem.observations.size)
    for part in problem.slices:
        spreads[part] = design.successes().outputs[:, part].std(axis=0).max() or 1.0
    try:
        emulator = fit_emulator(
            problem,
            design[:split],
            "waveform",
            GLOBAL_KERNEL,
            evaluator.store.folder,
            standardise=lambda residuals: residuals / spreads,
        )
    except np.linalg.LinAlgError:
        return None, None
    return emulator, measure_accuracy(emulator, problem, design[split:])


class _Outputs:
    """What the indices are of: features of a single signal, or else each signal as a whole.

    Attributes:
        names: Of those quantities. The signal `along` follows them, at each of the `times`.
        pooling: Sums the columns of `of` into the quantities and the times.
        centre: The usual value of each of those columns.
        judged: Which of the quantities and the times must meet the tolerance. The RSS need not,
            since a square can have so heavy a tail that millions of runs would not do.
    """

    def __init__(self, problem: Problem, study: Study | None, examples: Floats) -> None:
        """`examples` are rows of the simulator's outputs, drawn from the priors."""
        self._problem, signals = problem, problem.signals
        counts = [min(signal.size, max(_TIMES // len(signals), _LEAST_TIMES)) for signal in signals]
        shown = next((k for k, signal in enumerate(signals) if signal.size > 1), 0)
        self._columns = np.concatenate(
            [
                np.linspace(part.start, part.stop - 1, count).astype(int)
                for part, count in zip(problem.slices, counts, strict=True)
            ]
        )
        owners = np.repeat(np.arange(len(signals)), counts)
        self.along, self.times = signals[shown].name, problem.times[self._columns[owners == shown]]
        if len(signals) > 1:
            self.names = tuple(signal.name for signal in signals)
            whole = np.eye(len(signals))[owners]
            self.pooling = np.hstack([whole, np.eye(owners.size)[:, owners == shown]])
            of_quantities = np.ones(len(signals), dtype=bool)
        else:
            of_pressure = study and study.inputs.pressure
            extremes = ("systolic", "diastolic") if of_pressure else ("maximum", "minimum")
            self.names = ("rss", *extremes, "mean")
            self.pooling = np.eye(len(self.names) + owners.size)
            of_quantities = np.array([name != "rss" for name in self.names])
        self.centre = self.of(examples).mean(axis=0)
        variances = examples[:, self._columns[owners == shown]].var(axis=0)
        self.judged = np.append(of_quantities, variances >= _FAINT * variances.max())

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
    priors = "; ".join(_prior_in_words(p, *limits[p.name]) for p in region.space)
    scope = f"The parameters vary as their priors do: {priors}."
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
    if not error <= tolerance:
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


def _write_table(path: Path, result: Sensitivity) -> None:
    indices = result.indices
    outputs = [
        *((name, None) for name in result.quantities),
        *(("output", t) for t in result.times),
    ]
    rows = (
        [
            *output,
            name,
            indices.first_order[i, j],
            *indices.first_order_interval[i, j],
            indices.total[i, j],
            *indices.total_interval[i, j],
        ]
        for j, output in enumerate(outputs)
        for i, name in enumerate(result.parameters)
    )
    ends = [f"{kind}{end}" for kind in ("first_order", "total") for end in ("", "_lower", "_upper")]
    write_csv(path, ["quantity", "time", "parameter", *ends], rows)
