"""Many subjects in one job: one to a task, on this machine's cores or on a cluster."""

import gc
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any, Unpack

from emuinfer.core import progress
from emuinfer.core.errors import InputError, Outage, require_count
from emuinfer.machinery import helper
from emuinfer.machinery.cluster import DaskExecutor
from emuinfer.machinery.executor import core_count, local_executor
from emuinfer.machinery.folder_names import require_folder_names
from emuinfer.machinery.plain_data import plain
from emuinfer.machinery.processes import ProcessDied, ProcessPool
from emuinfer.problems.problem import Problem
from emuinfer.report.media.notebook import Shown, notebook_progress
from emuinfer.report.posterior.conclusion import conclusion
from emuinfer.results.batch import (
    BAD_INPUT,
    FAILED,
    STATUS_OF_VERDICT,
    BatchDocument,
    SubjectOutcome,
    findings_of_subjects,
)
from emuinfer.results.document import Attached, Provenance
from emuinfer.results.inference import InferenceDocument
from emuinfer.storage.destination import Destination
from emuinfer.storage.paths import REPORT
from emuinfer.storage.results import read_inference
from emuinfer.study.study import Study
from emuinfer.workflow.inference.infer import run_inference
from emuinfer.workflow.inference.reference_runs import simulators_are_unchanged
from emuinfer.workflow.inference.result import Comparison, Result, load
from emuinfer.workflow.job import run_job
from emuinfer.workflow.workspace import (
    DEFAULT_RUNS_DIR,
    Options,
    Subject,
    model_names,
    open_workspace,
    problems_of,
    provenance_of,
    split_options,
)

logger = logging.getLogger("emuinfer")
Source = Subject | str | Path
NamedOutcome = tuple[str, SubjectOutcome]
_ONE_SUBJECT_AT_A_TIME = Lock()  # in a process, whose logging and drawing are not thread-safe
_MOST_WORKERS = 4096


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Batch(Shown, BatchDocument, Mapping[str, Result | Comparison]):
    """The result of each subject that has one, read from its folder when it is asked for.

    Attributes:
        subjects: For every subject, those without a result included, its `status`, its `verdict`,
            the headline of its report as `text`, and its `findings`.
        findings: Those of all the subjects. They give the batch's own `verdict`.
    """

    folder: Attached[Path] = Path()

    def __getitem__(self, name: str) -> Result | Comparison:
        if name not in self.subjects or name in self.errors:
            raise KeyError(f"{name} has no result. {self.errors.get(name, '')}".strip())
        return load(self.folder / name)

    def __iter__(self) -> Iterator[str]:
        return (name for name, outcome in self.subjects.items() if outcome.has_result)

    def __len__(self) -> int:
        return len(self.subjects) - len(self.errors)


@dataclass(frozen=True)
class _Task:
    """The inference of one subject.

    A study travels as its path, if it was given so, and is then held only while it runs.
    """

    name: str
    source: Subject | Path
    models: str | Sequence[str] | None
    options: Options
    out: Path
    force: bool
    evidence: bool
    is_finished: bool = False  # its folder holds this run's result, which a test may confirm

    def subject(self) -> Subject:
        return Study.load(self.source) if isinstance(self.source, Path) else self.source


def infer_many(
    subjects: Mapping[str, Source] | Sequence[str | Path],
    model: str | Sequence[str] | None = None,
    *,
    evidence: bool = False,
    out: str | Path,
    force: bool = False,
    **options: Unpack[Options],
) -> Batch:
    """Infer each subject into a folder of its own. One's failure stops no other.

    Args:
        subjects: Studies, problems or paths of studies by their names; or just the paths.
        model: One name or several. By default each study's own, or "4d" and "5d".
        evidence: Whether to estimate each model's evidence too.
        out: The folder for the subjects' folders. Those that are finished are not run again.
        force: Whether to run all of them again, and replace different results.
        **options: Those of `infer`. The subjects share the workers.
    """
    settings, placement = split_options(options)
    workers = placement.get("workers")
    if workers is None:
        workers = core_count()
    require_count("The number of workers", workers, 1, _MOST_WORKERS)
    # Every path is made absolute, since a worker may have another working folder.
    folder, runs_dir = Path(out).resolve(), placement.get("runs_dir", DEFAULT_RUNS_DIR)
    subject_options: Options = {
        **options,
        "workers": 1,
        "scheduler": None,
        "runs_dir": None if runs_dir is None else Path(runs_dir).resolve(),
    }
    tasks = []
    for name, source in _named(subjects).items():
        portable = Path(source).resolve() if isinstance(source, str | Path) else source
        tasks.append(_Task(name, portable, model, subject_options, folder / name, force, evidence))

    def work() -> Batch:
        with notebook_progress():
            outcomes = _run_all(tasks, workers, placement.get("scheduler"))
        return Batch(findings=findings_of_subjects(outcomes), subjects=outcomes, folder=folder)

    # All batches have one key, since a later one may add subjects to the folder.
    return run_job(Batch, work, Provenance(key="", settings=plain(settings)), folder, force)


