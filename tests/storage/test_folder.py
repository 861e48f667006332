"""A job touches only the files that it wrote."""

import errno
import json
import os
from pathlib import Path

import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.machinery.files import locked
from emuinfer.storage.folder import FILE_LIST
from tests.storage.user_files import files_in, write_user_files
from tests.support import decay_problem

QUICK = {"min_ess": 20, "workers": 1}


@pytest.mark.slow
def test_a_result_lists_its_files_and_replaces_no_others():
    changed = write_user_files(
        "out/model/vessels.csv", "out/model/states/rest.dat", "out/figures/my.png"
    )
    changed_page = write_user_files("out/report.html")
    with pytest.raises(InputError, match=r"report\.html is no part of a result"):
        emuinfer.infer(decay_problem(), out="out", **QUICK)
    assert not changed_page() and not list(Path().rglob("runs-*"))  # before any work
    before = files_in(Path("out")) - {"report.html"}
    emuinfer.infer(decay_problem(), out="out", force=True, **QUICK)
    emuinfer.infer(decay_problem(), out="out", **QUICK)
    listed = json.loads(Path("out", FILE_LIST).read_text())["files"].values()
    written = files_in(Path("out")) - before - {FILE_LIST, ".lock"}
    assert {name for names in listed for name in names} == written
    assert not changed()


@pytest.mark.skipif(os.name == "nt", reason="it has no flock")
def test_a_file_system_without_locks_is_told_of_and_blocks_nothing(monkeypatch, caplog):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_flock)
    Path(".lock").write_text("4711\nanother-node\n")
    with locked(Path()):
        assert "cannot be locked" in caplog.text
