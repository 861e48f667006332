"""Which parameters matter: Sobol indices under their priors, to a stated accuracy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from emuinfer.assessment.identifiability import identifiability, information_shares
from emuinfer.assessment.prior_region import PriorRegion, solvable_region
from emuinfer.assessment.quantities import Quantities
from emuinfer.assessment.sobol import (
    GROUPS,
    Outputs,
    SobolEstimate,
    SobolIndices,
    SobolSetup,
    solves_for,
)
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.core.findings import Finding
from emuinfer.core.limits import MAX_SOBOL_SAMPLES, MAX_TRAINING_POINTS
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.repeatability import SOLVES_PER_REPEAT
from emuinfer.emulation.accuracy import Accuracy, measure_accuracy
from emuinfer.emulation.as_simulator import EmulatorAsSimulator
from emuinfer.emulation.emulator import TINY, Emulator, fit_emulator, spread_standardiser
from emuinfer.engine.stages import locate, search
from emuinfer.engine.table import emulate_table, evaluator_on, is_table_only
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.multistart import GLOBAL_KERNEL
from emuinfer.inference.settings import Settings
from emuinfer.problems.parameter import DISTRIBUTION, Parameter
from emuinfer.problems.simulator import Runs
from emuinfer.report.media.notebook import Shown
from emuinfer.results.sensitivity import SensitivityDocument
from emuinfer.workflow.job import run_job
from emuinfer.workflow.workspace import Placement, Subject, Workspace, open_workspace

METHODS = ("emulator", "exact")
TOLERANCE = 0.03  # of an index, at 95% confidence
_LEAST_DESIGN = 16  # runs
_HELD_OUT = 1 / 8  # of the design, on which the emulator is tested
_PARTS_OF_CAP = 3  # the search for the best fit and the designs may each take one
_MUCH_LOST = 0.25  # of the prior; indices that leave out more are those of another prior
_MANY_FAILED = 0.05  # of the samples
_EMULATED_AT_ONCE = 512  # rows, which keeps long outputs within memory
_MOST_PAIRED_PARAMETERS = 12  # more have too many pairs for their small indices to be told apart
_CAPPED = "no more samples were allowed. Raise or remove --max-solves and --samples"
_THIN_TABLE = (
    "the table is too thin over the priors. Import more runs, at the points that "
    "design(run=False) exports"
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Shown, SensitivityDocument):
    """Each parameter's share of the variance of the outputs.

    Attributes:
        indices: `first_order` and `total`, with a row for each parameter, and `second_order`, with
            a row for each of the `pairs`. The columns are the `quantities`, and then the signal
            `along` at each of the `times`.
        quantities: Features of a single series, or else each signal as a whole.
        distributions: The `mean`, `sd`, `lower`, `median` and `upper` of each under the priors.
        band: The last three for the signal `along`, as an array of (3, times).
        region: The range of each parameter over which the indices hold.
        error: Half the width of the widest 95% interval, among those that were held to the
            tolerance.
        identifiability: The correlations at the best fit, and what they imply. None without data.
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
        subject: A `Study` or a `Problem`, which needs no data. Without a simulator, the indices are
            those of an emulator of its imported runs.
        model: The name of a study's model. By default its first, or "5d".
        method: "emulator" runs most samples on an emulator, and corrects it by the simulator.
            "exact" runs all of them on the simulator.
        tolerance: Samples are added until each index is known this well, at 95% confidence.
        samples: The number of base samples, if that is to be fixed instead.
        training_runs: The number of runs in each design over the priors.
        max_solves: A cap on all the solves. None of them is then spent on second-order indices.
        seed: The same seed gives the same result.
        out: A folder for the results and the report. Without it nothing is written.
        force: Whether to replace a different result in that folder.
        **placement: The keywords that `Placement` lists.
    """
    choices = _Choices(method, samples, training_runs, seed, tolerance, max_solves)
    with open_workspace(subject, [model], placement, needs="outputs") as workspace:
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


class _Estimated(NamedTuple):
    """The indices, and what they were found from."""

    method: str
    best: LinearModel | None  # the best fit, if there are data
    region: PriorRegion
    quantities: Quantities
    indices: SobolIndices
    failed_share: float
    accuracy: Accuracy | None


def _analyse(workspace: Workspace, choices: _Choices) -> Sensitivity:
    """Estimate the indices and, if there are data, how well those identify the parameters."""
    model, evaluator = workspace.only_model()
    problem, space = evaluator.problem, evaluator.problem.space
    if space.joint:
        raise InputError(
            "Sobol indices need independent parameters, and the problem's log_prior ties them "
            "together. Leave it out, or use parameters that are independent under it."
        )
    if is_table_only(evaluator):
        estimated, rough_cause = _from_table(evaluator, choices), _THIN_TABLE
    else:
        is_pressure = workspace.study is not None and workspace.study.inputs.pressure is not None
        estimated, rough_cause = _from_simulator(evaluator, choices, is_pressure), _CAPPED
    region, quantities, best = estimated.region, estimated.quantities, estimated.best
    error = estimated.indices.largest_half_width(quantities.judged)
    findings = [
        *_rough_findings(error, choices.tolerance, rough_cause),
        *_failure_findings(region, estimated.failed_share),
    ]
    result = Sensitivity(
        findings=findings,
        model=model,
        method=estimated.method,
        parameters=space.names,
        quantities=quantities.names,
        along=quantities.along,
        times=quantities.times,
        of_pressure=workspace.study is not None,
        indices=estimated.indices,
        distributions=quantities.distributions(),
        band=quantities.band(),
        error=error,
        region=region.limits(),
        scope=_scope(region),
        accuracy=estimated.accuracy,
        identifiability=None,
        sources=(),
        information={},
        solves=evaluator.new_solves,
    )
    if best is None:
        return result
    covariance = best.region(edges=False).covariance[: len(space), : len(space)]
    return replace(
        result,
        identifiability=identifiability(space.names, covariance),
        sources=(*(signal.name for signal in problem.signals), "prior"),
        information=information_shares(best),
    )


def _from_simulator(evaluator: Evaluator, choices: _Choices, is_pressure: bool) -> _Estimated:
    """Run a design over the priors, and sample until the indices are known."""
    problem = evaluator.problem
    part_of_cap, design_size = None, choices.training_runs
    if choices.max_solves is not None:
        least = _PARTS_OF_CAP * solves_for(GROUPS, len(problem.space))
        require_count("The most solves", choices.max_solves, least)
        part_of_cap = choices.max_solves // _PARTS_OF_CAP
        design_size = min(design_size, part_of_cap)
    best = _best_fit(evaluator, part_of_cap)
    probe_count = 0 if problem.has_data else evaluator.solves.total()
    region, design = solvable_region(
        problem.space,
        None if best is None else best.fit.point,
        lambda points: evaluator.run(points, "training", "Running a design over the priors"),
        design_size,
        part_of_cap or math.inf,
    )
    _require_successes(design)
    emulator, accuracy = None, None
    if choices.method == "emulator":
        emulator, accuracy = _fit_and_test(evaluator, design)
    quantities = Quantities(problem, is_pressure, design.successes().outputs)

    def solved(uniform: Floats) -> Floats:
        return quantities.of(evaluator.run(region.points(uniform), "indices").outputs)

    emulated = None
    if emulator:
        emulated = partial(_emulated, EmulatorAsSimulator(emulator), region, quantities)
    # Stored runs count like new ones, and some solves are repeats that test the simulator.
    cap = math.inf if choices.max_solves is None else choices.max_solves
    solves_left = (cap - len(evaluator.requested) - probe_count) * (1 - 2 / SOLVES_PER_REPEAT)
    estimate = _sample(evaluator, solved, emulated, quantities, choices, solves_left)
    method = "emulator" if emulator else "exact"
    return _Estimated(
        method, best, region, quantities, estimate.indices(), estimate.failed_share, accuracy
    )


def _from_table(evaluator: Evaluator, choices: _Choices) -> _Estimated:
    """Take the indices of a table's emulator, and widen their intervals by its error.

    Any index is the squared cosine of the angle between the output and a space of functions. An
    emulator whose RMS error is ε times the output's sd lies at an angle of at most asin ε from the
    output, and so changes no index by more than ε.
    """
    problem = evaluator.problem
    table = emulate_table(evaluator, over_whole_box=True)
    simulator = EmulatorAsSimulator(table.emulator, may_fail=True)
    best = _best_fit(evaluator_on(table, evaluator), None)
    anchor = None if best is None else best.fit.point
    region, design = solvable_region(
        problem.space, anchor, simulator.runs_at, choices.training_runs, math.inf
    )
    _require_successes(design)
    quantities = Quantities(problem, False, design.successes().outputs)
    # The sampling takes a part of the tolerance, and leaves the rest to the emulator.
    choices = replace(choices, tolerance=choices.tolerance / 3, max_solves=None)
    emulated = partial(_emulated, simulator, region, quantities)
    estimate = _sample(evaluator, emulated, None, quantities, choices, math.inf)

    successes = table.runs.successes()
    errors = quantities.relative_errors(successes.outputs, table.held_out.means)
    # Where the priors reach beyond the table, the emulator expects larger errors than at its runs.
    standardise = spread_standardiser(problem, successes)
    _, at_runs = table.errors(standardise)
    over_priors = table.expected_errors(design.successes().thetas, standardise)
    excess = math.sqrt(np.square(over_priors).mean() / (np.square(at_runs).mean() + TINY))
    indices = estimate.indices().widened(np.minimum(max(excess, 1.0) * errors, 1.0))
    return _Estimated(
        "table", best, region, quantities, indices, estimate.failed_share, table.accuracy
    )


def _best_fit(evaluator: Evaluator, max_solves: int | None) -> LinearModel | None:
    """Return the peak of the posterior, if the problem has data."""
    if not evaluator.problem.has_data or evaluator.problem.is_bare:
        return None
    return locate(search(evaluator, Settings(max_solves=max_solves))).peaks[0].model


def _emulated(
    emulator: EmulatorAsSimulator, region: PriorRegion, quantities: Quantities, uniform: Floats
) -> Floats:
    """Predict the quantities at the draws from a region that rows of uniform numbers stand for."""
    parts = np.array_split(region.points(uniform), math.ceil(len(uniform) / _EMULATED_AT_ONCE))
    return np.vstack([quantities.of(emulator.runs_at(points).outputs) for points in parts])


def _sample(
    evaluator: Evaluator,
    solved: Outputs,
    emulated: Outputs | None,
    quantities: Quantities,
    choices: _Choices,
    solves_left: float,
) -> SobolEstimate:
    """Add samples until the tolerance is met, or until there are as many as are allowed."""
    dimension = len(evaluator.problem.space)
    has_second_order = choices.max_solves is None and dimension <= _MOST_PAIRED_PARAMETERS
    setup = SobolSetup(
        dimension, quantities.centre, quantities.pooling, choices.seed, has_second_order
    )
    with progress.stage("Estimating Sobol indices") as update:
        most_samples = choices.samples or MAX_SOBOL_SAMPLES
        estimate = SobolEstimate(setup, solved, emulated, most_samples, solves_left)
        if choices.samples:
            estimate.use_all_samples()
        while estimate.indices().largest_half_width(quantities.judged) > choices.tolerance:
            update(evaluator.new_solves, None)
            if not estimate.refine(quantities.judged, choices.tolerance):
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
    try:
        emulator = fit_emulator(
            problem,
            design[:trained],
            "waveform",
            GLOBAL_KERNEL,
            evaluator.store.folder,
            standardise=spread_standardiser(problem, design.successes()),
        )
    except np.linalg.LinAlgError:
        return None, None
    return emulator, measure_accuracy(emulator, problem, design[trained:])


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
    if parameter.open_ends and (lowest, highest) == parameter.limits:
        return f"{parameter.name} {kind}, with its tails"
    return f"{parameter.name} {kind}, from {lowest:.3g} to {highest:.3g}"


def _rough_findings(error: float, tolerance: float, cause_and_remedy: str) -> Iterator[Finding]:
    """Say so if the indices are not known to the tolerance."""
    if error > tolerance or math.isnan(error):
        yield Finding.of(
            "indices-rough",
            f"Some indices are known only to within {error:.2g}, where {tolerance:g} is wanted, "
            f"since {cause_and_remedy}, or quote the intervals.",
        )


def _failure_findings(region: PriorRegion, failed_share: float) -> Iterator[Finding]:
    """Say so if the indices leave out part of the priors."""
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
