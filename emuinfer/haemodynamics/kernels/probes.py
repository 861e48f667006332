"""What a beat records at chosen places, and its values between the steps.

A probe lies a fraction y of the way through a cell. Its pressure and its area are interpolated
linearly between the cell's nodes. Its flow follows from the balance of volume, in the symbols of
`scheme` and `coefficients`:

    q(y) = Q + (W_L δ_L − y (W_L δ_L + W_R δ_R))/Δt

So a probe at the end of a vessel reports exactly the flow that its joint balances.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import VECTOR_WIDTH
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import last_step
from emuinfer.haemodynamics.kernels.walls import Wall, strain_and_slope
from emuinfer.machinery.compiler.jit import as_int, brief_kernel, inner

PRESSURE, FLOW, AREA = range(3)  # the last axis of a trace, whose shape is (steps, probes, 3)


class Probes(NamedTuple):
    """The places at which a beat is recorded."""

    cells: Array
    fractions: Floats  # y: how far through its cell each lies


@inner
def record(mesh: Mesh, probes: Probes, wall: Wall, dt: float, trace: Floats, step: int) -> None:
    """Write the middle of the step that has just been taken into `trace[step]`."""
    cells = mesh.cells
    for k in range(probes.cells.size):
        i, fraction = as_int(probes.cells[k]), probes.fractions[k]
        near_pressure, near_area, near_change = _at_node(mesh, i, wall, dt)
        far_pressure, far_area, far_change = _at_node(mesh, i + VECTOR_WIDTH, wall, dt)
        flux = last_step(mesh.flow, i)[0] + cells.sharing[i] * (far_change - near_change)
        near_stored = cells.near_volume[i] * near_change
        far_stored = (cells.volume[i] - cells.near_volume[i]) * far_change
        trace[step, k, PRESSURE] = near_pressure + fraction * (far_pressure - near_pressure)
        trace[step, k, FLOW] = flux + (near_stored - fraction * (near_stored + far_stored)) / dt
        trace[step, k, AREA] = near_area + fraction * (far_area - near_area)


@inner
def _at_node(mesh: Mesh, i: int, wall: Wall, dt: float) -> tuple[float, float, float]:
    """Return a node's pressure and area in the middle of the last step, and its change δ."""
    dilation, change = last_step(mesh.dilation, i)
    strain, slope = strain_and_slope(wall, dilation, 1.0 / np.sqrt(dilation))
    strain += mesh.nodes.retardation[i] * slope * change / dt
    return mesh.nodes.stiffness[i] * strain, dilation / mesh.nodes.inverse_rest_area[i], change


@brief_kernel
def resample(
    trace: Floats, period: float, times: Floats, first_probe: int, column: int, resampled: Floats
) -> None:
    """Interpolate a trace in time, with Lagrange's cubic through the four nearest steps.

    Args:
        trace: Of shape (steps, probes, columns), in the middle of each step of one beat.
        period: The length of that beat.
        times: When values are wanted. They wrap round the beat.
        first_probe: The probe of the first row of `resampled`. Later rows are the next probes.
        column: Which quantity is wanted.
        resampled: The output, of shape (rows, times).
    """
    steps = trace.shape[0]
    for j in range(times.size):
        position = times[j] / period * steps - 0.5
        whole = np.floor(position)
        offset, i = position - whole, int(whole) % steps
        before, after = i - 1, i + 1 - steps  # a negative index counts from the end
        # The factors that the weights of the outer two steps share, and those of the middle two.
        outer = offset * (offset - 1.0) / 6.0
        middle = (offset + 1.0) * (offset - 2.0) / 2.0
        for row in range(resampled.shape[0]):
            k = first_probe + row
            resampled[row, j] = outer * (
                (offset + 1.0) * trace[after + 1, k, column]
                - (offset - 2.0) * trace[before, k, column]
            ) + middle * ((offset - 1.0) * trace[i, k, column] - offset * trace[after, k, column])
