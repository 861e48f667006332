"""Where runs end: at junctions, at inlets and at outlets, all by one balance of the flows.

A joint holds no blood and has one pressure. So the network conserves volume to rounding error.
"""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.elimination import Elimination
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block


@inner
def balance_runs(mesh: Mesh, plan: Elimination, system: Floats) -> None:
    """Begin each joint's equation with the flow that its runs take from it."""
    for k in range(system.size):
        system[k] = 0.0
    places, entering, leaving = plan.places, mesh.entering, mesh.leaving
    for run in range(places.shape[0]):
        system[places[run, 0]] += entering.near[run]
        system[places[run, 1]] += entering.far[run]
        system[places[run, 2]] -= entering.rest[run]
        system[places[run, 3]] -= leaving.near[run]
        system[places[run, 4]] -= leaving.far[run]
        system[places[run, 5]] += leaving.rest[run]


@inner
def solve_joints(plan: Elimination, system: Floats) -> None:
    """Leave the joints' pressures at the start of the system."""
    updates = plan.updates.reshape(-1)
    for row in range(plan.updates.shape[0]):
        k = np.uint64(4 * row)
        a, b = updates[k], updates[k + np.uint64(1)]
        c, d = updates[k + np.uint64(2)], updates[k + np.uint64(3)]
        system[a] -= system[b] / system[d] * system[c]
    for start in range(0, plan.sides, WIDTH):
        joint = block(start)
        system[joint] = system[joint + plan.sides] / system[joint]
