"""Compiled kernels on disk. Whatever is wrong with a file or the disk only costs a compilation."""

import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable, Sequence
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

    def __init__(self, function: Callable[..., Any], roots: Sequence[Path]) -> None:
        """All the `roots` are read, and the last is written to."""
        self._name, sources = function.__qualname__, _sources(function.__module__)
        self._folders = [root / sources for root in roots]

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in self._folders:
            with suppress(OSError):
                content = (folder / self._file(signature, context.codegen())).read_bytes()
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
            path = self._folders[-1] / self._file(signature, compiled.codegen)
            write_bytes(path, hashlib.sha256(code).digest() + code)

    def _file(self, signature: Any, codegen: Any) -> str:
        tools = numba.__version__, sys.implementation.cache_tag, codegen.magic_tuple()
        return f"{self._name}-{digest(str(signature), tools)}.nbc"


@cache
def cache_roots() -> list[Path]:
    """Return the usual places, up to the first that can be written to."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    roots = []
    for place in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache):
        if place and not str(place).startswith("~"):
            roots.append(root := Path(place) / "emuinfer-kernels")
            with suppress(OSError):
                root.mkdir(parents=True, exist_ok=True)
            if os.access(root, os.W_OK):
                break
    return roots


@cache
def _sources(module: str) -> str:
    """Hash the source of a module and of all that it imports from emuinfer, constants included."""
    found = [module]
    for name in found:
        found += sorted(_imports(name).difference(found))
    return hashlib.sha256(b"".join(map(_source, found))).hexdigest()[:16]


@cache
def _imports(module: str) -> set[str]:
    lines = re.findall(r"^from (emuinfer\S*) import (\w*)", _source(module).decode(), re.M)
    named = {name for origin, first in lines for name in (origin, f"{origin}.{first}")}
    return named & sys.modules.keys() - {__name__}


@cache
def _source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()
