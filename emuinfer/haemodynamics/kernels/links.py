"""Cells that a wave crosses in less than a step, whose half step is therefore implicit.

It takes its pressures and flows partly from the end of the step. That keeps the scheme's order, and
ties together the balances of the joints at the cell's ends. As its length goes to nothing, the two
become one joint. The links form trees, so one pass from their leaves and one back solve for all.
"""

from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.joints import Joints
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.walls import inverse_root
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block, larger

IMPLICITNESS = 0.6  # at a half the fastest waves would ring for ever; more than that damps all


@inner
def weigh_links(mesh: Mesh, joints: Joints, dt: float, medium: Medium) -> None:
    """Take friction and Bernoulli's drop as late as the pressure, which comes to more inertance."""
    nodes, cells, ends, links = mesh.nodes, mesh.cells, mesh.ends, mesh.links
    for start in range(0, joints.link_cells.size, WIDTH):
        link = block(start)
        cell = joints.link_cells[link]
        compression = inverse_root(nodes.dilation[cell])
        drag = links.drag[link] * (1.0 if medium.layer else compression)
        squeeze = larger(links.narrowing[link] * nodes.flow[cell] * compression, 0.0)
        damping = (drag + squeeze) * compression
        if medium.has_losses:
            damping += _lose_pressure(mesh, link, cell, joints.link_ends[link])
        factor = 1.0 / (1.0 + IMPLICITNESS * dt * damping)
        cells.convection_weight[cell] = factor * links.convection_weight[link]
        cells.friction_weight[cell] = factor * links.friction_weight[link]
        cells.per_inertance[cell] = per_inertance = factor * links.per_inertance[link]
        ends.per_inertance[joints.near_ends[link]] = per_inertance
        ends.per_inertance[joints.far_ends[link]] = per_inertance


@inner
def _lose_pressure(mesh: Mesh, link: int, cell: int, far: int) -> float:
    """Add a stenosis's drop to the friction of its link; return how fast that damps the flow."""
    nodes, links = mesh.nodes, mesh.links
    flow = 0.5 * (nodes.flow[cell] + nodes.flow[far])
    near_dilation = nodes.dilation[cell]
    dilation = near_dilation + mesh.cells.lean[cell] * (nodes.dilation[far] - near_dilation)
    per_inertance = links.per_inertance[link] * dilation
    turbulent = links.quadratic_loss[link] * larger(0.0 - flow, flow)
    drop = (links.linear_loss[link] + turbulent) * flow
    nodes.friction[cell] += per_inertance * drop / links.friction_weight[link]
    return per_inertance * (links.linear_loss[link] + 2.0 * turbulent)


@inner
def solve_links(mesh: Mesh, joints: Joints, dt: float) -> None:
    """Leave each joint's two balances such that they can be solved alone."""
    sums = mesh.joints
    for start in range(0, joints.link_cells.size, WIDTH):
        _couple(mesh, joints, block(start), dt)
    for link in range(joints.leaves.size):
        _eliminate(mesh, joints.leaves[link], joints.stems[link], link)
    for root in joints.roots:
        pressure = sums.volume[root] / sums.capacity[root]
        _settle(mesh, root, pressure, sums.surplus[root] / sums.admittance[root])
    for link in range(joints.leaves.size - 1, -1, -1):
        _substitute(mesh, joints, link)


@inner
def _couple(mesh: Mesh, joints: Joints, link: int, dt: float) -> None:
    """Find how a block of links ties the balances at their ends, which no other link affects."""
    ends, links = mesh.ends, mesh.links
    near, far, cell = joints.near_ends[link], joints.far_ends[link], joints.link_cells[link]
    admittance = ends.admittance[near]
    conductance = 0.25 * IMPLICITNESS * dt * admittance
    response = admittance / (0.5 * (ends.stored[near] + ends.stored[far]) + 2.0 * conductance)
    swelling = mesh.nodes.flow[cell] - mesh.nodes.flow[joints.link_ends[link]]
    pressure = 2.0 * mesh.cells.pressure[cell] + ends.head[near] + ends.head[far]
    links.conductance[link], links.coupling[link] = conductance, response * conductance
    links.carried[link] = conductance * (ends.pressure[near] - ends.pressure[far])
    links.lost[link] = response * (conductance * pressure - 0.25 * dt * swelling)


@inner
def _eliminate(mesh: Mesh, leaf: int, stem: int, link: int) -> None:
    """Hand a leaf's balances to its stem. The leaf keeps a value, and a share of the stem's."""
    sums, links = mesh.joints, mesh.links
    conductance, carried, capacity = (
        links.conductance[link],
        links.carried[link],
        sums.capacity[leaf],
    )
    per_capacity = 1.0 / (capacity + conductance)
    pressure, share = (sums.volume[leaf] + carried) * per_capacity, conductance * per_capacity
    sums.volume[leaf], sums.capacity[leaf] = pressure, share
    sums.capacity[stem] += share * capacity
    sums.volume[stem] += conductance * pressure - carried

    coupling, lost = links.coupling[link], links.lost[link]
    per_admittance = 1.0 / (sums.admittance[leaf] - coupling)
    push, share = (sums.surplus[leaf] - lost) * per_admittance, coupling * per_admittance
    sums.surplus[leaf], sums.admittance[leaf] = push, share
    sums.admittance[stem] -= coupling * (1.0 + share)
    sums.surplus[stem] += coupling * push - lost


@inner
def _substitute(mesh: Mesh, joints: Joints, link: int) -> None:
    sums, leaf, stem = mesh.joints, joints.leaves[link], joints.stems[link]
    push = sums.surplus[leaf] + sums.admittance[leaf] * sums.surplus[stem]
    gained = mesh.links.coupling[link] * (push + sums.surplus[stem]) - mesh.links.lost[link]
    _settle(mesh, leaf, sums.volume[leaf] + sums.capacity[leaf] * sums.volume[stem], push)
    mesh.ends.flow[joints.near_ends[link]] += gained
    mesh.ends.flow[joints.far_ends[link]] += gained


@inner
def _settle(mesh: Mesh, joint: int, pressure: float, push: float) -> None:
    """Replace a joint's balances by their solutions."""
    sums = mesh.joints
    sums.volume[joint], sums.capacity[joint] = pressure, 1.0
    sums.surplus[joint], sums.admittance[joint] = push, 1.0
