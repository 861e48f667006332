"""The solver against theory: its accuracy, its conservation of mass, and its failures."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuinfer import Study
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics import solver
from emuinfer.haemodynamics.inlet import Inlet
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.haemodynamics.windkessel import nominal_windkessels
from emuinfer.study.examples.mouse import synthetic_model, write_synthetic_study
from tests.haemodynamics.theory import input_impedance, outflow_over_inflow, solve

THETA = [8e4, 1.2, 0.2, -0.8, 0.3]
MOUSE = synthetic_model()
WALLS = ["root", "inverse-root", "tangent"]
NU = 0.049 / 1.055  # the kinematic viscosity
DRAG_PER_RADIUS = 2 * np.pi * NU / np.sqrt(NU / (2 * np.pi))  # 2πν/δ, for a period of 1 s


@pytest.mark.parametrize("wall", WALLS)
@pytest.mark.parametrize(
    ("friction", "drag"),
    [
        ({}, lambda radius: DRAG_PER_RADIUS * radius),
        ({"friction_radius": 1.5}, lambda radius: DRAG_PER_RADIUS * 1.5),
        ({"friction": "power-law", "profile_order": 2}, lambda radius: 8 * np.pi * NU),
    ],
)
def test_small_waves_follow_linear_theory_through_a_trifurcation(wall, friction, drag):
    daughters = [
        Vessel(f"d{i}", "root", 8 + 3 * i, 0.2 + 0.05 * i, stiffness=(5 + 3 * i) * 1e5)
        for i in range(3)
    ]
    network = Network([Vessel("root", None, 20, 0.5, stiffness=4e5), *daughters])
    times, omega = np.linspace(0, 1, 257), 2 * np.pi * 3
    inflow = Waveform(times, 1e-3 * (1 + np.cos(omega * times)), 1.0)
    loads = (Windkessel(2000, 15000, 2e-5),) * 3
    model = FlowModel(network, (Inlet(inflow),), loads, Physics(wall=wall, **friction))
    beat = solve(model, [4e5, 0, 0, 0, 0])
    impedance = np.fft.rfft(beat.pressure[0])[3] / 128 * MMHG / 1e-3
    assert impedance == pytest.approx(input_impedance(model, omega, drag), rel=0.005)
    assert impedance != pytest.approx(input_impedance(model, omega, lambda _: 0), rel=0.005)


@pytest.mark.parametrize("taper", [0.0, 0.5])
def test_mean_outflow_equals_inflow(taper):
    assert outflow_over_inflow(MOUSE, [*THETA[:4], taper]) == pytest.approx(1, abs=1e-3)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(1, 30), st.sampled_from(WALLS))
def test_random_trees_conserve_mass(seed, size, wall):
    rng = np.random.default_rng(seed)
    vessels = [Vessel("0", None, 0.4, 0.05, stiffness=1.5e5)]
    for number in range(1, size):
        parent = vessels[rng.integers(number)]
        radius = max(parent.radius * rng.uniform(0.75, 1), 0.035)
        sizes = rng.uniform(0.05, 0.4), radius, radius * rng.uniform(0.9, 1), rng.uniform(1e5, 3e5)
        vessels.append(Vessel(str(number), parent.name, *sizes))
    network = Network(vessels)
    loads = nominal_windkessels(network, 15 * MMHG / MOUSE.inflow.mean(), 0.13)
    model = FlowModel(network, MOUSE.inlets, loads, Physics(wall=wall))
    theta = [1.5e5, *rng.uniform(-1, 1, 3), rng.uniform(0, 0.2)]
    assert outflow_over_inflow(model, theta) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("taper", "refinements"), [(0.0, (1, 2, 4)), (0.3, (2, 4, 8))])
def test_the_error_is_of_second_order(taper, refinements):
    coarse, middle, fine = (
        solve(replace(MOUSE, refinement=refinement), [*THETA[:4], taper]).pressure
        for refinement in refinements
    )
    order = np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))
    assert order == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("wall", WALLS)
def test_the_area_follows_the_wall_law_and_the_stiffness_law_along_a_taper(wall):
    law = StiffnessLaw(3e5, -40, 4e4)
    model = replace(MOUSE, physics=Physics(wall=wall, wall_gamma=2.0, stiffness=law), refinement=4)
    root = model.network.vessels[0].radius
    beat = solve(model, [law.at(root), 0, 0, 0, 0.4], [(0, 0.0), (0, 0.5), (0, 1.0)])
    radii = root * np.array([[1], [0.8**0.5], [0.8]])
    dilation, stiffness = beat.area / (np.pi * radii**2), 3e5 * np.exp(-40 * radii) + 4e4
    expected = {
        "root": 4 / 3 * (dilation**0.5 - 1),
        "inverse-root": 4 / 3 * (1 - dilation**-0.5),
        "tangent": 4 / (3 * np.pi) * np.tan(np.pi / 2 * (dilation - 1)),
    }[wall]
    np.testing.assert_allclose(beat.pressure * MMHG, stiffness * expected, rtol=2e-3)
    modulus = model.physics.modulus(stiffness[0], MMHG * beat.pressure[0])
    order = np.argsort(beat.area[0])[[100, 120]]
    chord = MMHG * np.diff(beat.pressure[0, order]) / np.diff(np.log(beat.area[0, order]))
    assert modulus[order].mean() == pytest.approx(chord[0], rel=0.005)


@pytest.mark.parametrize("taper", ["exponential", "linear"])
def test_steady_flow_through_a_stiff_taper_obeys_bernoulli_and_poiseuille(taper):
    network = Network([Vessel("a", None, 10, 0.6, 0.3, 1e10)])
    physics = Physics(friction="power-law", profile_order=2, taper=taper, momentum_correction=4 / 3)
    inflow = Waveform(np.array([0, 0.005]), np.full(2, 40.0), 0.01)
    model = FlowModel(network, (Inlet(inflow),), (Windkessel(100, 0, 0),), physics)
    along = np.linspace(0, 1, 2001)
    radius = 0.6 - 0.3 * along if taper == "linear" else 0.6 * 0.5**along
    speed = 40 / (np.pi * radius**2)
    drop = 4 / 3 * 1.055 / 2 * (speed[-1] ** 2 - speed[0] ** 2)
    drop += np.trapezoid(8 * 0.049 * speed / radius**2, 10 * along)
    pressure = solve(model, [1e10, 0, 0, 0, 0]).pressure * MMHG
    np.testing.assert_allclose(pressure, 4000 + drop, rtol=2e-4)


@pytest.mark.parametrize("theta", [[1.4e5, -1.2, 0.9, 0.8, 0.42], [2.4e5, -2.2, -0.4, 0.4, 0.5]])
def test_the_default_grid_holds_under_strong_taper(theta):
    finer = solve(replace(MOUSE, refinement=8), theta)
    assert np.abs(solve(MOUSE, theta).pressure - finer.pressure).max() < 0.03


@pytest.mark.parametrize("index", [1, 3])
def test_the_solution_is_continuous_as_r1_or_c_vanishes(index):
    def pressure(parameter):
        return solve(MOUSE, [*THETA[:index], parameter, *THETA[index + 1 :]]).pressure

    gaps = [np.abs(pressure(2 - step) - pressure(2.0)).max() for step in (1e-2, 1e-4, 1e-8)]
    assert gaps[1] == pytest.approx(gaps[0] / 100, rel=0.3)
    assert gaps[2] < 1e-4


def test_acceleration_needs_fewer_beats_than_the_decay_allows():
    beat = solve(MOUSE, [8e4, 1.0, -1.0, -3.0, 0.0])  # R2 C is 4.4 periods: plain cycling needs 50
    assert beat.reason == ""
    assert beat.beats <= 9


@pytest.mark.parametrize(
    ("theta", "reason"),
    [
        ([8e4, 2.1, 0, 0, 0], "negative Windkessel"),
        ([1.2e4, 0, 0, 0, 0], "wall overloaded"),
        ([1e5, 2, 0, 0, 1.2], "choked: the blood in vessel '"),
        ([np.nan, 0, 0, 0, 0], "out of range"),
        ([1e18, 0, 0, 0, 0], "lost in rounding"),
    ],
)
def test_a_failure_has_a_reason_and_no_numbers(theta, reason):
    beat = solve(MOUSE, theta)
    assert reason in beat.reason
    assert np.isnan(beat.pressure).all()


def test_an_unconverged_beat_is_not_returned(monkeypatch):
    monkeypatch.setattr(solver, "MAX_BEATS", 3)
    beat = solve(MOUSE, THETA)
    assert beat.reason.startswith("not periodic")
    assert np.isnan(beat.pressure).all()


def test_a_solve_has_the_same_digits_whatever_else_is_in_its_batch(tmp_path):
    simulator = Study.load(write_synthetic_study(tmp_path)).simulator("5d")
    thetas = np.array(THETA) * np.random.default_rng(0).uniform(0.7, 1.3, (12, 5))
    thetas[3, 0] = 5e3  # fails
    together = simulator(thetas, workers=2)
    np.testing.assert_array_equal(together, simulator(thetas[::-1], workers=1)[::-1])
    np.testing.assert_array_equal(together[4], simulator(thetas[4])[0])
    assert np.isnan(together).any(axis=1).tolist() == [k == 3 for k in range(12)]
