"""The coefficients of `scheme`, from the sizes of the vessels. The symbols are those of `scheme`.

Volume, inertance, friction and Bernoulli's term are each integrated exactly over a cell that
narrows exponentially. So a stiff vessel is solved right however few cells its taper has. For a cell
of length h, with the taper g = log(A₀_L/A₀_R) and with E(x) = (eˣ − 1)/x, the integrals at rest are

    Volume of the near half   W_L = h A₀_L E(−g/2)/2
    Volume of the far half    W_R = W_L √(A₀_R/A₀_L)
    Inertance                 I = h E(g)/A₀_L
    Friction                  F = drag × h E(n g)/A₀_Lⁿ

Here n is 3/2 for a boundary layer, whose k_f is drag × √A, and 2 where k_f is the constant `drag`.
As the vessel dilates, I and F follow the two nodes' 1/a and 1/aⁿ, weighted by their 1/A₀.

Shared volume
-------------
The grid and the rule in time both slow a wave. A cell speeds it by sharing a fraction φ of its
volume between its two nodes. For the wavenumber ξ and the Courant number C = c Δt/h, the relative
error in the speed is (ξh)² (φ/2 − 1/24 − (1/12 + D) C²), to leading order. That vanishes for

    φ = 1/12 + (1/6 + 2D) C²,   which gives   σ = 4 φ W_L W_R/(W Δt)

But φ must stay below 1/4. So the errors cancel only if a wave takes over 1.2 steps to cross a cell.

What is shared passes by the cell's resistance, and would leak through an occlusion. So within a
stenosis φ is scaled by the share of the cell's impedance that is inertia.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import VECTOR_WIDTH
from emuinfer.haemodynamics.grid import Grid
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import DAMPING, THETA
from emuinfer.haemodynamics.kernels.walls import Wall
from emuinfer.machinery.compiler.jit import inner

_SHORTEST_SEGMENT = 1e-4  # cm; the flow through a shorter one would be lost in rounding
_MOST_SHARED = 0.24  # the limit of φ; at a quarter, a wave of two cells would have no mass
_LINEAR, _QUADRATIC, _FRICTION_FACTOR, _INERTIA_FACTOR = range(4)  # the fields of `stenosis.Loss`


class Medium(NamedTuple):
    """The physics, as the kernels need it."""

    density: float  # g/ml
    reference_pressure: float  # p₀ over the density
    drag: float
    has_boundary_layer: bool  # whether k_f is drag × √A, and not the drag alone
    momentum_correction: float  # α
    wall: Wall
    most_total_degree: float  # junctions of up to so many vessels keep the total pressure
    has_losses: bool  # whether there is any stenosis


class Vessels(NamedTuple):
    """The sizes and the walls of the vessels, in CGS."""

    lengths: Floats  # of each segment
    losses: Floats  # (segments, 4): a `stenosis.Loss` in each row
    radii: Floats  # at rest, of each node
    stiffness: Floats  # Eh/r0, of each node
    retardation: Floats  # τ, of each node


@inner
def set_coefficients(mesh: Mesh, grid: Grid, medium: Medium, vessels: Vessels) -> None:
    """Set the coefficients of the nodes, cells and spans that do not depend on the time step."""
    nodes, cells = mesh.nodes, mesh.cells
    for i in range(grid.segment.size):
        nodes.inverse_rest_area[i] = 1.0 / (np.pi * vessels.radii[i] ** 2)
        nodes.stiffness[i] = 4 / 3 / medium.density * vessels.stiffness[i]
        nodes.retardation[i] = vessels.retardation[i]
        nodes.volume[i] = 0.0
    for i in grid.ordered_cells:
        segment = grid.segment[i]
        near, far = nodes.inverse_rest_area[i], nodes.inverse_rest_area[i + VECTOR_WIDTH]  # 1/A₀
        cell_count, taper = grid.cell_counts[segment], np.log(far / near)
        length = max(vessels.lengths[segment], _SHORTEST_SEGMENT) / cell_count
        cells.length[i] = length

        near_volume = 0.5 * length / near * _mean_of_exp(-0.5 * taper)
        cells.near_volume[i] = near_volume
        cells.volume[i] = near_volume * (1.0 + np.sqrt(near / far))
        nodes.volume[i] += near_volume
        nodes.volume[i + VECTOR_WIDTH] += cells.volume[i] - near_volume

        # The scheme multiplies the inertance and the drag by a sum over both nodes, so that they
        # follow the dilation. At rest that sum is near + far, which is divided out here.
        weight = length * near / (near + far)
        cells.inertance[i] = vessels.losses[segment, _INERTIA_FACTOR] * weight * _mean_of_exp(taper)
        narrowness, power = (np.sqrt(near), 1.5) if medium.has_boundary_layer else (near, 2.0)
        drag = medium.drag * vessels.losses[segment, _FRICTION_FACTOR]
        cells.drag[i] = drag * weight * narrowness * _mean_of_exp(power * taper)
        cells.linear_loss[i] = vessels.losses[segment, _LINEAR] / cell_count
        cells.quadratic_loss[i] = vessels.losses[segment, _QUADRATIC] / cell_count
    spans = mesh.spans
    for span in range(grid.near_joint.size):
        spans.near_total[span] = grid.degrees[grid.near_joint[span]] <= medium.most_total_degree
        spans.far_total[span] = grid.degrees[grid.far_joint[span]] <= medium.most_total_degree


@inner
def set_step_coefficients(mesh: Mesh, grid: Grid, medium: Medium, dt: float) -> None:
    """Set the coefficients that depend on the time step. The nodes' wave speeds must be set."""
    nodes, cells = mesh.nodes, mesh.cells
    for i in range(grid.segment.size):
        nodes.step_stiffness[i] = nodes.stiffness[i] * (THETA + nodes.retardation[i] / dt)
        nodes.storage[i] = nodes.volume[i] / dt
    for i in grid.ordered_cells:
        cells.inertia[i] = cells.inertance[i] / (THETA * dt)
        cells.swelling[i] = 0.25 * medium.momentum_correction * cells.volume[i] / dt
        speed_squared = nodes.wave_speed[i] * nodes.wave_speed[i + VECTOR_WIDTH]
        courant_squared = speed_squared * (dt / cells.length[i]) ** 2
        ideal = 1 / 12 + (1 / 6 + 2 * DAMPING) * courant_squared
        # The lesser of that and the limit, without a corner, so that a solve is smooth in K.
        shared = ideal / np.sqrt(np.sqrt(np.sqrt(1.0 + (ideal / _MOST_SHARED) ** 8)))
        if medium.has_losses:
            inertia = cells.inertia[i] * (
                nodes.inverse_rest_area[i] + nodes.inverse_rest_area[i + VECTOR_WIDTH]
            )
            shared *= inertia / (inertia + cells.linear_loss[i])
        halves = cells.near_volume[i] * (cells.volume[i] - cells.near_volume[i])  # W_L W_R
        cells.sharing[i] = 4.0 * shared * halves / (cells.volume[i] * dt)


@inner
def _mean_of_exp(end: float) -> float:
    """Return E(end), which is the mean of exp(x) from 0 to `end`."""
    return np.expm1(end) / end if end else 1.0
