"""The closed circulation, against an ODE solver, a reference beat and the balance of volume."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from emuinfer import Study
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.circulation import ARTERIES, CHAMBERS, PARTS, VALVES, Circulation
from emuinfer.haemodynamics.lumped.chamber import ATRIUM_POWER, Chamber
from emuinfer.haemodynamics.lumped.valve import Diode, Orifice
from emuinfer.haemodynamics.lumped.vessel import LumpedVessel
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.solver import Solver

COMPARTMENTS = [part for part in PARTS if part not in VALVES]
PHASES = np.arange(400) / 400
PHYSICS = Physics(1.06, 0.04, "root", 0.0, "power-law")
LOOP = Circulation(
    0.85,
    900.0,
    {
        "systemic_arteries": LumpedVessel(1.3, 0.95, 0.004),
        "systemic_veins": LumpedVessel(40, 0.05, 0.0004),
        "right_atrium": Chamber(0.15, 0.08, 6, 0.11, 0.18, 0, 0.85, ATRIUM_POWER),
        "tricuspid_valve": Diode(0.006, 80),
        "right_ventricle": Chamber(0.6, 0.05, 15, 0.25, 0.42, 0, 0.01),
        "pulmonary_valve": Diode(0.008),
        "pulmonary_arteries": LumpedVessel(4, 0.07, 0.0006),
        "pulmonary_veins": LumpedVessel(10, 0.02, 0.0003),
        "left_atrium": Chamber(0.4, 0.2, 5, 0.11, 0.18, 0, 0.86, ATRIUM_POWER),
        "mitral_valve": Diode(0.007, 40),
        "left_ventricle": Chamber(2.4, 0.08, 8, 0.269, 0.452),
        "aortic_valve": Diode(0.01, 60),
    },
)
VARIANTS = {
    "healthy": {},
    "failing, with a leak": {
        "left_ventricle": {"max_elastance": 0.6, "min_elastance": 0.15, "onset": 0.7},
        "left_atrium": {"max_elastance": 0.2},
        "mitral_valve": {"back_resistance": 0.8},
    },
    "open valves": {name: {"resistance": 0.001} for name in VALVES},
}


def lumped(loop, refinement=0.5):
    return FlowModel(Network([], parts=PARTS), (loop,), (), PHYSICS, refinement)


def with_tube(loop, replaces, tube, load, refinement=1.0):
    network = Network([Vessel("a", None, *tube)], parts=PARTS)
    return FlowModel(network, (replace(loop, replaces=replaces),), (load,), PHYSICS, refinement)


def waves(model, more_sites=()):
    """Return a solution at the COMPARTMENTS, and then at more sites."""
    sites = [*map(model.network.site, COMPARTMENTS), *more_sites]
    solution = Solver(model, sites).solve(model.configuration())
    assert solution.reason == ""
    return lambda quantity: solution.at(quantity, PHASES * model.period)


def errors(simulated, expected):
    """Return the RMS error of each row, over its largest expected size."""
    return np.sqrt(np.square(simulated - expected).mean(axis=1)) / np.abs(expected).max(axis=1)


def by_ode_solver(loop, volumes, flows):
    """Integrate the published equations for some beats, and return the last one's pressures."""
    stores = [loop.parts[name] for name in COMPARTMENTS]
    outlets = [
        part if isinstance(part, LumpedVessel) else loop.parts[PARTS[PARTS.index(name) + 1]]
        for name, part in zip(COMPARTMENTS, stores, strict=True)
    ]

    def activation(chamber, phase):
        rise = (phase / chamber.contraction_time) ** 1.32
        return (
            rise / (1 + rise) / (1 + (phase / chamber.relaxation_time) ** chamber.relaxation_power)
        )

    peaks = {
        id(part): activation(part, np.arange(9999) / 9999).max()
        for part in stores
        if isinstance(part, Chamber)
    }

    def pressure(part, time, volume):
        if isinstance(part, LumpedVessel):
            return volume / part.compliance
        share = activation(part, (time / loop.period - part.onset) % 1) / peaks[id(part)]
        elastance = part.min_elastance + (part.max_elastance - part.min_elastance) * share
        return elastance * (volume - part.unstressed_volume)

    def rates(time, state):
        pressures = np.array(
            [pressure(*each) for each in zip(stores, [time] * 8, state, strict=False)]
        )
        drops, flows, accelerations = (
            pressures - np.roll(pressures, -1),
            state[8:].copy(),
            np.zeros(8),
        )
        for k, outlet in enumerate(outlets):
            if isinstance(outlet, Diode):
                flows[k] = drops[k] / (
                    outlet.resistance if drops[k] > 0 else outlet.back_resistance
                )
            else:
                accelerations[k] = (drops[k] - outlet.resistance * flows[k]) / outlet.inertance
        return np.append(np.roll(flows, 1) - flows, accelerations)

    times, start = (3 + PHASES) * loop.period, np.append(volumes, flows)
    solution = solve_ivp(rates, (0, times[-1]), start, "LSODA", times, rtol=1e-6, max_step=0.005)
    return np.array([pressure(part, times, solution.y[k]) for k, part in enumerate(stores)])


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_loop_is_that_of_an_ode_solver(variant):
    loop = LOOP.with_numbers(VARIANTS[variant])
    at = waves(lumped(loop))
    expected = by_ode_solver(loop, at("volume")[:, 0], at("flow")[:, 0])
    assert errors(at("pressure"), expected).max() < 0.002
    fuller = waves(lumped(replace(loop, volume=1.02 * loop.volume)))
    assert errors(fuller("pressure"), expected).max() > 0.01


