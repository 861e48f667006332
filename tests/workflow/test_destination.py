"""Two runs that finish together never leave a mix of their files."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.machinery.files import read_json
from emuinfer.results.destination import Destination
from tests.support import decay_problem


@pytest.mark.parametrize("force", [False, True])
def test_the_second_writer_waits_and_then_replaces_all_or_nothing(monkeypatch, force):
    monkeypatch.setattr("emuinfer.report.page.write_report", lambda folder: None)
    first, second = (Destination("out", "summary.json", {"key": key}, force) for key in "ab")
    entered = threading.Event()

    def write_second():
        with second.writing({}) as folder:
            entered.set()
            (folder / "draws").write_text("b")

    with ThreadPoolExecutor() as pool, first.writing({}) as folder:
        outcome = pool.submit(write_second)
        assert not entered.wait(0.5)
        (folder / "draws").write_text("a")
    assert isinstance(outcome.exception(), InputError) != force
    key = read_json(Path("out") / "summary.json", "")["provenance"]["key"]
    assert key == Path("out/draws").read_text() == ("b" if force else "a")


@pytest.mark.slow
def test_a_replaced_result_leaves_nothing_and_a_mix_is_refused():
    emuinfer.infer(decay_problem(), min_ess=20, out="out")
    shutil.copy("out/model/posterior.nc", "earlier.nc")
    emuinfer.infer(decay_problem(), method="exact", max_draws=40, out="out", force=True)
    assert not Path("out/model/emulator.npz").exists()
    shutil.copy("earlier.nc", "out/model/posterior.nc")
    with pytest.raises(InputError, match="of another run"):
        emuinfer.load("out")
