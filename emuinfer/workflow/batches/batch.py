"""Many subjects in one job, each of which is inferred into a folder of its own."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from emuinfer.core import progress
from emuinfer.core.errors import InputError, require_count
from emuinfer.machinery.executor import core_count
from emuinfer.machinery.folder_names import require_folder_names
from emuinfer.machinery.plain_data import plain
from emuinfer.report.media.notebook import Shown, notebook_progress
from emuinfer.results.batch import (
    SUBJECTS_TABLE,
    BatchDocument,
    SubjectOutcome,
    findings_of_subjects,
)
from emuinfer.results.document import Attached, Provenance
from emuinfer.workflow.batches.rows import SubjectRow, read_rows
from emuinfer.workflow.batches.tasks import SubjectTask, check_task
from emuinfer.workflow.batches.workers import run_locally, run_on_cluster
from emuinfer.workflow.inference.result import Comparison, Result, load
from emuinfer.workflow.job import run_job
from emuinfer.workflow.workspace import (
    DEFAULT_RUNS_DIR,
    Options,
    Subject,
    split_options,
)

logger = logging.getLogger("emuinfer")
Source = Subject | str | Path
_MOST_WORKERS = 4096


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Batch(Shown, BatchDocument, Mapping[str, Result | Comparison]):
    """The result of each subject that has one, read from its folder when it is asked for.

    Attributes:
        subjects: For every subject, those without a result included, its `status`, its `verdict`,
            the headline of its report as `text`, and its `findings`. A table's row also has its
            `quantities`, each with a `median`, a `lower` and an `upper`.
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
    sources = {
        name: Path(source).resolve() if isinstance(source, str | Path) else source
        for name, source in _named(subjects).items()
    }
    return _run_batch(sources, model, evidence, Path(out), force, options)


def infer_table(
    template: str | Path,
    subjects: str | Path,
    model: str | Sequence[str] | None = None,
    *,
    reports: bool = False,
    evidence: bool = False,
    out: str | Path,
    force: bool = False,
    **options: Unpack[Options],
) -> Batch:
    """Infer each row of a table, and write subjects.csv. A bad row stops no other.

    Args:
        template: A study file, in which a value such as "{age}" stands for that column's cell.
        subjects: The table, as CSV or a workbook. Its first column names the subjects.
        model: One name or several. By default the template's own.
        reports: Whether each subject gets a report, and the bands in every vessel.
        evidence: Whether to estimate each model's evidence too.
        out: The folder for the subjects' folders. Those that are finished are not run again.
        force: Whether to run all of them again, and replace different results.
        **options: Those of `infer`. The subjects share the workers, and no runs are stored.
    """
    files = [Path(template).resolve(), Path(subjects).resolve()]
    options = options | {"runs_dir": None}
    return _run_batch(read_rows(*files), model, evidence, Path(out), force, options, files, reports)


def _run_batch(
    sources: Mapping[str, Subject | Path | SubjectRow],
    model: str | Sequence[str] | None,
    evidence: bool,
    out: Path,
    force: bool,
    options: Options,
    files_of_table: Sequence[Path] = (),
    has_reports: bool = True,
) -> Batch:
    """Run either kind of batch. Every path is absolute, since a worker may be in another folder."""
    settings, placement = split_options(options)
    workers = placement.get("workers")
    if workers is None:
        workers = core_count()
    require_count("The number of workers", workers, 1, _MOST_WORKERS)
    folder, runs_dir = out.resolve(), placement.get("runs_dir", DEFAULT_RUNS_DIR)
    subject_options: Options = {
        **options,
        "workers": 1,
        "scheduler": None,
        "runs_dir": None if runs_dir is None else Path(runs_dir).resolve(),
    }
    tasks = [
        SubjectTask(
            name, source, model, subject_options, folder / name, force, evidence, not has_reports
        )
        for name, source in sources.items()
    ]

    def work() -> Batch:
        with notebook_progress():
            outcomes = _run_all(tasks, workers, placement.get("scheduler"))
        return Batch(
            findings=findings_of_subjects(outcomes),
            subjects=outcomes,
            is_table=bool(files_of_table),
            has_reports=has_reports,
            folder=folder,
        )

    # All batches have one key, since a later one may add subjects to the folder.
    provenance = Provenance(key="", settings=plain(settings))
    expected = [SUBJECTS_TABLE] if files_of_table else []
    return run_job(Batch, work, provenance, folder, force, files_of_table, expected)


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


def _run_all(tasks: list[SubjectTask], workers: int, scheduler: Any) -> dict[str, SubjectOutcome]:
    """Check every subject before any is solved, and then infer those that need it.

    The rows of a table are too many to check beforehand, so each is checked by its worker.
    """
    outcomes, waiting = {}, []
    with progress.stage("Checking the studies"):
        for task in tasks:
            checked = task if isinstance(task.source, SubjectRow) else check_task(task)
            if isinstance(checked, SubjectTask):
                waiting.append(checked)
            else:
                outcomes[task.name] = checked
    for name, outcome in outcomes.items():
        if not outcome.has_result:
            logger.warning("%s: %s", name, outcome.text)
    with progress.stage(f"Inferring {len(waiting)} of {len(tasks)} subjects") as update:
        if scheduler is None:
            finished = run_locally(waiting, workers)
        else:
            finished = run_on_cluster(scheduler, waiting)
        for done, (name, outcome) in enumerate(finished, 1):
            outcomes[name] = outcome
            if outcome.place:
                logger.warning("%s: %s", name, outcome.text)
            update(done, len(waiting))
    return {task.name: outcomes[task.name] for task in tasks}
