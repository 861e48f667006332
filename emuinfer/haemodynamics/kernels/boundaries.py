"""The inlet, the junctions and the outlets.

An end node owns the half cell beside it and balances that half cell's mass, so the network
conserves volume to rounding error. Each update is linear in its unknowns: none iterates.
"""

from typing import Any, TypeAlias

import numpy as np

from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.points import Points
from emuinfer.haemodynamics.kernels.walls import Wall, distensibility, elastance, wave_speed
from emuinfer.machinery.compiled import inner

Outlets: TypeAlias = Any  # an array of OUTLET; `pressure` is the capacitor's, above `drain`

_FIELDS = (
    *("proximal_resistance", "distal_resistance", "compliance", "drain", "extra_pressure"),
    *("pressure", "mean_flow"),
    *("decay", "mean_flow_gain", "last_flow_gain"),
)
OUTLET = np.dtype([*((name, np.float64) for name in _FIELDS), ("node", np.uint32)], align=True)


@inner
def mean_inflow(inflow: Inflow, start: float, end: float) -> float:
    """Return the mean inflow between two times of the beat."""
    return (_volume(inflow, end) - _volume(inflow, start)) / (end - start)


@inner
def _volume(inflow: Inflow, time: float) -> float:
    position = time * inflow.rate
    i = np.uint32(position)
    return inflow.volume[i] + (position - i) * (inflow.volume[i + 1] - inflow.volume[i])


@inner
def step_inlet(
    nodes: Points, cells: Points, inflow: Inflow, time: float, dt: float, window: float
) -> None:
    """Impose the measured flow, averaged over `window` so that its noise is not aliased."""
    entered = _volume(inflow, time + dt) - _volume(inflow, time)
    stored = entered - dt * cells.flow[0]
    nodes.next_dilation[0] = nodes.dilation[0] + stored * nodes.per_volume[0]
    start = time + dt - 0.5 * window
    nodes.next_flow[0] = mean_inflow(inflow, start, start + window)


@inner
def step_junctions(nodes: Points, cells: Points, grid: Grid, dt: float, wall: Wall) -> None:
    """Keep the pressure equal and the flow conserved.

    The common pressure follows from the volume of all the half cells. The flows follow from each
    half cell's momentum, pushed by the one mid-step pressure at which they balance. Between two
    equal vessels this is the interior scheme.
    """
    ends, bounds = grid.junction_ends, grid.junction_bounds
    for junction in range(bounds.size - 1):
        first, turn, stop = bounds[junction], grid.junction_turns[junction], bounds[junction + 1]
        volume = capacity = surplus = admittance = 0.0
        for k in range(first, stop):
            node = ends[k]
            sign, cell, neighbour = _beside(node, k < turn)
            own_capacity = nodes.volume[node] * distensibility(wall, nodes, node)
            volume += own_capacity * nodes.pressure[node] + sign * dt * cells.flow[cell]
            capacity += own_capacity
            own_admittance = _admittance(cells, cell, dt)
            pressure = cells.pressure[cell] + 0.5 * (
                nodes.pressure[node] - nodes.pressure[neighbour]
            )
            flow = 2.0 * cells.flow[cell] - nodes.flow[neighbour] + sign * own_admittance * pressure
            nodes.next_flow[node] = flow
            surplus += sign * flow
            admittance += own_admittance
        common_pressure, push = volume / capacity, surplus / admittance
        for k in range(first, stop):
            node = ends[k]
            sign, cell, _ = _beside(node, k < turn)
            nodes.next_flow[node] -= sign * _admittance(cells, cell, dt) * push
            nodes.next_dilation[node] = nodes.dilation[node] + distensibility(wall, nodes, node) * (
                common_pressure - nodes.pressure[node]
            )


@inner
def _beside(node: int, is_last: bool) -> tuple[float, Any, Any]:
    """Return the sign of flow out of the vessel, and the cell and the node inside its end."""
    if is_last:
        return 1.0, np.uint32(node - 1), np.uint32(node - 1)
    return -1.0, node, np.uint32(node + 1)


@inner
def _admittance(cells: Points, cell: int, dt: float) -> float:
    """Return the flow that a half cell gains in a step for each unit of pressure across it."""
    return 2.0 * dt * cells.per_inertance[cell] * cells.dilation[cell]


@inner
def prepare_outlets(outlets: Outlets, dt: float) -> None:
    """Integrate the capacitor exactly over a step in which the flow varies linearly."""
    for k in range(outlets.size):
        outlet = outlets[k]
        elapsed = dt / (outlet.distal_resistance * outlet.compliance)
        lost = -np.expm1(-elapsed)
        ramp = elapsed**2 / 6 if elapsed < 1e-4 else 2.0 - lost - 2.0 * lost / elapsed
        outlet.decay = 1.0 - lost
        outlet.mean_flow_gain = outlet.distal_resistance * (lost - ramp)
        outlet.last_flow_gain = outlet.distal_resistance * ramp


@inner
def step_outlets(
    nodes: Points, cells: Points, outlets: Outlets, dt: float, reference: float, wall: Wall
) -> None:
    """Meet the wave that leaves each vessel with its Windkessel.

    The unknowns are the mean outflow over the step and the outflow at its end. Nothing is divided
    by R1 or C, so either may be zero.
    """
    for k in range(outlets.size):
        outlet = outlets[k]
        node = outlet.node
        _, cell, neighbour = _beside(node, True)
        swelling = dt * nodes.per_volume[node]
        filling = swelling * elastance(wall, nodes, node)
        impedance = wave_impedance(wall, nodes, node)
        supply = cells.flow[cell]
        # Along the outgoing characteristic: impedance * last_flow - filling * mean_flow = wave.
        wave = impedance * (2.0 * supply - nodes.flow[neighbour]) - filling * (
            supply + 0.5 * (nodes.flow[node] - nodes.flow[neighbour])
        )
        # Across the load: on_last * last_flow + on_mean * mean_flow = drop.
        on_last = outlet.proximal_resistance + outlet.last_flow_gain
        on_mean = filling + outlet.mean_flow_gain
        held = outlet.decay * outlet.pressure
        beyond = outlet.drain + outlet.extra_pressure + held
        drop = reference + nodes.pressure[node] + filling * supply - beyond
        per_determinant = 1.0 / (impedance * on_mean + filling * on_last)
        mean_flow = (impedance * drop - on_last * wave) * per_determinant
        last_flow = (on_mean * wave + filling * drop) * per_determinant
        outlet.pressure = (
            held + outlet.mean_flow_gain * mean_flow + outlet.last_flow_gain * last_flow
        )
        nodes.next_dilation[node] = nodes.dilation[node] + swelling * (supply - mean_flow)
        nodes.next_flow[node], outlet.mean_flow = last_flow, mean_flow


@inner
def wave_impedance(wall: Wall, nodes: Points, i: int) -> float:
    """Return the pressure of a wave for each unit of its flow."""
    return wave_speed(wall, nodes, i) * nodes.per_rest_area[i] * nodes.compression[i] ** 2
