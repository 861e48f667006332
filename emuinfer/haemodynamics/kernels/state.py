"""All that one beat hands to the next, as one vector of pressures."""

from typing import NamedTuple

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.kernels.initial import distal_share
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.scheme import wave_impedance
from emuinfer.machinery.compiled import inner


class Layout(NamedTuple):
    """The vector holds the dilations, the flows, the capacitors, and then the `amplitudes`."""

    nodes: int
    ports: int
    amplitudes: Floats
    scales: Floats
    filling: Floats  # how the state changes as the whole network fills
    weights: Floats  # from a beat's change to the filling that is still to come


@inner
def set_scales(mesh: Mesh, layout: Layout, lost_in_a_beat: float) -> None:
    """Express a flow by the pressure of the wave that carries it, and find the slowest change."""
    nodes, count, compliance = mesh.nodes, layout.nodes, 0.0
    for i in range(layout.scales.size):
        layout.scales[i], layout.filling[i], layout.weights[i] = 1.0, 0.0, 0.0
    for i in range(count):
        layout.scales[i] = nodes.wave_speed[i] ** 2 / nodes.dilation[i]
        layout.scales[count + i] = wave_impedance(nodes, i)
        layout.filling[i] = nodes.volume[i] > 0.0
        layout.weights[i] = nodes.volume[i] / layout.scales[i]
    for k in range(layout.ports):
        layout.filling[2 * count + k] = distal_share(mesh.ports, k)
        layout.weights[2 * count + k] = distal_share(mesh.ports, k) * mesh.ports.compliance[k]
    for i in range(layout.scales.size):
        compliance += layout.weights[i] * layout.filling[i]
    for i in range(layout.scales.size):
        layout.weights[i] *= (1.0 / lost_in_a_beat - 1.0) / compliance


@inner
def finish_filling(layout: Layout, change: Floats, state: Floats) -> None:
    """Add at once the volume that all later beats would, judging by the change in this one."""
    rise = 0.0
    for i in range(state.size):
        rise += layout.weights[i] * change[i]
    for i in range(state.size):
        state[i] += rise * layout.filling[i]


@inner
def read_state(mesh: Mesh, layout: Layout, state: Floats) -> None:
    """Copy from the mesh."""
    count = layout.nodes
    for i in range(count):
        state[i] = mesh.nodes.dilation[i] * layout.scales[i]
        state[count + i] = mesh.nodes.flow[i] * layout.scales[count + i]
    for k in range(layout.ports):
        state[2 * count + k] = mesh.ports.pressure[k]
    for i in range(layout.amplitudes.size):
        state[2 * count + layout.ports + i] = layout.amplitudes[i]


@inner
def write_state(mesh: Mesh, layout: Layout, state: Floats) -> None:
    """Copy to the mesh."""
    count = layout.nodes
    for i in range(count):
        mesh.nodes.dilation[i] = state[i] / layout.scales[i]
        mesh.nodes.flow[i] = state[count + i] / layout.scales[count + i]
    for k in range(layout.ports):
        mesh.ports.pressure[k] = state[2 * count + k]
    for i in range(layout.amplitudes.size):
        layout.amplitudes[i] = state[2 * count + layout.ports + i]
