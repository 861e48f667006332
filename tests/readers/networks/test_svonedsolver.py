"""Input files of svOneDSolver, as text and as JSON."""

import json
from pathlib import Path

import numpy as np
import pytest

from emuinfer import InputError, Study
from emuinfer.core.units import MMHG

FORK = """\
# Two outlets, with joints that the nodes contradict, and a segment a millimetre long.
MODEL fork
JOINT J 1 IN OUT
JOINTINLET IN 1 7
JOINTOUTLET OUT 2 3 4
SEGMENT trunk 7 6.0 10 0 9 2.0 1.5 0.0 WALL NONE 0.0 0 0 NOBOUND NONE
SEGMENT stub 3 0.1 5 1 2 1.0 1.0 0.0 WALL NONE 0.0 0 0 RESISTANCE PLAIN
SEGMENT long 4 5.0 5 1 3 0.8 0.8 0.0 WALL NONE 0.0 0 0 RCR THREE
DATATABLE PLAIN LIST
0 3000
0 5000
ENDDATATABLE
DATATABLE THREE LIST
0 400 0 1e-4
0 4600
ENDDATATABLE
DATATABLE Q LIST
0.0 10
0.1 120
0.3 10
0.8 10
ENDDATATABLE
MATERIAL WALL LINEAR 1.06 0.04 9e4 2.0 2e6
SOLVEROPTIONS 0.001 10 800 2 Q FLOW 1e-8 1 1
"""


def load(text, name="model.in"):
    Path(name).write_text(text)
    Path("s.toml").write_text(f'[network]\nfile = "{name}"')
    return Study.load("s.toml")


def as_json():
    keys = ["name", "id", "length", "inletArea", "outletArea", "boundaryType", "dataTableName"]
    rows = [
        ("trunk", 7, 6.0, 2.0, 1.5, "NOBOUND", "NONE"),
        ("stub", 3, 0.1, 1.0, 1.0, "RESISTANCE", "PLAIN"),
        ("long", 4, 5.0, 0.8, 0.8, "RCR", "THREE"),
    ]
    common = {"materialName": "WALL", "lossType": "NONE", "upstreamSegment": 0}
    blood = {"density": 1.06, "viscosity": 0.04, "pRef": 9e4, "exponent": 2.0}
    wall = {"name": "WALL", "type": "LINEAR", "param1": 2e6, "param2": 0, "param3": 0}
    tables = {
        "PLAIN": [0, 3000, 0, 5000],
        "THREE": [0, 400, 0, 1e-4, 0, 4600],
        "Q": [0, 10, 0.1, 120, 0.3, 10, 0.8, 10],
    }
    return json.dumps(
        {
            "solverOptions": {"inletDataTableName": "Q", "boundaryType": "FLOW"},
            "materials": [blood | wall],
            "joints": [{"jointInlet": {"segments": [7]}, "jointOutlet": {"segments": [3, 4]}}],
            "segments": [dict(zip(keys, row, strict=True)) | common for row in rows],
            "dataTables": [
                {"name": name, "type": "LIST", "values": numbers}
                for name, numbers in tables.items()
            ],
        }
    )


def test_loads_inflow_and_the_linear_wall_are_the_files():
    beat = load(FORK).simulate(at=[("trunk", 0), ("trunk", 0.5), ("stub", 1), ("long", 1)])
    inflow = np.interp(beat.times, [0, 0.1, 0.3], [10, 120, 10])
    pressure, flow = MMHG * beat.pressure, beat.flow
    is_corner = np.abs(beat.times[:, None] - [0, 0.1, 0.3, 0.8]).min(axis=1) < 2 * beat.time_step
    np.testing.assert_allclose(flow[0, ~is_corner], inflow[~is_corner], atol=0.03)
    assert np.abs(flow[0] - inflow).max() < 0.25 * 1650 * beat.time_step  # the slope turns by 1650
    np.testing.assert_allclose(pressure[2], 5000 + 3000 * flow[2], rtol=1e-3)
    assert pressure[3].mean() == pytest.approx(5000 * flow[3].mean(), rel=1e-3)
    rest = (0.5 * (2**0.5 + 1.5**0.5)) ** 2
    np.testing.assert_allclose(
        pressure[1], 9e4 + 2e6 * (np.sqrt(beat.area[1] / rest) - 1), atol=300
    )


