"""What a beat records, and its values between the steps."""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import last_step
from emuinfer.haemodynamics.kernels.walls import Wall, strain_and_slope
from emuinfer.machinery.compiled import as_int, brief_kernel, inner

PRESSURE, FLOW, AREA = range(3)


class Probes(NamedTuple):
    """Where to report."""

    cells: Array
    weights: Floats  # how far through each cell


@inner
def record(mesh: Mesh, probes: Probes, wall: Wall, dt: float, trace: Floats, step: int) -> None:
    """Write down the middle of the step that has just been taken."""
    cells = mesh.cells
    for k in range(probes.cells.size):
        i, weight = as_int(probes.cells[k]), probes.weights[k]
        near_pressure, near_area, near_change = _at_node(mesh, i, wall, dt)
        far_pressure, far_area, far_change = _at_node(mesh, i + WIDTH, wall, dt)
        between = last_step(mesh.flow, i)[0] + cells.sharing[i] * (far_change - near_change)
        near_stores = cells.near_volume[i] * near_change
        far_stores = (cells.volume[i] - cells.near_volume[i]) * far_change
        trace[step, k, PRESSURE] = near_pressure + weight * (far_pressure - near_pressure)
        trace[step, k, FLOW] = between + (near_stores - weight * (near_stores + far_stores)) / dt
        trace[step, k, AREA] = near_area + weight * (far_area - near_area)


@inner
def _at_node(mesh: Mesh, i: int, wall: Wall, dt: float) -> tuple[float, float, float]:
    """Return the pressure, the area and the change of dilation."""
    dilation, change = last_step(mesh.dilation, i)
    strain, slope = strain_and_slope(wall, dilation, 1.0 / np.sqrt(dilation))
    strain += mesh.nodes.retardation[i] * slope * change / dt
    return mesh.nodes.stiffness[i] * strain, dilation / mesh.nodes.per_rest_area[i], change


@brief_kernel
def resample(
    trace: Floats, period: float, times: Floats, first: int, column: int, values: Floats
) -> None:
    """Interpolate one column of the trace with cubics, to `values[probe − first, time]`."""
    steps = trace.shape[0]
    for j in range(times.size):
        position = times[j] / period * steps - 0.5
        whole = np.floor(position)
        x, i = position - whole, int(whole) % steps
        before, after = i - 1, i + 1 - steps  # a negative index counts from the end
        outer, middle = x * (x - 1.0) / 6.0, (x + 1.0) * (x - 2.0) / 2.0
        for row in range(values.shape[0]):
            k = first + row
            values[row, j] = outer * (
                (x + 1.0) * trace[after + 1, k, column] - (x - 2.0) * trace[before, k, column]
            ) + middle * ((x - 1.0) * trace[i, k, column] - x * trace[after, k, column])
