"""Structured trees: their impedance, and the solver with them as its loads."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.special import jve

import emuinfer
from emuinfer import InputError, Study
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics import solver
from emuinfer.haemodynamics.kernels.trees import BAND
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw
from emuinfer.haemodynamics.solution import Beat
from emuinfer.haemodynamics.solver import Solver
from emuinfer.haemodynamics.structured_tree import HARMONICS, StructuredTree, with_impedances

TREE = '[outlets]\nmodel = "structured-tree"\n'


def recursion(tree, root_radius, omega):
    """The recipe as it is published, with scipy's Bessel functions and a sharp end."""

    @cache
    def impedance(i, j):
        radius = root_radius * tree.alpha**i * tree.beta**j
        load = 0
        if radius > tree.min_radius:
            load = 1 / (1 / impedance(i + 1, j) + 1 / impedance(i, j + 1))
        microns, area, length = 2e4 * radius, np.pi * radius**2, tree.length_ratio * radius
        layer = (microns / (microns - 1.1)) ** 2
        bulk = 3.2 + 6 * np.exp(-0.085 * microns) - 2.44 * np.exp(-0.06 * microns**0.645)
        viscosity = 0.049 * (1 + (bulk - 1) * layer) * layer / 3.2
        argument = 1j**1.5 * radius * np.sqrt(omega * 1.055 / viscosity)
        series = (
            1j * omega * 1.055 / area / (1 - 2 * jve(1, argument) / (argument * jve(0, argument)))
        )
        shunt = 1j * omega * 1.5 * area / tree.stiffness.at(radius)
        characteristic, tanh = np.sqrt(series / shunt), np.tanh(np.sqrt(series * shunt) * length)
        return characteristic * (load + characteristic * tanh) / (characteristic + load * tanh)

    return impedance(0, 0)


def impedances(tree, radius, omega):
    return tree.impedances(np.array([radius]), np.ones(1), Physics(), omega)[0]


@pytest.mark.parametrize(("radius", "period"), [(0.02, 0.1), (0.3, 1.0), (1.4, 0.5), (0.003, 0.1)])
def test_the_impedance_is_that_of_the_recursion(radius, period):
    # Every radius is a power of 0.8 times the root's, so none lies where daughters grow.
    min_radius = radius * 0.8 ** (round(np.log(0.004 / radius) / np.log(0.8)) + 0.5)
    assert -np.log(0.8) / 2 > BAND
    tree = StructuredTree(0.8, 0.64, 30, min_radius, StiffnessLaw(2e6, -15, 1e5))
    omega = 2 * np.pi / period * np.append(0.01, np.arange(1, HARMONICS))
    np.testing.assert_allclose(
        impedances(tree, radius, omega), recursion(tree, radius, omega), 1e-6
    )


def outlet_study(radius, period, keys):
    """One short vessel, driven at twelve harmonics, gently enough to stay far from collapse."""
    times = np.arange(512) / 512
    waves = sum(np.cos(2 * np.pi * k * times + k**2) / k for k in range(1, 13))
    np.savetxt("q.txt", np.column_stack([period * times, 0.2 * radius**2 * (1 + 0.2 * waves)]))
    Path("n.csv").write_text(f"name,parent,length,radius\na,,{10 * radius},{radius}")
    head = (
        f'[network]\nfile = "n.csv"\n[inflow]\nfile = "q.txt"\nunit = "ml/s"\nperiod = {period}\n'
    )
    Path("s.toml").write_text(head + keys)
    return Study.load("s.toml")


def simulated_impedance(study):
    beat = study.simulate(at=[("a", 1.0)])
    return np.fft.rfft(MMHG * beat.pressure[0])[:13] / np.fft.rfft(beat.flow[0])[:13]


def test_a_simulated_outlet_has_the_impedance_of_its_tree(monkeypatch):
    monkeypatch.setattr(solver, "PERIODIC_TOLERANCE", 1e-8)  # these waves are of a thousandth mmHg
    study = outlet_study(0.2, 0.8, TREE + "[physics]\nstiffness = { k1 = 0, k2 = 0, k3 = 3e5 }")
    tree = StructuredTree(stiffness=StiffnessLaw(0, 0, 3e5))
    expected = impedances(tree, 0.2, 2 * np.pi / 0.8 * np.arange(13))
    np.testing.assert_allclose(simulated_impedance(study), expected, rtol=0.002)
    assert "default alpha = 0.88" in " ".join(study.inputs.notes)


