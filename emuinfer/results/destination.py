"""An output folder, which never passes off a mix of two runs' files as one result."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from emuinfer.core.errors import InputError
from emuinfer.core.version import __version__
from emuinfer.machinery.files import locked, plain, read_json, require_writable, write_json


class Destination:
    """Its main document is written last, and marks a result as finished."""

    def __init__(self, out: str | Path, document: str, provenance: dict[str, Any], force: bool):
        self._folder, self._path = Path(out), Path(out) / document
        self._provenance, self._force = provenance, force
        self._check()
        require_writable(self._folder)

    @contextmanager
    def writing(self, document: Mapping[str, Any]) -> Iterator[Path]:
        """Yield the folder for a result's files, and then write its document and the report.

        Another run that finishes meanwhile waits its turn.
        """
        from emuinfer.report.page import write_report  # loads matplotlib

        with locked(self._folder):
            if not self._check():
                self._path.unlink(missing_ok=True)
            yield self._folder
            write_json(self._path, {**document, "provenance": self._provenance})
            write_report(self._folder)

    def _check(self) -> bool:
        """Refuse another command's result. Tell whether the folder holds that of this very run."""
        if self._force or not self._path.exists():
            return False
        remedy = "Choose another --out, or add --force to replace it."
        stored = read_json(self._path, remedy).get("provenance", {})
        is_earlier = stored.get("versions", {}).get("emuinfer", __version__) != __version__
        if stored.get("key") == self._provenance["key"]:
            return not is_earlier
        if is_earlier and (asked := _command(stored)) and asked == _command(self._provenance):
            return False
        raise InputError(f"{self._path} holds a finished result of another run. {remedy}")


def _command(provenance: dict[str, Any]) -> Any:
    """Return what was asked of a study or a cohort, whose keys change with the release.

    A problem's key does not change, and nothing else tells its data apart.
    """
    inputs, settings = provenance["inputs"], plain(provenance["settings"])
    if "simulators" not in provenance:
        return list(settings)  # the subjects of a cohort
    return inputs and (inputs, list(provenance["simulators"]), settings)
