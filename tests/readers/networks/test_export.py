"""A network that is written as a table reads back the same."""

import re
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.machinery.files import write_csv
from emuinfer.readers.networks.formats import read_network
from tests.readers import human


@pytest.mark.parametrize("name", ["-RPA", "=1+1", "@a", "+", "'-x", "a, b", "l'aorte", "-1"])
def test_a_written_table_keeps_any_name(name):
    rows = [
        ["name", "parent", "length", "radius"],
        [f"{name}0", "", 6, 1],
        [name, f"{name}0", 5, 1],
    ]
    write_csv(Path("original.csv"), rows[0], [*rows[1:], ["last", name, 4, 1]])
    emuinfer.write_network("original.csv", "again.csv")
    vessels = read_network(Path("again.csv"), []).network.vessels
    assert [(vessel.name, vessel.parent) for vessel in vessels[1:]] == [
        (name, f"{name}0"),
        ("last", name),
    ]
    assert not re.search(r"(?m)(^|,)[-+=@]", Path("again.csv").read_text())


@pytest.mark.parametrize(
    "source",
    [
        "adan56/adan56.yaml",
        "wild/svonedsolver/tube_stenosis_r.in",
        "wild/svonedsolver/tube_pressure.in",
    ],
)
def test_a_written_table_with_its_keys_is_the_same_model(shared, source):
    original = human.study(network=(shared / "data" / source).as_posix())
    keys = emuinfer.write_network("study.toml", "table.csv")
    copy = human.study(network="table.csv", keys=keys)
    np.testing.assert_allclose(copy.simulate().pressure, original.simulate().pressure, rtol=1e-5)
    with pytest.raises(InputError, match="exists"):
        emuinfer.write_network("study.toml", "table.csv")


def test_a_written_table_keeps_loops_and_directions():
    rows = "a,1,2,5,1,.9,\nb,2,3,6,.5,.4,\nc,3,2,7,.3,.6,\nd,4,3,8,.6,.7,1500"
    Path("n.csv").write_text(f"name,from,to,length,radius,radius_out,R1\n{rows}")
    emuinfer.write_network("n.csv", "copy.csv")
    first, second = (read_network(Path(name), []).network for name in ("n.csv", "copy.csv"))
    assert first.vessels == second.vessels
