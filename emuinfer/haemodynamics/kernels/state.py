"""The state that one beat hands to the next: its first guess, and its form as one vector.

The vector
----------
`periodic` compares and mixes states, so every element is scaled to a pressure. In order they are

    Each node's dilation, times dP/da
    Each node's flow, times c/A: the pressure of the wave that would carry it
    Each port's capacitor
    The amplitudes of `spectra`, if there are any
    The unknowns of any lumped elements in reverse order, times their scales

The network as one Windkessel
-----------------------------
The slowest change in a network is the filling of all of it to one pressure P. For that it acts as
one resistor R, which is its ports in parallel, and one capacitor:

    C_total dP/dt = q_in − (P − P_drain)/R
    C_total = Σ_nodes V/(dP/da) + Σ_ports C (R₂/(R₁ + R₂))²

This model is used twice. Its periodic state is the first guess. And in it, the distance from the
periodic state falls by the factor exp(−x) in each beat of length T, where x = T/(R C_total). So a
beat that raised P by ΔP will be followed by a further rise of ΔP/(eˣ − 1), which is added at once.
That is left out in a closed circulation, whose volume must not change.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.ports import total_inflow
from emuinfer.haemodynamics.kernels.stepping import restart_at, set_steady
from emuinfer.haemodynamics.kernels.walls import dilation_at, strain_and_slope
from emuinfer.machinery.compiler.jit import as_int, inner

_GUESS_STRIDE = as_int(8)  # that Windkessel's steps are as long as those of the first beats
_MOST_DECAY = 100.0  # of x, so that eˣ cannot overflow; by then no rise is left to add


class StateLayout(NamedTuple):
    """What the state vector holds, and how it changes as the network fills."""

    node_count: int
    port_count: int
    amplitudes: Floats  # the very array of `Spectra`, or an empty one
    lumped_scales: Floats  # those of `Lumped`, or an empty array
    filling_mode: Floats  # the change in the vector as P rises by 1
    filling_weights: Floats  # their product with a beat's change is the rise still to come


@inner
def set_wave_speeds(mesh: Mesh, node_count: int, medium: Medium, pressure: float) -> None:
    """Set each node's wave speed and characteristic impedance, as they are at one pressure."""
    nodes, stress = mesh.nodes, pressure - medium.reference_pressure
    for i in range(node_count):
        dilation = dilation_at(medium.wall, stress / nodes.stiffness[i])
        slope = strain_and_slope(medium.wall, dilation, 1.0 / np.sqrt(dilation))[1]
        nodes.wave_speed[i] = np.sqrt(nodes.stiffness[i] * slope * dilation)
        nodes.impedance[i] = nodes.wave_speed[i] * nodes.inverse_rest_area[i] / dilation


@inner
def set_first_guess(
    mesh: Mesh,
    grid: Grid,
    inflow: Inflow,
    medium: Medium,
    amplitudes: Floats,
    resistance: float,
    drain: float,
) -> None:
    """Start from the periodic state of one Windkessel, whose R and P_drain are given.

    The `amplitudes` of the outlets' corrections start at zero.
    """
    steps = inflow.means.shape[1] // _GUESS_STRIDE
    decay = inflow.period / (resistance * _total_compliance(mesh, grid))  # x
    # One beat from P = P_drain, and then the sum of what all earlier beats have left.
    relaxed, pressure = -np.expm1(-decay / steps), 0.0
    for step in range(steps):
        pressure += relaxed * (resistance * total_inflow(inflow, step, _GUESS_STRIDE) - pressure)
    pressure = drain - pressure / np.expm1(-decay)

    flow = total_inflow(inflow, as_int(0), _GUESS_STRIDE)
    stress = pressure - medium.reference_pressure
    for i in range(grid.segment.size):
        set_steady(mesh.dilation, i, dilation_at(medium.wall, stress / mesh.nodes.stiffness[i]))
        set_steady(mesh.flow, i, flow * grid.flow_share[i])
    for k in range(grid.port_nodes.size):
        set_steady(mesh.capacitor, k, pressure - mesh.ports.drain[k])
    for i in range(amplitudes.size):
        amplitudes[i] = 0.0