def test_an_included_file_counts():
    head, _, tail = FORK.partition("DATATABLE Q")
    Path("more.in").write_text("DATATABLE Q" + tail)
    assert load(head + "INCLUDE more.in TRUE\nINCLUDE none.in FALSE").describe()["period"] == 0.8


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("WALL NONE 0.0 0 0 RCR", "WALL STENOSIS 0.0 0 0 RCR", "line 8.*a wider segment"),
        ("WALL NONE 0.0 0 0 RCR", "WALL BIFURCATION 0.0 0 0 RCR", "minor loss BIFURCATION"),
        ("RCR THREE", "PRESSURE THREE", "pressure varies"),
        ("RCR THREE", "CORONARY THREE", "outlet of the type CORONARY"),
        ("RCR THREE", "NOBOUND NONE", "ends in no joint"),
        ("RCR THREE", "RCR PLAIN", "Give Rp, C and Rd"),
        ("RCR THREE", "RCR OTHER", "DATATABLE 'OTHER'"),
        ("Q FLOW", "Q RESISTANCE_TIME", "RESISTANCE_TIME"),
        ("OUT 2 3 4", "OUT 3 3 4 5", "segment 5"),
        ("6.0 10", "six 10", "'six' where a number"),
        ("MODEL", "MODLE", "no card"),
        ("MODEL fork", "INCLUDE model.in TRUE", "again and again"),
        ("0.8 0.0 WALL NONE 0.0 0 0 RCR THREE", "0.8", "needs 10 or more"),
        (
            "WALL NONE 0.0 0 0 RCR THREE",
            "M NONE 0.0 0 0 RCR THREE\nMATERIAL M LINEAR 1.06 0.04 0 2 1e6",
            "differ in their reference_pressure",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(old, new, message):
    with pytest.raises(InputError, match=message):
        load(FORK.replace(old, new))


def test_the_published_tube_and_bifurcation(shared):
    folder = shared / "data/wild/svonedsolver"
    tube = load((folder / "tube_rcr_Pd.in").read_text()).simulate()
    np.testing.assert_allclose(MMHG * tube.pressure, 12_005.3, rtol=1e-3)
    study = load((folder / "bifurcation_RCR.in").read_text())
    resistance = (681.23 + 31_013) / 2
    mean = study.describe()["inflow"]["mean"] * resistance / MMHG
    pressure = study.simulate().pressure
    assert pressure.mean() == pytest.approx(mean, rel=0.01)
    assert np.ptp(pressure) == pytest.approx(126.1 - 66.9, rel=0.05)


@pytest.mark.parametrize(
    ("name", "quantity", "published"),
    [
        ("tube_stenosis_r", "pressure", 10_150.68 / MMHG),
        ("tube_pressure", "pressure", 11_005.31 / MMHG),
        ("tube_pressure_wave", "flow", 90.865),
    ],
)
def test_the_published_stenosis_and_held_pressures(shared, name, quantity, published):
    beat = load((shared / f"data/wild/svonedsolver/{name}.in").read_text()).simulate()
    np.testing.assert_allclose(getattr(beat, quantity), published, rtol=1e-3)


def test_a_second_nearly_equal_material_changes_nearly_nothing():
    one_material = FORK.replace(
        "LINEAR 1.06 0.04 9e4 2.0 2e6", "OLUFSEN 1.06 0.04 9e4 2.0 2e8 -7 4e5"
    )
    two_materials = (
        one_material.replace("0.8 0.0 WALL", "0.8 0.0 M")
        + "MATERIAL M OLUFSEN 1.06 0.04 9e4 2 2e8 -7 400001"
    )
    np.testing.assert_allclose(
        load(two_materials).simulate().pressure, load(one_material).simulate().pressure, atol=0.005
    )


def test_the_json_form_is_the_same_model():
    assert np.array_equal(load(as_json(), "m.json").simulate().flow, load(FORK).simulate().flow)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"length": 0.1, ', "", "entry 2 of segments needs length"),
        ('"segments": [7]', '"segments": 7', "segments, as a list"),
        ("3000", '"many"', "'many' where a number"),
        ('"materials"', '"walls"', "no list of materials"),
        ("}]}", "", "not valid JSON"),
    ],
)
def test_faults_in_the_json_form_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        load(as_json().replace(old, new), "m.json")
