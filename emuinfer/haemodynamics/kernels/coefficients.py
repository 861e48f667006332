"""From a configuration to the scheme's coefficients.

Volume, inertance, friction and Bernoulli's term are each integrated exactly over a cell that
narrows exponentially. So a stiff vessel is solved right however few cells its taper has.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.grid import Grid
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import DAMPING, LATE
from emuinfer.haemodynamics.kernels.walls import Wall
from emuinfer.machinery.compiled import inner

_SHORTEST = 1e-4  # cm; the flow through a shorter segment would be lost in rounding
_MOST_SHARED = 0.24  # at a quarter, a wave of two cells would have no mass


class Medium(NamedTuple):
    """The physics as the kernels need it. Friction is drag q/A, times √A in a `layer`."""

    density: float
    reference_pressure: float  # over the density
    drag: float
    layer: bool
    momentum_correction: float
    wall: Wall
    total_degree: float  # junctions of up to so many vessels keep the total pressure
    has_losses: bool


class Vessels(NamedTuple):
    """The length and the Loss of each segment; the rest radius, Eh/r0 and τ of each node."""

    lengths: Floats
    losses: Floats
    radii: Floats
    stiffness: Floats
    retardation: Floats


@inner
def set_coefficients(mesh: Mesh, grid: Grid, medium: Medium, vessels: Vessels) -> None:
    """Give every node, cell and run its size, wall and friction."""
    nodes, cells = mesh.nodes, mesh.cells
    for i in range(grid.segment.size):
        nodes.per_rest_area[i] = 1.0 / (np.pi * vessels.radii[i] ** 2)
        nodes.stiffness[i] = 4 / 3 / medium.density * vessels.stiffness[i]
        nodes.retardation[i], nodes.volume[i] = vessels.retardation[i], 0.0
    for i in grid.along:
        own, near, far = grid.segment[i], nodes.per_rest_area[i], nodes.per_rest_area[i + WIDTH]
        count, growth = grid.cells[own], np.log(far / near)
        cells.length[i] = length = max(vessels.lengths[own], _SHORTEST) / count
        cells.near_volume[i] = near_volume = 0.5 * length / near * _mean_of_exp(-0.5 * growth)
        cells.volume[i] = near_volume * (1.0 + np.sqrt(near / far))
        nodes.volume[i] += near_volume
        nodes.volume[i + WIDTH] += cells.volume[i] - near_volume
        # These two are for the sum of both nodes' 1/A, so that they follow the dilation.
        weight = length * near / (near + far)
        cells.inertance[i] = vessels.losses[own, 3] * weight * _mean_of_exp(growth)
        thinness, power = (np.sqrt(near), 1.5) if medium.layer else (near, 2.0)
        drag = medium.drag * vessels.losses[own, 2]
        cells.drag[i] = drag * weight * thinness * _mean_of_exp(power * growth)
        cells.linear_loss[i] = vessels.losses[own, 0] / count
        cells.quadratic_loss[i] = vessels.losses[own, 1] / count
    for run in range(grid.near.size):
        mesh.runs.near_total[run] = grid.degrees[grid.near[run]] <= medium.total_degree
        mesh.runs.far_total[run] = grid.degrees[grid.far[run]] <= medium.total_degree


@inner
def time_coefficients(mesh: Mesh, grid: Grid, medium: Medium, dt: float) -> None:
    """Set those that depend on the step. The nodes' wave speeds must be set.

    The rule in time slows a wave. A cell speeds it by `sharing` some of its volume between its
    nodes, and the two errors cancel if a wave takes over 1.2 steps to cross the cell.
    """
    nodes, cells = mesh.nodes, mesh.cells
    for i in range(grid.segment.size):
        nodes.lead[i] = nodes.stiffness[i] * (LATE + nodes.retardation[i] / dt)
        nodes.storage[i] = nodes.volume[i] / dt
    for i in grid.along:
        cells.inertia[i] = cells.inertance[i] / (LATE * dt)
        cells.swelling[i] = 0.25 * medium.momentum_correction * cells.volume[i] / dt
        courant = nodes.wave_speed[i] * nodes.wave_speed[i + WIDTH] * (dt / cells.length[i]) ** 2
        wanted = 1 / 12 + (1 / 6 + 2 * DAMPING) * courant
        shared = wanted / np.sqrt(np.sqrt(np.sqrt(1.0 + (wanted / _MOST_SHARED) ** 8)))
        halves = cells.near_volume[i] * (cells.volume[i] - cells.near_volume[i])
        cells.sharing[i] = 4.0 * shared * halves / (cells.volume[i] * dt)


@inner
def _mean_of_exp(end: float) -> float:
    """Return the mean of exp(x) from 0 to `end`."""
    return np.expm1(end) / end if end else 1.0
