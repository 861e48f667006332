"""The stages of inference, one at a time. What they run is stored, and `infer` reuses it."""

import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np

from emuinfer.assessment.modes import describe_fit
from emuinfer.assessment.table_error import bound_table_error
from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.designs import exchange
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.ledger import without_repeats
from emuinfer.designs.output_sizes import no_store_error, remember_outputs
from emuinfer.designs.plans import PLANS, DesignQuality, assess_design, default_size, plan_for
from emuinfer.emulation.accuracy import Accuracy
from emuinfer.emulation.cross_validation import cross_validate
from emuinfer.emulation.emulator import Emulator
from emuinfer.engine import stages as engine
from emuinfer.engine.best_fit import best_fit
from emuinfer.engine.table import emulate_table, evaluator_on, is_table_only
from emuinfer.inference.budget import Budget
from emuinfer.inference.settings import Settings
from emuinfer.machinery.files import write_new
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Runs
from emuinfer.workflow.inference.checks import search_findings
from emuinfer.workflow.inference.from_table import CHECKED_DRAWS
from emuinfer.workflow.workspace import (
    Needs,
    Options,
    Placement,
    Subject,
    open_workspace,
    problems_of,
    split_options,
    store_root,
)

DESIGNS = (*PLANS, "adaptive")
_RUNS_OVER_PRIOR_PER_PARAMETER = 64  # with two more than there are; a judgement


@dataclass(frozen=True, eq=False)
class Design:
    """The runs of a design.

    Attributes:
        runs: Their `thetas`, `outputs`, and the `reasons` of those that failed.
        quality: How evenly they fill the bounds, and how many failed.
        solves: The number that were not already in the store.
    """

    runs: Runs
    quality: DesignQuality
    solves: int


@dataclass(frozen=True, eq=False)
class Training:
    """The emulators that `infer` would use if it had no coarse model.

    Attributes:
        emulator: That of the region where the posterior lies.
        accuracy: Its error on fresh runs.
        log_likelihood_error: The standard deviation of its error in the log-likelihood. It is NaN
            without data.
        global_emulator: The rougher one of all within the bounds.
        global_accuracy: The error of that.
        solves: The number that were not already in the store.
    """

    emulator: Emulator
    accuracy: Accuracy | None
    log_likelihood_error: float
    global_emulator: Emulator | None
    global_accuracy: Accuracy | None
    solves: int


def design(
    subject: Subject,
    model: str | None = None,
    *,
    kind: str = "sobol",
    size: int | None = None,
    seed: int = 0,
    export: str | Path | None = None,
    run: bool = True,
    force: bool = False,
    **placement: Unpack[Placement],
) -> Design:
    """Plan runs within the bounds, and make and store them. Return them as a `Design`.

    Args:
        subject: A `Study` or a `Problem`.
        model: The name of a study's model. By default its first, or "5d".
        kind: "sobol", "lhs", "maximin", "random" or "adaptive".
        size: The number of runs. By default as many as `infer` begins with.
        seed: The same seed gives the same plan.
        export: A CSV file to write the runs to.
        run: If False, the plan is only exported, to be run elsewhere.
        force: Whether the export may replace a different file.
        **placement: The keywords that `Placement` lists.
    """
    require_choice("design", kind, DESIGNS)
    require_count("The seed", seed, 0)
    if not run and (export is None or kind == "adaptive"):
        raise InputError(
            "A plan that is not run needs a file to export to, and cannot be adaptive."
        )
    needs: Needs = "outputs" if run else "parameters"
    if kind == "adaptive":
        needs = "data"
    with open_workspace(subject, [model], placement, needs=needs) as workspace:
        _, evaluator = workspace.only_model()
        problem = evaluator.problem
        if kind == "adaptive":
            runs = _run_adaptive_design(evaluator, size, seed)
        else:
            size = default_size(len(problem.space)) if size is None else size
            points = plan_for(problem.space, kind, size, seed)
            if run:
                runs = evaluator.run(
                    points, "training", "Running the design"
                ).require_complete_output()
            else:
                outcomes = [problem.simulator.failure("not run")] * len(points)
                thetas = problem.space.from_unit(points)
                runs = Runs.collect(thetas, outcomes, problem.simulator.outputs)
        if export is not None:
            if run:
                table = exchange.table_of_runs(problem, runs)
            else:
                table = exchange.table_of_plan(problem, runs.thetas)
            write_new(Path(export), table, force, workspace.inputs)
        return Design(runs, assess_design(runs, problem.space), evaluator.new_solves)


def _run_adaptive_design(evaluator: Evaluator, size: int | None, seed: int) -> Runs:
    """Return the runs that `infer` trains on: over the whole box, and where the posterior lies."""
    evaluator.drop_coarse_model()  # whose design would be of its own outputs
    searched = engine.search(evaluator, Settings(training_runs=size), design_seed=seed)
    return searched.search.design + engine.train(engine.locate(searched)).main_emulator.runs


