"""The inlets' waveforms, as their means over a step."""

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.grid import Inflow
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.machinery.compiled import inner


@inner
def hold_pressures(
    mesh: Mesh, ports: int, inflow: Inflow, step: int, stride: int, density: float
) -> None:
    """Set the pressures of the inlets, which are the last of the ports."""
    first = ports - inflow.pressures.size
    for k in range(inflow.pressures.size):
        mean = _mean(inflow, inflow.flows + k, step, stride)
        mesh.ports.extra_pressure[first + k] = mean / density


@inner
def balance_inflows(
    inflow: Inflow, first: int, heart: int, step: int, stride: int, system: Floats
) -> None:
    """Add the flows to their joints' right-hand sides, from the `first`, but for the heart's."""
    for row in range(inflow.flows):
        if first + row != heart:
            system[first + row] += inflow.scale * _mean(inflow, row, step, stride)


@inner
def total_inflow(inflow: Inflow, step: int, stride: int) -> float:
    """Return all the given flows together."""
    total = 0.0
    for row in range(inflow.flows):
        total += _mean(inflow, row, step, stride)
    return inflow.scale * total


@inner
def _mean(inflow: Inflow, row: int, step: int, stride: int) -> float:
    """A step spans `stride` columns of the table."""
    total = 0.0
    for column in range(step * stride, (step + 1) * stride):
        total += inflow.means[row, column]
    return total / stride
