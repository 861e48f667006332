"""The outlets' loads, and a first guess of the periodic state."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.boundaries import Outlets, mean_inflow
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.points import Points
from emuinfer.haemodynamics.kernels.scheme import evaluate_fluxes
from emuinfer.haemodynamics.kernels.walls import dilation_at, distensibility
from emuinfer.machinery.compiled import inner

_LUMPED_STEPS = 128


@inner
def set_outlets(outlets: Outlets, grid: Grid, loads: Floats, density: float) -> float:
    """Give each outlet its load, and return their total resistance."""
    conductance = 0.0
    for k in range(outlets.size):
        outlet = outlets[k]
        outlet.node = grid.outlet_nodes[k]
        outlet.proximal_resistance = loads[k, 0] / density
        outlet.distal_resistance = max(loads[k, 1], 1e-9) / density
        outlet.compliance = max(loads[k, 2] * density, 1e-100)
        outlet.drain, outlet.extra_pressure = loads[k, 3] / density, 0.0
        conductance += 1.0 / (outlet.proximal_resistance + outlet.distal_resistance)
    return 1.0 / conductance


@inner
def mean_drain(outlets: Outlets, resistance: float) -> float:
    """Return the pressure at which the outlets together would carry no flow."""
    total = 0.0
    for k in range(outlets.size):
        total += outlets[k].drain / (outlets[k].proximal_resistance + outlets[k].distal_resistance)
    return total * resistance


@inner
def set_lumped_state(
    nodes: Points, outlets: Outlets, grid: Grid, inflow: Inflow, medium: Medium, resistance: float
) -> None:
    """Start from the periodic state of one resistor and one capacitor in place of the network."""
    drain = mean_drain(outlets, resistance)
    mean_pressure = drain + resistance * inflow.mean - medium.reference_pressure
    compliance = 0.0
    for k in range(outlets.size):
        outlet = outlets[k]
        distal = outlet.distal_resistance / (outlet.proximal_resistance + outlet.distal_resistance)
        compliance += outlet.compliance * distal**2
    _set_uniform(nodes, grid, medium, mean_pressure, 0.0)
    for i in range(grid.vessel.size):
        compliance += nodes.volume[i] * distensibility(medium.wall, nodes, i)
    dt = inflow.period / _LUMPED_STEPS
    lost = -np.expm1(-dt / (resistance * compliance))
    pressure = 0.0
    for step in range(_LUMPED_STEPS):
        pressure += lost * (resistance * mean_inflow(inflow, step * dt, (step + 1) * dt) - pressure)
    pressure /= -np.expm1(-inflow.period / (resistance * compliance))

    above_reference = drain + pressure - medium.reference_pressure
    _set_uniform(nodes, grid, medium, above_reference, mean_inflow(inflow, 0.0, dt))
    for k in range(outlets.size):
        outlets[k].pressure = drain + pressure - outlets[k].drain


@inner
def _set_uniform(nodes: Points, grid: Grid, medium: Medium, pressure: float, inflow: float) -> None:
    count = grid.vessel.size
    for i in range(count):
        nodes.dilation[i] = dilation_at(medium.wall, pressure * nodes.per_stiffness[i])
        nodes.flow[i] = inflow * grid.flow_share[i]
    nodes.dilation[count], nodes.flow[count] = nodes.dilation[count - 1], 0.0
    evaluate_fluxes(nodes, count, medium.wall)
