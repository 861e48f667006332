"""Helpers that solve a bare model, and that give what linear theory says of it."""

from pathlib import Path

import numpy as np

from emuinfer import Study
from emuinfer.haemodynamics.solution import Beat
from emuinfer.haemodynamics.solver import Solver
from emuinfer.study.modelling.catalogue import Catalogue
from emuinfer.study.reading.inputs import Inputs

PERIOD = 0.8


def solve(model, theta, sites=((0, 0.0),)):
    """Solve with the paper's five parameters."""
    paper_model = Catalogue(Inputs(model))["5d"]
    solution = Solver(model, sites).solve(
        paper_model.configure(paper_model.values(np.array(theta)))
    )
    return Beat.of(solution, np.arange(256) * model.period / 256, slice(len(sites)))


def outflow_over_inflow(model, theta):
    """Return the mean flow out of all the outlets, over the mean inflow."""
    beat = solve(model, theta, [(outlet, 1.0) for outlet in model.network.outlets])
    assert beat.reason == "", beat.reason
    return beat.flow.mean(axis=1).sum() / model.inflow.mean()


def input_impedance(model, omega, drag):
    """Return the impedance at the inlet of the network as linear transmission lines.

    `omega` is the angular frequency, and `drag` gives the friction coefficient at a radius.
    """
    network = model.network
    admittance = np.zeros((len(network) + 1, len(network) + 1), complex)  # the inlet is last
    for vessel, end in zip(network.vessels, network.ends, strict=True):
        area = np.pi * vessel.radius**2
        series = model.physics.density * (1j * omega + drag(vessel.radius) / area) / area
        shunt = 1j * omega * 1.5 * area / vessel.stiffness
        characteristic = np.sqrt(series / shunt)
        angle = np.sqrt(series * shunt) * vessel.length
        nodes = [-1 if vessel.parent is None else network.index(vessel.parent), end]
        line = np.array([[np.cosh(angle), -1], [-1, np.cosh(angle)]])
        admittance[np.ix_(nodes, nodes)] += line / (characteristic * np.sinh(angle))
    for outlet, load in zip(network.outlets, model.windkessels, strict=True):
        r1, r2, compliance = load.proximal_resistance, load.distal_resistance, load.compliance
        admittance[outlet, outlet] += 1 / (r1 + r2 / (1 + 1j * omega * r2 * compliance))
    return np.linalg.pinv(admittance)[-1, -1]  # a vessel that joins another has no end of its own


def study_of(network, keys="", **waveforms):
    """Load a study with the root wall. Each waveform is a function of the phase, over 0.8 s."""
    times = np.linspace(0, PERIOD, 257)
    for name, waveform in waveforms.items():
        np.savetxt(f"{name}.csv", np.column_stack([times, waveform(times / PERIOD)]), delimiter=",")
    Path("net.csv").write_text(network)
    physics = 'wall = "root"\nfriction = "power-law"\nprofile_order = 2\nreference_pressure = 90'
    Path("s.toml").write_text(f'[network]\nfile = "net.csv"\n[physics]\n{physics}\n{keys}')
    return Study.load("s.toml")
