"""Files that are whole or absent, say what made them, and hold no pickle."""

import csv
import hashlib
import io
import json
import logging
import math
import os
import platform
import re
import unicodedata
import uuid
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, is_dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array
from emuinfer.core.errors import InputError, StorageError
from emuinfer.core.version import __version__

FORMAT = 1
_LOCK_SECONDS = 10  # of waiting for a lock, after which the user is told
_LIBRARIES = ("numpy", "scipy", "numba", "torch", "gpytorch", "scikit-learn", "emcee")
_DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RuntimeError,
    OSError,
    zipfile.BadZipFile,
    AttributeError,
)
_FORMULA = re.compile(r"'*[=+@\t\r-]")
_NO_FOLDER = {
    r'[<>:"/\\|?*\0-\x1f]': 'a folder cannot have any of < > : " / \\ | ? * in its name',
    r"^\.|[. ]$": "that must not begin with a dot, or end with a dot or a space",
    r"^(con|prn|aux|nul|com\d|lpt\d) *(\.|$)": "Windows keeps that name for a device",
    r"^figures$|\.(html|json|csv)$": "the result's own files have such names",
}
logger = logging.getLogger("emuinfer")


def digest(*parts: Any) -> str:
    """Return a short hash of arrays, dataclasses and plain values."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            hasher.update(json.dumps(plain(part), sort_keys=True).encode() + b"\n")
    return hasher.hexdigest()[:20]


def plain(value: Any) -> Any:
    """Convert to what strict JSON can hold; a number that is not finite becomes null."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@cache
def versions() -> dict[str, str]:
    """Return the versions of everything that a result's digits depend on."""
    found = {"emuinfer": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def write_bytes(path: Path, content: bytes) -> None:
    """Write beside the target and rename, so that no reader ever sees half a file."""
    partial = path.parent / f".{path.name}.{uuid.uuid4().hex[:8]}.partial"
    try:
        with storing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Turn a failure to write into one clear error."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror}. Free some space or choose another place, "
            "and repeat the command; finished work is kept."
        ) from None


def write_new(path: Path, content: bytes, force: bool, inputs: Collection[Path] = ()) -> None:
    """Write a file that the user has named. It replaces a different one only with `force`."""
    require_no_input(path, inputs)
    if path.is_file() and not force and path.read_bytes() != content:
        raise InputError(f"{path} exists. Choose another name, or add --force.")
    write_bytes(path, content)


def require_no_input(path: Path, inputs: Collection[Path]) -> None:
    """Refuse to write over one of a study's own files, under whichever name or link."""
    if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
        raise InputError(
            f"{path} is an input of the study, and is never replaced. Write elsewhere."
        )


def require_writable(folder: Path) -> None:
    """Fail now rather than after the work is done."""
    probe = folder / f".{uuid.uuid4().hex[:8]}.probe"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise StorageError(
            f"Cannot write in {folder}: {error.strerror}. Choose another folder."
        ) from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out of a folder. The system frees the lock of a process that dies.

    Where a file system has no locks the work goes on without. A marker file would be worse, since
    that of a job which died on another machine would stay for ever.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock", fallback_to_soft=False)
    with ExitStack() as stack:
        try:
            stack.enter_context(lock.acquire(timeout=_LOCK_SECONDS))
        except Timeout:
            logger.warning("Another job is writing in %s, so this one is waiting.", folder)
            stack.enter_context(lock)
        except (OSError, NotImplementedError):
            logger.warning("%s cannot be locked, so let no other job write there.", folder)
        yield


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    """Write a document under the present format number."""
    text = json.dumps(plain({"format": FORMAT, **document}), indent=1, allow_nan=False)
    write_bytes(path, f"{text}\n".encode())


def read_json(path: Path, remedy: str) -> dict[str, Any]:
    """Read what `write_json` wrote."""
    with reading(path, remedy):
        document = json.loads(path.read_bytes())
        check_format(path, document["format"])
    return document


def write_arrays(path: Path, kind: str, arrays: Mapping[str, Array], **about: Any) -> None:
    """Write an .npz archive whose member `about` is a JSON description."""
    header = {"format": FORMAT, "kind": kind, "versions": versions(), **about}
    buffer = io.BytesIO()
    members: dict[str, Any] = {"about": json.dumps(plain(header)).encode(), **arrays}
    np.savez(buffer, **members)
    write_bytes(path, buffer.getvalue())


@contextmanager
def read_arrays(path: Path, kind: str, remedy: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Open what `write_arrays` wrote. Each array is checked against its CRC as it is read."""
    with reading(path, remedy), path.open("rb") as file, np.load(file) as archive:
        about = json.loads(archive["about"].item())
        check_format(path, about["format"])
        if about["kind"] != kind:
            raise StorageError(f"{path} holds {about['kind']}, not {kind}. {remedy}")
        yield archive, about


@contextmanager
def reading(path: Path, remedy: str) -> Iterator[None]:
    """Turn whatever a missing or damaged file raises into one clear error."""
    try:
        yield
    except StorageError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise StorageError(f"Cannot read {path}: {error.strerror}. {remedy}") from None
    except _DAMAGE as error:
        raise StorageError(f"{path} is damaged ({type(error).__name__}). {remedy}") from error


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table."""
    write_bytes(path, csv_bytes(header, rows))


def csv_bytes(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    """Return a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    return buffer.getvalue().encode()


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def as_given(cell: str) -> str:
    """Undo the apostrophe of `write_csv`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def require_folder_names(kind: str, names: Iterable[object]) -> None:
    """Refuse names that cannot each be a folder of a result, on every usual file system."""
    seen: dict[str, str] = {}
    for name in names:
        if not (isinstance(name, str) and 0 < len(name.encode(errors="replace")) <= 200):
            raise InputError(f"A {kind} cannot be named {name!r}. Give it a word, and a short one.")
        for pattern, fault in _NO_FOLDER.items():
            if re.search(pattern, name, re.IGNORECASE):
                raise InputError(
                    f"A {kind} cannot be named '{name}', since it names a folder, and {fault}. "
                    "Rename it."
                )
        if (key := unicodedata.normalize("NFC", name).casefold()) in seen:
            raise InputError(
                f"The {kind}s '{seen[key]}' and '{name}' would share a folder, at least on macOS "
                "and Windows. Give each once, and rename one if they differ."
            )
        seen[key] = name


def check_format(path: Path, found: int) -> None:
    """Refuse a file from a later release."""
    if found > FORMAT:
        raise StorageError(
            f"{path} has format {found}, and this release reads up to {FORMAT}. Upgrade emuinfer."
        )
