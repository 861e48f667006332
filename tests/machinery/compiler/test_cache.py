"""Whatever happens to the cache of compiled kernels, they still run, and are never stale."""

import errno
import os
import sys
from pathlib import Path
from types import ModuleType

import pytest

import emuinfer
from emuinfer.machinery.compiler import cache, jit


def double(number):
    return 2 * number


@pytest.fixture
def is_loaded(monkeypatch, tmp_path):
    """Return a function that runs a fresh kernel, and tells whether it came from the cache."""
    monkeypatch.setattr(jit, "cache_roots", lambda: [tmp_path])
    monkeypatch.setattr(cache, "_hash_sources", lambda module: "sources")

    def run(number=1.5):
        kernel = jit.kernel(double)
        assert repr(kernel(number)) == repr(2 * number)
        return bool(kernel.stats.cache_hits)

    return run


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-99],
        lambda content: content[:900] + b"?" + content[901:],
    ],
    ids=["emptied", "cut short", "one byte changed"],
)
def test_a_damaged_file_is_compiled_again_and_mended(is_loaded, tmp_path, damage):
    assert (is_loaded(), is_loaded()) == (False, True)
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert (is_loaded(), is_loaded()) == (False, True)


def test_signatures_are_cached_in_separate_files(is_loaded):
    assert [is_loaded(number) for number in (1.5, 3, 1.5, 3)] == [False, False, True, True]


def test_a_full_disk_only_costs_the_compilation(is_loaded, tmp_path, monkeypatch):
    def fsync(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    assert (is_loaded(), is_loaded()) == (False, False)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_cache_that_cannot_be_written_is_still_read(is_loaded, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "cache_roots", cache.cache_roots.__wrapped__)
    assert not is_loaded()
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert len(jit.cache_roots()) == 3
    assert is_loaded()


def test_the_cache_is_in_the_package_by_default(monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    package = Path(emuinfer.__file__).resolve().parent
    assert cache.cache_roots.__wrapped__()[0] == package / "__pycache__" / "emuinfer-kernels"


@pytest.mark.parametrize(
    ("before", "after"),
    [(b"WIDTH = 8", b"WIDTH = 4"), (b"forceinline=True", b"forceinline=False")],
    ids=["a constant", "the compiler"],
)
def test_an_edit_to_an_imported_module_changes_the_key(monkeypatch, before, after):
    from emuinfer.haemodynamics.kernels import scheme

    key_of, read_source = cache._hash_sources.__wrapped__, cache._read_source
    key = key_of(scheme.__name__)
    monkeypatch.setattr(
        cache, "_read_source", lambda name: read_source(name).replace(before, after)
    )
    assert key_of(scheme.__name__) != key


@pytest.mark.parametrize(
    "line",
    [
        "from emuinfer.made_up import LIMIT",
        "from emuinfer.made_up import LIMIT as LIMIT  # a comment",
        "from emuinfer import made_up",
        "from emuinfer import InputError, made_up",
        "from emuinfer import (\n    InputError,\n    made_up,\n)",
    ],
)
def test_a_module_is_found_by_any_form_of_import_line(monkeypatch, line):
    monkeypatch.setitem(sys.modules, "emuinfer.made_up", ModuleType("emuinfer.made_up"))
    monkeypatch.setattr(cache, "_read_source", lambda name: f"import os\n{line}\n".encode())
    assert "emuinfer.made_up" in cache._imported_modules.__wrapped__("importer")
