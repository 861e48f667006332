"""Inlets of flow and pressure, outlets that hold a pressure, and the viscous wall."""

from dataclasses import replace

import numpy as np
import pytest

from emuinfer import InputError, Study
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.network import Network
from tests.haemodynamics.theory import PERIOD, study_of
from tests.readers import human

HARMONICS = np.arange(1, 7)
# Two inlets, a short neck, a loop, a Windkessel, and an outlet that holds its pressure.
VESSELS = {
    "a": (1, 3, 18, 0.5, 4e5),
    "b": (2, 3, 11, 0.35, 7e5),
    "neck": (3, 4, 0.2, 0.3, 5e5),
    "c": (4, 5, 14, 0.4, 5e5),
    "d": (4, 5, 9, 0.25, 9e5),
    "e": (5, 6, 12, 0.3, 6e5),
    "f": (5, 7, 20, 0.15, 6e5),
}
LOADS = {"e": "1500,20000,3e-5,90", "f": "0,,,90"}
NETWORK = "name,start node,end node,length,radius,stiffness,R1,R2,C,p_out\n" + "\n".join(
    ",".join(map(str, (name, *row, LOADS.get(name, ",,,")))) for name, row in VESSELS.items()
)
INLETS = """
[[inlet]]
vessel = "a"
file = "q.csv"
unit = "ml/s"
[[inlet]]
vessel = "b"
quantity = "pressure"
file = "p.csv"
"""


def waves(amplitude, mean, lag):
    """Return a waveform that has the same amplitude at all the HARMONICS."""

    def waveform(phases):
        return mean + amplitude * np.cos(2 * np.pi * np.outer(phases - lag, HARMONICS)).sum(1)

    return waveform


def transmission_lines(harmonic, retardations):
    """Return by linear theory the pressures at nodes 1, 3, 5 and 6, and the flow into b."""
    omega, matrix, lines = 2 * np.pi * harmonic / PERIOD, np.zeros((8, 8), complex), {}
    for name, (start, end, length, radius, stiffness) in VESSELS.items():
        area = np.pi * radius**2
        series = (1.055j * omega + 8 * np.pi * 0.049 / area) / area
        shunt = 1.5j * omega * area / stiffness / (1 + 1j * omega * retardations[name])
        angle = np.sqrt(series * shunt) * length
        line = np.array([[np.cosh(angle), -1], [-1, np.cosh(angle)]]) / np.sinh(angle)
        lines[name] = line * angle / (series * length)
        matrix[np.ix_([start, end], [start, end])] += lines[name]
    matrix[6, 6] += 1 / (1500 + 20000 / (1 + 0.6j * omega))
    matrix[[0, 2, 7]] = np.eye(8)[[0, 2, 7]]  # node 0 is unused, and the others hold a pressure
    sources = np.zeros(8, complex)
    sources[1:3] = 0.01, 0.01 * MMHG * np.exp(-0.6j * np.pi * harmonic)
    pressures = np.linalg.solve(matrix, sources)
    return [*pressures[[1, 3, 5, 6]] / MMHG, (lines["b"] @ pressures[[2, 3]])[0]]


def relative_errors(study, retardations):
    """Return the relative errors against linear theory, given each vessel's retardation time."""
    beat = study.simulate(at=[("a", 0), ("a", 1), ("c", 1), ("e", 1), ("b", 0)])
    assert beat.reason == ""
    simulated = np.fft.rfft([*beat.pressure[:4], beat.flow[4]])[:, HARMONICS] / 512
    expected = np.array([transmission_lines(harmonic, retardations) for harmonic in HARMONICS]).T
    return np.abs(simulated / expected - 1)


def two_inlets(keys="", inlets=INLETS):
    return study_of(NETWORK, keys + inlets, q=waves(0.01, 0.02, 0), p=waves(0.01, 90, 0.3))


@pytest.mark.parametrize("junctions", ["static", "total"])
@pytest.mark.parametrize("time", [0, 0.0025, 0.01])
def test_small_waves_follow_transmission_lines(time, junctions):
    study = two_inlets(f'retardation_time = {time}\njunctions = "{junctions}"')
    assert relative_errors(study, dict.fromkeys(VESSELS, time)).max() < 0.01
    wrong_time = time / 2 if time else 0.0025
    assert relative_errors(study, dict.fromkeys(VESSELS, wrong_time)).max() > 0.05


def test_vessels_may_differ_in_their_retardation_times():
    inputs = two_inlets().inputs
    retardations = dict(zip(VESSELS, [0, 8e-3, 1e-3, 2e-3, 0, 5e-3, 0.01], strict=True))
    vessels = [
        replace(vessel, retardation_time=retardations[vessel.name])
        for vessel in inputs.model.network.vessels
    ]
    study = Study(replace(inputs, model=replace(inputs.model, network=Network(vessels))))
    assert relative_errors(study, retardations).max() < 0.03


