"""Where runs end: at junctions, at inlets and at outlets, all by one balance of the flows.

A joint holds no blood and has one pressure. So the network conserves volume to rounding error.
"""

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block


@inner
def balance_runs(mesh: Mesh, places: Array, system: Floats) -> None:
    """Begin each joint's equation with the flow that its runs take from it."""
    for k in range(system.size):
        system[k] = 0.0
    entering, leaving = mesh.entering, mesh.leaving
    for run in range(places.shape[0]):
        system[places[run, 0]] += entering.near[run]
        system[places[run, 1]] += entering.far[run]
        system[places[run, 2]] -= entering.rest[run]
        system[places[run, 3]] -= leaving.near[run]
        system[places[run, 4]] -= leaving.far[run]
        system[places[run, 5]] += leaving.rest[run]


@inner
def eliminate(updates: Array, first: int, stop: int, system: Floats) -> None:
    """Make some of the planned updates."""
    for k in range(np.uint64(first), np.uint64(stop)):
        a, b, c, d = updates[k, 0], updates[k, 1], updates[k, 2], updates[k, 3]
        system[a] -= system[b] / system[d] * system[c]


@inner
def find_pressures(sides: int, system: Floats) -> None:
    """After all the updates, leave the joints' pressures at the start of the system."""
    for start in range(0, sides, WIDTH):
        joint = block(start)
        system[joint] = system[joint + sides] / system[joint]
