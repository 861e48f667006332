"""From a configuration to the scheme's coefficients.

Volume, inertance, friction and Bernoulli's term are each integrated exactly over a cell that
narrows exponentially. So a stiff vessel is solved right however few cells its taper has.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.grid import Grid
from emuinfer.haemodynamics.joints import Joints
from emuinfer.haemodynamics.kernels.mesh import Mesh, Points
from emuinfer.haemodynamics.kernels.walls import Wall
from emuinfer.machinery.compiled import inner

# Bernoulli's law wants the dilation weighted towards the narrow side. A node sees it at half the
# distance, which doubles the lean, and the cells' own convection adds 1.5 to that.
_NODE_LEAN = 3.5
_SHORTEST_LINK = 1e-5  # cm; the flow through a shorter one would be lost in rounding


class Medium(NamedTuple):
    """The physics as the kernels need it. Friction is drag q/A, times √A in a `layer`."""

    density: float
    reference_pressure: float  # over the density
    drag: float
    layer: bool
    momentum_correction: float
    wall: Wall
    total_degree: float  # junctions of up to so many ends keep the total pressure
    has_losses: bool


class Vessels(NamedTuple):
    """The length of each segment and its Loss, and the rest radius and Eh/r0 of each node."""

    lengths: Floats
    losses: Floats
    radii: Floats
    stiffness: Floats


@inner
def set_coefficients(mesh: Mesh, grid: Grid, medium: Medium, vessels: Vessels) -> None:
    """Give every node, cell and end its size, wall and friction."""
    nodes, cells, count = mesh.nodes, mesh.cells, grid.segment.size
    for i in range(count):
        after = min(i + 1, count - 1)
        left, right = (1 / (np.pi * vessels.radii[i] ** 2), 1 / (np.pi * vessels.radii[after] ** 2))
        nodes.per_rest_area[i], cells.per_rest_area[i] = left, 0.5 * (left + right)
        nodes.stiffness[i] = vessels.stiffness[i]
        cells.stiffness[i] = 2.0 / (1.0 / vessels.stiffness[i] + 1.0 / vessels.stiffness[after])
        _prepare(nodes, i, medium)
        _prepare(cells, i, medium)
    for run in range(grid.first.size):
        first, last = int(grid.first[run]), int(grid.last[run])
        own = grid.segment[first]
        length = vessels.lengths[own] / grid.cells[own]
        length = max(length, _SHORTEST_LINK) if grid.linked[own] else length
        _weigh_run(nodes, cells, medium, first, last, length)
        for i in range(first, last + 1):
            nodes.per_spacing[i] = 0.0 if grid.linked[own] else 1.0 / length
    _add_losses(mesh, grid, vessels.losses)
    _copy_to_ends(mesh, grid.joints, medium.total_degree)


@inner
def _add_losses(mesh: Mesh, grid: Grid, losses: Floats) -> None:
    """A stenosis is made of links, which share its loss equally."""
    nodes, cells, link_cells = mesh.nodes, mesh.cells, grid.joints.link_cells
    for link in range(link_cells.size):
        own = grid.segment[link_cells[link]]
        mesh.links.linear_loss[link] = losses[own, 0] / grid.cells[own]
        mesh.links.quadratic_loss[link] = losses[own, 1] / grid.cells[own]
    for link in range(grid.joints.leaves.size):
        cell = link_cells[link]
        friction, inertia = losses[grid.segment[cell], 2], losses[grid.segment[cell], 3]
        nodes.drag[cell] *= friction
        nodes.drag[cell + 1] *= friction
        cells.drag[cell] *= friction
        cells.per_inertance[cell] /= inertia
        cells.convection_weight[cell] /= inertia
        cells.friction_weight[cell] /= inertia


@inner
def _copy_to_ends(mesh: Mesh, joints: Joints, total_degree: float) -> None:
    nodes, cells, ends, links = mesh.nodes, mesh.cells, mesh.ends, mesh.links
    for link in range(joints.link_cells.size):
        cell = joints.link_cells[link]
        links.drag[link] = cells.drag[cell]
        links.per_inertance[link] = cells.per_inertance[cell]
        links.convection_weight[link] = cells.convection_weight[cell]
        links.friction_weight[link] = cells.friction_weight[cell]
        cells.per_volume[cell] = 0.0  # its swelling is left to the implicit step
        change = nodes.per_rest_area[cell + 1] - nodes.per_rest_area[cell]
        links.narrowing[link] = 2.0 * cells.convection_weight[cell] * change
    for end in range(joints.nodes.size):
        node, sign = joints.nodes[end], joints.signs[end]
        ends.sign[end], ends.volume[end] = sign, nodes.volume[node]
        ends.stiffness[end] = nodes.stiffness[node]
        ends.per_stiffness[end] = abs(sign) / nodes.stiffness[node]
        ends.per_inertance[end] = cells.per_inertance[joints.cells[end]]
        ends.explicit[end] = nodes.per_spacing[node] > 0.0
        is_total = joints.degrees[end] <= total_degree
        ends.kinetic[end], ends.head[end] = is_total * 0.5 * nodes.per_rest_area[node] ** 2, 0.0


@inner
def _prepare(points: Points, i: int, medium: Medium) -> None:
    """Leave a point at rest and with no weights, as the ghosts stay."""
    per_area = points.per_rest_area[i]
    points.stiffness[i] *= 4 / 3 / medium.density
    points.drag[i] = medium.drag * (np.sqrt(per_area) if medium.layer else per_area)
    points.dilation[i] = points.wave_speed[i] = 1.0
    points.flow[i] = points.pressure[i] = points.convection[i] = points.friction[i] = 0.0
    points.volume[i] = points.per_volume[i] = points.per_inertance[i] = points.lean[i] = 0.0
    points.convection_weight[i] = points.friction_weight[i] = points.per_spacing[i] = 0.0


@inner
def _weigh_run(
    nodes: Points, cells: Points, medium: Medium, first: int, last: int, length: float
) -> None:
    """A node's momentum is the mean of its two cells', so both steps share a steady state."""
    power = 0.5 if medium.layer else 1.0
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
    for i in range(first + 1, last):
        nodes.per_volume[i] = 1.0 / nodes.volume[i]


@inner
def _mean_power(start: float, end: float, power: float) -> float:
    """Return the mean of a power of something that changes exponentially."""
    growth = power * np.log(end / start)
    return start**power * (np.expm1(growth) / growth if growth else 1.0)
