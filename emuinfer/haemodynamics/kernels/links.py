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
    for link in range(joints.leaves.size):
        _eliminate(mesh, joints, link, dt)
    for link in range(joints.leaves.size - 1, -1, -1):
        _substitute(mesh, joints, link)


@inner
def _eliminate(mesh: Mesh, joints: Joints, link: int, dt: float) -> None:
    ends, sums = mesh.ends, mesh.joints
    leaf, stem = joints.leaves[link], joints.stems[link]
    near, far = joints.near_ends[link], joints.far_ends[link]
    conductance = 0.25 * IMPLICITNESS * dt * ends.admittance[near]
    carried = conductance * (ends.pressure[near] - ends.pressure[far])
    capacity, volume = sums.capacity[leaf], sums.volume[leaf] + carried
    share = conductance / (capacity + conductance)
    sums.capacity[leaf], sums.volume[leaf] = capacity + conductance, volume
    sums.capacity[stem] += share * capacity
    sums.volume[stem] += share * volume - carried

    stored = ends.volume[near] * ends.distensibility[near]
    stored += ends.volume[far] * ends.distensibility[far]
    cell, response = (
        joints.link_cells[link],
        ends.admittance[near] / (0.5 * stored + 2.0 * conductance),
    )
    coupling, swelling = response * conductance, mesh.nodes.flow[cell] - mesh.nodes.flow[cell + 1]
    heads = ends.head[near] + ends.head[far]
    lost = coupling * (2.0 * mesh.cells.pressure[cell] + heads) - 0.25 * dt * response * swelling
    admittance, surplus = sums.admittance[leaf] - coupling, sums.surplus[leaf] - lost
    share = coupling / admittance
    sums.admittance[leaf], sums.surplus[leaf] = admittance, surplus
    sums.admittance[stem] -= coupling * (1.0 + share)
    sums.surplus[stem] += share * surplus - lost
    ends.flow[near] -= lost
    ends.flow[far] -= lost
    mesh.links.conductance[link], mesh.links.coupling[link] = conductance, coupling


@inner
def _substitute(mesh: Mesh, joints: Joints, link: int) -> None:
    ends, sums = mesh.ends, mesh.joints
    leaf, stem = joints.leaves[link], joints.stems[link]
    near, far = joints.near_ends[link], joints.far_ends[link]
    coupling, push = mesh.links.coupling[link], sums.surplus[stem] / sums.admittance[stem]
    sums.volume[leaf] += mesh.links.conductance[link] * sums.volume[stem] / sums.capacity[stem]
    sums.surplus[leaf] += coupling * push
    gained = coupling * (push + sums.surplus[leaf] / sums.admittance[leaf])
    ends.flow[near] += gained
    ends.flow[far] += gained
