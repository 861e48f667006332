"""The JSON file of a result: written from its typed document, and read back into one."""

import math
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic_core import SchemaValidator, core_schema

from emuinfer.core.errors import InputError, StorageError
from emuinfer.machinery.files import read_json, reading, require_folder_names, write_json
from emuinfer.results.document import Document, Kind, Provenance, Stored, adapter_for
from emuinfer.storage.migration import migrate
from emuinfer.storage.paths import REMAKE, path_inside

Decoded = TypeVar("Decoded")


def write_document(folder: Path, stored: Stored[Document]) -> None:
    """Write a document and its provenance to the file that its kind has."""
    content = stored.document.summary() | {"provenance": stored.provenance}
    write_json(folder / stored.document.FILE, content)


def read_document(folder: Path, kind: type[Kind]) -> Stored[Kind]:
    """Read a folder's document of one kind, whichever release wrote it. No arrays are attached."""
    path = folder / kind.FILE
    content = read_json(path, REMAKE)
    with reading(path, REMAKE):
        _require_safe_names(path, content)
        content = migrate(path, content)
        return Stored(decode(kind, content), decode(Provenance, content["provenance"]))


def read_provenance(path: Path, remedy: str) -> Provenance:
    """Read only what a document was made from."""
    content = read_json(path, remedy)
    with reading(path, remedy):
        return decode(Provenance, content["provenance"])


def decode(kind: type[Decoded], content: Any) -> Decoded:
    """Build a dataclass from the values of a JSON file, and check them against its annotations."""
    return _validator_for(kind).validate_python(content)  # type: ignore[arg-type]


@cache
def _validator_for(kind: type) -> SchemaValidator:
    return SchemaValidator(_for_strict_json(adapter_for(kind).core_schema))


def _for_strict_json(schema: Any) -> Any:
    """Return a copy of a pydantic schema that reads what strict JSON cannot hold as it is.

    A number that is not finite was written as null, and is read as NaN. An array was written as
    nested lists.
    """
    if isinstance(schema, list):
        return [_for_strict_json(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    if schema.get("type") == "float":
        return core_schema.no_info_before_validator_function(_null_as_nan, schema)
    if schema.get("type") == "is-instance" and schema["cls"] is np.ndarray:
        return core_schema.no_info_plain_validator_function(_as_array, ref=schema.get("ref"))
    return {key: _for_strict_json(part) for key, part in schema.items()}


def _null_as_nan(number: Any) -> Any:
    return math.nan if number is None else number


def _as_array(nested_lists: Any) -> np.ndarray:
    return np.array(nested_lists, dtype=float)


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
