"""The ports' loads, and a first guess of the periodic state."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.inflow import entered
from emuinfer.haemodynamics.kernels.mesh import Mesh, Points, Ports
from emuinfer.haemodynamics.kernels.scheme import set_speeds, wave_impedance
from emuinfer.haemodynamics.kernels.walls import dilation_at
from emuinfer.machinery.compiled import inner

_LUMPED_STEPS = 128


@inner
def set_ports(ports: Ports, loads: Floats, density: float) -> tuple[float, float]:
    """Give each port its load; return their total resistance, and the pressure they drain to."""
    for k in range(loads.shape[0] + WIDTH):  # the last vector holds other joints too
        ports.present[k] = k < loads.shape[0]
        ports.conductance[k] = ports.decay[k] = ports.old_gain[k] = ports.new_gain[k] = 0.0
        ports.drain[k] = ports.extra_pressure[k] = ports.firmness[k] = 0.0
    conductance = drained = 0.0
    for k in range(loads.shape[0]):
        proximal, distal = loads[k, 0] / density, max(loads[k, 1], 1e-9) / density
        ports.proximal_resistance[k], ports.distal_resistance[k] = proximal, distal
        ports.compliance[k] = max(loads[k, 2] * density, 1e-100)
        ports.drain[k] = loads[k, 3] / density
        conductance += 1.0 / (proximal + distal)
        drained += ports.drain[k] / (proximal + distal)
    return 1.0 / conductance, drained / conductance


@inner
def set_lumped_state(
    mesh: Mesh, grid: Grid, inflow: Inflow, medium: Medium, resistance: float, drain: float
) -> float:
    """Start from the periodic state of one resistor and one capacitor in place of the network.

    Return the share of an excess volume that they would lose in a beat.
    """
    nodes, ports, count = mesh.nodes, mesh.ports, grid.joints.loaded.size
    compliance = 0.0
    for k in range(count):
        compliance += ports.compliance[k] * distal_share(ports, k) ** 2
    _set_uniform(nodes, grid, medium, drain + resistance * inflow.scale * inflow.mean, 0.0)
    for i in range(grid.segment.size):
        compliance += nodes.volume[i] * nodes.dilation[i] / nodes.wave_speed[i] ** 2
    dt = inflow.period / _LUMPED_STEPS
    lost = -np.expm1(-dt / (resistance * compliance))
    pressure = 0.0
    for step in range(_LUMPED_STEPS):
        pressure += lost * (resistance * entered(inflow, step * dt, step * dt + dt) / dt - pressure)
    lost_in_a_beat = -np.expm1(-inflow.period / (resistance * compliance))
    pressure /= lost_in_a_beat

    _set_uniform(nodes, grid, medium, drain + pressure, entered(inflow, 0.0, dt) / dt)
    for k in range(count + WIDTH):
        ports.pressure[k], ports.flow[k] = drain + pressure - ports.drain[k], 0.0
    for k in range(count):
        proximal = ports.proximal_resistance[k]
        ports.firmness[k] = proximal / (proximal + wave_impedance(nodes, grid.joints.loaded[k]))
    return lost_in_a_beat


@inner
def distal_share(ports: Ports, k: int) -> float:
    """Return the share of a slow change in an outlet's pressure that reaches its capacitor."""
    distal = ports.distal_resistance[k]
    return distal / (ports.proximal_resistance[k] + distal)


@inner
def _set_uniform(nodes: Points, grid: Grid, medium: Medium, pressure: float, inflow: float) -> None:
    stress = pressure - medium.reference_pressure
    for i in range(grid.segment.size):
        nodes.dilation[i] = dilation_at(medium.wall, stress / nodes.stiffness[i])
        nodes.flow[i] = inflow * grid.flow_share[i]
    set_speeds(nodes, grid.segment.size, medium)
