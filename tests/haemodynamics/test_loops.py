"""Networks with loops, from tables of node pairs and from openBF files."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Study
from emuinfer.core.units import MMHG
from tests.haemodynamics.theory import input_impedance, outflow_over_inflow

HEADER = "name,from_node,to_node,length,radius,radius_out,stiffness,R1,R2,C\n"
LOAD = "2000,15000,2e-5"
UNEVEN = [
    "in,0,1,10,0.5,,4e5",
    "left,1,2,8,0.3,,5e5",
    "right,1,3,15,0.35,,7e5",
    "across,2,3,4,0.15,,9e5",
    f"near,2,4,6,0.25,,6e5,{LOAD}",
    "far,3,5,9,0.3,,6e5,3000,9000,1e-5",
]
TIMES = np.linspace(0, 1, 257)
PULSE = 4 + 12 * np.sin(np.pi * np.minimum(TIMES / 0.35, 1)) ** 2


def load_study(rows, flow=PULSE, keys=""):
    Path("n.csv").write_text(HEADER + "\n".join(rows))
    np.savetxt("q.txt", np.column_stack([TIMES, flow]))
    Path("s.toml").write_text(
        '[network]\nfile = "n.csv"\n[inflow]\nfile = "q.txt"\nunit = "ml/s"\nperiod = 1\n'
        f'[physics]\nwall = "root"\n{keys}'
    )
    return Study.load("s.toml")


def test_two_equal_vessels_in_parallel_are_one_of_twice_the_area():
    # Without friction, which depends on the perimeter, the equivalence is exact.
    ends = ["in,0,1,10,0.5,,6e5", f"out,2,3,10,0.4,,6e5,{LOAD}"]
    pair = load_study([*ends, "a,1,2,20,0.3,,6e5", "b,1,2,20,0.3,,6e5"], keys="viscosity = 0")
    merged = load_study([*ends, f"a,1,2,20,{0.3 * 2**0.5},,6e5"], keys="viscosity = 0")
    both, single = (study.simulate(at=[("in", 0), ("a", 0.5)]) for study in (pair, merged))
    np.testing.assert_allclose(both.pressure, single.pressure, atol=2e-3)
    np.testing.assert_allclose(2 * both.flow[1], single.flow[1], atol=2e-3)


def test_an_uneven_loop_follows_linear_theory():
    omega = 6 * np.pi
    study = load_study(UNEVEN, 1e-3 * (1 + np.cos(omega * TIMES)), 'friction = "power-law"')
    impedance = np.fft.rfft(study.simulate(points=256).pressure[0])[3] / 128 * MMHG / 1e-3

    def theory(rows):
        return input_impedance(
            load_study(rows).inputs.model, omega, lambda _: 22 * np.pi * 0.049 / 1.055
        )

    assert impedance == pytest.approx(theory(UNEVEN), rel=0.005)
    assert impedance != pytest.approx(theory(UNEVEN[:3] + UNEVEN[4:]), rel=0.005)


def test_a_loop_conserves_mass():
    model = load_study(UNEVEN).catalogue.nominal.flow_model
    assert outflow_over_inflow(model, [4e5, 0, 0, 0, 0.2]) == pytest.approx(1, abs=1e-3)
    inlet, left, right, across, near, _ = model.flow_shares()
    np.testing.assert_allclose([inlet - right, left - across], [left, near])


@pytest.mark.parametrize("index", range(len(UNEVEN)))
def test_a_vessel_listed_backwards_gives_the_same_pressures(index):
    name, start, end, length, radius, _, *rest = UNEVEN[index].split(",")
    narrow = str(0.9 * float(radius))

    def beats(row, position):
        study = load_study([*UNEVEN[:index], ",".join([name, *row, *rest]), *UNEVEN[index + 1 :]])
        return study.simulate(), study.simulate(at=[(name, position)])

    inlet, inside = beats([start, end, length, radius, narrow], 0.25)
    same_inlet, same_place = beats([end, start, length, narrow, radius], 0.75)
    np.testing.assert_allclose(same_inlet.pressure, inlet.pressure, atol=1e-3)
    np.testing.assert_allclose(same_place.pressure, inside.pressure, atol=1e-3)
    np.testing.assert_allclose(same_place.flow, -inside.flow, atol=1e-3)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([",".join(row.split(",")[:7]) for row in UNEVEN], "has loops.*List R1, R2 and C"),
        ([*UNEVEN, "second,9,2,5,0.3,,5e5"], "both start at a free end"),
        ([*UNEVEN, "ring,2,2,5,0.3,,5e5"], "starts and ends at one node"),
        ([*UNEVEN, f"stray,8,9,5,0.3,,5e5,{LOAD}"], "'stray' is not connected"),
        ([*UNEVEN, f"twin,2,4,6,0.25,,6e5,{LOAD}"], "another vessel at its end"),
    ],
)
def test_a_network_of_node_pairs_that_cannot_be_solved_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        load_study(rows)


@pytest.mark.slow
def test_a_loop_from_an_openbf_file_is_solved_and_reported():
    expected = load_study(UNEVEN, keys='friction = "power-law"\nprofile_order = 2').simulate(
        points=64
    )
    text = "blood: {rho: 1055, mu: 0.0049}\nnetwork:\n"
    for row in UNEVEN:
        name, start, end, length, radius, _, stiffness, *loads = row.split(",")
        metres = float(radius) / 100
        keys = {"label": name, "sn": start, "tn": end, "L": float(length) / 100, "R0": metres}
        keys |= {"h0": metres / 10, "E": stiffness}
        for key, number, unit in zip(("R1", "R2", "Cc"), loads, (1e5, 1e5, 1e-5), strict=False):
            keys[key] = float(number) * unit
        text += "  - {" + ", ".join(f"{key}: {setting}" for key, setting in keys.items()) + "}\n"
    Path("n.yaml").write_text(text)
    np.savetxt("p.txt", expected.pressure[0] + np.random.default_rng(0).normal(0, 0.2, 64))
    Path("s.toml").write_text(Path("s.toml").read_text() + '\n[models.m]\nparameters = ["f"]')
    study = Study.load("s.toml", network="n.yaml", pressure="p.txt")
    np.testing.assert_allclose(study.simulate(points=64).pressure, expected.pressure, atol=1e-4)
    result = emuinfer.infer(study, min_ess=50, out="out")
    shares = result.predictions.bands["flow_share"][1, :, 0]
    assert shares[4] + shares[5] == pytest.approx(1, abs=1e-3)
    assert "near (outlet)" in Path("out/report.html").read_text()
    assert "across (outlet)" not in Path("out/report.html").read_text()
