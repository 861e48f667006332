"""Measurements, parameters and models of the user's own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Study

HEAD = """
[network]
file = "network.csv"
[inflow]
file = "inflow.csv"
"""
LOADS = "[windkessel]\nmean_pressure = 15\ntime_constant = 0.13\n"
FLOW = '[[measurement]]\nname = "left"\nquantity = "flow"\nvessel = "2"\nposition = 0.5\n'
MEAN_FLOW = FLOW + 'statistic = "mean"\nvalue = 0.03\n'
LEFT = '[parameters.left]\nscales = "resistance"\nsubtree = "2"\nbounds = [0.3, 4.0]\n'
F = {"f": 8e4}


@pytest.fixture
def load(sample_study):
    shutil.copytree(sample_study.parent, ".", dirs_exist_ok=True)

    def load(text):
        Path("own.toml").write_text(HEAD + text)
        return Study.load("own.toml")

    return load


def model(*names):
    return f"[models.own]\nparameters = {json.dumps(names)}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MEAN_FLOW, "'left' is a single value.*Give its sd"),
        (MEAN_FLOW.replace('"2"', '"99"') + "sd = 0.1", "In measurement 'left'.*vessel '99'"),
        (2 * (MEAN_FLOW + "sd = 0.1\n"), "Two measurements are named 'left'"),
        (MEAN_FLOW + "sd = 0.1\nshift = 0.01", "takes no shift"),
        (MEAN_FLOW + 'file = "inflow.csv"', "a file and also a statistic"),
        (FLOW + 'file = "inflow.csv"\nshift = "lag"', r"Define it under \[parameters.lag\]"),
        ("[parameters.lag]\nbounds = [0, 1]", "Nothing uses the parameter 'lag'"),
        (LEFT.replace('"2"', '"x"'), "In parameter 'left'.*vessel 'x'"),
        (LEFT.replace('subtree = "2"', 'vessels = ["2"]'), "which is no outlet"),
        (LEFT.replace("0.3", "-1"), "positive bounds"),
        (LEFT + model("f", "lft"), "Did you mean 'left'"),
        (LEFT + model("left"), "no stiffness"),
        (LEFT + 'prior = "log-normal"', "both prior_mean and prior_sd"),
        (
            '[physics]\nviscosity = "mu"\n[parameters.mu]\nbounds = [-1, 1]\n' + model("f", "mu"),
            "viscosity may be -1",
        ),
        ("[outlets]\npressure = 20", "mean pressure is only 15"),
        ('[models.5d]\nparameters = ["f"]', "cannot be named '5d'"),
    ],
)
def test_a_meaningless_study_gets_one_message(load, text, message):
    with pytest.raises(InputError, match=message):
        load(LOADS + text)


def test_without_a_pressure_the_loads_must_be_given(load):
    with pytest.raises(InputError, match="no loads"):
        load(MEAN_FLOW + "sd = 0.01")


def test_flows_that_cannot_add_up_are_noted(load):
    def notes(value):
        return load(LOADS + FLOW + f'statistic = "mean"\nvalue = {value}\nsd = 0.001').inputs.notes

    assert notes(0.03) == ()
    assert "cannot add up" in notes(0.3)[0]


@pytest.mark.parametrize(("scales", "column"), [("length", 2), ("radius", 3)])
def test_a_factor_is_the_same_as_editing_the_network(load, scales, column):
    def write(factor):
        rows = [["a", "", 0.5, 0.05], ["b", "a", 0.4, 0.04], ["c", "a", 0.3, 0.03]]
        rows[1][column] *= factor
        loads = ["", "4e4,2e5,5e-7", "5e4,2e5,5e-7"]
        lines = [",".join(map(str, [*row, own])) for row, own in zip(rows, loads, strict=True)]
        Path("network.csv").write_text("\n".join(["name,parent,length,radius,R1,R2,C", *lines]))

    write(1.0)
    factors = (f'[parameters.{name}]\nscales = "{scales}"\nvessels = ["b"]\n' for name in "uv")
    study = load("".join(factors))
    scaled, plain = (study.simulate(F | own).pressure for own in ({"u": 1.5, "v": 0.8}, {}))
    write(1.2)
    edited = load("").simulate(F).pressure
    assert np.abs(scaled - edited).max() < 0.05 * np.abs(plain - edited).max()


@pytest.mark.parametrize("column", ["", ",p_out", ",p_out (kPa)"])
def test_nominal_loads_allow_for_the_outlet_pressure(load, column):
    drains = [6.0, 2.0] if column else [4.0, 4.0]
    cells = [f",{drain / (7.50062 if 'kPa' in column else 1)}" * bool(column) for drain in drains]
    Path("network.csv").write_text(
        f"name,parent,length,radius{column}\na,,0.1,0.09\nb,a,0.1,0.07{cells[0]}\n"
        f"c,a,0.1,0.07{cells[1]}"
    )
    study = load(LOADS + ("" if column else "[outlets]\npressure = 4"))
    beat = study.simulate(F, at=[("b", 1), ("c", 1)])
    np.testing.assert_allclose(beat.pressure.mean(axis=1), 15, rtol=2e-3)
    np.testing.assert_allclose(*beat.flow.mean(axis=1), rtol=2e-3)
    halved = study.simulate(F | {"r1": 1, "r2": 1}).pressure.mean()
    assert halved == pytest.approx(15 - 1 / np.sum(1 / (15 - np.array(drains))), rel=0.01)


def test_each_makes_a_parameter_for_every_member(load):
    study = load(LOADS + LEFT + "each = true\n" + model("f", "left"))
    assert study.describe()["models"] == {"own": ["f", *(f"left_{n}" for n in (5, 9, 11, 12, 13))]}


def test_measurements_are_what_the_beat_shows(load):
    beat = load(LOADS).simulate(F, at=[("2", 0.5)], points=2048)
    flow, area = beat.flow[0], beat.area[0]
    np.savetxt("left.txt", np.column_stack([beat.times, flow])[::16])
    text = FLOW + 'file = "left.txt"\nshift = "lag"\noffset = "bias"\n'
    singles = {
        ("pressure", "max"): beat.pressure.max(),
        ("area", "min"): area.min(),
        ("diameter", "mean"): np.sqrt(4 * area / np.pi).mean(),
        ("velocity", "max"): (flow / area).max(),
    }
    for (quantity, statistic), value in singles.items():
        text += FLOW.replace("left", quantity).replace('"flow"', f'"{quantity}"')
        text += f'statistic = "{statistic}"\nvalue = {value}\nsd = 1\n'
    text += "[parameters.lag]\nbounds = [-1, 1]\n[parameters.bias]\nbounds = [-1, 1]\n"
    simulator = load(LOADS + text + model("f", "lag", "bias")).simulator()
    outputs = simulator([[F["f"], beat.times[100], 0.5]])[0]
    np.testing.assert_allclose(outputs[:128], np.roll(flow, -100)[::16] + 0.5, atol=1e-6)
    np.testing.assert_allclose(outputs[128:], list(singles.values()), rtol=1e-3)


@pytest.mark.slow
def test_named_models_may_differ_in_physics_and_the_true_one_wins(load):
    truth = F | {"left": 1.8}
    physics = '[physics]\nwall = "root"\n'
    beat = load(LOADS + physics + LEFT).simulate(truth, at=[("1", 0.0), ("2", 0.5)], points=64)
    noise = np.random.default_rng(0).normal(size=(2, 64))
    np.savetxt("p.txt", beat.pressure[0] + 0.05 * noise[0])
    np.savetxt("q.txt", beat.flow[1] + 0.002 * noise[1])
    text = f'{LOADS}{physics}{LEFT}[pressure]\nfile = "p.txt"\n{FLOW}file = "q.txt"\n'
    text += '[models.plain]\nparameters = ["f", "r2"]\n' + model("f", "left")
    text += '[models.other]\nparameters = ["f", "left"]\nphysics = { wall = "inverse-root" }'
    comparison = emuinfer.compare(load(text), min_ess=200, out="out")
    result = comparison.models["own"]
    assert comparison.converged
    assert comparison.selection.choice == "own"
    for name, value in (truth | {"sigma2_pressure": 0.05**2, "sigma2_left": 0.002**2}).items():
        assert abs(result.posterior[name].mean - value) < 3.5 * result.posterior[name].sd
    stored = json.loads(Path("out/summary.json").read_text())["models"]["own"]["measurements"]
    assert stored["left"]["rms_error"] == pytest.approx(0.002 * noise[1].std(), rel=0.1)
    emuinfer.sensitivity(load(text), "own", samples=64, training_runs=64, out="out")


@pytest.mark.slow
def test_the_in_vitro_network_matches_its_reference(shared):
    reference = json.loads((shared / "reference/in_vitro_37.json").read_text())
    study = Study.load(shared / "data" / reference["study"])
    result = emuinfer.infer(study, noise="iid", min_ess=200)
    assert result.converged
    for name, value in reference["mle"].items():
        assert result.mle[name] == pytest.approx(value, rel=0.01)
    problem, theirs = study.problem(), list(reference["rms_error_at_mle"].values())
    residual = problem.simulator([list(reference["mle"].values())])[0] - problem.observations
    there = [np.sqrt(np.mean(residual[part] ** 2)) for part in problem.slices]
    np.testing.assert_allclose(there, theirs, rtol=0.01)
    ours = [each["rms_error"] for each in result.measurements.values()]
    assert np.log(np.divide(ours, there)) @ [signal.size for signal in problem.signals] <= 0


@pytest.mark.slow
def test_a_parameter_for_each_vessel_is_drawn_as_a_forest_and_on_the_network(load):
    beat = load(LOADS).simulate(F, points=64)
    np.savetxt("p.txt", beat.pressure[0] + 0.3 * np.random.default_rng(0).normal(size=64))
    text = f'{LOADS}[pressure]\nfile = "p.txt"\n{model("f", "wall")}'
    text += '[parameters.wall]\nscales = "stiffness"\neach = true\nbounds = [0.3, 3.0]\n'
    text += 'prior = "log-normal"\nprior_mean = 0.0\nprior_sd = 0.1\n'
    result = emuinfer.infer(load(text), min_ess=20, training_runs=400, out="out")
    assert result.sampler == "hmc"
    assert [each.group for each in result.prior.values()].count("wall") == 21
    assert Path("out/figures/own-group-wall.pdf").exists()
