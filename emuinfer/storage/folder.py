"""The files of an output folder. It lists those that emuinfer wrote, and no others are touched."""

import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from emuinfer.core.errors import InputError, StorageError
from emuinfer.machinery.files import (
    explaining_read_errors,
    explaining_write_errors,
    read_json,
    require_no_input,
    write_json,
)
from emuinfer.results.document import Provenance
from emuinfer.storage.json_files import read_provenance
from emuinfer.storage.migration.file_lists import with_unlisted_results
from emuinfer.storage.paths import path_inside

FILE_LIST = "emuinfer-files.json"


class OutputFolder:
    """Writes the files of one result, or of the report, together.

    Each set of files is known by its main file: a result's JSON document, or report.html.

    Args:
        path: The folder.
        force: Whether a file that emuinfer did not write may be replaced.
        inputs: Files that are never replaced or deleted.
    """

    def __init__(self, path: Path, force: bool = False, inputs: Collection[Path] = ()) -> None:
        self.path = path
        self._force = force
        self._inputs = inputs

    def provenances(self) -> dict[str, Provenance]:
        """Return the provenance of each finished result in the folder, by its main file."""
        provenances = {}
        for main_file in self._listed():
            if main_file.endswith(".json"):
                with suppress(StorageError):
                    provenances[main_file] = read_provenance(path_inside(self.path, main_file), "")
        return provenances

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse to write files, by their paths within the folder, that are someone else's."""
        ours = {name for files in self._listed().values() for name in files}
        for name in names:
            path = path_inside(self.path, name)
            require_no_input(path, self._inputs)
            if path.is_dir():
                raise InputError(f"{path} is a folder. Move it, or choose another --out.")
            if path.exists() and name not in ours and not self._force:
                raise InputError(
                    f"{path} is no part of a result, and would be replaced. Move it, choose "
                    "another --out, or add --force. Finished solves are kept."
                )

    @contextmanager
    def replacing(self, main_file: str) -> Iterator[Path]:
        """Yield an empty folder, whose files then take the place of all that go with `main_file`.

        That file marks the others as whole, so it is removed first and put in place last.
        """
        with explaining_write_errors(self.path):
            draft = Path(tempfile.mkdtemp(".partial", ".", self.path))
        try:
            yield draft
            self._move_in(draft, main_file)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def remove(self, main_file: str) -> None:
        """Delete a result, with all its files."""
        self._delete([main_file, *self._listed().get(main_file, [])])
        self._list(main_file, [])

    def _move_in(self, draft: Path, main_file: str) -> None:
        """Put a draft's files in place, and delete those of the former result that it lacks."""
        paths = (path for path in draft.rglob("*") if path.is_file())
        new_files = sorted(path.relative_to(draft).as_posix() for path in paths)
        self.require_free(new_files)
        old_files = self._listed().get(main_file, [])
        self._list(main_file, [*old_files, *new_files])  # so that a job that is killed can go on
        self._delete([main_file, *(name for name in old_files if name not in new_files)])
        for name in sorted(new_files, key=lambda name: name == main_file):
            target = self.path / name
            with explaining_write_errors(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                (draft / name).replace(target)
        self._list(main_file, new_files)

    def _listed(self) -> dict[str, list[str]]:
        """Return the files that emuinfer wrote, by their main file."""
        listed: dict[str, list[str]] = {}
        path = path_inside(self.path, FILE_LIST)
        if path.exists():
            remedy = "Delete the file, and add --force."
            with explaining_read_errors(path, remedy):
                for main_file, names in read_json(path, remedy)["files"].items():
                    listed[main_file] = [str(name) for name in names]
        return with_unlisted_results(self.path, listed)

    def _list(self, main_file: str, names: list[str]) -> None:
        """Record which files go with a main file."""
        listed = self._listed() | {main_file: sorted(set(names))}
        not_empty = {main: files for main, files in listed.items() if files}
        write_json(self.path / FILE_LIST, {"files": not_empty})

    def _delete(self, names: list[str]) -> None:
        """Delete files, and the subfolders that this leaves empty. A study's inputs stay."""
        paths = [path_inside(self.path, name) for name in names]  # all are checked before any goes
        for path in paths:
            with suppress(InputError), explaining_write_errors(path):
                require_no_input(path, self._inputs)
                path.unlink(missing_ok=True)
                for parent in path.relative_to(self.path).parents[:-1]:
                    with suppress(OSError):
                        (self.path / parent).rmdir()
