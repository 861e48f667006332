"""One implicit step inside the vessels, for a block of eight spans at a time.

The model
---------
With P = (p − p₀)/ρ, the equations of docs/physics.md are

    ∂A/∂t + ∂q/∂x = 0
    ∂q/∂t + α ∂(q²/A)/∂x + A ∂P/∂x = −k_f q/A
    P = K (s(a) + τ s′(a) ∂a/∂t),   with a = A/A₀

Divide the second by A, and replace ∂q/∂x in it by −∂A/∂t. With k = 1/(2A²), that gives

    (1/A) ∂q/∂t + k_f q/A² + α q² ∂k/∂x − (2αq/A²) ∂A/∂t = −∂P/∂x

The discrete equations
----------------------
The grid is staggered: each node has a dilation a, and each cell has a flow q. A cell lies between
its near node L and its far node R. As in `stepping`, x̄ is a value in the middle of the step, xᵇ its
known part and x* its guess. The unknowns are the changes δ of the nodes' dilations over the step.

    (1) Wall, at a node:      P̄ = P⁰ + P¹ δ,   k̄ = k⁰ − k¹ δ
    (2) Momentum, in a cell:  I (q̄ − qᵇ)/(θ Δt) + (F + Λ₁) q̄ + Λ₂ q̄ |q̄| + α q̄² (k̄_R − k̄_L)
                                  − S (δ_L + δ_R) = P̄_L − P̄_R
    (3) Flux, in a cell:      Q = q̄ + σ (δ_R − δ_L)
    (4) Mass, at node j:      (V_j/Δt) δ_j = Q_{j−1} − Q_j
    (5) At a span's end:      P_joint = P̄ + χ Q² k̄,   where Q is the flow through that end

The terms of (2) are inertia, friction, any stenosis, Bernoulli's term, and the momentum of the
blood that the cell stores as it swells. Products of unknowns are linearised round the guess, as in
q̄² ≈ 2 q* q̄ − q*². So the step is one linear system, and nothing is iterated.

    Symbol   Unit      Is
    A, A₀    cm²       The area, and that at rest
    q, Q     cm³/s     A cell's flow, and what it carries from one node's volume to the next's
    P, K     cm²/s²    The pressure and the wall's stiffness, over the density
    s, s′    1         The strain of the wall law, and its slope (`walls`)
    τ        s         The retardation time of a viscous (Voigt) wall
    α        1         The momentum correction
    k_f      cm²/s     The friction coefficient, which is k in docs/physics.md
    Δt, θ    s, 1      The step, and the weight of its change in x̄ (`stepping`)
    e        1         a* − aᵇ, by which the guess is ahead of the base
    P⁰, P¹   cm²/s²    K (s(a*) − e s′(a*)),  and  K (θ + τ/Δt) s′(a*)
    k⁰, k¹   1/cm⁴     (1/2 + e/a*)/A*²,  and  θ/(a* A*²)
    V, W     cm³       The rest volumes of a node and of a cell
    w        1/cm²     1/A*_L + 1/A*_R
    I        1/cm      ∫ dx/A over the cell (`coefficients`)
    F        1/(cm s)  ∫ k_f dx/A² over the cell
    Λ₁       1/(cm s)  The cell's share of a stenosis's viscous loss (`stenosis`)
    Λ₂       1/cm⁴     Its share of the turbulent loss
    S        cm²/s²    α q* w² W/(4 Δt)
    σ        cm³/s     The volume that the cell's nodes share, over Δt (`coefficients`)
    χ        1         1 at a joint that keeps the total pressure, and 0 at any other

How they are solved
-------------------
Equations (1) to (3) give each Q in terms of δ_L and δ_R, so (4) is tridiagonal along a span.
`condense` eliminates the span's inner nodes, as in the Thomas algorithm, and then uses (5) to give
the flows at its two ends in terms of the pressures at its two joints. `joints` solves for those
pressures, and `expand` substitutes back. No cell limits the step, however short or stiff it is.

Most numbers here are vectors of `simd`, with a lane for each span of a block, although they are
annotated as floats. A *row* is the nodes that have the same place in those eight spans.
"""

from typing import NamedTuple

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import VECTOR_WIDTH
from emuinfer.haemodynamics.grid import Grid
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.mesh import Forms, Mesh
from emuinfer.haemodynamics.kernels.stepping import THETA, advance_by, advance_through
from emuinfer.haemodynamics.kernels.walls import inverse_root, strain_and_slope
from emuinfer.machinery.compiler.jit import inner
from emuinfer.machinery.compiler.simd import block, broadcast, maximum

# A conductance that swamps every other in rounding. It ties a span's first node to a copy of
# itself, so that this node is eliminated like the rest, and the loop needs no special case.
_RIGID = 1e40


class Form(NamedTuple):
    """A quantity that is linear in two unknowns: near × x_near + far × x_far + constant."""

    near: float
    far: float
    constant: float


