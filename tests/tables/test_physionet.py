"""Records in PhysioNet's WFDB format."""

import sys
from pathlib import Path

import numpy as np
import pytest

from emuinfer import InputError
from tests.readers import human


def write_record(beats=10, step=0.008, names=("II", "ABP"), units=("mV", "mmHg")):
    wfdb = pytest.importorskip("wfdb")
    times, pressure = human.pressure_beats(beats, step=step)
    signals = np.c_[5 + np.sin(times), pressure]
    wfdb.wrsamp("icu", round(1 / step), list(units), list(names), signals, fmt=["16", "16"])


@pytest.mark.parametrize("file", ["icu.hea", "icu.dat"])
def test_the_pressure_of_a_record_is_found(file):
    write_record()
    human.assert_beat(human.measured(file), samples=100)


def test_a_channel_is_chosen_by_its_name_among_several_pressures():
    write_record(names=("CVP", "ART"), units=("mmHg", "mmHg"))
    with pytest.raises(InputError, match=r"CVP.*ART.*Set column"):
        human.measured("icu.hea")
    human.assert_beat(human.measured("icu.hea", 'column = "ART"'))


def test_a_record_that_cannot_be_read_says_why(monkeypatch):
    write_record()
    header = Path("icu.hea").read_text()
    Path("icu.dat").unlink()
    with pytest.raises(InputError, match=r"icu\.dat, which is not beside it"):
        human.measured("icu.hea")
    Path("icu.hea").write_text(header.replace(" 1000", " 900000000", 1))
    with pytest.raises(InputError, match="beyond the limit"):
        human.measured("icu.hea")
    Path("icu.hea").write_text("no header")
    with pytest.raises(InputError, match="cannot be read as a WFDB record"):
        human.measured("icu.hea")
    monkeypatch.setitem(sys.modules, "wfdb", None)
    with pytest.raises(InputError, match=r"emuinfer\[wfdb\]"):
        human.measured("icu.hea")


@pytest.mark.slow
def test_an_hour_at_a_kilohertz_is_read():
    write_record(beats=4500, step=0.001)
    human.assert_beat(human.measured("icu.hea"), tolerance=5e-3)