def _named(subjects: Mapping[str, Source] | Sequence[str | Path]) -> dict[str, Source]:
    """Return the subjects by the names of their folders."""
    sources: list[Source]
    if isinstance(subjects, Mapping):
        names, sources = list(subjects), list(subjects.values())
    else:
        listed = [subjects] if isinstance(subjects, str | Path) else subjects
        if not all(isinstance(source, str | Path) for source in listed):
            raise InputError(
                "Give the subjects as a mapping by their names, or as a list of paths."
            )
        paths = [Path(source).absolute() for source in listed]
        names, sources = _names_of_files(paths), list(paths)
    if not names:
        raise InputError("There is no subject. Give at least one study.")
    require_folder_names("subject", names)
    return dict(zip(names, sources, strict=True))


def _names_of_files(paths: list[Path]) -> list[str]:
    """Name files by their stems; or, if stems repeat, by their folders; or else by both."""
    for names in ([path.stem for path in paths], [path.parent.name for path in paths]):
        if len(set(names)) == len(paths):
            return names
    return [f"{path.parent.name}-{path.stem}" for path in paths]


def _run_all(tasks: list[_Task], workers: int, scheduler: Any) -> dict[str, SubjectOutcome]:
    """Check every subject before any is solved, and then infer those that need it."""
    outcomes, waiting = {}, []
    with progress.stage("Checking the studies"):
        for task in tasks:
            checked = _check(task)
            if isinstance(checked, _Task):
                waiting.append(checked)
            else:
                outcomes[task.name] = checked
    for name, outcome in outcomes.items():
        if not outcome.has_result:
            logger.warning("%s: %s", name, outcome.text)
    with progress.stage(f"Inferring {len(waiting)} of {len(tasks)} subjects") as update:
        finished = (
            _run_locally(waiting, workers) if scheduler is None else _run_on(scheduler, waiting)
        )
        for done, (name, outcome) in enumerate(finished, 1):
            outcomes[name] = outcome
            update(done, len(waiting))
    return {task.name: outcomes[task.name] for task in tasks}


def _check(task: _Task) -> SubjectOutcome | _Task:
    """Return a subject's outcome if its input is bad or its result is there, or else its task."""
    try:
        with _quietly():
            subject = task.subject()
        study = subject if isinstance(subject, Study) else None
        settings, _ = split_options(task.options)
        problems = problems_of(subject, model_names(subject, task.models))
        provenance = provenance_of(study, problems, settings)
        Destination(task.out, InferenceDocument, provenance, task.force)
    except InputError as error:
        return SubjectOutcome.without_result(BAD_INPUT, str(error))
    finished = None if task.force else _finished_inference(task, provenance.key)
    if finished is None:
        return task
    if study is None:  # only solves can show that a user's simulator is unchanged
        return replace(task, is_finished=True)
    if study.inputs.keys.states or (finished.study and finished.study.states):
        return task  # its worker solves only the states that are new
    return replace(_outcome_of(finished), solves=0)


def _finished_inference(task: _Task, key: str) -> InferenceDocument | None:
    """Return the result in a subject's folder, if it is all that the task would give."""
    try:
        stored = read_inference(task.out, InferenceDocument)
        stored_at = (task.out / InferenceDocument.FILE).stat().st_mtime
        reported_at = (task.out / REPORT).stat().st_mtime
    except (InputError, OSError):
        return None
    if reported_at < stored_at or not stored.provenance.is_of_run(key):
        return None
    results = stored.document.models.values()
    if task.evidence and not all("evidence" in result.solves for result in results):
        return None
    return stored.document


