"""Networks from a table with a row for each vessel."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuinfer import InputError
from emuinfer.haemodynamics.network import Windkessel
from emuinfer.readers.networks.formats import read_network


def read_text(content, name="net.csv", **keys):
    Path(name).write_text(content, encoding="utf-8")
    return read_network(Path(name), [], **keys)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 2**32),
    st.integers(1, 25),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from([("cm", 1), ("mm", 10), ("µm", 1e4)]),
)
def test_random_trees_in_any_order_and_unit(seed, size, separator, unit):
    rng = np.random.default_rng(seed)
    tree = {
        f"v{i}": (f"v{rng.integers(i)}" if i else None, *rng.uniform(0.01, 2, 2))
        for i in range(size)
    }
    rows = [
        [name, parent or "-", f"{length * unit[1]:.9g}", f"{2 * radius * unit[1]:.9g}"]
        for name, (parent, length, radius) in tree.items()
    ]
    rows = [
        ["Vessel", "Parent", f"Length ({unit[0]})", f"diameter_{unit[0]}"],
        *rng.permutation(rows),
    ]
    content = "\n".join(map(separator.join, rows))
    network = read_text(content.replace(".", ",") if separator == ";" else content).network
    assert len(network) == size
    for vessel in network.vessels:
        assert vessel.parent == tree[vessel.name][0]
        assert (vessel.length, vessel.radius) == pytest.approx(tree[vessel.name][1:])


def test_a_workbook_with_a_units_row():
    book = openpyxl.Workbook()
    for row in (
        ["Segmented tree"],
        ["name", "parent", "length", "radius", "stiffness", "R1", "R2", "C"],
        [None, None, "m", "mm", "kPa", "Pa·s/m³", "mmHg s/ml", "m^3/Pa"],
        [1, None, 0.125, 3.125, 70, 2e8, 10, 2e-10],
    ):
        book.active.append(row)
    book.save("net.xlsx")
    (vessel,) = read_network(Path("net.xlsx"), []).network.vessels
    assert (vessel.name, vessel.length, vessel.radius, vessel.stiffness) == ("1", 12.5, 0.3125, 7e5)
    assert vars(vessel.windkessel) == pytest.approx(vars(Windkessel(2000, 13332.2, 2e-5)))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("b,c,1,1\nc,b,1,1", "'b' is its own ancestor"),
        ("b,z,1,1", "'b' has the parent 'z'"),
        ("b,,1,1", "'a' and 'b' both have no parent"),
        ("b,a,0,1", "'b' has length 0"),
        ("b,a,1,-1", "'b' has radius -1"),
        ("a,a,1,1", "'a' is listed twice"),
        ("b,a,1,5,2", "more cells than the header"),
    ],
)
def test_a_bad_tree_is_refused_by_name(rows, message):
    with pytest.raises(InputError, match=message):
        read_text(f"name,parent,length,radius\na,,1.5,1.5\n{rows}")


def test_a_misspelt_column_is_not_dropped():
    with pytest.raises(InputError, match="Did you mean 'stiffness'"):
        read_text("name,parent,length,radius,stifness\na,,1,1,8e4")


@pytest.mark.parametrize(
    ("header", "sizes", "keys"),
    [
        ("Segment Name,Parent Vessel,Length (mm),A0 (mm2),A_out (mm²)", "60,314.159,78.54", {}),
        ("id,parent_id,L,area,outlet area", "60,314.159,78.54", {"unit": "mm"}),
        ("vessel,mother,len_m,Rp [m],Rd [m]", "0.06,0.01,0.005", {}),
        ("# name,parent,length,proximal diameter,distalDiameter", "6,2,1", {}),
    ],
)
def test_sizes_under_other_names(header, sizes, keys):
    rows = f"trunk,heart,{sizes}\nleft,trunk,{sizes}\n\nExported by the scanner"
    trunk, left = read_text(f"{header}\n{rows}", **keys).network.vessels
    assert (trunk.parent, left.parent) == (None, "trunk")
    assert (left.length, left.radius, left.radius_out) == pytest.approx((6, 1, 0.5), rel=1e-5)


def test_parents_may_refer_to_numbers_beside_the_names():
    vessels = read_text("id,name,parent,length,radius\n1,aorta,,6,1\n2,iliac,1,6,1").network.vessels
    assert [vessel.parent for vessel in vessels] == [None, "1"]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Tube,Feeder,Extent,Bore", "headers 'Tube', 'Feeder'.*none for the name or the parent"),
        ("name,parent,length,Bore", "none for the radius"),
        ("name,parent,length_px,radius_px", "'px', which is no known unit"),
        ("All sizes in mm\nname,parent,length,radius", "mentions mm"),
    ],
)
def test_a_header_that_cannot_be_used_is_described(header, message):
    with pytest.raises(InputError, match=message):
        read_text(f"{header}\na,,6,1\nb,a,6,1")


def test_of_two_columns_for_a_size_the_one_with_its_unit_is_taken():
    text = 'name,parent,Length [m],Length Segment,Radius [m]\na,,0.2,"1,2",0.012\nb,a,0.3,3,0.006'
    Path("n.csv").write_text(text)
    assert [vessel.length for vessel in read_network(Path("n.csv"), []).network.vessels] == [20, 30]
    Path("n.csv").write_text(text.replace("Length [m]", "L"))
    with pytest.raises(InputError, match="'L' and 'Length Segment'"):
        read_network(Path("n.csv"), [])
