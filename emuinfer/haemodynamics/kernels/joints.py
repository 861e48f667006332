"""The balance of flows where spans end: at junctions, at inlets, at outlets and within vessels.

A joint holds no blood and has one pressure, so the network conserves volume to rounding error.
For each joint j, in the middle of a step,

    Σ Q_entering − Σ Q_leaving + G_j (P_j − B_j) = q_j

    Symbol       Unit     Is
    P_j          cm²/s²   The joint's pressure, which is the unknown
    Q_entering   cm³/s    The flow into a span that begins at j
    Q_leaving    cm³/s    The flow out of a span that ends at j
    G_j          cm s     The conductance of its port, or 0 if it has none (`ports`)
    B_j          cm²/s²   That port's back pressure
    q_j          cm³/s    The flow from an inlet or a heart, or 0 if it has neither

`scheme.condense` gives each Q as a linear form in the pressures at its span's two joints. So these
equations are a sparse linear system. `elimination` lays that out in one array, here called
`system`, and plans the updates that solve it.
"""

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import VECTOR_WIDTH
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.machinery.compiler.jit import inner
from emuinfer.machinery.compiler.simd import block


@inner
def assemble_spans(mesh: Mesh, span_terms: Array, system: Floats) -> None:
    """Clear the system, and add the flows that the spans take from their joints."""
    for k in range(system.size):
        system[k] = 0.0
    entering, leaving = mesh.entering, mesh.leaving
    for span in range(span_terms.shape[0]):
        system[span_terms[span, 0]] += entering.near[span]
        system[span_terms[span, 1]] += entering.far[span]
        system[span_terms[span, 2]] -= entering.constant[span]
        system[span_terms[span, 3]] -= leaving.near[span]
        system[span_terms[span, 4]] -= leaving.far[span]
        system[span_terms[span, 5]] += leaving.constant[span]


@inner
def eliminate(updates: Array, first: int, stop: int, system: Floats) -> None:
    """Make the planned updates of the Gaussian elimination, from `first` up to `stop`."""
    for k in range(np.uint64(first), np.uint64(stop)):
        target, factor, source, pivot = updates[k, 0], updates[k, 1], updates[k, 2], updates[k, 3]
        system[target] -= system[factor] / system[pivot] * system[source]


@inner
def find_pressures(rhs_start: int, system: Floats) -> None:
    """Replace the diagonal by the joints' pressures, once all the updates have been made."""
    for start in range(0, rhs_start, VECTOR_WIDTH):
        joint = block(start)
        system[joint] = system[joint + rhs_start] / system[joint]
