"""Whatever happens to the cache of compiled kernels, they still run."""

import errno
import os

import pytest

from emuinfer.machinery import compiled, kernel_cache


def double(x):
    return 2 * x


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Compile or load the kernel afresh, and tell whether it came from the cache."""
    monkeypatch.setattr(compiled, "cache_roots", lambda: [tmp_path])
    monkeypatch.setattr("emuinfer.machinery.kernel_cache._sources", lambda module: "sources")

    def run(value=1.5):
        kernel = compiled.kernel(double)
        assert repr(kernel(value)) == repr(2 * value)
        return bool(kernel.stats.cache_hits)

    return run


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda b: b[:-99], lambda b: b[:900] + b"?" + b[901:]]
)
def test_a_damaged_file_is_compiled_again_and_mended(run, tmp_path, damage):
    assert (run(), run()) == (False, True)
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert (run(), run()) == (False, True)


def test_each_signature_has_its_own_file(run):
    assert [run(value) for value in (1.5, 3, 1.5, 3)] == [False, False, True, True]


def test_a_full_disk_only_costs_the_compilation(run, tmp_path, monkeypatch):
    def fsync(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    assert (run(), run()) == (False, False)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_cache_that_cannot_be_written_is_still_read(run, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "cache_roots", kernel_cache.cache_roots.__wrapped__)
    assert not run()
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert len(compiled.cache_roots()) == 3
    assert run()


def test_a_module_of_constants_is_in_the_key(monkeypatch):
    from emuinfer.haemodynamics.kernels import scheme

    key, source = kernel_cache._sources.__wrapped__, kernel_cache._source
    before = key(scheme.__name__)
    monkeypatch.setattr(
        kernel_cache, "_source", lambda name: source(name).replace(b"WIDTH = 8", b"WIDTH = 4")
    )
    assert key(scheme.__name__) != before