def _run_locally(tasks: list[_Task], workers: int) -> Iterator[NamedOutcome]:
    """Give each subject a worker to lead it. Those that are left over share in the solves."""
    workers_per_subject = max(workers // max(len(tasks), 1), 1)
    tasks = [_with_workers(task, workers_per_subject) for task in tasks]
    if min(workers, len(tasks)) <= 1:
        yield from map(_run, tasks)
        return
    # Much of a subject's work holds Python's lock, so it is led in a process.
    with closing(ProcessPool()) as processes, closing(local_executor(workers)) as executor:
        for _, named_outcome in executor.as_done(partial(_run_in_process, processes), tasks):
            yield named_outcome


def _run_on(scheduler: Any, tasks: list[_Task]) -> Iterator[NamedOutcome]:
    """Run the subjects on a Dask cluster."""
    with closing(DaskExecutor(scheduler, thread_safe=True)) as executor:
        # A study's solve takes hardly longer than its journey to another worker. So studies keep
        # their solves to themselves, as long as there are enough of them for all the workers.
        are_studies = not any(isinstance(task.source, Problem) for task in tasks)
        fill_the_cluster = are_studies and 0 < executor.workers <= len(tasks)
        lead = partial(_run_on_worker, not fill_the_cluster)
        for index, named_outcome in executor.as_done(lead, tasks, survives=True):
            if named_outcome is None:
                yield _crashed(tasks[index], "it kept killing its Dask worker")
            else:
                yield named_outcome


def _with_workers(task: _Task, workers: int) -> _Task:
    """Give a task some workers, unless they are threads and its function may not bear those."""
    is_thread_safe = not isinstance(task.source, Problem) or task.source.simulator.thread_safe
    if is_thread_safe or task.options.get("processes"):
        return replace(task, options=task.options | {"workers": workers})
    return task


def _run_on_worker(shares_solves: bool, task: _Task) -> NamedOutcome:
    """Run a subject on a cluster's worker, which may hand its solves to all the others."""
    from distributed import worker_client

    with worker_client() if shares_solves else nullcontext() as client, _ONE_SUBJECT_AT_A_TIME:
        return _run(replace(task, options=task.options | {"scheduler": client}))


def _run_in_process(processes: ProcessPool, task: _Task) -> NamedOutcome:
    """Run a subject in a process, whose end costs no other subject its result."""
    try:
        return processes.call(_load_and_run, task)
    except ProcessDied as death:
        return _crashed(task, str(death))


def _crashed(task: _Task, how: str) -> NamedOutcome:
    remedy = "If memory ran out, give fewer --workers. If a solve crashed, give processes=True."
    return task.name, SubjectOutcome.without_result(FAILED, f"Its job crashed: {how}. {remedy}")


def _load_and_run(task: _Task) -> NamedOutcome:
    """Import the heavy libraries first, which in a process of our own hides them from the GC."""
    modules = list(helper.DRAWING_MODULES)
    if task.options.get("method") != "exact":
        modules.append(helper.FITTING_MODULE)
    helper.import_modules(modules)
    return _run(task)


def _run(task: _Task) -> NamedOutcome:
    """Infer one subject here, and turn any error into its outcome."""
    try:
        with _quietly(), _seldom_collecting():
            return task.name, _infer(task)
    except Outage as error:
        status, cause = FAILED, str(error)
    except InputError as error:
        status, cause = BAD_INPUT, str(error)
    except Exception as error:  # whatever it is, it must not cost the others their results
        status, cause = FAILED, f"{type(error).__name__}: {error}"
    return task.name, SubjectOutcome.without_result(status, cause)


def _infer(task: _Task) -> SubjectOutcome:
    """Infer a subject, unless it is finished and its simulator still gives the same runs."""
    subject = task.subject()
    models = model_names(subject, task.models)
    if task.is_finished:
        _, placement = split_options(task.options)
        with open_workspace(subject, models, placement | {"runs_dir": None}) as workspace:
            finished = read_inference(task.out, InferenceDocument).document
            if simulators_are_unchanged(finished, workspace.evaluators):
                return replace(_outcome_of(finished), solves=0)
    comparison = run_inference(
        subject, models, task.options, task.out, task.force, task.evidence, label=task.name
    )
    return _outcome_of(comparison)


def _outcome_of(inference: InferenceDocument) -> SubjectOutcome:
    """Sum up a subject's result by the head of its report."""
    head = conclusion(inference)
    return SubjectOutcome(
        status=STATUS_OF_VERDICT[inference.verdict],
        verdict=inference.verdict,
        text=" ".join([head.headline, *head.warnings[:1]]),
        findings=inference.findings,
        notes=len(head.notes) + len(inference.notes_on_inputs()),
        solves=sum(sum(result.solves.values()) for result in inference.models.values()),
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
