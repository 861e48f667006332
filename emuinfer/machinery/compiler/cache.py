"""Compiled kernels on disk. Whatever is wrong with a file or the disk only costs a compilation.

A kernel is stored as ROOT/SOURCES/NAME-KEY.nbc. SOURCES is a hash of the kernel's module and of all
that it imports from emuinfer. KEY is a hash of the argument types, the versions of numba and
Python, and the processor. The file holds a SHA-256 checksum, and then the pickled code.

Imports are found by reading the unindented `from emuinfer... import ...` lines of a module. So a
kernel's module must import in that form whatever its compiled code uses.
"""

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
from emuinfer.machinery.files import write_bytes
from emuinfer.machinery.plain_data import digest

_PACKAGE_ROOT = Path(__file__).resolve().parents[2]
_CHECKSUM_BYTES = 32  # the size of a SHA-256 digest
# Its groups are the module, and the names: in brackets over several lines, or the rest of the line.
_IMPORT_LINE = re.compile(r"^from (emuinfer\S*) import (\([^)]*\)|[\w, ]*)", re.MULTILINE)


class KernelCache(NullCache):
    """A replacement for numba's cache, with one checksummed file for each signature.

    numba's cache watches only a kernel's file, and would miss an edit to a function that it calls.
    It also trusts what it reads, and keeps an index that two processes can leave wrong.
    """

    def __init__(self, function: Callable[..., Any], roots: Sequence[Path]) -> None:
        """Cache a function. All the `roots` are read, and the last is written to."""
        self._name = function.__qualname__
        sources = _hash_sources(function.__module__)
        self._folders = [root / sources for root in roots]

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored code for a signature, or None if there is no intact file."""
        context.refresh()
        for folder in self._folders:
            with suppress(OSError):
                content = (folder / self._file_name(signature, context.codegen())).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(code).digest():
                    return CompileResult._rebuild(context, *pickle.loads(code))
        helper.precompile()  # one kernel is missing, so those that are wanted later probably are
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the code for a signature, if the disk allows."""
        if compiled.library.has_dynamic_globals:  # addresses, which hold in this process alone
            return
        code = dumps(compiled._reduce())
        with suppress(StorageError):
            path = self._folders[-1] / self._file_name(signature, compiled.codegen)
            write_bytes(path, hashlib.sha256(code).digest() + code)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        tools = numba.__version__, sys.implementation.cache_tag, codegen.magic_tuple()
        return f"{self._name}-{digest(str(signature), tools)}.nbc"


@cache
def cache_roots() -> list[Path]:
    """Return the folders in which kernels are sought, up to the first that can be written to.

    They lie in NUMBA_CACHE_DIR if that is set, in the package's __pycache__, and in the user's
    cache.
    """
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    roots = []
    for parent in (numba.config.CACHE_DIR, _PACKAGE_ROOT / "__pycache__", user_cache):
        if not parent or str(parent).startswith("~"):  # a tilde remains if the user has no home
            continue
        root = Path(parent) / "emuinfer-kernels"
        roots.append(root)
        with suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
        if os.access(root, os.W_OK):
            break
    return roots


@cache
def _hash_sources(module: str) -> str:
    """Hash the source of a module and of all that it imports from emuinfer, constants included."""
    modules = [module]
    for importer in modules:  # the list grows, until the indirect imports are in it too
        modules += sorted(_imported_modules(importer).difference(modules))
    return hashlib.sha256(b"".join(map(_read_source, modules))).hexdigest()[:16]


@cache
def _imported_modules(module: str) -> set[str]:
    """Return the modules of emuinfer that a module imports directly.

    This module is left out, since neither it nor its imports have any part in compiled code.
    """
    candidates = set()
    for origin, names in _IMPORT_LINE.findall(_read_source(module).decode()):
        candidates.add(origin)
        # In `from package import name`, the name may be a module too.
        candidates.update(f"{origin}.{name}" for name in re.findall(r"\w+", names))
    return {name for name in candidates if name in sys.modules and name != __name__}


@cache
def _read_source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()
