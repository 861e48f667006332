"""A folder that someone else sent is not trusted."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.storage.folder import FILE_LIST, OutputFolder
from emuinfer.workflow.job import write_report
from tests.storage.user_files import files_in, write_user_files
from tests.support import ROOT


@pytest.fixture
def received():
    return Path(shutil.copytree(ROOT / "tests/formats/1/result", "received"))


def test_a_name_in_a_received_folder_leads_nowhere(received):
    summary = json.loads((received / "summary.json").read_text())
    summary["models"] = {"../elsewhere": summary["models"]["model"]}
    (received / "model").rename("elsewhere")
    (received / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(InputError, match="not as emuinfer wrote it"):
        write_report(OutputFolder(received))
    with pytest.raises(InputError, match="not as emuinfer wrote it"):
        emuinfer.load(received)


def test_a_link_or_a_list_in_a_received_folder_leads_nowhere(received):
    changed = write_user_files("home/model-fit.png", "home/thesis.tex")
    (received / "figures").symlink_to(Path("home").absolute())
    with pytest.raises(InputError, match="leads out of"):
        write_report(OutputFolder(received))
    (received / "figures").unlink()
    listed = {"format": 1, "files": {"report.html": ["../home/thesis.tex"]}}
    (received / FILE_LIST).write_text(json.dumps(listed))
    with pytest.raises(InputError, match="leads out of"):
        write_report(OutputFolder(received))
    assert not changed() and len(files_in(Path("home"))) == 2


@pytest.mark.parametrize("name", ["weights", "transform", "centre", "basis"])
def test_a_received_emulator_whose_arrays_do_not_fit_is_refused(received, name):
    path = received / "model/emulator.npz"
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {name: arrays[name][..., :-1]})
    with pytest.raises(InputError, match="is damaged"):
        emuinfer.Emulator.load(path)