def test_the_reference_beat_is_matched(shared):
    folder = shared / "reference/closed_loop"
    table = np.loadtxt(folder / "beat.csv", delimiter=",", skiprows=1)
    vessels = [
        f"{side}_{kind}" for side in ("systemic", "pulmonary") for kind in ("arteries", "veins")
    ]
    beat = Study.load(folder / "study.toml").simulate(at=[*CHAMBERS, *vessels], points=len(table))
    assert errors(np.vstack([beat.pressure, beat.volume[:4]]), table[:, 1:].T).max() < 5e-4


def test_a_lumped_loop_holds_its_volume_throughout_the_beat():
    loop = replace(LOOP, parts={**LOOP.parts, "aortic_valve": Orifice(1.0, leak_area=0.2)})
    np.testing.assert_allclose(waves(lumped(loop))("volume").sum(axis=0), loop.volume, rtol=1e-10)


@pytest.mark.parametrize("replaces", ARTERIES)
def test_a_loop_round_a_tube_holds_its_volume_throughout_the_beat(replaces):
    """The tube's share is found from its areas, and from the pressure on its outlet's capacitor."""
    scale = 1.0 if replaces == "systemic_arteries" else 0.12
    length, radius, load = 40, 1.2, Windkessel(100 * scale, 1200 * scale, 5e-4 / scale)
    model = with_tube(LOOP, replaces, (length, radius, None, 6e5 * scale), load)
    fractions = np.linspace(0, 1, 101)
    at = waves(model, [(0, fraction) for fraction in fractions])
    in_tube = length * np.trapezoid(at("area")[8:] - np.pi * radius**2, fractions, axis=0)
    stored = load.compliance * (
        MMHG * at("pressure")[-1] - load.proximal_resistance * at("flow")[-1]
    )
    in_parts = np.delete(at("volume")[:8], COMPARTMENTS.index(replaces), axis=0).sum(axis=0)
    assert in_tube.min() > 0.02 * LOOP.volume
    np.testing.assert_allclose(in_parts + in_tube + stored, LOOP.volume, rtol=1e-4)


@pytest.mark.parametrize("replaces", ARTERIES)
def test_a_stub_with_a_windkessel_is_the_lumped_vessel_that_it_replaces(replaces):
    loop = LOOP.with_numbers({replaces: {"inertance": 0.0}})
    vessel = loop.vessel(replaces)
    load = Windkessel(0, MMHG * vessel.resistance, vessel.compliance / MMHG)
    stub = waves(with_tube(loop, replaces, (1e-3, 3.0, None, 1e9), load))
    for quantity in ("pressure", "volume", "flow"):
        assert errors(stub(quantity), waves(lumped(loop, 1.0))(quantity)).max() < 1e-3


@pytest.mark.parametrize("has_tube", [False, True])
def test_the_error_falls_as_the_grid_is_refined(has_tube):
    def pressures(refinement):
        tube, load = (40, 1.2, None, 6e5), Windkessel(100, 1200, 5e-4)
        with_network = with_tube(LOOP, "systemic_arteries", tube, load, refinement)
        return waves(with_network if has_tube else lumped(LOOP, refinement))("pressure")

    coarse, middle, fine = map(pressures, (0.25, 2, 16))
    assert errors(coarse, fine).max() > 16 * errors(middle, fine).max()


@pytest.mark.parametrize(
    ("part", "key"),
    [("", "volume"), ("left_ventricle", "max_elastance"), ("left_atrium", "onset")],
)
def test_the_log_likelihood_has_no_jump_and_no_solve_affects_another(part, key):
    model = lumped(LOOP)
    solver = Solver(model, [model.network.site(name) for name in ("left_atrium", *ARTERIES)])

    def pressures(step):
        value = getattr(LOOP.parts.get(part, LOOP), key) * (1 + 0.01 * step)
        inlets = (LOOP.with_numbers({part: {key: value}}),)
        return solver.solve(replace(model.configuration(), inlets=inlets)).at(
            "pressure", PHASES[::4]
        )

    first = pressures(0)
    measured = first + np.random.default_rng(0).standard_normal(first.shape)
    steps = np.linspace(-1, 1, 200)
    curvatures = np.diff([-0.5 * np.square(pressures(step) - measured).sum() for step in steps], 2)
    assert np.abs(curvatures - curvatures.mean()).max() < 0.02
    np.testing.assert_array_equal(pressures(0), first)


def test_a_volume_that_cannot_fill_the_loop_fails_with_its_reason():
    model = lumped(LOOP)
    configuration = replace(model.configuration(), inlets=(replace(LOOP, volume=30.0),))
    assert "cannot fill the loop" in Solver(model, []).solve(configuration).reason
