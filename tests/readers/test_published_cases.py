"""Small inputs in the shape of other groups' files, with the values that they must give."""

import shutil
from pathlib import Path

import pytest

from emuinfer import Study


@pytest.fixture
def case(shared):
    def load(name, study="study.toml", **files):
        folder = shared / "cases/files" / name
        return Study.load(folder / study, **{k: folder / file for k, file in files.items()})

    return load


@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("sparse_inflow_overshoot", "study.toml"),
        ("time_not_rising", "study.toml"),
        ("time_not_rising", "advised.toml"),
    ],
)
def test_sparse_inflows(case, name, study):
    beat = case(name, study).simulate()
    assert (beat.flow.mean(), beat.pressure.mean()) == pytest.approx((87, 90), rel=0.01)
    assert abs(beat.flow[0, beat.times > 0.325][:-3]).max() < 1e-6


@pytest.mark.parametrize(
    "name", ["quoted_units_ignored", "labchart_names", "xlsx_clock_times", "xlsx_footer"]
)
def test_recorders(case, name):
    found = case(name).describe()["pressure"]
    assert (found["samples"], found["min"], found["max"]) == pytest.approx((20, 80, 120), abs=0.05)


@pytest.mark.parametrize("file", ["pressure.txt", "timed.csv"])
def test_alternating_beats(case, file):
    study = case("two_beats_as_one", pressure=file)
    assert "8 whole beats" in study.inputs.notes[0]
    assert (study.describe()["period"], study.describe()["pressure"]["samples"]) == (0.8, 20)


def test_a_coronary_sheet(case):
    assert case("header_not_recognised").describe()["radius"]["max"] == pytest.approx(1.2989, 1e-4)


def test_a_ct_tree(case):
    assert "outlet-radius" in case("nominal_split_chokes").simulate({"f": 1.5e5}).reason


def test_the_ct_tree_solves_with_shares_by_size(shared):
    shutil.copytree(
        shared / "cases/files/nominal_split_chokes", "ct", copy_function=shutil.copyfile
    )
    Path("ct").chmod(0o700)
    Path("ct/by_size.toml").write_text(
        Path("ct/study.toml").read_text() + 'split = "outlet-radius"'
    )
    assert Study.load("ct/by_size.toml").simulate({"f": 1.5e5}).reason == ""


def test_a_regular_recording_without_an_upstroke(case):
    found = case("regular_recording_refused").describe()
    assert found["period"] == pytest.approx(0.84, abs=1e-3)
    assert found["pressure"]["mean"] == pytest.approx(92, abs=0.1)
