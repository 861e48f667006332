"""Where a job's result goes: a folder of one subject, which never mixes two runs' files."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from emuinfer.core.errors import InputError
from emuinfer.core.version import __version__
from emuinfer.machinery.files import locked, plain, read_json, require_writable, write_json
from emuinfer.report.folder import DOCUMENTS, REPORT, OutputFolder

_REMEDY = "Choose another --out, or add --force to replace it."


class Destination:
    """Checks a folder before a job's work, and writes the result into it afterwards.

    Args:
        out: The folder.
        document: The name of the result's main document, which marks it as finished.
        provenance: What the result is made from.
        force: Whether to replace another result, or files that emuinfer did not write.
        inputs: A study's files, which are never replaced.
        expected: The files that the result will have, so far as they are known beforehand.
    """

    def __init__(
        self,
        out: str | Path,
        document: str,
        provenance: dict[str, Any],
        force: bool,
        inputs: Collection[Path] = (),
        expected: Iterable[str] = (),
    ) -> None:
        self._folder, self._document = OutputFolder(Path(out), force, inputs), document
        self._provenance, self._force = provenance, force
        self._check()
        self._folder.require_free([document, REPORT, *DOCUMENTS[document], *expected])
        require_writable(self._folder.path)

    @contextmanager
    def writing(self, document: Mapping[str, Any]) -> Iterator[Path]:
        """Yield a folder for a result's files. Then put them in place, and write the report.

        Another run that finishes meanwhile waits its turn.
        """
        from emuinfer.report.page import write_report  # loads matplotlib

        with locked(self._folder.path):
            self._check()
            with self._folder.replacing(self._document) as draft:
                yield draft
                write_json(draft / self._document, {**document, "provenance": self._provenance})
            for other in self._of_other_subjects():
                self._folder.remove(other)
            write_report(self._folder)

    def _check(self) -> None:
        """Refuse a folder that holds another run's result of this kind, or another subject's."""
        if self._force:
            return
        if (path := self._folder.path / self._document).exists():
            stored = read_json(path, _REMEDY).get("provenance", {})
            if not _is_same_command(stored, self._provenance):
                raise InputError(f"{path} holds a finished result of another run. {_REMEDY}")
        if others := self._of_other_subjects():
            raise InputError(
                f"{self._folder.path / others[0]} is of another subject, and a folder holds only "
                f"one. {_REMEDY}"
            )

    def _of_other_subjects(self) -> list[str]:
        """Name the documents of other kinds in the folder that were made from other data."""
        return [
            name
            for name, document in self._folder.documents().items()
            if name != self._document and _differ_in_data(document["provenance"], self._provenance)
        ]


def _differ_in_data(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Compare two results' subjects. An earlier release kept only the checksums of a study's."""
    if first.get("data") and second.get("data"):
        return first["data"] != second["data"]
    ours, theirs = first.get("inputs", {}), second.get("inputs", {})
    return any(ours[role] != theirs[role] for role in ours.keys() & theirs.keys() - {"study"})


def _is_same_command(stored: dict[str, Any], present: dict[str, Any]) -> bool:
    if stored.get("key") == present["key"]:
        return True
    is_earlier = stored.get("versions", {}).get("emuinfer", __version__) != __version__
    return is_earlier and bool(asked := _command(stored)) and asked == _command(present)


def _command(provenance: dict[str, Any]) -> Any:
    """Return what was asked of a study or a cohort, whose keys change with the release.

    A problem's key does not change, and nothing else tells its data apart.
    """
    inputs, settings = provenance["inputs"], plain(provenance["settings"])
    if "simulators" not in provenance:
        return list(settings)  # the subjects of a cohort
    return inputs and (sorted(inputs.values()), list(provenance["simulators"]), settings)
