"""The ventricle and its valve, against an ODE solver, reference beats and their own laws."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from emuinfer import Study
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.pumping import VENTRICLE_WAVEFORMS
from emuinfer.haemodynamics.solver import Solver
from emuinfer.haemodynamics.ventricle import HEALTHY_VENTRICLES, Ventricle

PHYSICS = Physics(1.06, 0.04, "root", 80 * MMHG, "power-law")
LOAD, PHASES = Windkessel(130, 1300, 7e-4), np.arange(400) / 400


def model_of(heart, vessel=(40, 1.2, None, 5e5), load=LOAD, refinement=1.0):
    return FlowModel(Network([Vessel("a", None, *vessel)]), (heart,), (load,), PHYSICS, refinement)


def solved(model):
    return Solver(model, [(0, 0.0), (0, 1.0)]).solve(model.configuration())


def signals(model):
    """Return the ventricle's waveforms at the PHASES, in the order of VENTRICLE_WAVEFORMS."""
    solution = solved(model)
    assert solution.reason == ""
    return np.array([solution.at(name, PHASES * model.period)[0] for name in VENTRICLE_WAVEFORMS])


def by_ode_solver(heart, start):
    """The same heart on a bare Windkessel, in the published form and in mmHg."""
    density = 1.06 / MMHG
    r1, r2, compliance = 130 / MMHG, 1300 / MMHG, 7e-4 * MMHG

    def activation(phase):
        g1, g2 = (phase / heart.contraction_time) ** 1.32, (phase / heart.relaxation_time) ** 27.4
        return g1 / (1 + g1) / (1 + g2)

    swing = (heart.max_elastance - heart.min_elastance) / activation(np.arange(9999) / 9999).max()

    def ventricle(time, volume):
        elastance = heart.min_elastance + swing * activation(time / heart.period % 1)
        return elastance * (volume - heart.unstressed_volume)

    def rates(time, state):
        volume, flow, opening, stored = state
        pressure = ventricle(time, volume)
        drop = pressure - stored - r1 * flow
        area = heart.leak_area + (heart.valve_area - heart.leak_area) * opening
        return [
            max(heart.filling_pressure - pressure, 0) / heart.filling_resistance - flow,
            (drop - density * flow * abs(flow) / 2 / area**2) * area / density / heart.valve_length,
            drop
            * (heart.opening_rate * (1 - opening) if drop > 0 else heart.closing_rate * opening),
            (flow - stored / r2) / compliance,
        ]

    times = (9 + PHASES) * heart.period
    solution = solve_ivp(rates, (0, times[-1]), start, "LSODA", times, rtol=1e-7, max_step=0.005)
    volume, flow, _, stored = solution.y
    return np.array([ventricle(times, volume), flow, volume, stored + r1 * flow])


def errors(simulated, expected):
    """Return the RMS error of each row, over its largest expected size."""
    return np.sqrt(np.square(simulated - expected).mean(axis=1)) / np.abs(expected).max(axis=1)


@pytest.mark.parametrize(
    "heart",
    [
        Ventricle(leak_area=0.2),
        Ventricle(valve_area=0.9, leak_area=0.02, opening_rate=6, valve_length=2.5),
        replace(HEALTHY_VENTRICLES["right"], period=0.6, leak_area=0.05, filling_resistance=0.02),
    ],
)
def test_a_heart_on_a_windkessel_is_that_of_an_ode_solver(heart):
    stub = (1e-3, 3.0, None, 1e9)
    simulated = signals(model_of(heart, stub))
    start = [simulated[2, 0], simulated[1, 0], 0.0, simulated[3].mean()]
    expected = by_ode_solver(heart, start)
    assert errors(simulated, expected).max() < 0.002
    other = replace(heart, closing_rate=0.1 * heart.closing_rate, valve_length=8.0)
    assert errors(signals(model_of(other, stub)), expected).max() > 0.01


@pytest.mark.parametrize("case", ["healthy", "narrow", "leaking"])
def test_the_reference_beats_are_matched(shared, case):
    folder = shared / "reference/ventricle" / case
    expected = np.loadtxt(folder / "beat.csv", delimiter=",", skiprows=1)[:200, 1:].T
    beat = Study.load(folder / "study.toml").simulate(points=200)
    simulated = [beat.ventricle_pressure, beat.ventricle_volume, beat.pressure[0], beat.flow[0]]
    assert errors(np.array(simulated), expected).max() < 0.001


