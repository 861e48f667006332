"""A first guess of the periodic state."""

import numpy as np

from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.inflow import total_inflow
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import hold
from emuinfer.haemodynamics.kernels.walls import dilation_at, strain_and_slope
from emuinfer.machinery.compiled import as_int, inner

_STRIDE = as_int(8)  # columns of the inflow's table in a step of the lumped model


@inner
def set_wave_speeds(mesh: Mesh, count: int, medium: Medium, pressure: float) -> None:
    """Give each node the speed of a wave at a pressure, and its pressure for each unit of flow."""
    nodes, stress = mesh.nodes, pressure - medium.reference_pressure
    for i in range(count):
        dilation = dilation_at(medium.wall, stress / nodes.stiffness[i])
        slope = strain_and_slope(medium.wall, dilation, 1.0 / np.sqrt(dilation))[1]
        nodes.wave_speed[i] = np.sqrt(nodes.stiffness[i] * slope * dilation)
        nodes.impedance[i] = nodes.wave_speed[i] * nodes.per_rest_area[i] / dilation


@inner
def stiffening(mesh: Mesh, i: int) -> float:
    """Return a node's pressure for each unit of its dilation, at the pressure of its wave speed."""
    return mesh.nodes.wave_speed[i] * mesh.nodes.impedance[i] / mesh.nodes.per_rest_area[i]


@inner
def distal_share(mesh: Mesh, k: int) -> float:
    """Return the share of a slow change in an outlet's pressure that reaches its capacitor."""
    distal = mesh.ports.distal_resistance[k]
    return distal / (mesh.ports.proximal_resistance[k] + distal)


@inner
def total_compliance(mesh: Mesh, grid: Grid) -> float:
    """Return that of the vessels and their loads."""
    compliance = 0.0
    for k in range(grid.loaded.size):
        compliance += mesh.ports.compliance[k] * distal_share(mesh, k) ** 2
    for i in range(grid.segment.size):
        compliance += mesh.nodes.volume[i] / stiffening(mesh, i)
    return compliance


@inner
def set_lumped_state(
    mesh: Mesh, grid: Grid, inflow: Inflow, medium: Medium, resistance: float, drain: float
) -> None:
    """Start from the periodic state of one resistor and one capacitor in place of the network."""
    steps = inflow.means.shape[1] // _STRIDE
    beats = inflow.period / (resistance * total_compliance(mesh, grid))  # in its decay time
    lost, pressure = -np.expm1(-beats / steps), 0.0
    for step in range(steps):
        pressure += lost * (resistance * total_inflow(inflow, step, _STRIDE) - pressure)
    pressure = drain - pressure / np.expm1(-beats)

    flow, stress = total_inflow(inflow, as_int(0), _STRIDE), pressure - medium.reference_pressure
    for i in range(grid.segment.size):
        hold(mesh.dilation, i, dilation_at(medium.wall, stress / mesh.nodes.stiffness[i]))
        hold(mesh.flow, i, flow * grid.flow_share[i])
    for k in range(grid.loaded.size):
        hold(mesh.capacitor, k, pressure - mesh.ports.drain[k])
