"""The outlets' loads, and a first guess of the periodic state."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.inflow import entered
from emuinfer.haemodynamics.kernels.mesh import Mesh, Outlets, Points
from emuinfer.haemodynamics.kernels.scheme import set_speeds, wave_impedance
from emuinfer.haemodynamics.kernels.walls import dilation_at
from emuinfer.machinery.compiled import inner

_LUMPED_STEPS = 128


@inner
def set_outlets(outlets: Outlets, loads: Floats, density: float) -> tuple[float, float]:
    """Give each outlet its load; return their total resistance, and the pressure they drain to."""
    for k in range(loads.shape[0] + WIDTH):  # the last vector holds other joints too
        outlets.present[k] = k < loads.shape[0]
        outlets.conductance[k] = outlets.decay[k] = outlets.old_gain[k] = outlets.new_gain[k] = 0.0
        outlets.drain[k] = outlets.extra_pressure[k] = outlets.firmness[k] = 0.0
    conductance = drained = 0.0
    for k in range(loads.shape[0]):
        proximal, distal = loads[k, 0] / density, max(loads[k, 1], 1e-9) / density
        outlets.proximal_resistance[k], outlets.distal_resistance[k] = proximal, distal
        outlets.compliance[k] = max(loads[k, 2] * density, 1e-100)
        outlets.drain[k] = loads[k, 3] / density
        conductance += 1.0 / (proximal + distal)
        drained += outlets.drain[k] / (proximal + distal)
    return 1.0 / conductance, drained / conductance


@inner
def set_lumped_state(
    mesh: Mesh, grid: Grid, inflow: Inflow, medium: Medium, resistance: float, drain: float
) -> float:
    """Start from the periodic state of one resistor and one capacitor in place of the network.

    Return the share of an excess volume that they would lose in a beat.
    """
    nodes, outlets, count = mesh.nodes, mesh.outlets, grid.joints.outlets.size
    compliance = 0.0
    for k in range(count):
        compliance += outlets.compliance[k] * distal_share(outlets, k) ** 2
    _set_uniform(nodes, grid, medium, drain + resistance * inflow.mean, 0.0)
    for i in range(grid.vessel.size):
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
        outlets.pressure[k], outlets.flow[k] = drain + pressure - outlets.drain[k], 0.0
    for k in range(count):
        proximal = outlets.proximal_resistance[k]
        outlets.firmness[k] = proximal / (proximal + wave_impedance(nodes, grid.joints.outlets[k]))
    return lost_in_a_beat


@inner
def distal_share(outlets: Outlets, k: int) -> float:
    """Return the share of a slow change in an outlet's pressure that reaches its capacitor."""
    distal = outlets.distal_resistance[k]
    return distal / (outlets.proximal_resistance[k] + distal)


@inner
def _set_uniform(nodes: Points, grid: Grid, medium: Medium, pressure: float, inflow: float) -> None:
    stress = pressure - medium.reference_pressure
    for i in range(grid.vessel.size):
        nodes.dilation[i] = dilation_at(medium.wall, stress / nodes.stiffness[i])
        nodes.flow[i] = inflow * grid.flow_share[i]
    set_speeds(nodes, grid.vessel.size, medium)
