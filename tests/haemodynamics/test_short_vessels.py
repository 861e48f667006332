"""Vessels that a wave crosses in far less than a time step."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuinfer import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.inlet import Inlet
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.haemodynamics.windkessel import nominal_windkessels
from emuinfer.study.examples.mouse import synthetic_model
from tests.haemodynamics.theory import input_impedance, outflow_over_inflow, solve

MOUSE, THETA = synthetic_model(), [8e4, 1.2, 0.2, -0.8, 0.1]
POISEUILLE = Physics(friction="power-law", profile_order=2)


def mouse_with(*vessels):
    return replace(MOUSE, network=Network([*MOUSE.network.vessels, *vessels]))


@pytest.mark.parametrize("load", [(2000, 15000, 2e-5), (0, 15000, 2e-5), (9000, 0, 0)])
def test_small_waves_follow_linear_theory_with_short_vessels_at_inlet_junction_and_outlet(load):
    def model(scale):
        sizes = [
            ("inlet", None, 0.2 * scale, 0.15),
            ("trunk", "inlet", 20, 0.5),
            ("neck", "trunk", 0.3 * scale, 0.1),
            ("twig", "neck", 0.1 * scale, 0.06),
            ("left", "neck", 11, 0.25),
            ("right", "trunk", 14, 0.3),
        ]
        network = Network(Vessel(*row, stiffness=4e5) for row in sizes)
        return FlowModel(network, (Inlet(inflow),), (Windkessel(*load),) * 3, POISEUILLE)

    def theory(scale):
        return input_impedance(model(scale), omega, lambda _: 8 * np.pi * 0.049 / 1.055)

    times, omega = np.linspace(0, 1, 257), 2 * np.pi * 3
    inflow = Waveform(times, 1e-3 * (1 + np.cos(omega * times)), 1.0)
    beat = solve(model(1), [4e5, 0, 0, 0, 0])
    impedance = np.fft.rfft(beat.pressure[0])[3] / 128 * MMHG / 1e-3
    assert impedance == pytest.approx(theory(1), rel=0.005)
    assert impedance != pytest.approx(theory(1e-3), rel=0.05)


def test_a_short_stenosis_is_solved_as_a_far_finer_grid_solves_it():
    model = mouse_with(Vessel("in", "21", 0.03, 0.02, 0.012), Vessel("out", "in", 0.2, 0.015))
    narrowing = model.network.index("in")
    sites = [(0, 0.0), (narrowing, 0.0), (narrowing, 0.4), (narrowing, 1.0)]
    beat, finer = solve(model, THETA, sites), solve(replace(model, refinement=16), THETA, sites)
    assert model.cell_counts()[narrowing] > 10
    np.testing.assert_allclose(beat.pressure, finer.pressure, atol=0.02)
    np.testing.assert_allclose(beat.flow, finer.flow, atol=0.005 * finer.flow[1].max(), rtol=0.005)
    assert np.abs(beat.pressure[1] - beat.pressure[3]).max() > 0.1


@pytest.mark.parametrize("length", [1e-4, 1e-9])
def test_a_vessel_of_no_length_changes_nothing(length):
    theta = [*THETA[:4], 0.0]
    without, beat = solve(MOUSE, theta), solve(mouse_with(Vessel("s", "21", length, 0.02)), theta)
    np.testing.assert_allclose(beat.pressure, without.pressure, atol=1e-3)


def test_a_network_of_rigid_vessels_is_a_windkessel():
    network = Network([Vessel("a", None, 1, 1.0, None, 1e12), Vessel("b", "a", 1, 1.0, None, 1e12)])
    times = np.linspace(0, 1, 257)
    inflow = Waveform(times, 10 + 5 * np.cos(2 * np.pi * times), 1.0)
    model = FlowModel(network, (Inlet(inflow),), (Windkessel(500, 8000, 1e-4),), POISEUILLE)
    beat = solve(model, [1e12, 0, 0, 0, 0])
    expected = 5 * input_impedance(model, 2 * np.pi, lambda _: 8 * np.pi * 0.049 / 1.055)
    assert np.fft.rfft(beat.pressure[0])[1] / 128 * MMHG == pytest.approx(expected, rel=1e-3)
    assert beat.time_step == pytest.approx(1 / 512)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(2, 40), st.sampled_from(["root", "inverse-root"]))
def test_random_trees_with_short_vessels_settle_and_conserve_mass(seed, size, wall):
    rng = np.random.default_rng(seed)
    vessels = []
    for number in range(size):
        parent = vessels[rng.integers(number)] if number else None
        radius = max(parent.radius * rng.uniform(0.75, 1), 0.035) if parent else 0.05
        sizes = 10 ** rng.uniform(-3.5, -0.4), radius, radius * rng.uniform(0.9, 1)
        parent_name = parent.name if parent else None
        vessels.append(Vessel(str(number), parent_name, *sizes, rng.uniform(1e5, 3e5)))
    network = Network(vessels)
    of_equal_lengths = Network(replace(vessel, length=1.0) for vessel in vessels)
    loads = nominal_windkessels(of_equal_lengths, 15 * MMHG / MOUSE.inflow.mean(), 0.13)
    model = FlowModel(network, MOUSE.inlets, loads, Physics(wall=wall))
    theta = [1.5e5, rng.choice([2.0, rng.uniform(-2, 2)]), *rng.uniform(-1, 1, 2), 0.1]
    assert outflow_over_inflow(model, theta) == pytest.approx(1, abs=1e-3)


def test_the_solution_is_smooth_beside_a_short_vessel():
    model = mouse_with(Vessel("s", "21", 0.01, 0.02, 0.016))
    beats = [solve(model, [stiffness, *THETA[1:]]) for stiffness in 8e4 + 20 * np.arange(40)]
    assert np.abs(np.diff([beat.pressure[0].mean() for beat in beats], 2)).max() < 1e-5


@pytest.mark.parametrize("length", [1e-3, 1e-7])
def test_a_loop_of_short_vessels_divides_the_flow_and_keeps_the_step(length):
    twins = Vessel("a", "21", length, 0.02), Vessel("b", "21", length, 0.01, joins="a")
    model = replace(mouse_with(*twins, Vessel("out", "a", 0.2, 0.02)), physics=POISEUILLE)
    theta = [*THETA[:4], 0.0]
    beat = solve(model, theta, [(model.network.index(name), 0.5) for name in "ab"])
    assert beat.flow[0].mean() / beat.flow[1].mean() == pytest.approx(2**4, rel=0.01)
    assert beat.time_step == pytest.approx(0.11 / 512)
    assert outflow_over_inflow(model, theta) == pytest.approx(1, abs=1e-3)


def test_a_vessel_of_kilometres_is_refused_and_named():
    with pytest.raises(InputError, match=r"beyond the limit.*'long'"):
        mouse_with(Vessel("long", "21", 1e6, 0.02)).cell_counts()
