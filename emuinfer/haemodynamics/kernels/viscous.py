"""The viscous wall, p = pe + τ ∂pe/∂t, whose second term diffuses the flow.

That is far too stiff for an explicit step. So between the two halves of a step the viscous pressure
is found implicitly over the whole network, as by Crank and Nicolson. It then joins the elastic one
in the cells and at the joints. For small waves the step is a weighted mean of the elastic step and
of one that cannot grow, so it is stable whenever the elastic step is.

The unknown is each node's `rise`: its whole pressure after the step, less its elastic pressure
before. A share τ/(τ + dt) of that is viscous.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.elimination import FILL, TIE, Elimination
from emuinfer.haemodynamics.grid import Grid
from emuinfer.haemodynamics.joints import Joints
from emuinfer.haemodynamics.kernels.links import IMPLICITNESS
from emuinfer.haemodynamics.kernels.mesh import Mesh, Points
from emuinfer.haemodynamics.kernels.walls import Wall, slope
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block

_MARGIN = 1.25  # on the conductances, so that old factors are stable while the state moves on
_RIGID = 1e40  # the conductance of a tie


class Voigt(NamedTuple):
    """The retardation time of each node, and room for a number on each edge."""

    times: Floats
    plan: Elimination
    shares: Floats


@inner
def factorise(mesh: Mesh, grid: Grid, voigt: Voigt, dt: float) -> None:
    """Eliminate by the star-mesh transform, in which no terms cancel. Wave speeds must be set."""
    nodes, cells, joints, plan, shares = (
        mesh.nodes,
        mesh.cells,
        grid.joints,
        voigt.plan,
        voigt.shares,
    )
    count = grid.segment.size
    for i in range(count):
        viscous = voigt.times[i] / (voigt.times[i] + dt)
        nodes.viscous_share[i], nodes.lead[i] = viscous, (voigt.times[i] + dt) * nodes.per_volume[i]
        elastic = dt / (voigt.times[i] + dt)
        nodes.storage[i] = elastic * nodes.volume[i] * nodes.dilation[i] / nodes.wave_speed[i] ** 2
        cells.conductance[i] = viscous
    for link in range(joints.leaves.size):
        cell = joints.link_cells[link]
        cells.conductance[cell] += IMPLICITNESS * (1.0 - cells.conductance[cell])
    for i in range(count):
        cells.conductance[i] *= _MARGIN * 0.5 * dt * dt * cells.per_inertance[i] * nodes.dilation[i]
    for k in range(joints.loaded.size):
        nodes.storage[joints.loaded[k]] += 0.5 * dt * mesh.ports.conductance[k]
    for end in range(joints.nodes.size):
        mesh.ends.viscous_share[end] = nodes.viscous_share[joints.nodes[end]]
    nodes.rise[0] = nodes.rise[count] = nodes.smoothing[0] = 0.0
    for edge in range(shares.size):
        cell = plan.cells[edge]
        shares[edge] = _RIGID if cell == TIE else 0.0 if cell == FILL else cells.conductance[cell]
    pair = 0
    for k in range(plan.nodes.size):
        node, first, stop = plan.nodes[k], np.int64(plan.bounds[k]), np.int64(plan.bounds[k + 1])
        storage = total = nodes.storage[node]
        for edge in range(first, stop):
            total += shares[edge]
        nodes.storage[node] = per_total = 1.0 / total
        for edge in range(first, stop):
            shares[edge] *= per_total
            nodes.storage[plan.targets[edge]] += shares[edge] * storage
            for later in range(edge + 1, stop):
                shares[plan.fills[pair]] += shares[edge] * shares[later]
                pair += 1


@inner
def add_viscous_pressure(mesh: Mesh, grid: Grid, voigt: Voigt, dt: float, wall: Wall) -> None:
    """Complete the half step, and the joints' balances."""
    nodes, cells, count = mesh.nodes, mesh.cells, grid.segment.size
    for start in range(0, count - 1, WIDTH):
        i, j = block(start), block(start + 1)
        stiffness = slope(wall, nodes.stiffness[j], nodes.pressure[j], nodes.dilation[j])
        nodes.rise[j] = nodes.lead[j] * stiffness * (cells.flow[i] - cells.flow[j])
    _rise_at_joints(mesh, grid.joints)
    _smooth(nodes, cells, count, voigt)
    for start in range(0, count - 1, WIDTH):
        i, j = block(start), block(start + 1)
        near, far = _viscous(nodes, i), _viscous(nodes, j)
        nodes.viscous_pressure[i] = near
        cells.flow[i] += 0.5 * dt * cells.per_inertance[i] * cells.dilation[i] * (near - far)
        cells.pressure[i] += 0.5 * (near + far)
    nodes.viscous_pressure[count - 1] = _viscous(nodes, count - 1)
    _add_to_joints(mesh, grid.joints, dt)


