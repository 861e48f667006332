"""All that one beat hands to the next, as one vector of pressures."""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.kernels.initial import distal_share, stiffening
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import move
from emuinfer.machinery.compiled import inner


class Layout(NamedTuple):
    """The vector holds the dilations, the flows, the capacitors, the `amplitudes` and the heart."""

    nodes: int
    ports: int
    amplitudes: Floats
    of_heart: Floats  # the scales of its unknowns; there are none without one
    filling: Floats  # how the state changes as the whole network fills
    weights: Floats  # from a beat's change to the filling that is still to come


@inner
def set_filling(mesh: Mesh, layout: Layout, leak: float) -> None:
    """Find the slowest change, which is that of one pressure everywhere.

    The `leak` is the volume by which a unit of that pressure lessens what a beat leaves.
    """
    count, compliance = layout.nodes, 0.0
    for i in range(layout.filling.size):
        layout.filling[i] = layout.weights[i] = 0.0
    for i in range(count):
        layout.filling[i], layout.weights[i] = 1.0, mesh.nodes.volume[i] / stiffening(mesh, i)
    for k in range(layout.ports):
        layout.filling[2 * count + k] = share = distal_share(mesh, k)
        layout.weights[2 * count + k] = share * mesh.ports.compliance[k]
    for i in range(layout.filling.size):
        compliance += layout.weights[i] * layout.filling[i]
    to_come = 1.0 / np.expm1(min(leak / compliance, 100.0))
    for i in range(layout.filling.size):
        layout.weights[i] *= to_come / compliance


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
    """Copy from the mesh. A flow is expressed by the pressure of the wave that carries it."""
    count = layout.nodes
    for i in range(count):
        state[i] = mesh.dilation.value[i] * stiffening(mesh, i)
        state[count + i] = mesh.flow.value[i] * mesh.nodes.impedance[i]
    for k in range(layout.ports):
        state[2 * count + k] = mesh.capacitor.value[k]
    for i in range(layout.amplitudes.size):
        state[2 * count + layout.ports + i] = layout.amplitudes[i]
    for i in range(layout.of_heart.size):
        state[-1 - i] = mesh.heart.value[i] * layout.of_heart[i]


@inner
def write_state(mesh: Mesh, layout: Layout, state: Floats, stretch: float) -> None:
    """Copy to the mesh, for steps `stretch` times as long as those before."""
    count = layout.nodes
    for i in range(count):
        move(mesh.dilation, i, state[i] / stiffening(mesh, i), stretch)
        move(mesh.flow, i, state[count + i] / mesh.nodes.impedance[i], stretch)
    for k in range(layout.ports):
        move(mesh.capacitor, k, state[2 * count + k], stretch)
    for i in range(layout.amplitudes.size):
        layout.amplitudes[i] = state[2 * count + layout.ports + i]
    for i in range(layout.of_heart.size):
        move(mesh.heart, i, state[-1 - i] / layout.of_heart[i], stretch)
