"""One implicit step inside the vessels, for a block of runs at a time.

A node has a dilation a = A/A0, and a cell has a flow q. Each cell's momentum gives its flow from the
changes of a at its two nodes, and each node's mass ties those together. `condense` eliminates the
nodes along a run, until the flows at its ends follow from the pressures at its two joints. When
those are known, `expand` goes back along it. No cell limits the step, however short or stiff it is.
"""

from typing import NamedTuple

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.grid import Grid
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.forms import Form, evaluate, invert, load, store, substitute
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import LATE, advance
from emuinfer.haemodynamics.kernels.walls import inverse_root, strain_and_slope
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block, lanes, larger

_RIGID = 1e40  # a tie of the first node to itself, so that it is eliminated like the rest


class Node(NamedTuple):
    """The middle of a step, as it depends on the node's change of dilation."""

    pressure: float  # if there is no change
    stiffening: float  # for each unit of change
    kinetic: float  # 1/2A², if there is no change
    slackening: float  # what that loses for each unit
    per_area: float
    friction: float


@inner
def _linearise(mesh: Mesh, i: int, medium: Medium) -> Node:
    """The wall's pressure is pe + τ ∂pe/∂t, where pe is the elastic one."""
    guess, stiffness = mesh.dilation.guess[i], mesh.nodes.stiffness[i]
    ahead, compression = guess - mesh.dilation.base[i], inverse_root(guess)
    strain, slope = strain_and_slope(medium.wall, guess, compression)
    per_dilation = compression * compression
    per_area = mesh.nodes.per_rest_area[i] * per_dilation
    squared = per_area * per_area
    return Node(
        stiffness * (strain - slope * ahead),
        mesh.nodes.lead[i] * slope,
        squared * (0.5 + ahead * per_dilation),
        squared * (LATE * per_dilation),
        per_area,
        per_area * (compression if medium.layer else per_dilation),
    )


@inner
def _momentum(mesh: Mesh, i: int, near: Node, far: Node, medium: Medium) -> Form:
    """Return what flows from one node's volume to the next's, in terms of their changes.

    The drop in pressure pays for inertia, friction, any stenosis, Bernoulli's term, and the
    momentum of the blood that the cell stores as it swells.
    """
    cells, guess = mesh.cells, mesh.flow.guess[i]
    per_area, carried = near.per_area + far.per_area, medium.momentum_correction * guess
    inertia, narrowing = cells.inertia[i] * per_area, carried * (far.kinetic - near.kinetic)
    resistance = inertia + cells.drag[i] * (near.friction + far.friction) + 2.0 * narrowing
    push = near.pressure - far.pressure + inertia * mesh.flow.base[i] + narrowing * guess
    if medium.has_losses:
        turbulent = cells.quadratic_loss[i] * larger(0.0 - guess, guess)
        resistance += cells.linear_loss[i] + 2.0 * turbulent
        push += turbulent * guess
    swelling, momentum = cells.swelling[i] * guess * per_area * per_area, carried * guess
    conductance = 1.0 / resistance
    return Form(
        conductance * (near.stiffening - momentum * near.slackening + swelling) - cells.sharing[i],
        conductance * (momentum * far.slackening - far.stiffening + swelling) + cells.sharing[i],
        conductance * push,
    )


@inner
def condense(mesh: Mesh, grid: Grid, medium: Medium) -> None:
    """Leave the flows that enter and leave each run, in terms of its joints' pressures."""
    for group in range(grid.bounds.size - 1):
        first, last = grid.bounds[group], grid.bounds[group + 1] - WIDTH
        node = start = _linearise(mesh, block(first), medium)
        # Both are in terms of the changes at the first node and at the present one.
        arriving = Form(lanes(_RIGID), lanes(-_RIGID), lanes(0.0))
        stored = Form(lanes(0.0), lanes(0.0), lanes(0.0))
        for row in range(first, last, WIDTH):
            i, following = block(row), _linearise(mesh, block(row + WIDTH), medium)
            onward, storage = _momentum(mesh, i, node, following, medium), mesh.nodes.storage[i]
            per_pivot = 1.0 / (storage + onward.near - arriving.far)
            change = Form(
                per_pivot * arriving.near,
                0.0 - per_pivot * onward.far,
                per_pivot * (arriving.rest - onward.rest),
            )
            store(mesh.inside, i, change)
            held = stored.far + storage
            stored = Form(
                stored.near + held * change.near,
                held * change.far,
                stored.rest + held * change.rest,
            )
            arriving = Form(
                onward.near * change.near,
                onward.near * change.far + onward.far,
                onward.near * change.rest + onward.rest,
            )
            node = following
        entering = Form(
            arriving.near + stored.near, arriving.far + stored.far, arriving.rest + stored.rest
        )
        leaving = Form(arriving.near, arriving.far - mesh.nodes.storage[block(last)], arriving.rest)

        run, flow = block(group * WIDTH), mesh.flow.guess
        at_start, own = _at_joint(start, entering, mesh.runs.near_total[run], flow[block(first)])
        at_start = Form(at_start.near + own, at_start.far, at_start.rest)
        at_end, own = _at_joint(node, leaving, mesh.runs.far_total[run], flow[block(last - WIDTH)])
        near, far = invert(at_start, Form(at_end.near, at_end.far + own, at_end.rest))
        store(mesh.near_change, run, near)
        store(mesh.far_change, run, far)
        store(mesh.entering, run, substitute(entering, near, far))
        store(mesh.leaving, run, substitute(leaving, near, far))


@inner
def _at_joint(node: Node, flow: Form, is_total: float, guess: float) -> tuple[Form, float]:
    """Return the pressure that an end shares with its joint: a form, and more for its own change.

    Where the joint keeps the total pressure, that includes u²/2.
    """
    gain, squared = 2.0 * is_total * node.kinetic * guess, is_total * guess * guess
    rest = node.pressure + gain * flow.rest - squared * node.kinetic
    own = node.stiffening - squared * node.slackening
    return Form(gain * flow.near, gain * flow.far, rest), own


@inner
def expand(mesh: Mesh, grid: Grid, pressures: Floats) -> None:
    """Advance every node and cell, given the pressure at each joint."""
    for group in range(grid.bounds.size - 1):
        first, last = grid.bounds[group], grid.bounds[group + 1] - WIDTH
        run = block(group * WIDTH)
        near, far = pressures[grid.near[run]], pressures[grid.far[run]]
        at_start = evaluate(load(mesh.near_change, run), near, far)
        following = evaluate(load(mesh.far_change, run), near, far)
        onward = evaluate(load(mesh.leaving, run), near, far)
        advance(mesh.dilation, block(last), following)
        for row in range(last - WIDTH, first - 1, -WIDTH):
            i = block(row)
            onward += mesh.nodes.storage[i + WIDTH] * following
            change = evaluate(load(mesh.inside, i), at_start, following)
            flow = onward - mesh.cells.sharing[i] * (following - change)
            advance(mesh.flow, i, (flow - mesh.flow.base[i]) * (1.0 / LATE))
            advance(mesh.dilation, i, change)
            following = change
