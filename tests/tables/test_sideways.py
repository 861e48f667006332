"""Tables whose samples run along rows."""

from pathlib import Path

import numpy as np
import pytest

from emuinfer import InputError
from tests.readers.human import BEAT, assert_beat, measured, save_rows


@pytest.mark.parametrize("lead", ["1", "17", "4374", "85", "Subject 12", "s12,kPa"])
@pytest.mark.parametrize("header", [False, True])
def test_what_names_a_row_is_no_sample(lead, header):
    values = BEAT * (0.133322 if "kPa" in lead else 1)
    above = ",".join(["Subject", *["Unit"] * lead.count(","), *(f"pt{i}" for i in range(1, 44))])
    row = ",".join([lead, *(f"{sample:.4f}" for sample in values)])
    Path("p.csv").write_text(f"{above}\n{row}" if header else row)
    assert_beat(measured("p.csv"), samples=40)


def test_one_of_many_subjects_is_chosen_by_its_number():
    rng = np.random.default_rng(0)
    rows = [["Subject Number", *(f"pt{i}" for i in range(1, 46))]]
    for subject in range(1, 31):
        beat = BEAT if subject == 7 else BEAT * rng.uniform(0.8, 1.2)
        rows.append([str(subject), *(f"{sample:.6g}" for sample in beat), *["NaN"] * 5])
    with pytest.raises(InputError, match=r"could be any of row 1 \('1'\).* and 22 more"):
        measured(save_rows(rows, "p.csv"))
    assert_beat(measured("p.csv", 'column = "7"'), samples=40)