@pytest.mark.parametrize("leak", [0.0, 0.2])
def test_volume_is_conserved_from_the_filling_to_the_outlet(leak):
    heart = Ventricle(leak_area=leak)
    solution = solved(model_of(heart))
    pressure, flow = solution.ventricle_beat.rows.T[:2]
    filling = (heart.filling_pressure - pressure).clip(min=0) / heart.filling_resistance
    means = [filling.mean(), *solution.at("flow", PHASES * 0.8).mean(axis=1)]
    np.testing.assert_allclose(means, flow.mean(), rtol=2e-4)


def test_the_error_is_of_second_order():
    coarse, middle, fine = (
        signals(model_of(Ventricle(), refinement=refinement)) for refinement in (1, 2, 8)
    )
    assert np.all(errors(coarse, fine) > 3 * errors(middle, fine))


def test_a_similar_heart_of_a_mouses_size_makes_the_same_pressures():
    area, time = 0.0025, 0.125
    load = Windkessel(130 / area, 1300 / area, 7e-4 * area * time)
    small = model_of(Ventricle().scaled(area, time), (40 * time, 0.06, None, 5e5), load)
    small = replace(small, physics=replace(PHYSICS, viscosity=0.04 * area / time))
    scales = np.array([[1], [area], [area * time], [1]])
    assert errors(signals(small) / scales, signals(model_of(Ventricle()))).max() < 1e-4


@pytest.mark.parametrize("name", ["max_elastance", "relaxation_time", "valve_area"])
def test_the_log_likelihood_has_no_jump_as_the_valve_moves_between_steps(name):
    model, offsets = model_of(Ventricle()), np.linspace(-1, 1, 200)
    solver, listed = Solver(model, [(0, 0.0)]), model.configuration()

    def pressures(step):
        heart = replace(Ventricle(), **{name: getattr(Ventricle(), name) * (1 + 0.005 * step)})
        solution = solver.solve(replace(listed, inlets=(heart,)))
        return np.ravel(
            [solution.at(column, PHASES[::2] * 0.8) for column in VENTRICLE_WAVEFORMS[::3]]
        )

    measured = pressures(0) + np.random.default_rng(0).standard_normal(400)
    log_likelihoods = [-0.5 * np.square(pressures(step) - measured).sum() for step in offsets]
    curvatures = np.diff(log_likelihoods, 2)
    assert np.abs(curvatures - curvatures.mean()).max() < 0.02


@pytest.mark.parametrize(
    ("changes", "drain", "reason"),
    [
        ({"max_elastance": 0.2}, 40, "ventricle too weak"),
        ({"max_elastance": 0.2, "leak_area": 0.1}, 40, "ventricle too weak"),
        ({"unstressed_volume": -60}, 0, "ventricle empties"),
        ({"min_elastance": 3.0}, 0, "out of range: min_elastance"),
    ],
)
def test_a_ventricle_that_cannot_pump_fails_with_its_reason(changes, drain, reason):
    model = model_of(Ventricle(), load=replace(LOAD, pressure=drain * MMHG))
    configuration = replace(model.configuration(), inlets=(Ventricle(**changes),))
    solution = Solver(model, [(0, 0.0)]).solve(configuration)
    assert solution.reason.startswith(reason)
    assert np.isnan(solution.at("ventricle_volume", PHASES)).all()


def test_the_clinical_indices_are_those_of_the_beat():
    model = model_of(Ventricle(valve_area=0.8, leak_area=0.1))
    beat = solved(model).ventricle_beat
    pressure, flow, volume, artery = signals(model)
    stroke, forward = np.ptp(volume), flow > 0
    expected = {
        "ejection_fraction": stroke / volume.max(),
        "end_diastolic_volume": volume.max(),
        "stroke_work": -np.trapezoid(
            np.append(pressure, pressure[0]), np.append(volume, volume[0])
        ),
        "coupling": 2.8 * stroke / pressure[np.argmax(pressure / (volume - 10))],
        "valve_mean_drop": (pressure - artery)[forward].mean(),
        "valve_peak_velocity": flow.max() / 0.8 / 100,
        "regurgitant_fraction": 1 - flow.sum() / flow[forward].sum(),
    }
    assert {name: beat.clinical_index(name) for name in expected} == pytest.approx(
        expected, rel=0.01
    )
