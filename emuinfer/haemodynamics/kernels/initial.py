"""From a configuration to the scheme's coefficients and a first guess of the periodic state."""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.boundaries import Outlets, mean_inflow
from emuinfer.haemodynamics.kernels.scheme import Points, dilation_at
from emuinfer.machinery.compiled import inner

_LUMPED_STEPS = 128


class Medium(NamedTuple):
    """The physics as the kernels need it. Friction is (layer √A + viscous) q/A."""

    density: float
    reference_pressure: float  # over the density
    layer_friction: float
    viscous_friction: float
    root_wall: bool


class Vessels(NamedTuple):
    """As in Configuration."""

    lengths: Floats
    radii: Floats
    stiffness: Floats


@inner
def set_coefficients(
    nodes: Points, cells: Points, grid: Grid, medium: Medium, vessels: Vessels
) -> None:
    """Give every node and cell its size, wall and friction."""
    count = grid.vessel.size
    for i in range(count):
        inlet, outlet = vessels.radii[grid.vessel[i], 0], vessels.radii[grid.vessel[i], 1]
        nodes.rest_area[i] = np.pi * (inlet * (outlet / inlet) ** grid.fraction[i]) ** 2
    for i in range(count):
        # With the harmonic mean, steady flow through a tapered cell obeys Bernoulli's law exactly.
        left, right = nodes.rest_area[i], nodes.rest_area[min(i + 1, count - 1)]
        cells.rest_area[i] = 2.0 * left * right / (left + right)
        own = grid.vessel[i]
        for points in (nodes, cells):
            points.per_rest_area[i] = 1.0 / points.rest_area[i]
            points.per_spacing[i] = (grid.last[own] - grid.first[own]) / vessels.lengths[own]
            points.stiffness[i] = 4 / 3 * vessels.stiffness[own] / medium.density
            points.per_stiffness[i] = 1.0 / points.stiffness[i]
            points.layer_drag[i] = medium.layer_friction * np.sqrt(points.per_rest_area[i])
            points.viscous_drag[i] = medium.viscous_friction * points.per_rest_area[i]
    for vessel in range(grid.first.size):
        first, last = grid.first[vessel], grid.last[vessel]
        for node, cell in ((first, first), (last, np.uint32(last - 1))):
            area = np.sqrt(nodes.rest_area[node] * cells.rest_area[cell])
            nodes.end_volume[node] = 0.5 * area / nodes.per_spacing[node]
            nodes.per_end_volume[node] = 1.0 / nodes.end_volume[node]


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
        outlet.drain = loads[k, 3] / density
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
    count = grid.vessel.size
    drain = mean_drain(outlets, resistance)
    mean_pressure = drain + resistance * inflow.mean - medium.reference_pressure
    compliance = 0.0
    for k in range(outlets.size):
        outlet = outlets[k]
        distal = outlet.distal_resistance / (outlet.proximal_resistance + outlet.distal_resistance)
        compliance += outlet.compliance * distal**2
    for vessel in range(grid.first.size):
        for i in range(grid.first[vessel], grid.last[vessel]):
            dilation = dilation_at(mean_pressure, nodes.stiffness[i], medium.root_wall)
            slope = 2.0 * np.sqrt(dilation) * (1.0 if medium.root_wall else dilation)
            compliance += nodes.rest_area[i] * slope * nodes.per_stiffness[i] / nodes.per_spacing[i]
    dt = inflow.period / _LUMPED_STEPS
    lost = -np.expm1(-dt / (resistance * compliance))
    pressure = 0.0
    for step in range(_LUMPED_STEPS):
        pressure += lost * (resistance * mean_inflow(inflow, step * dt, (step + 1) * dt) - pressure)
    pressure /= -np.expm1(-inflow.period / (resistance * compliance))

    flow = mean_inflow(inflow, 0.0, dt)
    for i in range(count):
        above_reference = drain + pressure - medium.reference_pressure
        nodes.dilation[i] = dilation_at(above_reference, nodes.stiffness[i], medium.root_wall)
        nodes.flow[i] = flow * grid.flow_share[i]
    nodes.dilation[count], nodes.flow[count] = nodes.dilation[count - 1], 0.0
    for k in range(outlets.size):
        outlets[k].pressure = drain + pressure - outlets[k].drain
