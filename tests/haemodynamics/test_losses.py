"""Stenoses, and junctions that keep the total pressure."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emuinfer
from emuinfer import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network, Vessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.stenosis import Stenosis
from emuinfer.haemodynamics.windkessel import nominal_windkessels
from emuinfer.study.examples.mouse import synthetic_model
from tests.haemodynamics.theory import outflow_over_inflow, study_of
from tests.readers import human

HEADER = "name,parent,length,radius,stiffness,R1,R2,C\n"
TUBE = HEADER + "tube,,20,0.6,8e5,900,7000,2e-4"
INFLOW = '[inflow]\nfile = "q.csv"\n'
FREE_STENOSIS = """
[parameters.narrowing]
bounds = [0, 0.92]
[parameters.place]
bounds = [0.3, 0.6]
[parameters.extent]
bounds = [0.5, 3]
[models.lesion]
parameters = ["narrowing", "place", "extent"]
"""


def reversing(phases):
    return 10 + 25 * np.sin(2 * np.pi * phases) + 8 * np.sin(4 * np.pi * phases)


def narrowed(severity, position=0.4, length=1.0, keys="", network=TUBE, physics=""):
    """Load a study of a reversing flow through a tube with one stenosis."""
    stenosis = (
        f'vessel = "tube"\nposition = {position!r}\nlength = {length!r}\nseverity = {severity!r}'
    )
    text = f'{physics}\n{INFLOW}[[stenosis]]\nname = "lesion"\n{stenosis}\n{keys}'
    return study_of(network, text, q=reversing)


def young_and_tsai(flow, severity, length, radius=0.6):
    """Return the viscous and turbulent drop across a stenosis, in mmHg."""
    speed, ratio = flow / (np.pi * radius**2), 1 / (1 - severity)
    kv = 32 * (0.83 * length + 3.28 * radius / ratio**0.5) / (2 * radius) * ratio**2
    turbulent = 0.76 * 1.055 * (ratio - 1) ** 2 * speed * np.abs(speed)
    return (kv * 0.049 * speed / (2 * radius) + turbulent) / MMHG


@pytest.mark.parametrize("physics", ["", 'junctions = "total"\nretardation_time = 0.004'])
@pytest.mark.parametrize(
    ("severity", "length"), [(0.3, 0.3), (0.5, 1), (0.6, 4), (0.8, 0.3), (0.9, 0.3), (0.9, 4)]
)
def test_a_reversing_flow_loses_what_the_formula_says(severity, length, physics):
    sites = [("tube", 0.4 + side * length / 40) for side in (-1, 0, 1)]
    beat = narrowed(severity, length=length, physics=physics).simulate(at=sites)
    flow, drop = beat.flow[1], beat.pressure[0] - beat.pressure[2]
    assert flow.min() < -1
    expected = young_and_tsai(flow, severity, length)
    assert drop.mean() == pytest.approx(expected.mean(), rel=0.03)
    if severity > 0.7:
        inertia = 1.2 * 1.055 * length * np.gradient(flow, beat.times) / (np.pi * 0.36 * MMHG)
        np.testing.assert_allclose(drop, expected + inertia, atol=0.03 * drop.max())


def test_no_narrowing_is_the_open_vessel():
    sites = [("tube", position) for position in (0, 0.39, 0.7, 1)]
    open_vessel = study_of(TUBE, INFLOW, q=reversing).simulate(at=sites).pressure
    for study in (
        narrowed(0),
        narrowed(0.0, 0.025),
        narrowed("narrowing", "place", "extent", FREE_STENOSIS),
    ):
        parameters = {"place": 0.33, "extent": 2.5} if study.models == ["lesion"] else {}
        pressure = study.simulate(parameters, at=sites).pressure
        np.testing.assert_allclose(pressure, open_vessel, atol=0.05)


def test_the_position_counts_in_the_listed_direction():
    rows = "name,start node,end node,length,radius,stiffness,R1\n"
    rows += "in,1,2,5,.6,8e5,\ntube,3,2,20,.6,8e5,7900"
    beat = narrowed(0.8, 0.2, network=rows).simulate(
        at=[("tube", position) for position in (0.1, 0.3, 0.9)]
    )
    behind, before, further = beat.pressure.mean(axis=1)
    assert before - behind == pytest.approx(young_and_tsai(-beat.flow[1], 0.8, 1).mean(), rel=0.1)
    assert further == pytest.approx(before, abs=0.2)


@pytest.mark.parametrize("varied", range(3))
def test_a_solve_is_smooth_in_all_three_numbers(varied):
    simulator = narrowed("narrowing", "place", "extent", FREE_STENOSIS).simulator()
    thetas = np.tile([0.75, 0.45, 1.5], (60, 1))
    thetas[:, varied] *= np.linspace(0.98, 1.02, 60)
    means = simulator(thetas).mean(axis=1)
    assert np.abs(np.diff(means, 3)).max() < 1e-4


def test_a_stenosis_is_recovered_from_pressures_on_its_two_sides():
    truth = narrowed(0.8).simulate(
        at=[("tube", position) for position in (0.1, 0.9, 0.375, 0.425)], points=128
    )
    rng, keys = np.random.default_rng(0), FREE_STENOSIS.replace('"place", "extent"', '"f"')
    for name, position, pressure in zip(("up", "down"), (0.1, 0.9), truth.pressure, strict=False):
        human.write(f"{name}.csv", truth.times, pressure + 0.5 * rng.standard_normal(128))
        keys += f'[[measurement]]\nname = "{name}"\nquantity = "pressure"\nfile = "{name}.csv"\n'
        keys += f"position = {position}\nsd = 0.5\n"
    keys = keys.replace(
        "[parameters.place]\nbounds = [0.3, 0.6]\n[parameters.extent]\nbounds = [0.5, 3]\n", ""
    )
    result = emuinfer.infer(narrowed("narrowing", keys=keys), min_ess=200, runs_dir=None)
    severity, (before, behind) = result.posterior["narrowing"], truth.pressure[2:]
    assert result.converged
    assert abs(severity.mean - 0.8) < 3 * severity.sd < 0.01
    true_values = {
        "mean_drop": (before - behind).mean(),
        "peak_drop": (before - behind).max(),
        "pressure_ratio": behind.mean() / before.mean(),
    }
    for name, true_value in true_values.items():
        estimate = result.derived[f"lesion_{name}"]
        assert abs(estimate["mean"] - true_value) < 3 * estimate["sd"] < 0.1 * true_value


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1.0,), "severity in .*stenosis.* is 1.0"),
        ((0.5, 0.01), "reaches beyond that vessel"),
        (
            (0.5, 0.4, 1.0, '[[stenosis]]\nvessel = "tube"\nlength = 4\nseverity = 0.1'),
            "into another",
        ),
        (("s",), "not a single parameter"),
        (
            ("s", 0.4, 1.0, '[parameters.s]\nbounds = [0, 1]\n[models.m]\nparameters = ["s"]'),
            "severity may be 1",
        ),
        ((0.5, "x", 1.0, "[parameters.x]"), "Give that parameter bounds"),
    ],
)
def test_a_meaningless_stenosis_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        narrowed(*arguments)


def test_a_stenosis_that_a_parameter_moves_out_fails_with_a_reason():
    study = narrowed("narrowing", "place", "extent", FREE_STENOSIS)
    assert "misplaced" in study.simulate({"place": 0.01, "extent": 2}).reason


def test_a_thin_vessel_with_a_jet_is_noted():
    def notes(radius):
        rows = f"a,,5,1,2e6,,,\nthroat,a,1,{radius},2e6,,,\nd,throat,10,1,2e6,100,1400,1e-3"
        return " ".join(study_of(HEADER + rows, INFLOW, q=human.flow).inputs.notes)

    assert "jet of 5.3 m/s" in notes(0.5)
    assert "[[stenosis]] with severity = 0.75" in notes(0.5)
    assert "jet" not in notes(0.9)


@pytest.mark.parametrize("junctions", ["static", "total", "total-unbranched"])
@pytest.mark.parametrize("neck", [0.1, 8])
def test_a_junction_keeps_the_pressure_that_was_chosen(junctions, neck):
    rows = f"a,,9,1.2,9e5,,,\nb,a,{neck},.8,9e5,,,\n"
    rows += "c,b,9,.9,9e5,200,2800,5e-4\nd,b,9,.5,9e5,200,2800,5e-4"
    study = study_of(HEADER + rows, f'junctions = "{junctions}"\n{INFLOW}', q=human.flow)
    beat = study.simulate(at=[("a", 1), ("b", 0), ("b", 1), ("c", 0), ("d", 0)])
    kinetic = 0.5 * 1.055 * (beat.flow / beat.area) ** 2 / MMHG
    for ends, is_total in (([0, 1], junctions != "static"), ([2, 3, 4], junctions == "total")):
        kept = beat.pressure[ends] + kinetic[ends] if is_total else beat.pressure[ends]
        assert np.ptp(kept, axis=0).max() < 0.02 * np.ptp(kinetic[ends], axis=0).max()


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(2, 30))
def test_random_trees_settle_and_conserve_mass_with_all_of_the_physics(seed, size):
    rng, vessels, mouse = np.random.default_rng(seed), [], synthetic_model()
    for number in range(size):
        parent = vessels[rng.integers(number)] if number else None
        radius = max(parent.radius * rng.uniform(0.7, 1.1), 0.035) if parent else 0.05
        sizes = 10 ** rng.uniform(-3.5, -0.2), radius, radius * rng.uniform(0.9, 1)
        parent_name = parent.name if parent else None
        vessels.append(Vessel(str(number), parent_name, *sizes, rng.uniform(1e5, 3e5)))
    of_equal_lengths = Network(replace(vessel, length=1.0) for vessel in vessels)
    loads = nominal_windkessels(of_equal_lengths, 15 * MMHG / mouse.inflow.mean(), 0.13)
    physics = Physics(
        wall=rng.choice(["root", "inverse-root", "tangent"]),
        junctions=rng.choice(["static", "total"]),
        retardation_time=rng.choice([0, 10 ** rng.uniform(-5, -2)]),
    )
    stenoses = tuple(
        Stenosis(str(i), i, 0.5, vessels[i].length * rng.uniform(0.1, 1), rng.uniform(0, 0.5))
        for i in rng.permutation(size)[: rng.integers(3)].tolist()
    )
    model = FlowModel(Network(vessels), mouse.inlets, loads, physics, stenoses=stenoses)
    theta = [1.5e5, rng.choice([2.0, rng.uniform(-2, 2)]), *rng.uniform(-1, 1, 2), 0.1]
    assert outflow_over_inflow(model, theta) == pytest.approx(1, abs=1e-3)
