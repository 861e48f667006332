"""One implicit step inside the vessels, for a block of runs at a time.

A node has a dilation a = A/A0, and a cell has a flow q. Each cell's momentum gives its flow from
the changes of a at its two nodes, and each node's mass ties those together. `condense` eliminates
the nodes along a run, until the flows at its ends follow from the pressures at its two joints. Once
those are known, `expand` goes back along it. No cell limits the step, however short or stiff it is.
"""

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.grid import Grid
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.forms import Form, evaluate, invert, load, store, substitute
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import LATE, advance, arrive
from emuinfer.haemodynamics.kernels.walls import inverse_root, strain_and_slope
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block, lanes, larger

_RIGID = 1e40  # a tie of the first node to itself, so that it is eliminated like the rest


@inner
def condense(mesh: Mesh, bounds: Array, medium: Medium) -> None:
    """Leave the flows that enter and leave each run, in terms of its joints' pressures."""
    for group in range(bounds.size - 1):
        first, last = bounds[group], bounds[group + 1] - WIDTH
        # Short loops let the processor work on several rows at once.
        for row in range(first, last + 1, WIDTH):
            _linearise(mesh, block(row), block(row - first), medium)
        for row in range(first, last, WIDTH):
            store(mesh.inside, block(row), _momentum(mesh, block(row), block(row - first), medium))
        entering, leaving = _eliminate(mesh, first, last)

        run, flow, runs = block(group * WIDTH), mesh.flow.guess, mesh.runs
        start, own = _at_joint(mesh, block(0), entering, runs.near_total[run], flow[block(first)])
        start = Form(start.near + own, start.far, start.rest)
        end, own = _at_joint(
            mesh, block(last - first), leaving, runs.far_total[run], flow[block(last - WIDTH)]
        )
        near, far = invert(start, Form(end.near, end.far + own, end.rest))
        store(mesh.near_change, run, near)
        store(mesh.far_change, run, far)
        store(mesh.entering, run, substitute(entering, near, far))
        store(mesh.leaving, run, substitute(leaving, near, far))


@inner
def _linearise(mesh: Mesh, i: int, k: int, medium: Medium) -> None:
    """Describe the middle of node i's step, at the place k that it has in its block.

    Its pressure is `pressure` + `stiffening` × its change, and 1/2A² is `kinetic` − `slackening` ×
    its change. The wall's pressure is pe + τ ∂pe/∂t, where pe is the elastic one.
    """
    middle, guess = mesh.middle, mesh.dilation.guess[i]
    ahead, compression = guess - mesh.dilation.base[i], inverse_root(guess)
    strain, slope = strain_and_slope(medium.wall, guess, compression)
    per_dilation = compression * compression
    middle.per_area[k] = per_area = mesh.nodes.per_rest_area[i] * per_dilation
    middle.pressure[k] = mesh.nodes.stiffness[i] * (strain - slope * ahead)
    middle.stiffening[k] = mesh.nodes.lead[i] * slope
    middle.kinetic[k] = per_area * per_area * (0.5 + ahead * per_dilation)
    middle.slackening[k] = per_area * per_area * (LATE * per_dilation)
    middle.friction[k] = per_area * (compression if medium.layer else per_dilation)


@inner
def _momentum(mesh: Mesh, i: int, near: int, medium: Medium) -> Form:
    """Return what flows from one node's volume to the next's, in terms of their changes.

    The drop in pressure pays for inertia, friction, any stenosis, Bernoulli's term, and the
    momentum of the blood that the cell stores as it swells.
    """
    cells, middle, guess, far = mesh.cells, mesh.middle, mesh.flow.guess[i], near + WIDTH
    per_area = middle.per_area[near] + middle.per_area[far]
    inertia, carried = cells.inertia[i] * per_area, medium.momentum_correction * guess
    narrowing = carried * (middle.kinetic[far] - middle.kinetic[near])
    friction = cells.drag[i] * (middle.friction[near] + middle.friction[far])
    resistance = inertia + friction + 2.0 * narrowing
    push = middle.pressure[near] - middle.pressure[far]
    push += inertia * mesh.flow.base[i] + narrowing * guess
    if medium.has_losses:
        turbulent = cells.quadratic_loss[i] * larger(0.0 - guess, guess)
        resistance += cells.linear_loss[i] + 2.0 * turbulent
        push += turbulent * guess
    swelling, momentum = cells.swelling[i] * guess * per_area * per_area, carried * guess
    from_near = swelling + middle.stiffening[near] - momentum * middle.slackening[near]
    from_far = swelling - middle.stiffening[far] + momentum * middle.slackening[far]
    conductance, sharing = 1.0 / resistance, cells.sharing[i]
    return Form(
        conductance * from_near - sharing, conductance * from_far + sharing, conductance * push
    )


@inner
def _eliminate(mesh: Mesh, first: int, last: int) -> tuple[Form, Form]:
    """Return the flows at a run's two ends, in terms of the changes there.

    Each cell's flow is replaced by its node's change, in terms of the first node's and the next's.
    """
    # Both are in terms of the changes at the first node and at the present one.
    arriving = Form(lanes(_RIGID), lanes(-_RIGID), lanes(0.0))
    stored = Form(lanes(0.0), lanes(0.0), lanes(0.0))
    for row in range(first, last, WIDTH):
        onward, storage = load(mesh.inside, block(row)), mesh.nodes.storage[block(row)]
        per_pivot = 1.0 / (storage + onward.near - arriving.far)
        near, far = per_pivot * arriving.near, 0.0 - per_pivot * onward.far
        rest, held = per_pivot * (arriving.rest - onward.rest), stored.far + storage
        store(mesh.inside, block(row), Form(near, far, rest))
        stored = Form(stored.near + held * near, held * far, stored.rest + held * rest)
        arriving = Form(
            onward.near * near, onward.near * far + onward.far, onward.near * rest + onward.rest
        )
    return (
        Form(arriving.near + stored.near, arriving.far + stored.far, arriving.rest + stored.rest),
        Form(arriving.near, arriving.far - mesh.nodes.storage[block(last)], arriving.rest),
    )


@inner
def _at_joint(mesh: Mesh, k: int, flow: Form, is_total: float, guess: float) -> tuple[Form, float]:
    """Return the pressure that an end shares with its joint: a form, and more for its own change.

    Where the joint keeps the total pressure, that includes u²/2.
    """
    middle, squared = mesh.middle, is_total * guess * guess
    gain = 2.0 * is_total * middle.kinetic[k] * guess
    rest = middle.pressure[k] + gain * flow.rest - squared * middle.kinetic[k]
    own = middle.stiffening[k] - squared * middle.slackening[k]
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
        arrive(mesh.flow, block(last), onward)  # which only the test for a choked flow reads
        for row in range(last - WIDTH, first - 1, -WIDTH):
            i = block(row)
            onward += mesh.nodes.storage[i + WIDTH] * following
            change = evaluate(load(mesh.inside, i), at_start, following)
            arrive(mesh.flow, i, onward - mesh.cells.sharing[i] * (following - change))
            advance(mesh.dilation, i, change)
            following = change
