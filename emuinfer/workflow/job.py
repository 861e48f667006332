"""One way to run any job: check its folder, do its work, store its result, and write the report."""

from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from emuinfer.core import progress
from emuinfer.core.errors import InputError
from emuinfer.machinery.files import explaining_read_errors, write_bytes
from emuinfer.report.kinds import PRESENTATIONS
from emuinfer.report.media.page import Chapter, chapter_of, render_page
from emuinfer.results.document import Document, Kind, Provenance, Stored
from emuinfer.storage.destination import Destination
from emuinfer.storage.folder import OutputFolder
from emuinfer.storage.paths import REMAKE, REPORT, path_inside
from emuinfer.storage.results import read_result


def run_job(
    kind: type[Kind],
    work: Callable[[], Kind],
    provenance: Provenance,
    out: str | Path | None,
    force: bool,
    inputs: Collection[Path] = (),
    expected: Iterable[str] = (),
    with_report: bool = True,
) -> Kind:
    """Do a job's work, and return its result.

    Args:
        kind: The type of the result.
        work: Makes the result. It is called only once the folder is known to be usable.
        provenance: What the result is made from.
        out: The folder for the result and the report. Without one nothing is written.
        force: Whether to replace another result there, or files that emuinfer did not write.
        inputs: The user's files, which are never replaced.
        expected: Further files that the result will have, so far as they are known beforehand.
        with_report: If not, any report of an earlier result is removed.
    """
    if out is None:
        return work()
    destination = Destination(Path(out), kind, provenance, force, inputs, expected)
    result = work()
    with destination.storing(result) as stored:
        if with_report:
            write_report(destination.folder, stored)
        elif (destination.folder.path / REPORT).exists():
            destination.folder.remove(REPORT)
    return result


def write_report(folder: OutputFolder, fresh: Stored[Document] | None = None) -> Path:
    """Write report.html and its figures, of all the results in a folder. Return the page's path.

    A `fresh` result has just been stored there, and need not be read back.
    """
    kinds = [shown.kind for shown in PRESENTATIONS if (folder.path / shown.kind.FILE).exists()]
    if not kinds:
        raise InputError(
            f"{folder.path} holds no finished result. Give the --out folder of infer, validate, "
            "doe, sensitivity, suggest or cohort."
        )
    with folder.replacing(REPORT) as draft:
        with progress.stage("Drawing the report"):
            chapters = [_chapter(folder.path, kind, fresh) for kind in kinds]
        for chapter in chapters:
            for name, content in chapter.figure_files.items():
                write_bytes(path_inside(draft, f"figures/{name}"), content)
        write_bytes(draft / REPORT, render_page(chapters).encode())
    return folder.path / REPORT


def _chapter(folder: Path, kind: type[Document], fresh: Stored[Document] | None) -> Chapter:
    """Return the report's part for one result, which is read unless it is the fresh one."""
    if fresh and isinstance(fresh.document, kind):
        return chapter_of(fresh)
    stored = read_result(folder, kind)
    with explaining_read_errors(
        folder / kind.FILE, REMAKE
    ):  # parts of an edited file may not agree
        return chapter_of(stored)
