"""Where a job's result goes: a folder of one subject, which never mixes two runs' files."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from emuinfer.core.errors import InputError
from emuinfer.machinery.files import locked, require_writable
from emuinfer.results.document import Document, Provenance, Stored
from emuinfer.storage.folder import OutputFolder
from emuinfer.storage.json_files import read_provenance
from emuinfer.storage.paths import REPORT
from emuinfer.storage.results import write_result

_REMEDY = "Choose another --out, or add --force to replace it."


class Destination:
    """Checks a folder before a job's work, and writes the result into it afterwards.

    Args:
        out: The folder.
        kind: The type of the result.
        provenance: What the result is made from.
        force: Whether to replace another result, or files that emuinfer did not write.
        inputs: A study's files, which are never replaced.
        expected: Further files that the result will have, so far as they are known beforehand.
    """

    def __init__(
        self,
        out: Path,
        kind: type[Document],
        provenance: Provenance,
        force: bool,
        inputs: Collection[Path] = (),
        expected: Iterable[str] = (),
    ) -> None:
        self.folder = OutputFolder(out, force, inputs)
        self._main_file = kind.FILE
        self._provenance = provenance
        self._force = force
        self._require_no_other_result()
        self.folder.require_free([kind.FILE, REPORT, *kind.USUAL_TABLES, *expected])
        require_writable(out)

    @contextmanager
    def storing(self, document: Document) -> Iterator[Stored[Document]]:
        """Write a result, and keep the folder locked while the caller writes its report.

        Another run that finishes meanwhile waits its turn.
        """
        stored = Stored(document.shareable(), self._provenance)
        with locked(self.folder.path):
            self._require_no_other_result()
            with self.folder.replacing(self._main_file) as draft:
                write_result(draft, stored)
            for main_file in self._results_of_other_subjects():
                self.folder.remove(main_file)
            yield stored

    def _require_no_other_result(self) -> None:
        """Refuse a folder that holds another run's result of this kind, or another subject's."""
        if self._force:
            return
        path = self.folder.path / self._main_file
        if path.exists() and not _is_same_command(read_provenance(path, _REMEDY), self._provenance):
            raise InputError(f"{path} holds a finished result of another run. {_REMEDY}")
        if others := self._results_of_other_subjects():
            raise InputError(
                f"{self.folder.path / others[0]} is of another subject, and a folder holds only "
                f"one. {_REMEDY}"
            )

    def _results_of_other_subjects(self) -> list[str]:
        """Name the results of other kinds in the folder that were made from other data."""
        return [
            main_file
            for main_file, provenance in self.folder.provenances().items()
            if main_file != self._main_file and _differ_in_data(provenance, self._provenance)
        ]


def _differ_in_data(first: Provenance, second: Provenance) -> bool:
    """Tell whether two results are of different subjects, by their data or else their files."""
    if first.data and second.data:
        return first.data != second.data
    shared_roles = (first.inputs.keys() & second.inputs.keys()) - {"study"}
    return any(first.inputs[role] != second.inputs[role] for role in shared_roles)


def _is_same_command(stored: Provenance, present: Provenance) -> bool:
    """Tell whether a stored result was asked for in the same way, perhaps of an earlier release."""
    if stored.key == present.key:
        return True
    if stored.is_of_this_release:
        return False
    request = _request(stored)
    return request is not None and request == _request(present)


def _request(provenance: Provenance) -> Any:
    """Return what was asked of a study or a cohort, whose keys change with the release.

    A problem has None: its key does not change, and nothing else tells its data apart.
    """
    if provenance.simulators is None:
        return list(provenance.settings)  # the subjects of a cohort
    if not provenance.inputs:
        return None
    return sorted(provenance.inputs.values()), list(provenance.simulators), provenance.settings
