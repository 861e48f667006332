"""The two-step Lax-Wendroff scheme inside the vessels.

The unknowns are the flow q and the dilation a = A/A0, so a tapered vessel at rest stays exactly at
rest.
"""

import numpy as np

from emuinfer.haemodynamics.kernels.points import Points
from emuinfer.haemodynamics.kernels.walls import INVERSE_ROOT, ROOT, Wall, strain
from emuinfer.machinery.compiled import inner


@inner
def _inverse_root(value: float) -> float:
    """Return 1/√value to double precision, at a third of the cost of dividing by the root."""
    guess = np.float64(np.float32(1.0) / np.sqrt(np.float32(value)))
    miss = 1.0 - value * guess * guess  # about 1e-7, and its cube is what the series leaves
    return guess + guess * miss * (0.5 + 0.375 * miss)


@inner
def evaluate_fluxes(points: Points, count: int, wall: Wall) -> None:
    """Fill in the compression √(A0/A), the pressure, the convective flux and the friction."""
    # A law that is spelt out gets a loop of its own, which pays for no other.
    if wall.law == INVERSE_ROOT:
        _sweep(points, count, Wall(INVERSE_ROOT, 0.0))
    elif wall.law == ROOT:
        _sweep(points, count, Wall(ROOT, 0.0))
    else:
        _sweep(points, count, wall)


@inner
def _sweep(points: Points, count: int, wall: Wall) -> None:
    for i in range(count):
        compression = _inverse_root(points.dilation[i])
        drag = points.layer_drag[i] + points.viscous_drag[i] * compression
        scaled_flow = points.flow[i] * compression
        points.compression[i] = compression
        points.pressure[i] = points.stiffness[i] * strain(wall, points.dilation[i], compression)
        points.convection[i] = scaled_flow * scaled_flow * points.per_rest_area[i]
        points.friction[i] = drag * scaled_flow


@inner
def _rates(sides: Points, i: int, middles: Points, j: int) -> tuple[float, float]:
    """Return da/dt and dq/dt at middle j, which lies between sides i and i + 1."""
    dilation = sides.dilation[i] + middles.lean[j] * (sides.dilation[i + 1] - sides.dilation[i])
    rise = sides.pressure[i + 1] - sides.pressure[i]
    return (
        middles.per_volume[j] * (sides.flow[i] - sides.flow[i + 1]),
        middles.convection_weight[j] * (sides.convection[i] - sides.convection[i + 1])
        - middles.per_inertance[j] * dilation * rise
        - middles.friction_weight[j] * (sides.friction[i] + sides.friction[i + 1]),
    )


@inner
def half_step(nodes: Points, cells: Points, count: int, dt: float) -> None:
    """Advance from the nodes to the cells, half a step later."""
    for i in range(count):
        swelling, acceleration = _rates(nodes, i, cells, i)
        cells.dilation[i] = 0.5 * (nodes.dilation[i] + nodes.dilation[i + 1] + dt * swelling)
        cells.flow[i] = 0.5 * (nodes.flow[i] + nodes.flow[i + 1] + dt * acceleration)


@inner
def full_step(nodes: Points, cells: Points, count: int, dt: float) -> None:
    """Advance every node with the fluxes of the cells beside it; vessel ends are redone later."""
    for i in range(count):
        swelling, acceleration = _rates(cells, i, nodes, i + 1)
        nodes.next_dilation[i + 1] = nodes.dilation[i + 1] + dt * swelling
        nodes.next_flow[i + 1] = nodes.flow[i + 1] + dt * acceleration


@inner
def commit_step(nodes: Points, count: int) -> None:
    """Make the next state the present one."""
    for i in range(count):
        nodes.dilation[i] = nodes.next_dilation[i]
        nodes.flow[i] = nodes.next_flow[i]