@inner
def _viscous(nodes: Points, i: int) -> float:
    return nodes.viscous_share[i] * (nodes.rise[i] + nodes.smoothing[i])


@inner
def _rise_at_joints(mesh: Mesh, joints: Joints) -> None:
    """Solve the first balance, with each wall yielding only by its elastic share."""
    ends, sums = mesh.ends, mesh.joints
    for group in range(joints.bounds.size - 1):
        capacity, volume = sums.capacity[block(group * WIDTH)], sums.volume[block(group * WIDTH)]
        for start in range(joints.bounds[group], joints.bounds[group + 1], WIDTH):
            end = block(start)
            withheld = ends.viscous_share[end] * ends.volume[end] * ends.distensibility[end]
            capacity -= withheld
            volume -= withheld * ends.pressure[end]
        pressure = volume / capacity
        for start in range(joints.bounds[group], joints.bounds[group + 1], WIDTH):
            end = block(start)
            mesh.nodes.rise[joints.nodes[end]] = pressure - ends.pressure[end]


@inner
def _smooth(nodes: Points, cells: Points, count: int, voigt: Voigt) -> None:
    """Find what the rises gain from the flows that their own differences drive."""
    sources, targets, shares = voigt.plan.sources, voigt.plan.targets, voigt.shares
    for start in range(0, count - 1, WIDTH):
        i, j = block(start), block(start + 1)
        before, after = nodes.rise[i] - nodes.rise[j], nodes.rise[j + 1] - nodes.rise[j]
        nodes.smoothing[j] = cells.conductance[i] * before + cells.conductance[j] * after
    for edge in range(shares.size):
        nodes.smoothing[targets[edge]] += shares[edge] * nodes.smoothing[sources[edge]]
    for start in range(1, count, WIDTH):
        nodes.smoothing[block(start)] *= nodes.storage[block(start)]
    for step in range(shares.size):
        back = np.uint64(shares.size - 1 - step)
        nodes.smoothing[sources[back]] += shares[back] * nodes.smoothing[targets[back]]


@inner
def _add_to_joints(mesh: Mesh, joints: Joints, dt: float) -> None:
    """Give both balances the viscous pressures, and the changes that those made to the flows."""
    nodes, ends, sums = mesh.nodes, mesh.ends, mesh.joints
    for group in range(joints.bounds.size - 1):
        joint = block(group * WIDTH)
        volume, surplus = sums.volume[joint], sums.surplus[joint]
        for start in range(joints.bounds[group], joints.bounds[group + 1], WIDTH):
            end = block(start)
            own = nodes.viscous_pressure[joints.nodes[end]]
            behind, admittance = (
                nodes.viscous_pressure[joints.neighbours[end]],
                ends.admittance[end],
            )
            pushed = 0.5 * admittance * (behind + own)
            ends.pressure[end] += own
            ends.flow[end] += pushed
            volume += ends.volume[end] * ends.distensibility[end] * own
            volume += 0.25 * dt * admittance * (behind - own)
            surplus += pushed
            if start == joints.bounds[group] and group * WIDTH < joints.loaded.size:
                surplus += mesh.ports.conductance[joint] * own
        sums.volume[joint], sums.surplus[joint] = volume, surplus
