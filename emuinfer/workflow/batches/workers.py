"""Runs the subjects of a batch side by side, in processes or on a Dask cluster."""

import gc
from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any

from emuinfer.machinery import helper
from emuinfer.machinery.cluster import DaskExecutor
from emuinfer.machinery.executor import local_executor
from emuinfer.machinery.processes import ProcessDied, ProcessPool
from emuinfer.problems.problem import Problem
from emuinfer.results.batch import (
    FAILED,
    SubjectOutcome,
)
from emuinfer.workflow.batches.rows import SubjectRow
from emuinfer.workflow.batches.tasks import NamedOutcome, SubjectTask, run_task

_ONE_SUBJECT_AT_A_TIME = Lock()  # in a process, whose logging and drawing are not thread-safe


def run_locally(tasks: list[SubjectTask], workers: int) -> Iterator[NamedOutcome]:
    """Give each subject a worker to lead it. Those that are left over share in the solves."""
    workers_per_subject = max(workers // max(len(tasks), 1), 1)
    tasks = [_with_workers(task, workers_per_subject) for task in tasks]
    if min(workers, len(tasks)) <= 1:
        yield from map(run_task, tasks)
        return
    # Much of a subject's work holds Python's lock, so it is led in a process.
    with closing(ProcessPool()) as processes, closing(local_executor(workers)) as executor:
        for _, named_outcome in executor.as_done(partial(_run_in_process, processes), tasks):
            yield named_outcome


def run_on_cluster(scheduler: Any, tasks: list[SubjectTask]) -> Iterator[NamedOutcome]:
    """Run the subjects on a Dask cluster.

    Dask blames every task on a worker that dies. So a subject that fails beside others may have
    been their victim, and is tried once more alone.
    """
    suspects = []
    for task, (name, outcome) in _run_together(scheduler, tasks):
        if outcome.status == FAILED and len(tasks) > 1:
            suspects.append(task)
        else:
            yield name, outcome
    for task in suspects:
        for _, named_outcome in _run_together(scheduler, [task]):
            yield named_outcome


def _run_together(
    scheduler: Any, tasks: list[SubjectTask]
) -> Iterator[tuple[SubjectTask, NamedOutcome]]:
    """Hand subjects to a cluster all at once, and yield each with its outcome."""
    with closing(DaskExecutor(scheduler, thread_safe=True)) as executor:
        # A study's solve takes hardly longer than its journey to another worker. So studies keep
        # their solves to themselves, as long as there are enough of them for all the workers.
        are_studies = not any(isinstance(task.source, Problem) for task in tasks)
        fill_the_cluster = are_studies and 0 < executor.workers <= len(tasks)
        lead = partial(_run_on_worker, not fill_the_cluster)
        for index, named_outcome in executor.as_done(lead, tasks, survives=True):
            task = tasks[index]
            yield task, named_outcome or _crashed(task, "it kept killing its Dask worker")


def _with_workers(task: SubjectTask, workers: int) -> SubjectTask:
    """Give a task some workers, unless they are threads and its function may not bear those."""
    is_thread_safe = not isinstance(task.source, Problem) or task.source.simulator.thread_safe
    if is_thread_safe or task.options.get("processes"):
        return replace(task, options=task.options | {"workers": workers})
    return task


def _run_on_worker(shares_solves: bool, task: SubjectTask) -> NamedOutcome:
    """Run a subject on a cluster's worker, which may hand its solves to all the others."""
    from distributed import worker_client

    with worker_client() if shares_solves else nullcontext() as client, _ONE_SUBJECT_AT_A_TIME:
        return run_task(replace(task, options=task.options | {"scheduler": client}))


def _run_in_process(processes: ProcessPool, task: SubjectTask) -> NamedOutcome:
    """Run a subject in a process, whose end costs no other subject its result."""
    try:
        return processes.call(_load_and_run, task)
    except ProcessDied as death:
        return _crashed(task, str(death))


def _crashed(task: SubjectTask, how: str) -> NamedOutcome:
    remedy = "If memory ran out, give fewer --workers. If a solve crashed, give processes=True."
    return task.name, SubjectOutcome.without_result(FAILED, f"Its job crashed: {how}. {remedy}")


def _load_and_run(task: SubjectTask) -> NamedOutcome:
    """Import the heavy libraries first, which in a process of our own hides them from the GC."""
    modules = [] if task.is_brief else list(helper.DRAWING_MODULES)
    if task.options.get("method") != "exact" and not isinstance(task.source, SubjectRow):
        modules.append(helper.FITTING_MODULE)
    helper.import_modules(modules)
    outcome = run_task(task)
    gc.freeze()  # so are the kernels and whatever else it has loaded
    return outcome
