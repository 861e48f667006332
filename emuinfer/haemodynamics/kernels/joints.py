"""Where vessels end: at junctions, at inlets and at outlets, all by the same two balances.

An end node owns the half cell beside it. The joint's next pressure is `volume / capacity`, from the
mass of its half cells, so the network conserves volume to rounding error. The next flows follow
from each half cell's momentum, pushed by the one mid-step pressure `surplus / admittance` at which
they balance. Between two equal vessels this is the interior scheme. Nothing iterates.

Where a junction keeps the total pressure, each end's own u²/2 is added to its pressures.
"""

from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.joints import Joints
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.walls import distensibility, inverse_root, strain
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block

_NOTHING = 1e-200  # which a joint that only fills a block has, so that it may be divided by


@inner
def read_ends(mesh: Mesh, joints: Joints) -> None:
    """Take up a state that was written to the nodes."""
    for end in range(joints.nodes.size):
        mesh.ends.dilation[end] = mesh.nodes.dilation[joints.nodes[end]]
    for k in range(joints.loaded.size):
        sign = mesh.ends.sign[joints.bounds[k // WIDTH] + k % WIDTH]
        mesh.ports.flow[k] = sign * mesh.nodes.flow[joints.loaded[k]]


@inner
def sum_ends(mesh: Mesh, joints: Joints, dt: float, medium: Medium) -> None:
    """Begin both balances with what the vessels bring."""
    nodes, cells, ends, wall = mesh.nodes, mesh.cells, mesh.ends, medium.wall
    for group in range(joints.bounds.size - 1):
        capacity = volume = admittance = surplus = _NOTHING
        for start in range(joints.bounds[group], joints.bounds[group + 1], WIDTH):
            end = block(start)
            cell, neighbour, sign = joints.cells[end], joints.neighbours[end], ends.sign[end]
            dilation, supply = ends.dilation[end], cells.flow[cell]
            compression = inverse_root(dilation)
            pressure = ends.stiffness[end] * strain(wall, dilation, compression)
            yielding = ends.per_stiffness[end] * distensibility(wall, dilation, compression)
            # The flow that a half cell gains in a step, for each unit of pressure across it.
            own_admittance = 2.0 * dt * ends.per_inertance[end] * cells.dilation[cell]
            behind = cells.pressure[cell] + 0.5 * (pressure - nodes.pressure[neighbour])
            coming = 2.0 * supply - nodes.flow[neighbour]
            if medium.total_degree:
                kinetic = (
                    ends.kinetic[end] * (compression * compression) * (compression * compression)
                )
                # A link's half step is not finished yet, so it has only its flow at the start.
                past = nodes.flow[joints.nodes[end]]
                last = past + ends.explicit[end] * (coming - past)
                middle = 0.5 * (past + last)
                ends.head[end] = head = kinetic * middle * middle
                behind += head
                pressure += kinetic * last * last
            outflow = sign * coming + own_admittance * behind
            ends.pressure[end], ends.distensibility[end] = pressure, yielding
            ends.admittance[end], ends.flow[end] = own_admittance, outflow
            ends.stored[end] = stored = ends.volume[end] * yielding
            capacity += stored
            volume += stored * pressure + sign * dt * supply
            admittance += own_admittance
            surplus += outflow
        joint, sums = block(group * WIDTH), mesh.joints
        sums.capacity[joint], sums.volume[joint] = capacity, volume
        sums.admittance[joint], sums.surplus[joint] = admittance, surplus


@inner
def settle_ends(mesh: Mesh, joints: Joints) -> None:
    """Give each end its joint's pressure, and its share of the flow."""
    nodes, ends, sums = mesh.nodes, mesh.ends, mesh.joints
    for group in range(joints.bounds.size - 1):
        joint = block(group * WIDTH)
        pressure = sums.volume[joint] / sums.capacity[joint]
        push = sums.surplus[joint] / sums.admittance[joint]
        for start in range(joints.bounds[group], joints.bounds[group + 1], WIDTH):
            end = block(start)
            dilation = ends.dilation[end] + ends.distensibility[end] * (
                pressure - ends.pressure[end]
            )
            outflow = ends.flow[end] - ends.admittance[end] * push
            ends.dilation[end] = nodes.dilation[joints.nodes[end]] = dilation
            nodes.flow[joints.nodes[end]] = ends.sign[end] * outflow
