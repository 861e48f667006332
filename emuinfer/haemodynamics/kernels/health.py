"""Whether a state is one that the equations hold for."""

import numpy as np

from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.walls import (
    Wall,
    dilation_range,
    inverse_root,
    strain_and_slope,
)
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block, larger

SOLVED, OVERLOADED, COLLAPSED, CHOKED, UNSTABLE, NOT_PERIODIC = range(6)


@inner
def find_fault(mesh: Mesh, count: int, wall: Wall) -> tuple[int, int]:
    """Return the status of the state round which the next step is taken, and the node at fault."""
    (least, most), nodes, faults = dilation_range(wall), mesh.nodes, 0
    for start in range(0, count, WIDTH):
        i = block(start)
        dilation = mesh.dilation.guess[i]
        slope = strain_and_slope(wall, dilation, inverse_root(dilation))[1]
        carried = mesh.flow.guess[i] * nodes.per_rest_area[i]
        outruns = carried * carried - nodes.stiffness[i] * slope * dilation * dilation * dilation
        nodes.excess[i] = larger(larger(dilation - most, least - dilation), outruns)
    for i in range(count):
        faults += not nodes.excess[i] < 0.0
    if not faults:
        return SOLVED, 0
    worst = 0
    for i in range(count):
        if mesh.dilation.guess[i] >= most:
            return OVERLOADED, i
        if mesh.dilation.guess[i] <= least:
            return COLLAPSED, i
        worst = worst if nodes.excess[i] <= nodes.excess[worst] else i
    return CHOKED if np.isfinite(nodes.excess[worst]) else UNSTABLE, worst