@inner
def condense(mesh: Mesh, block_bounds: Array, medium: Medium) -> None:
    """Find the flows that enter and leave each span, in terms of its joints' pressures.

    They are left in `mesh.entering` and `mesh.leaving`. What `expand` needs is left in
    `mesh.near_change`, `mesh.far_change` and `mesh.interior`.
    """
    for number in range(block_bounds.size - 1):
        first, last = block_bounds[number], block_bounds[number + 1] - VECTOR_WIDTH
        # Short loops let the processor work on several rows at once.
        for row in range(first, last + 1, VECTOR_WIDTH):
            _linearise(mesh, block(row), block(row - first), medium)
        for row in range(first, last, VECTOR_WIDTH):
            _store(mesh.interior, block(row), _flux(mesh, block(row), block(row - first), medium))
        entering, leaving = _eliminate_nodes(mesh, first, last)

        # The pressures at the two joints, in terms of the changes at the two end nodes.
        span, flow, spans = block(number * VECTOR_WIDTH), mesh.flow.guess, mesh.spans
        start, slope = _joint_pressure(
            mesh, block(0), entering, spans.near_total[span], flow[block(first)]
        )
        start = Form(start.near + slope, start.far, start.constant)
        end, slope = _joint_pressure(
            mesh,
            block(last - first),
            leaving,
            spans.far_total[span],
            flow[block(last - VECTOR_WIDTH)],
        )
        end = Form(end.near, end.far + slope, end.constant)

        near_change, far_change = _invert(start, end)
        _store(mesh.near_change, span, near_change)
        _store(mesh.far_change, span, far_change)
        _store(mesh.entering, span, _substitute(entering, near_change, far_change))
        _store(mesh.leaving, span, _substitute(leaving, near_change, far_change))


@inner
def expand(mesh: Mesh, grid: Grid, pressures: Floats) -> None:
    """Advance every node and cell, given the pressure at each joint.

    This goes back along each span from its far end. Each flux comes from the next by equation (4),
    so volume is conserved to rounding error.
    """
    for number in range(grid.block_bounds.size - 1):
        first, last = grid.block_bounds[number], grid.block_bounds[number + 1] - VECTOR_WIDTH
        span = block(number * VECTOR_WIDTH)
        near, far = pressures[grid.near_joint[span]], pressures[grid.far_joint[span]]
        first_change = _evaluate(_load(mesh.near_change, span), near, far)
        next_change = _evaluate(_load(mesh.far_change, span), near, far)
        flux = _evaluate(_load(mesh.leaving, span), near, far)
        advance_by(mesh.dilation, block(last), next_change)
        # The last row has no cells. Only the test for a choked flow reads this.
        advance_through(mesh.flow, block(last), flux)
        for row in range(last - VECTOR_WIDTH, first - 1, -VECTOR_WIDTH):
            i = block(row)
            flux += mesh.nodes.storage[i + VECTOR_WIDTH] * next_change
            change = _evaluate(_load(mesh.interior, i), first_change, next_change)
            advance_through(mesh.flow, i, flux - mesh.cells.sharing[i] * (next_change - change))
            advance_by(mesh.dilation, i, change)
            next_change = change


@inner
def _linearise(mesh: Mesh, i: int, local: int, medium: Medium) -> None:
    """Set the coefficients of equation (1) for node i, whose index within its block is `local`."""
    linearised, guess = mesh.linearised, mesh.dilation.guess[i]
    ahead = guess - mesh.dilation.base[i]  # e
    compression = inverse_root(guess)
    strain, slope = strain_and_slope(medium.wall, guess, compression)
    inverse_dilation = compression * compression
    inverse_area = mesh.nodes.inverse_rest_area[i] * inverse_dilation
    linearised.inverse_area[local] = inverse_area
    linearised.pressure[local] = mesh.nodes.stiffness[i] * (strain - slope * ahead)
    linearised.pressure_slope[local] = mesh.nodes.step_stiffness[i] * slope
    linearised.kinetic[local] = inverse_area * inverse_area * (0.5 + ahead * inverse_dilation)
    linearised.kinetic_slope[local] = inverse_area * inverse_area * (THETA * inverse_dilation)
    narrowness = compression if medium.has_boundary_layer else inverse_dilation
    linearised.friction[local] = inverse_area * narrowness


