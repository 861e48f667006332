"""The writing of emuinfer's own files, and the reading of them back.

A file is whole or absent, since it is written under another name and then renamed. JSON documents
and .npz archives carry the number of their format, and hold no pickle. A failure to read or write
becomes a StorageError that names the file and the remedy.
"""

import io
import json
import logging
import os
import platform
import uuid
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array
from emuinfer.core.errors import InputError, StorageError
from emuinfer.core.version import __version__
from emuinfer.machinery.csv_text import csv_bytes
from emuinfer.machinery.plain_data import plain

FORMAT = 2  # the number of the format that this release writes, and the highest that it reads
_QUIET_LOCK_SECONDS = 10  # of waiting for a lock, after which the user is told why nothing happens
_NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba", "torch", "gpytorch", "scikit-learn", "emcee")
# What json, zipfile, numpy and the code that uses their values may raise for a damaged file.
_DAMAGE_ERRORS = (
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RuntimeError,
    OSError,
    zipfile.BadZipFile,
    AttributeError,
)
logger = logging.getLogger("emuinfer")


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file atomically, so that no reader ever sees half of it."""
    temporary = path.parent / f".{path.name}.{uuid.uuid4().hex[:8]}.partial"
    try:
        with explaining_write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_new(path: Path, content: bytes, force: bool, inputs: Collection[Path] = ()) -> None:
    """Write a file that the user has named, without destroying another by accident.

    Args:
        path: Where to write.
        content: What to write.
        force: Whether to replace a file that holds something else.
        inputs: The study's own files, which are never replaced.
    """
    require_no_input(path, inputs)
    if path.is_file() and not force and path.read_bytes() != content:
        raise InputError(f"{path} exists. Choose another name, or add --force.")
    write_bytes(path, content)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table as CSV."""
    write_bytes(path, csv_bytes(header, rows))


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    """Write a document as JSON, with the present format number."""
    numbered = plain({"format": FORMAT, **document})
    text = json.dumps(numbered, indent=1, allow_nan=False)
    write_bytes(path, f"{text}\n".encode())


def read_json(path: Path, remedy: str) -> dict[str, Any]:
    """Read a document that `write_json` wrote. The `remedy` ends the message if that fails."""
    with explaining_read_errors(path, remedy):
        document = json.loads(path.read_bytes())
        check_format(path, document["format"])
    return document


def write_arrays(path: Path, kind: str, arrays: Mapping[str, Array], **about: Any) -> None:
    """Write arrays to an .npz archive, whose member "about" describes them in JSON.

    Args:
        path: Where to write.
        kind: What the archive holds, such as "an emulator". `read_arrays` checks it.
        arrays: The arrays, by name.
        **about: Plain values to add to the description.
    """
    description = {"format": FORMAT, "kind": kind, "versions": versions(), **about}
    members: dict[str, Any] = {"about": json.dumps(plain(description)).encode()}
    members.update(arrays)
    buffer = io.BytesIO()
    np.savez(buffer, **members)
    write_bytes(path, buffer.getvalue())


@contextmanager
def read_arrays(path: Path, kind: str, remedy: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Open an archive that `write_arrays` wrote, and yield it with its description.

    Each array is checked against its CRC as it is read. An error within the `with` block, such as
    a missing key, is reported as damage to the file.

    Args:
        path: The archive.
        kind: What it must hold.
        remedy: The end of the message, if it cannot be read.
    """
    with explaining_read_errors(path, remedy), path.open("rb") as file, np.load(file) as archive:
        about = json.loads(archive["about"].item())
        check_format(path, about["format"])
        if about["kind"] != kind:
            raise StorageError(f"{path} holds {about['kind']}, not {kind}. {remedy}")
        yield archive, about


@cache
def versions() -> dict[str, str]:
    """Return the versions of everything that a result's digits depend on."""
    installed = {"emuinfer": __version__, "python": platform.python_version()}
    for library in _NUMERICAL_LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            installed[library] = metadata.version(library)
    return installed


def check_format(path: Path, file_format: int) -> None:
    """Raise a StorageError if a file is in the format of a later release."""
    if file_format > FORMAT:
        raise StorageError(
            f"{path} has format {file_format}, and this release reads up to {FORMAT}. "
            "Upgrade emuinfer."
        )


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    """Turn a failure to write a file into a StorageError."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror}. Free some space or choose another place, "
            "and repeat the command; finished work is kept."
        ) from None


@contextmanager
def explaining_read_errors(path: Path, remedy: str) -> Iterator[None]:
    """Turn whatever a missing or damaged file raises into a StorageError, with a `remedy`."""
    try:
        yield
    except StorageError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise StorageError(f"Cannot read {path}: {error.strerror}. {remedy}") from None
    except _DAMAGE_ERRORS as error:
        raise StorageError(f"{path} is damaged ({type(error).__name__}). {remedy}") from error


def require_no_input(path: Path, inputs: Collection[Path]) -> None:
    """Raise an InputError if a path is one of a study's own files, under whichever name or link."""
    if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
        raise InputError(
            f"{path} is an input of the study, and is never replaced. Write elsewhere."
        )


def require_writable(folder: Path) -> None:
    """Make a folder and test that it can be written in, so that a job fails before its work."""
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
            stack.enter_context(lock.acquire(timeout=_QUIET_LOCK_SECONDS))
        except Timeout:
            logger.warning("Another job is writing in %s, so this one is waiting.", folder)
            stack.enter_context(lock)
        except (OSError, NotImplementedError):
            logger.warning("%s cannot be locked, so let no other job write there.", folder)
        yield
