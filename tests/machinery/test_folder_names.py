"""A name that becomes a folder must be one on every system."""

from pathlib import Path

import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.machinery.folder_names import require_folder_names
from tests.support import decay_problem


@pytest.mark.parametrize(
    "names",
    [["D:x"], ["report.html"], ["Batch.JSON"], ["nul.1"], ["a."], [".."], ["a/b"], [""], [3],
     ["p1", "P1"], ["\u00e9", "e\u0301"]],
)  # fmt: skip
def test_subjects_are_refused_before_any_work(names):
    with pytest.raises(InputError, match=r"cannot be named|would share a folder"):
        emuinfer.infer_many({name: decay_problem() for name in names}, out="results")
    assert not Path("results").exists()


def test_usual_names_pass():
    assert require_folder_names("subject", ["control", "p1.2", "mouse 7", "Åsa", "com"]) is None
