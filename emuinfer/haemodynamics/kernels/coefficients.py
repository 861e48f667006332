"""From a configuration to the scheme's coefficients.

Volume, inertance, friction and Bernoulli's term are each integrated exactly over a cell that
narrows exponentially. So a stiff vessel is solved right however few cells its taper has.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.grid import Grid
from emuinfer.haemodynamics.kernels.points import Points
from emuinfer.haemodynamics.kernels.walls import Wall
from emuinfer.machinery.compiled import inner

# Bernoulli's law wants the dilation weighted towards the narrow side. A node sees it at half the
# distance, which doubles the lean, and the cells' own convection adds 1.5 to that.
_NODE_LEAN = 3.5


class Medium(NamedTuple):
    """The physics as the kernels need it. Friction is (layer √A + viscous) q/A; one is zero."""

    density: float
    reference_pressure: float  # over the density
    layer_friction: float
    viscous_friction: float
    momentum_correction: float
    wall: Wall


class Vessels(NamedTuple):
    """The length of each vessel, and the rest radius and Eh/r0 of each node."""

    lengths: Floats
    radii: Floats
    stiffness: Floats


@inner
def set_coefficients(
    nodes: Points, cells: Points, grid: Grid, medium: Medium, vessels: Vessels
) -> None:
    """Give every node and cell its size, wall and friction."""
    count = grid.vessel.size
    for i in range(count):
        own = grid.vessel[i]
        after = i + 1 if i < grid.last[own] else i
        left, right = np.pi * vessels.radii[i] ** 2, np.pi * vessels.radii[after] ** 2
        nodes.rest_area[i], cells.rest_area[i] = left, _harmonic_mean(left, right)
        nodes.stiffness[i] = vessels.stiffness[i]
        cells.stiffness[i] = _harmonic_mean(vessels.stiffness[i], vessels.stiffness[after])
        for points in (nodes, cells):
            points.per_rest_area[i] = 1.0 / points.rest_area[i]
            points.per_spacing[i] = (grid.last[own] - grid.first[own]) / vessels.lengths[own]
            points.stiffness[i] *= 4 / 3 / medium.density
            points.per_stiffness[i] = 1.0 / points.stiffness[i]
            points.layer_drag[i] = medium.layer_friction * np.sqrt(points.per_rest_area[i])
            points.viscous_drag[i] = medium.viscous_friction * points.per_rest_area[i]
    for points in (nodes, cells):
        for i in range(count + 1):
            points.volume[i] = points.per_volume[i] = points.per_inertance[i] = 0.0
            points.convection_weight[i] = points.friction_weight[i] = points.lean[i] = 0.0
    for vessel in range(grid.first.size):
        _weigh_vessel(nodes, cells, medium, grid.first[vessel], grid.last[vessel])


@inner
def _weigh_vessel(nodes: Points, cells: Points, medium: Medium, first: int, last: int) -> None:
    """A node's momentum is the mean of its two cells', so both steps share a steady state."""
    power, length = 0.5 if medium.layer_friction else 1.0, 1.0 / nodes.per_spacing[first]
    inertance = resistance = 0.0
    for i in range(first, last):
        left, right = nodes.per_rest_area[i], nodes.per_rest_area[i + 1]
        middle = np.sqrt(left * right)
        nodes.volume[i] += 0.5 * length * _mean_power(left, middle, -1.0)
        nodes.volume[i + 1] += 0.5 * length * _mean_power(middle, right, -1.0)
        cells.per_volume[i] = 1.0 / (length * _mean_power(left, right, -1.0))
        before, inertance = inertance, length * _mean_power(left, right, 1.0)
        earlier, resistance = resistance, length * _mean_power(left, right, 1.0 + power)
        cells.per_inertance[i], cells.lean[i] = 1.0 / inertance, right / (left + right)
        cells.convection_weight[i] = medium.momentum_correction * 0.5 * (left + right) / inertance
        cells.friction_weight[i] = resistance / (inertance * (left**power + right**power))
        if i > first:
            both, beside = before + inertance, nodes.per_rest_area[i - 1] + right
            drags = cells.per_rest_area[i - 1] ** power + cells.per_rest_area[i] ** power
            nodes.per_inertance[i] = 2.0 / both
            nodes.lean[i] = 0.5 + _NODE_LEAN * (right / beside - 0.5)
            nodes.convection_weight[i] = medium.momentum_correction * beside / both
            nodes.friction_weight[i] = (earlier + resistance) / (both * drags)
    for i in range(first, last + 1):
        nodes.per_volume[i] = 1.0 / nodes.volume[i]


@inner
def _mean_power(start: float, end: float, power: float) -> float:
    """Return the mean of a power of something that changes exponentially."""
    growth = power * np.log(end / start)
    return start**power * (np.expm1(growth) / growth if growth else 1.0)


@inner
def _harmonic_mean(first: float, second: float) -> float:
    return 2.0 * first * second / (first + second)