@inner
def stressed_volume(mesh: Mesh, grid: Grid, medium: Medium) -> float:
    """Return what the vessels and their ports hold, beyond what they would at no pressure."""
    volume = 0.0
    for i in range(grid.segment.size):
        unstressed = dilation_at(medium.wall, -medium.reference_pressure / mesh.nodes.stiffness[i])
        volume += mesh.nodes.volume[i] * (mesh.dilation.value[i] - unstressed)
    for k in range(grid.port_nodes.size):
        volume += mesh.ports.compliance[k] * mesh.capacitor.value[k]
    return volume


@inner
def set_filling(mesh: Mesh, layout: StateLayout, leak: float) -> None:
    """Set the layout's `filling_mode` and `filling_weights`, which are zero until then.

    The `leak` is T/R: the further volume that the network loses in a beat when P is higher by 1.
    """
    mode, weights = layout.filling_mode, layout.filling_weights
    node_count, compliance = layout.node_count, 0.0
    # At first the weights are the volume that is stored for a unit of each element.
    for i in range(node_count):
        mode[i], weights[i] = 1.0, mesh.nodes.volume[i] / _pressure_per_dilation(mesh, i)
    for k in range(layout.port_count):
        share = _distal_share(mesh, k)
        mode[2 * node_count + k] = share
        weights[2 * node_count + k] = share * mesh.ports.compliance[k]
    for i in range(mode.size):
        compliance += weights[i] * mode[i]
    still_to_come = 1.0 / np.expm1(min(leak / compliance, _MOST_DECAY))
    for i in range(mode.size):
        weights[i] *= still_to_come / compliance


@inner
def finish_filling(layout: StateLayout, change: Floats, state: Floats) -> None:
    """Add to a state the volume that all later beats would, judging by one beat's `change`."""
    rise = 0.0
    for i in range(state.size):
        rise += layout.filling_weights[i] * change[i]
    for i in range(state.size):
        state[i] += rise * layout.filling_mode[i]


@inner
def read_state(mesh: Mesh, layout: StateLayout, state: Floats) -> None:
    """Copy the state from the mesh into a vector."""
    node_count = layout.node_count
    for i in range(node_count):
        state[i] = mesh.dilation.value[i] * _pressure_per_dilation(mesh, i)
        state[node_count + i] = mesh.flow.value[i] * mesh.nodes.impedance[i]
    for k in range(layout.port_count):
        state[2 * node_count + k] = mesh.capacitor.value[k]
    for i in range(layout.amplitudes.size):
        state[2 * node_count + layout.port_count + i] = layout.amplitudes[i]
    for i in range(layout.lumped_scales.size):
        state[-1 - i] = mesh.lumped.value[i] * layout.lumped_scales[i]


@inner
def write_state(mesh: Mesh, layout: StateLayout, state: Floats, step_ratio: float) -> None:
    """Copy a state vector into the mesh, for steps `step_ratio` times as long as those before."""
    node_count = layout.node_count
    for i in range(node_count):
        restart_at(mesh.dilation, i, state[i] / _pressure_per_dilation(mesh, i), step_ratio)
        restart_at(mesh.flow, i, state[node_count + i] / mesh.nodes.impedance[i], step_ratio)
    for k in range(layout.port_count):
        restart_at(mesh.capacitor, k, state[2 * node_count + k], step_ratio)
    for i in range(layout.amplitudes.size):
        layout.amplitudes[i] = state[2 * node_count + layout.port_count + i]
    for i in range(layout.lumped_scales.size):
        if layout.lumped_scales[i]:
            restart_at(mesh.lumped, i, state[-1 - i] / layout.lumped_scales[i], step_ratio)


@inner
def _pressure_per_dilation(mesh: Mesh, i: int) -> float:
    """Return a node's dP/da = c²/a, at the pressure for which its wave speed was set."""
    return mesh.nodes.wave_speed[i] * mesh.nodes.impedance[i] / mesh.nodes.inverse_rest_area[i]


@inner
def _distal_share(mesh: Mesh, k: int) -> float:
    """Return the share of a slow change in a port's pressure that reaches its capacitor."""
    distal = mesh.ports.distal_resistance[k]
    return distal / (mesh.ports.proximal_resistance[k] + distal)


@inner
def _total_compliance(mesh: Mesh, grid: Grid) -> float:
    """Return C_total, of the vessels and their loads."""
    compliance = 0.0
    for k in range(grid.port_nodes.size):
        compliance += mesh.ports.compliance[k] * _distal_share(mesh, k) ** 2
    for i in range(grid.segment.size):
        compliance += mesh.nodes.volume[i] / _pressure_per_dilation(mesh, i)
    return compliance