@inner
def _flux(mesh: Mesh, i: int, near: int, medium: Medium) -> Form:
    """Return the flux Q of cell i in terms of δ_L and δ_R, by equations (2) and (3).

    `near` is the index of node L within its block. Once it is linearised, (2) reads

        resistance × q̄ = driving + from_near × δ_L + from_far × δ_R
    """
    cells, nodes, guess, far = mesh.cells, mesh.linearised, mesh.flow.guess[i], near + VECTOR_WIDTH
    inverse_areas = nodes.inverse_area[near] + nodes.inverse_area[far]  # w
    inertia = cells.inertia[i] * inverse_areas  # I/(θ Δt)
    corrected_flow = medium.momentum_correction * guess  # α q*
    bernoulli = corrected_flow * (nodes.kinetic[far] - nodes.kinetic[near])
    friction = cells.drag[i] * (nodes.friction[near] + nodes.friction[far])  # F
    resistance = inertia + friction + 2.0 * bernoulli
    driving = nodes.pressure[near] - nodes.pressure[far]
    driving += inertia * mesh.flow.base[i] + bernoulli * guess
    if medium.has_losses:
        turbulent = cells.quadratic_loss[i] * maximum(0.0 - guess, guess)  # Λ₂ |q*|
        resistance += cells.linear_loss[i] + 2.0 * turbulent
        driving += turbulent * guess
    swelling = cells.swelling[i] * guess * inverse_areas * inverse_areas  # S
    momentum = corrected_flow * guess  # α q*²
    from_near = swelling + nodes.pressure_slope[near] - momentum * nodes.kinetic_slope[near]
    from_far = swelling - nodes.pressure_slope[far] + momentum * nodes.kinetic_slope[far]
    conductance, sharing = 1.0 / resistance, cells.sharing[i]
    return Form(
        conductance * from_near - sharing, conductance * from_far + sharing, conductance * driving
    )


@inner
def _eliminate_nodes(mesh: Mesh, first: int, last: int) -> tuple[Form, Form]:
    """Return the flows into and out of a span, in terms of the changes at its two end nodes.

    At each node j in turn, equation (4) gives δ_j in terms of δ at the first node and at node
    j + 1. That form replaces the cell's flux in `mesh.interior`.
    """
    # The flux into node j, and the rate at which the nodes before j store blood. Both are in terms
    # of δ at the first node and at node j.
    arriving = Form(broadcast(_RIGID), broadcast(-_RIGID), broadcast(0.0))
    stored = Form(broadcast(0.0), broadcast(0.0), broadcast(0.0))
    for row in range(first, last, VECTOR_WIDTH):
        onward, storage = _load(mesh.interior, block(row)), mesh.nodes.storage[block(row)]
        inverse_pivot = 1.0 / (storage + onward.near - arriving.far)
        near = inverse_pivot * arriving.near
        far = 0.0 - inverse_pivot * onward.far
        constant = inverse_pivot * (arriving.constant - onward.constant)
        weight = stored.far + storage  # of δ_j in what is stored, with node j included
        _store(mesh.interior, block(row), Form(near, far, constant))
        stored = Form(
            stored.near + weight * near, weight * far, stored.constant + weight * constant
        )
        arriving = Form(
            onward.near * near,
            onward.near * far + onward.far,
            onward.near * constant + onward.constant,
        )
    entering = Form(
        arriving.near + stored.near, arriving.far + stored.far, arriving.constant + stored.constant
    )
    leaving = Form(arriving.near, arriving.far - mesh.nodes.storage[block(last)], arriving.constant)
    return entering, leaving


@inner
def _joint_pressure(
    mesh: Mesh, local: int, flow: Form, keeps_total: float, guess: float
) -> tuple[Form, float]:
    """Linearise equation (5) at one end of a span.

    Args:
        local: The index of the end node within its block.
        flow: The flow Q through that end, in terms of the changes at both end nodes.
        keeps_total: χ.
        guess: The guess q* of that flow.

    Returns:
        The joint's pressure in terms of the same changes, and a further coefficient that the
        caller must add to that of this end's change.
    """
    nodes, squared_flow = mesh.linearised, keeps_total * guess * guess
    gain = 2.0 * keeps_total * nodes.kinetic[local] * guess
    constant = nodes.pressure[local] + gain * flow.constant - squared_flow * nodes.kinetic[local]
    slope = nodes.pressure_slope[local] - squared_flow * nodes.kinetic_slope[local]
    return Form(gain * flow.near, gain * flow.far, constant), slope


# The algebra of forms.


@inner
def _evaluate(form: Form, near: float, far: float) -> float:
    """Return the value of a form, given those of its two unknowns."""
    return form.constant + form.near * near + form.far * far


@inner
def _substitute(form: Form, near: Form, far: Form) -> Form:
    """Rewrite a form in terms of two new unknowns, given its old unknowns in terms of those."""
    return Form(
        form.near * near.near + form.far * far.near,
        form.near * near.far + form.far * far.far,
        _evaluate(form, near.constant, far.constant),
    )


@inner
def _invert(first: Form, second: Form) -> tuple[Form, Form]:
    """Return two unknowns in terms of the values of two forms of them.

    The inverse of the forms' matrix is [[a, b], [c, d]].
    """
    scale = 1.0 / (first.near * second.far - first.far * second.near)
    a, b = scale * second.far, 0.0 - scale * first.far
    c, d = 0.0 - scale * second.near, scale * first.near
    return (
        Form(a, b, 0.0 - a * first.constant - b * second.constant),
        Form(c, d, 0.0 - c * first.constant - d * second.constant),
    )


@inner
def _load(forms: Forms, i: int) -> Form:
    return Form(forms.near[i], forms.far[i], forms.constant[i])


@inner
def _store(forms: Forms, i: int, form: Form) -> None:
    forms.near[i], forms.far[i], forms.constant[i] = form.near, form.far, form.constant
