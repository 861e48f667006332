"""Every format gives the same beat, and rubbish in any of them is refused."""

from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from emuinfer import InputError
from emuinfer.machinery import text
from emuinfer.tables import sheet
from tests.readers import mouse
from tests.readers.human import write


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.text('0123456789.,;e-\t\n "#(timeflow)', max_size=300) | st.binary(max_size=200),
    st.sampled_from([".csv", ".xlsx", ".mat", ".npy"]),
)
def test_rubbish_is_refused_without_a_crash(content, suffix):
    Path(f"q{suffix}").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError):
        mouse.load(file=f"q{suffix}")


def test_array_files_and_workbooks_give_the_same_beat():
    table = np.column_stack([mouse.TIMES, mouse.flow(mouse.TIMES)])
    np.save("q.npy", table.T)
    savemat(
        "q.mat",
        {"run": {"t": mouse.TIMES, "flow_ml_min": 60 * mouse.flow(mouse.TIMES), "gain": 3.0}},
    )
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        file["time"], file["q"] = table.T[:, None]
    with Path("new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    book = openpyxl.Workbook()
    book.active.append(["Notes on the mouse"])
    worksheet = book.create_sheet("beat")
    for row in [["Export"], [], ["t (ms)", "Q (ml/s)"], *(table * [1000, 1]).tolist()]:
        worksheet.append(row)
    book.save("q.xlsx")
    for name in ("q.npy", "q.mat", "new.mat", "q.xlsx"):
        mouse.assert_beat(mouse.load(file=name).model.inflow, mouse.flow)
    book.copy_worksheet(worksheet)
    book.save("q.xlsx")
    with pytest.raises(InputError, match="Set sheet"):
        mouse.load(file="q.xlsx")
    mouse.assert_beat(mouse.load('sheet = "beat"', file="q.xlsx").model.inflow, mouse.flow)


@pytest.mark.parametrize(("module", "limit"), [(text, "MAX_FILE_BYTES"), (sheet, "MAX_TABLE_ROWS")])
def test_a_file_beyond_a_size_limit_is_refused(monkeypatch, module, limit):
    write("q.csv", np.arange(400), np.ones(400))
    monkeypatch.setattr(module, limit, 300)
    with pytest.raises(InputError, match="limit"):
        mouse.load()
