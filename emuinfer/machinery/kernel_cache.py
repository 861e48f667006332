"""Compiled kernels on disk. Whatever is wrong with a file or the disk only costs a compilation."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from emuinfer.core.errors import StorageError
from emuinfer.machinery import helper
from emuinfer.machinery.files import digest, write_bytes

_PACKAGE = Path(__file__).resolve().parents[1]
_CHECKSUM_BYTES = 32


class KernelCache(NullCache):
    """Takes the place of numba's cache, with one checksummed file for each signature.

    numba's own watches only a kernel's file, and would miss an edit to a function that it calls. It
    also trusts what it reads, and keeps an index that two processes can leave wrong.
    """

    def __init__(self, function: Callable[..., Any], root: Path) -> None:
        self._name, self._folder = function.__qualname__, root / _sources(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(OSError):
            content = self._path(signature, context.codegen()).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(code).digest():
                return CompileResult._rebuild(context, *pickle.loads(code))
        helper.precompile()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses, which hold in this process alone
            return
        code = dumps(compiled._reduce())
        with suppress(StorageError):
            path = self._path(signature, compiled.codegen)
            write_bytes(path, hashlib.sha256(code).digest() + code)

    def _path(self, signature: Any, codegen: Any) -> Path:
        tools = numba.__version__, sys.implementation.cache_tag, codegen.magic_tuple()
        return self._folder / f"{self._name}-{digest(str(signature), tools)}.nbc"


@cache
def cache_root() -> Path | None:
    """Return the first of the usual places that can be written to."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for place in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache):
        if not place or str(place).startswith("~"):
            continue
        root = Path(place) / "emuinfer-kernels"
        try:
            root.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(root, os.W_OK):
            return root
    return None


def _sources(module: str) -> str:
    """Hash the source of a module and of all that it imports from emuinfer."""
    found: set[str] = set()
    _collect_modules(module, found)
    hasher = hashlib.sha256(module.encode())
    for name in sorted(found):
        hasher.update(Path(str(sys.modules[name].__file__)).read_bytes())
    return hasher.hexdigest()[:16]


def _collect_modules(module: str, found: set[str]) -> None:
    found.add(module)
    for value in vars(sys.modules[module]).values():
        origin = str(getattr(value, "__module__", ""))
        if origin.startswith("emuinfer.") and origin not in found and origin != __name__:
            _collect_modules(origin, found)
