"""A folder holds one subject, and never a mix of two runs' files."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.machinery.files import read_json
from emuinfer.results.document import CsvFile, Document, Provenance
from emuinfer.storage.destination import Destination
from tests.support import decay_problem


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Labelled(Document):
    """A result of two files, both of which say which run wrote them."""

    FILE: ClassVar[str] = "labelled.json"

    label: str

    def csv_files(self):
        yield CsvFile(f"{Path(self.FILE).stem}.csv", ["label"], [[self.label]])


class OtherKind(Labelled):
    FILE = "other.json"


@pytest.mark.parametrize("force", [False, True])
def test_the_second_writer_waits_and_then_replaces_all_or_nothing(force):
    first, second = (
        Destination(Path("out"), Labelled, Provenance(key=key, settings={}), force) for key in "ab"
    )
    entered = threading.Event()

    def write_second():
        with second.storing(Labelled(findings=[], label="b")):
            entered.set()

    with ThreadPoolExecutor() as pool, first.storing(Labelled(findings=[], label="a")):
        outcome = pool.submit(write_second)
        assert not entered.wait(0.5)
        assert not outcome.done()
    assert isinstance(outcome.exception(), InputError) != force
    key = read_json(Path("out/labelled.json"), "")["provenance"]["key"]
    assert key == Path("out/labelled.csv").read_text().split()[-1] == ("b" if force else "a")


@pytest.mark.parametrize(("data", "force"), [("a", False), ("b", False), ("b", True)])
def test_a_folder_holds_one_subject(data, force):
    def store(kind, data, force):
        provenance = Provenance(key=kind.FILE, data=data, settings={})
        with Destination(Path("out"), kind, provenance, force).storing(
            kind(findings=[], label=data)
        ):
            assert Path("out", kind.FILE).exists()

    store(OtherKind, "a", False)
    if data == "b" and not force:
        with pytest.raises(InputError, match="another subject"):
            store(Labelled, data, force)
    else:
        store(Labelled, data, force)
    assert Path("out/other.json").exists() == Path("out/other.csv").exists() != force


@pytest.mark.slow
def test_a_replaced_result_leaves_nothing_and_a_mix_is_refused():
    emuinfer.infer(decay_problem(), min_ess=20, out="out")
    shutil.copy("out/model/posterior.nc", "earlier.nc")
    emuinfer.infer(decay_problem(), method="exact", max_draws=40, out="out", force=True)
    assert not Path("out/model/emulator.npz").exists()
    shutil.copy("earlier.nc", "out/model/posterior.nc")
    with pytest.raises(InputError, match="of another run"):
        emuinfer.load("out")
