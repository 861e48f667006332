"""Small inputs in the shape of other groups' files, with the values that they must give."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from emuinfer import InputError, Study


@pytest.fixture
def case(shared):
    def load(name, study="study.toml", **files):
        folder = shared / "cases/files" / name
        return Study.load(folder / study, **{key: folder / file for key, file in files.items()})

    return load


@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("sparse_inflow_overshoot", "study.toml"),
        ("time_not_rising", "study.toml"),
        ("time_not_rising", "advised.toml"),
    ],
)
def test_a_sparse_inflow_keeps_its_mean_and_its_diastole(case, name, study):
    beat = case(name, study).simulate()
    assert (beat.flow.mean(), beat.pressure.mean()) == pytest.approx((87, 90), rel=0.01)
    assert abs(beat.flow[0, beat.times > 0.325][:-3]).max() < 1e-6


@pytest.mark.parametrize(
    "name", ["quoted_units_ignored", "labchart_names", "xlsx_clock_times", "xlsx_footer"]
)
def test_a_recorders_export_gives_its_beat(case, name):
    description = case(name).describe()["pressure"]
    assert (description["samples"], description["min"], description["max"]) == pytest.approx(
        (20, 80, 120), abs=0.05
    )


@pytest.mark.parametrize("file", ["pressure.txt", "timed.csv"])
def test_alternating_beats_are_counted_singly(case, file):
    study = case("two_beats_as_one", pressure=file)
    assert "8 whole beats" in study.inputs.notes[0]
    assert (study.describe()["period"], study.describe()["pressure"]["samples"]) == (0.8, 20)


def test_the_headers_of_a_coronary_sheet_are_recognised(case):
    assert case("header_not_recognised").describe()["radius"]["max"] == pytest.approx(1.2989, 1e-4)


def test_a_ct_tree_that_chokes_names_the_remedy(case):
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


def test_a_regular_recording_needs_no_upstroke(case):
    description = case("regular_recording_refused").describe()
    assert description["period"] == pytest.approx(0.84, abs=1e-3)
    assert description["pressure"]["mean"] == pytest.approx(92, abs=0.1)


@pytest.mark.parametrize(
    ("inflow", "keys", "period", "to_ml_per_s"),
    [
        ("simvascular_flow/olufsen_impedance_inflow.flow", "", 0.9523815, 1),
        ("simvascular_flow/pa_unsteady_inflow.flow", "scale = -1", 0.9523815, 1),
        ("vampy_csv/example_inlet.csv", "", 0.917, 1),
        ("openbf_invitro/invitro_model_inlet.dat", "", 0.821001, 1e6),
    ],
)
def test_published_inflows_keep_their_period_and_mean(shared, inflow, keys, period, to_ml_per_s):
    wild = shared / "data/wild"
    study = f'[network]\nfile = "{wild}/openbf_invitro/invitro_model.yaml"\n'
    study += f'[inflow]\nfile = "{wild / inflow}"\n'
    Path("study.toml").write_text(study)
    if keys:
        with pytest.raises(InputError, match=keys.split()[0]):
            Study.load("study.toml")
        Path("study.toml").write_text(study + keys)
    loaded = Study.load("study.toml")
    lines = (wild / inflow).read_text().replace(",", " ").splitlines()
    times, flow = np.array([line.split()[-2:] for line in lines if "t" not in line], dtype=float).T
    description = loaded.describe()
    assert (description["vessels"], description["outlets"], description["period"]) == (
        37,
        16,
        pytest.approx(period),
    )
    assert description["inflow"]["mean"] == pytest.approx(
        abs(np.trapezoid(flow, times)) / period * to_ml_per_s,
        rel=1e-5,  # rounded times are made even
    )
    if inflow.startswith("openbf"):  # the inflow that belongs to this network
        assert loaded.simulate().reason == ""
