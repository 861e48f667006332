"""One subject of a batch: whether it needs a run, and how that run ended."""

import gc
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from emuinfer.core import progress
from emuinfer.core.errors import InputError, Outage
from emuinfer.core.findings import NOTE
from emuinfer.report.posterior.conclusion import conclusion
from emuinfer.results.batch import (
    BAD_INPUT,
    FAILED,
    STATUS_OF_VERDICT,
    Interval,
    SubjectOutcome,
)
from emuinfer.results.inference import InferenceDocument
from emuinfer.storage.destination import Destination
from emuinfer.storage.paths import REPORT
from emuinfer.storage.results import read_inference
from emuinfer.study.study import Study
from emuinfer.workflow.batches.rows import RowError, SubjectRow
from emuinfer.workflow.inference.infer import run_inference
from emuinfer.workflow.inference.reference_runs import simulators_are_unchanged
from emuinfer.workflow.workspace import (
    Options,
    Subject,
    model_names,
    open_workspace,
    problems_of,
    provenance_of,
    split_options,
    store_root,
)

logger = logging.getLogger("emuinfer")
NamedOutcome = tuple[str, SubjectOutcome]


@dataclass(frozen=True)
class SubjectTask:
    """The inference of one subject.

    A study travels as its path or its row, if it was given so, and is then held only while it runs.
    """

    name: str
    source: Subject | Path | SubjectRow
    models: str | Sequence[str] | None
    options: Options
    out: Path
    force: bool
    evidence: bool
    is_brief: bool = False  # it gets no report, and no bands in its vessels
    is_finished: bool = False  # its folder holds this run's result, which a test may confirm

    def subject(self) -> Subject:
        if isinstance(self.source, SubjectRow):
            return self.source.study()
        return Study.load(self.source) if isinstance(self.source, Path) else self.source


def check_task(task: SubjectTask) -> SubjectOutcome | SubjectTask:
    """Return a subject's outcome if its input is bad or its result is there, or else its task."""
    try:
        with _quietly():
            subject = task.subject()
        study = subject if isinstance(subject, Study) else None
        settings, placement = split_options(task.options)
        problems = problems_of(subject, model_names(subject, task.models))
        provenance = provenance_of(study, problems, settings, store_root(placement))
        Destination(task.out, InferenceDocument, provenance, task.force)
    except InputError as error:
        return _outcome_of_bad_input(error)
    finished = None if task.force else _finished_inference(task, provenance.key)
    if finished is None:
        return task
    if study is None:  # only solves can show that a user's simulator is unchanged
        return replace(task, is_finished=True)
    if study.inputs.keys.states or (finished.study and finished.study.states):
        return task  # its worker solves only the states that are new
    return replace(_outcome_of(finished, task), solves=0)


def _finished_inference(task: SubjectTask, key: str) -> InferenceDocument | None:
    """Return the result in a subject's folder, if it is all that the task would give."""
    try:
        stored = read_inference(task.out, InferenceDocument)
        stored_at = (task.out / InferenceDocument.FILE).stat().st_mtime
        reported_at = stored_at if task.is_brief else (task.out / REPORT).stat().st_mtime
    except (InputError, OSError):
        return None
    if reported_at < stored_at or not stored.provenance.is_of_run(key):
        return None
    results = stored.document.models.values()
    if task.evidence and not all("evidence" in result.solves for result in results):
        return None
    return stored.document


def run_task(task: SubjectTask) -> NamedOutcome:
    """Infer one subject here, and turn any error into its outcome."""
    try:
        with _quietly(), _seldom_collecting():
            return task.name, _infer(task)
    except Outage as error:
        status, cause = FAILED, str(error)
    except InputError as error:
        return task.name, _outcome_of_bad_input(error)
    except Exception as error:  # whatever it is, it must not cost the others their results
        status, cause = FAILED, f"{type(error).__name__}: {error}"
    return task.name, SubjectOutcome.without_result(status, cause)


def _infer(task: SubjectTask) -> SubjectOutcome:
    """Infer a subject, unless it is finished and its simulator still gives the same runs."""
    is_unchecked = isinstance(task.source, SubjectRow)  # a table's rows are left to their workers
    if is_unchecked and task.out.exists() and not task.force:
        checked = check_task(task)
        if isinstance(checked, SubjectOutcome):
            return checked
    subject = task.subject()
    models = model_names(subject, task.models)
    if task.is_finished:
        _, placement = split_options(task.options)
        with open_workspace(subject, models, placement | {"runs_dir": None}) as workspace:
            finished = read_inference(task.out, InferenceDocument).document
            if simulators_are_unchanged(finished, workspace.evaluators):
                return replace(_outcome_of(finished, task), solves=0)
    comparison = run_inference(
        subject,
        models,
        task.options,
        task.out,
        task.force,
        task.evidence,
        label=task.name,
        is_brief=task.is_brief,
    )
    return _outcome_of(comparison, task)


def _outcome_of_bad_input(error: InputError) -> SubjectOutcome:
    outcome = SubjectOutcome.without_result(BAD_INPUT, str(error))
    return replace(outcome, place=error.place) if isinstance(error, RowError) else outcome


def _outcome_of(inference: InferenceDocument, task: SubjectTask) -> SubjectOutcome:
    """Sum up a subject's result by the head of its report and, for a row, by its quantities."""
    head = conclusion(inference)
    outcome = SubjectOutcome(
        status=STATUS_OF_VERDICT[inference.verdict],
        verdict=inference.verdict,
        text=" ".join([head.headline, *head.warnings]),
        findings=inference.findings,
        notes=len(head.notes) + len(inference.notes_on_inputs()),
        solves=sum(sum(result.solves.values()) for result in inference.models.values()),
    )
    if not isinstance(task.source, SubjectRow):
        return outcome
    result = inference.ranked()[0]
    quantities = result.derived | {
        name: result.quantity(name) for name in result.parameter_names if name not in result.derived
    }
    return replace(
        outcome,
        findings=[finding for finding in inference.findings if finding.level != NOTE],
        model=result.model,
        empty_columns=task.source.empty_columns,
        quantities={
            name: Interval(of.median, of.lower, of.upper, of.unit)
            for name, of in quantities.items()
        },
    )


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide a subject's progress and its notes, which its own report has."""
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with progress.using_display(lambda _: nullcontext(lambda: None)):
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Collect garbage seldom, since torch and matplotlib make a million lasting objects."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.collect()
        gc.set_threshold(*thresholds)