def test_a_viscous_wall_keeps_the_time_step_and_tends_to_the_elastic_one():
    def beat(time):
        return human.study(keys=f'[physics]\nwall = "root"\nretardation_time = {time}').simulate()

    elastic, slight, thick = map(beat, (0, 1e-7, 0.05))
    np.testing.assert_allclose(slight.pressure, elastic.pressure, atol=1e-3)
    assert thick.time_step > 0.99 * elastic.time_step


@pytest.mark.parametrize("wall", ["root", "inverse-root", "tangent"])
def test_large_waves_obey_voigts_law(wall):
    study = human.study(keys=f'[physics]\nwall = "{wall}"\nretardation_time = 0.02')
    beat = study.simulate(at=[("trunk", 0.5)])
    dilation = beat.area[0] / (np.pi * 1.3**2)
    elastic = (4 / 3 * 4e5 / MMHG) * {
        "root": np.sqrt(dilation) - 1,
        "inverse-root": 1 - dilation**-0.5,
        "tangent": 0.5 * np.tan(dilation - 1),
    }[wall]
    viscous = 0.02 * (np.roll(elastic, -1) - np.roll(elastic, 1)) / (2 * beat.times[1])
    np.testing.assert_allclose(beat.pressure[0] - elastic, viscous, atol=0.02 * np.ptp(viscous))


def test_a_held_pressure_is_held_and_mass_is_kept():
    keys = INLETS.replace('[[inlet]]\nvessel = "a"', "[inflow]")
    study = study_of(NETWORK, keys, q=lambda phases: human.flow(phases) / 10, p=human.pressure)
    beat = study.simulate(at=[("a", 0), ("b", 0), ("e", 1), ("f", 1)])
    np.testing.assert_allclose(beat.pressure[1], human.pressure(beat.times / PERIOD), atol=0.05)
    np.testing.assert_allclose(beat.pressure[3], 90, atol=1e-3)
    assert beat.flow[:2].sum() == pytest.approx(beat.flow[2:].sum(), rel=2e-3)
    assert study.describe()["loops"] == 1


def test_the_end_of_a_daughter_may_be_an_inlet():
    network = "name,parent,length,radius,stiffness,R1\nin,,9,.5,4e5,\n"
    network += "out,in,9,.5,4e5,9000\nside,in,9,.3,4e5,"
    keys = '[inflow]\nfile = "q.csv"\n[[inlet]]\nvessel = "side"\nfile = "q.csv"\nscale = 0.5'
    beat = study_of(network, keys, q=waves(1, 8, 0)).simulate(at=[("side", 1), ("out", 1)])
    np.testing.assert_allclose(beat.flow.mean(axis=1), [-4, 12], rtol=1e-3)


TUBE = "name,parent,length,radius,stiffness\ntube,,20,1,4e5"
PRESSURE = '[[inlet]]\nvessel = "tube"\nquantity = "pressure"\nfile = "p.csv"\n'


def test_a_measured_flow_gives_the_loads_behind_a_pressure_inlet():
    measured = '[[measurement]]\nquantity = "flow"\nfile = "q.csv"'
    study = study_of(TUBE, PRESSURE + measured, p=human.pressure, q=human.flow)
    expected = study.describe()["measurements"]["flow"]["mean"]
    assert study.simulate().flow.mean() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("network", "keys", "message"),
    [
        (TUBE, PRESSURE, "flow into 'tube' is not known.*List R1, R2 and C"),
        (TUBE, PRESSURE * 2, "Two .* name 'tube'"),
        (TUBE, PRESSURE + '[inflow]\nfile = "q.csv"', "none is left for"),
        (TUBE, PRESSURE.replace("tube", "tub"), "Did you mean 'tube'"),
        (TUBE, PRESSURE.replace("[[inlet]]", "[inlet]"), "two brackets"),
        (NETWORK, '[inflow]\nfile = "q.csv"', r"give each its \[\[inlet\]\]"),
        (NETWORK, INLETS + PRESSURE.replace("tube", "c"), "'c', which has no free end"),
        (NETWORK, PRESSURE.replace("tube", "b"), "'a' starts at a free end, and nothing drives it"),
        (TUBE + "\nother,,9,1,4e5", PRESSURE, "falls into parts"),
    ],
)
def test_inlets_that_cannot_drive_the_network_are_refused(network, keys, message):
    with pytest.raises(InputError, match=message):
        study_of(network, keys, p=human.pressure, q=human.flow)
