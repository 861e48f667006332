"""Many subjects in one job: one to a task, on this machine's cores or on a cluster."""

import gc
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any, Unpack

from emuinfer.core import progress
from emuinfer.core.errors import InputError, Outage, require_count
from emuinfer.core.findings import BAD, Finding, Judged, findings_in, of_subject
from emuinfer.machinery import helper
from emuinfer.machinery.cluster import DaskExecutor
from emuinfer.machinery.executor import core_count, local_executor
from emuinfer.machinery.files import require_folder_names, versions
from emuinfer.machinery.processes import Died, Processes
from emuinfer.problems.problem import Problem
from emuinfer.report import batch_text, inference_text
from emuinfer.report.blocks import Conclusion, Document, Table
from emuinfer.report.notebook import Shown, notebook_progress
from emuinfer.results.destination import Destination
from emuinfer.results.result import Comparison, Result
from emuinfer.results.stored import is_of_run, load, read_summary
from emuinfer.results.witness import is_current
from emuinfer.study.study import Study
from emuinfer.workflow.infer import run_inference
from emuinfer.workflow.workspace import (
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
_ONE_SUBJECT = Lock()  # in a process, whose logging and drawing are not thread-safe


class Batch(Shown, Judged, Mapping[str, Result | Comparison]):
    """The result of each subject that has one, read from its folder when it is asked for.

    `subjects` has the `status`, the `verdict` in words and the `findings` of every one, those
    without a result included. The batch's own `findings` and `verdict` are of them all.
    """

    def __init__(self, subjects: dict[str, Document], out: Path) -> None:
        self.subjects, self._out = subjects, out

    @property
    def errors(self) -> dict[str, str]:
        """Why each subject that has no result has none."""
        return {
            n: own["verdict"]
            for n, own in self.subjects.items()
            if own["status"] in batch_text.STATUSES[:2]
        }

    @property
    def findings(self) -> list[Finding]:  # type: ignore[override]
        each = (of_subject(name, findings_in(own)) for name, own in self.subjects.items())
        return [finding for own in each for finding in own]

    @property
    def converged(self) -> bool:
        return self.verdict != BAD

    def summary(self) -> dict[str, Any]:
        """Return what batch.json holds, without its provenance."""
        return self._judgement() | {"subjects": self.subjects}

    def __getitem__(self, name: str) -> Result | Comparison:
        if name not in self.subjects or name in self.errors:
            raise KeyError(f"{name} has no result. {self.errors.get(name, '')}".strip())
        return load(self._out / name)

    def __iter__(self) -> Iterator[str]:
        errors = self.errors
        return (name for name in self.subjects if name not in errors)

    def __len__(self) -> int:
        return len(self.subjects) - len(self.errors)

    def _contents(self) -> tuple[Iterable[Table], Conclusion]:
        return batch_text.tables(self.summary()), batch_text.conclusion(self.summary())


@dataclass(frozen=True)
class _Task:
    """A study travels as its path, if it was given so, and is then held only while it runs."""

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
    workers, runs_dir, out = (
        placement.get("workers"),
        placement.get("runs_dir", "training_runs"),
        Path(out).resolve(),
    )
    require_count(
        "The number of workers", workers := core_count() if workers is None else workers, 1, 4096
    )
    own: Any = {
        **options,
        "workers": 1,
        "scheduler": None,
        "runs_dir": runs_dir and Path(runs_dir).resolve(),
    }
    named = _named(subjects)
    provenance = {
        "key": "",
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": {},
        "settings": settings,
        "versions": versions(),
    }
    destination = Destination(out, "batch.json", provenance, force)
    tasks = [
        _Task(
            name,
            Path(source).resolve() if isinstance(source, str | Path) else source,
            model,
            own,
            out / name,
            force,
            evidence,
        )
        for name, source in named.items()
    ]
    with notebook_progress():
        with progress.stage("Checking the studies"):
            checked = {task.name: _checked(task) for task in tasks}
        found = {name: own for name, own in checked.items() if not isinstance(own, _Task)}
        for name, error in Batch(found, out).errors.items():
            logger.warning("%s: %s", name, error)
        waiting = [task for task in checked.values() if isinstance(task, _Task)]
        with progress.stage(f"Inferring {len(waiting)} of {len(tasks)} subjects") as update:
            for done, (name, outcome) in enumerate(
                _side_by_side(waiting, workers, placement.get("scheduler")), 1
            ):
                found[name] = outcome
                update(done, len(waiting))
    batch = Batch({name: found[name] for name in named}, out)
    shared = Batch({name: _shareable(own) for name, own in batch.subjects.items()}, out)
    with destination.writing(shared.summary()):
        return batch


def _named(subjects: Mapping[str, Source] | Sequence[str | Path]) -> dict[str, Source]:
    """A file is named by its stem; or, if stems repeat, by its folder; or else by both."""
    if isinstance(subjects, Mapping):
        names, sources = list(subjects), list(subjects.values())
    else:
        given = [subjects] if isinstance(subjects, str | Path) else subjects
        if not all(isinstance(own, str | Path) for own in given):
            raise InputError(
                "Give the subjects as a mapping by their names, or as a list of paths."
            )
        paths = [Path(own).absolute() for own in given]
        ways = (
            [p.stem for p in paths],
            [p.parent.name for p in paths],
            [f"{p.parent.name}-{p.stem}" for p in paths],
        )
        names, sources = (
            next((own for own in ways if len(set(own)) == len(paths)), ways[-1]),
            [*paths],
        )
    if not names:
        raise InputError("There is no subject. Give at least one study.")
    require_folder_names("subject", names)
    return dict(zip(names, sources, strict=True))


def _checked(task: _Task) -> Document | _Task:
    """Return its outcome, if its input is bad or its result is there already; or else the task."""
    try:
        with _quietly():
            subject = task.subject()
        problems = problems_of(subject, model_names(subject, task.models))
        provenance = provenance_of(subject, problems, split_options(task.options)[0])
        Destination(task.out, "summary.json", provenance, task.force)
    except InputError as error:
        return _without_result("bad input", str(error))
    with suppress(InputError, OSError):
        summary, page = read_summary(task.out), task.out / "report.html"
        states = subject.describe()["states"] if isinstance(subject, Study) else {}
        is_whole = page.stat().st_mtime >= (task.out / "summary.json").stat().st_mtime
        is_whole &= is_of_run(summary, provenance["key"])
        is_whole &= not task.evidence or all(
            "evidence" in own["solves"] for own in summary["models"].values()
        )
        # A study with states goes to a worker, which solves only those that are new.
        if is_whole and not (task.force or states or (summary["study"] or {}).get("states")):
            if isinstance(subject, Problem):
                return replace(task, is_finished=True)
            return _outcome(summary) | {"solves": 0}
    return task


def _side_by_side(
    tasks: list[_Task], workers: int, scheduler: Any
) -> Iterator[tuple[str, Document]]:
    """Each subject has a worker to lead it. Those that are left over share in the solves."""
    if scheduler is not None:
        with closing(DaskExecutor(scheduler, thread_safe=True)) as executor:
            # A study's solve takes hardly longer than its journey to another worker.
            are_studies = not any(isinstance(task.source, Problem) for task in tasks)
            shares = not are_studies or not 0 < executor.workers <= len(tasks)
            for number, done in executor.as_done(partial(_lead, shares), tasks, survives=True):
                yield done or _crashed(tasks[number], "it kept killing its Dask worker")
        return
    share = max(workers // max(len(tasks), 1), 1)
    tasks = [_with_workers(task, share) for task in tasks]
    if min(workers, len(tasks)) <= 1:
        yield from map(_run, tasks)
        return
    # Much of a subject's work holds Python's lock, so it is led in a process.
    with closing(Processes()) as processes, closing(local_executor(workers)) as executor:
        yield from (own for _, own in executor.as_done(partial(_run_in, processes), tasks))


def _with_workers(task: _Task, workers: int) -> _Task:
    """A function that is not known to be thread-safe has more than one only as processes."""
    is_safe = not isinstance(task.source, Problem) or task.source.simulator.thread_safe
    if not (is_safe or task.options.get("processes")):
        return task
    return replace(task, options=task.options | {"workers": workers})


def _lead(shares: bool, task: _Task) -> tuple[str, Document]:
    """Run a subject on a cluster's worker. If it `shares`, its solves go to all the workers."""
    from distributed import worker_client

    with worker_client() if shares else nullcontext() as client, _ONE_SUBJECT:
        return _run(replace(task, options=task.options | {"scheduler": client}))


def _run_in(processes: Processes, task: _Task) -> tuple[str, Document]:
    """Run a subject in a process, whose end costs no other subject its result."""
    try:
        return processes.call(_run_apart, task)
    except Died as death:
        return _crashed(task, str(death))


def _crashed(task: _Task, how: str) -> tuple[str, Document]:
    remedy = "If memory ran out, give fewer --workers. If a solve crashed, give processes=True."
    return task.name, _without_result("failed", f"Its job crashed: {how}. {remedy}")


def _run_apart(task: _Task) -> tuple[str, Document]:
    """In a process of our own, what is imported can be kept from the garbage collector for good."""
    helper.load([*helper.TO_DRAW, *[helper.TO_FIT] * (task.options.get("method") != "exact")])
    return _run(task)


def _run(task: _Task) -> tuple[str, Document]:
    try:
        with _quietly(), _seldom_collecting():
            subject = task.subject()
            models = model_names(subject, task.models)
            if task.is_finished and (summary := _confirmed(task, subject, models)):
                return task.name, _outcome(summary) | {"solves": 0}
            comparison = run_inference(
                subject, models, task.options, task.out, task.force, task.evidence, label=task.name
            )
    except Outage as error:
        return task.name, _without_result("failed", str(error))
    except InputError as error:
        return task.name, _without_result("bad input", str(error))
    except Exception as error:  # whatever it is, it must not cost the others their results
        return task.name, _without_result("failed", f"{type(error).__name__}: {error}")
    return task.name, _outcome(
        comparison.summary() | {"study": next(iter(comparison.models.values())).study}
    )


def _confirmed(task: _Task, subject: Subject, models: Sequence[str | None]) -> Document | None:
    """Return a finished result's summary, if the simulator still gives the runs that it keeps."""
    placement = split_options(task.options)[1] | {"runs_dir": None}
    with open_workspace(subject, models, placement) as workspace:
        summary = read_summary(task.out)
        return summary if is_current(summary, workspace.evaluators) else None


def _shareable(outcome: Document) -> Document:
    """Leave out why a subject has no result, since an error may name files or quote from them."""
    if outcome["status"] not in batch_text.STATUSES[:2]:
        return outcome
    what = "Its job failed" if outcome["status"] == "failed" else "Its input could not be used"
    return _without_result(outcome["status"], f"{what}. Repeat the command to be told why.")


def _outcome(summary: Document) -> Document:
    conclusion = inference_text.conclusion(summary)
    return {
        "status": batch_text.STATUS_OF[conclusion.level],
        "verdict": " ".join([conclusion.headline, *conclusion.warnings[:1]]),
        "findings": summary["findings"],
        "notes": len(conclusion.notes) + len((summary["study"] or {}).get("notes", ())),
        "solves": sum(sum(model["solves"].values()) for model in summary["models"].values()),
    }


def _without_result(status: str, cause: str) -> Document:
    findings = [vars(Finding.of("no-result", cause))]
    return {"status": status, "verdict": cause, "findings": findings, "notes": 0, "solves": 0}


@contextmanager
def _quietly() -> Iterator[None]:
    """A subject's notes are in its own report, and its progress would only break up the job's."""
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with progress.showing(lambda _: nullcontext(lambda: None)):
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """torch and matplotlib make a million lasting objects, which need not be searched so often."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.collect()
        gc.set_threshold(*thresholds)