@pytest.mark.parametrize("index", range(3))
def test_a_simulated_outlet_matches_the_reference(shared, index):
    case = json.loads((shared / "reference/structured_trees.json").read_text())[index]
    keys = TREE + "".join(
        f"{key} = {case[key]}\n" for key in ("alpha", "beta", "length_ratio", "min_radius")
    )
    keys += "[physics]\ndensity = {density}\nviscosity = {viscosity}\n".format(**case)
    keys += "stiffness = {{ k1 = {k1}, k2 = {k2}, k3 = {k3} }}".format(**case)
    simulated = simulated_impedance(outlet_study(case["radius"], case["period"], keys))
    np.testing.assert_allclose(
        simulated, case["real"] + 1j * np.array(case["imaginary"]), rtol=0.01
    )


@pytest.mark.slow
def test_the_coupling_matches_the_olufsen_and_colebank_solver(shared):
    """That solver evaluates its trees at a tenth of each frequency, so this test does too."""
    folder = shared / "data/structured_tree_runs"
    outputs = np.loadtxt(folder / "outputs.csv", delimiter=",", skiprows=1).reshape(100, 32, -1)
    runs, errors = np.loadtxt(folder / "parameters.csv", delimiter=",", skiprows=1), []
    for (_, k1, k2, k3, *shape), expected in zip(runs[:20], outputs, strict=False):
        Path("s.toml").write_text(
            f'[network]\nfile = "{folder}/network.csv"\n[inflow]\nfile = "{folder}/inflow.csv"\n'
            f'{TREE}[physics]\ndensity = 1.057\nviscosity = 0.032\nwall = "root"\n'
            f'friction = "power-law"\nstiffness = {{ k1 = {k1}, k2 = {k2}, k3 = {k3} }}'
        )
        model = Study.load("s.toml").catalogue.at_values(None, {})
        bare, solver = model.configure({}), Solver(model.flow_model, [(i, 0.5) for i in range(3)])
        row = []
        for scale in (0.1, 1.0):
            omega = scale * 2 * np.pi / 0.9 * np.arange(HARMONICS)
            tree_impedances = StructuredTree(*shape).impedances(
                bare.radii[1:, 1], np.ones(2), bare.physics, omega
            )
            beat = Beat.of(
                solver.solve(with_impedances(bare, tree_impedances, 0.9)), expected[:, 1]
            )
            row.append(np.sqrt(np.mean((beat.pressure.T - expected[:, 2:5]) ** 2)))
        errors.append(np.array(row) / expected[:, 2:5].max())
    as_theirs, as_ours = np.median(errors, axis=0)
    assert as_theirs < 0.03 < as_ours


@pytest.fixture
def mouse(sample_study):
    def load(keys):
        folder = sample_study.parent.as_posix()
        head = f'[network]\nfile = "{folder}/network.csv"\n[inflow]\nfile = "{folder}/inflow.csv"\n'
        Path("s.toml").write_text(head + keys)
        return Study.load("s.toml")

    return load


FREE_TREE = TREE + (
    'alpha = "alpha"\nlength_ratio = "ratio"\nmin_radius = 0.002\n'
    '[physics]\nstiffness = { k1 = 1e4, k2 = -50, k3 = "k3" }\n'
    "[parameters.alpha]\nbounds = [0.8, 0.92]\n[parameters.ratio]\nbounds = [2, 30]\n"
    '[parameters.k3]\nbounds = [4e4, 3e5]\n[models.tree]\nparameters = ["alpha", "ratio", "k3"]\n'
)


def test_the_solve_is_smooth_as_radii_cross_the_min_radius(mouse):
    alphas = np.linspace(0.87, 0.88, 201)
    pressure = mouse(FREE_TREE).simulator()([[alpha, 5, 9e4] for alpha in alphas])
    steps = np.abs(np.diff(pressure, axis=0)).max()
    assert np.abs(np.diff(pressure, 2, axis=0)).max() < 0.05 * steps


@pytest.mark.slow
def test_inference_gives_back_a_trees_parameters(mouse):
    truth = {"alpha": 0.875, "ratio": 5.0, "k3": 9e4}
    beat = mouse(FREE_TREE).simulate(truth, points=128)
    np.savetxt("p.txt", beat.pressure[0] + np.random.default_rng(0).normal(0, 0.1, 128))
    result = emuinfer.infer(mouse(FREE_TREE + '[pressure]\nfile = "p.txt"'), min_ess=200)
    assert result.converged
    for name, true_value in truth.items():
        estimate = result.posterior[name]
        assert abs(estimate.mean - true_value) < 3.5 * estimate.sd < true_value


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (TREE, "'r1' scales R1, which structured trees do not have"),
        (FREE_TREE.replace(', "k3"]', "]"), "needs 'k3'"),
        (FREE_TREE.replace("0.92", "1.0"), "alpha may be 1.0"),
        (
            "[outlets]\nalpha = 0.8\n[windkessel]\nmean_pressure = 15\ntime_constant = 0.1",
            'needs model = "structured-tree"',
        ),
    ],
)
def test_a_meaningless_tree_is_refused(mouse, keys, message):
    with pytest.raises(InputError, match=message):
        mouse(keys).simulator()