def import_runs(
    subject: Subject, path: str | Path, model: str | None = None, **placement: Unpack[Placement]
) -> Design:
    """Store runs that were made elsewhere. They take the place of as many in the global design.

    For a `Problem` without a simulator, they are all that `infer`, `train` and `sensitivity` use.

    Args:
        subject: A `Study` or a `Problem`.
        path: A table with the columns that `design` exports. The outputs may be named as the
            signals are.
        model: The name of a study's model. By default its first, or "5d".
        **placement: The keywords that `Placement` lists.
    """
    if isinstance(subject, Problem) and subject.simulator.is_absent and not subject.signals:
        remember_outputs(subject, Path(path), store_root(placement))
    with open_workspace(subject, [model], placement, needs="outputs") as workspace:
        _, evaluator = workspace.only_model()
        if evaluator.store.folder is None:
            raise no_store_error()
        runs = exchange.import_runs(Path(path), evaluator.problem)
        if is_table_only(evaluator):  # no solve could then tell which of two answers is right
            without_repeats(runs, evaluator.imported(), evaluator.problem)
        evaluator.store.add_imported(runs)
        return Design(runs, assess_design(runs, evaluator.problem.space), solves=0)


def optimize(
    subject: Subject, model: str | None = None, **options: Unpack[Options]
) -> dict[str, float]:
    """Return the maximum-likelihood parameters and their RSS, on the simulator itself.

    Args:
        subject: A `Study` or a `Problem`.
        model: The name of a study's model. By default its first, or "5d".
        **options: The keywords that `Options` lists.
    """
    settings, placement = split_options(options)
    is_capped = bool(settings.max_solves)
    with open_workspace(subject, [model], placement, keeps_whole_network=is_capped) as workspace:
        _, evaluator = workspace.only_model()
        located = engine.locate(engine.search(evaluator, settings))
        mle = located.budget.wait(best_fit(located))
        for finding in search_findings(located, mle):
            logging.getLogger("emuinfer").warning(finding.text)  # no verdict will show it
        return describe_fit(evaluator.problem, mle)


def train(
    subject: Subject,
    model: str | None = None,
    *,
    over: str = "posterior",
    **options: Unpack[Options],
) -> Training:
    """Fit the emulators and measure their error on fresh runs. Return both as a `Training`.

    A `Problem` without data or without a simulator gets one emulator, of all within the bounds,
    whose error is that of cross-validation.

    Args:
        subject: A `Study` or a `Problem`.
        model: The name of a study's model. By default its first, or "5d".
        over: "posterior"; or "prior", for one emulator that owes nothing to the data. Its
            `predict` can be the `coarse` model of a `Problem` with any later data.
        **options: The keywords that `Options` lists.
    """
    require_choice("region to train over", over, ("posterior", "prior"))
    if over == "prior":
        (problem,) = problems_of(subject, [model], needs_data=False).values()
        subject, model = problem.without_data() if problem.has_data else problem, None
        if not (options.get("training_runs") or options.get("max_solves")):
            runs = min(
                _RUNS_OVER_PRIOR_PER_PARAMETER * (len(problem.space) + 2), MAX_TRAINING_POINTS
            )
            options = options | {"training_runs": runs}
    settings, placement = split_options(options)
    is_capped = bool(settings.max_solves)
    with open_workspace(
        subject, [model], placement, keeps_whole_network=is_capped, needs="outputs"
    ) as workspace:
        _, evaluator = workspace.only_model()
        if is_table_only(evaluator) or not evaluator.problem.has_data:
            return _train_over_box(evaluator, settings)
        evaluator.drop_coarse_model()  # an emulator that is saved must stand alone
        trained = engine.train(engine.locate(engine.search(evaluator, settings)))
        return Training(
            emulator=trained.main_emulator.emulator,
            accuracy=trained.main_emulator.accuracy,
            log_likelihood_error=trained.main_emulator.error,
            global_emulator=trained.search.emulator,
            global_accuracy=trained.search.accuracy,
            solves=evaluator.new_solves,
        )


def _train_over_box(evaluator: Evaluator, settings: Settings) -> Training:
    """Fit and cross-validate one emulator: of the imported runs, or else of a Sobol design."""
    problem, error = evaluator.problem, math.nan
    if is_table_only(evaluator):
        table = emulate_table(evaluator)
    else:
        budget = Budget(evaluator, settings.max_solves, settings.training_runs)
        size = settings.training_runs or default_size(len(problem.space))
        points = budget.design(size, settings.seed)[len(budget.imported) :]
        runs = budget.imported + budget.train(points, "Running the design")
        table = cross_validate(problem, runs, evaluator.store.folder)
    if problem.has_data:
        uncapped = replace(settings, max_solves=None, training_runs=None)
        located = engine.locate(engine.search(evaluator_on(table, evaluator), uncapped))
        peak = located.peaks[0].model
        positions = peak.region().spread(CHECKED_DRAWS, 1.0, np.random.default_rng(0))
        error = bound_table_error(table, peak, positions).mean_shift
    return Training(
        emulator=table.emulator,
        accuracy=table.accuracy,
        log_likelihood_error=error,
        global_emulator=table.emulator,
        global_accuracy=table.accuracy,
        solves=evaluator.new_solves,
    )
