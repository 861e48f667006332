"""The JSON file of a result: written from its typed document, and read back into one."""

from pathlib import Path
from typing import Any

from emuinfer.core.errors import InputError, StorageError
from emuinfer.machinery.files import explaining_read_errors, read_json, write_json
from emuinfer.machinery.folder_names import require_folder_names
from emuinfer.results.document import Document, Kind, Provenance, Stored
from emuinfer.storage.decoding import decode
from emuinfer.storage.migration import migrate
from emuinfer.storage.paths import REMAKE, path_inside


def write_document(folder: Path, stored: Stored[Document]) -> None:
    """Write a document and its provenance to the file that its kind has."""
    content = stored.document.summary() | {"provenance": stored.provenance}
    write_json(folder / stored.document.FILE, content)


def read_document(folder: Path, kind: type[Kind]) -> Stored[Kind]:
    """Read a folder's document of one kind, whichever release wrote it. No arrays are attached."""
    path = folder / kind.FILE
    content = read_json(path, REMAKE)
    with explaining_read_errors(path, REMAKE):
        _require_safe_names(path, content)
        content = migrate(path, content)
        return Stored(decode(kind, content), decode(Provenance, content["provenance"]))


def read_provenance(path: Path, remedy: str) -> Provenance:
    """Read only what a document was made from."""
    content = read_json(path, remedy)
    with explaining_read_errors(path, remedy):
        return decode(Provenance, content["provenance"])


def _require_safe_names(path: Path, content: dict[str, Any]) -> None:
    """Refuse a document whose models or states could not be folders beside it."""
    models = content.get("models") or {}
    try:
        require_folder_names("model", models)
        for name, model in models.items():
            require_folder_names("state", model.get("states") or ())
            path_inside(path.parent, name)
    except InputError as error:
        raise StorageError(f"{path} is not as emuinfer wrote it. {error}") from None
