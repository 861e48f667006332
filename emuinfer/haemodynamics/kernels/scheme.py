"""The two-step Lax-Wendroff scheme inside the vessels, for a block of points at a time.

The unknowns are the flow q and the dilation a = A/A0, so a tapered vessel at rest stays exactly at
rest.
"""

from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.mesh import Points
from emuinfer.haemodynamics.kernels.walls import distensibility, inverse_root, strain
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block, larger


@inner
def _set_state(points: Points, i: int, dilation: float, flow: float, medium: Medium) -> None:
    """Store a state with its pressure, its convective flux and its friction."""
    compression = inverse_root(dilation)
    scaled_flow = flow * compression
    points.dilation[i], points.flow[i] = dilation, flow
    points.pressure[i] = points.stiffness[i] * strain(medium.wall, dilation, compression)
    points.convection[i] = scaled_flow * scaled_flow * points.per_rest_area[i]
    points.friction[i] = points.drag[i] * scaled_flow * (1.0 if medium.layer else compression)


@inner
def _rates(sides: Points, i: int, middles: Points, j: int) -> tuple[float, float]:
    """Return da/dt and dq/dt at middle j, which lies between sides i and i + 1."""
    dilation = sides.dilation[i] + middles.lean[j] * (sides.dilation[i + 1] - sides.dilation[i])
    rise = sides.pressure[i + 1] - sides.pressure[i]
    return (
        middles.per_volume[j] * (sides.flow[i] - sides.flow[i + 1]),
        middles.convection_weight[j] * (sides.convection[i] - sides.convection[i + 1])
        - middles.per_inertance[j] * dilation * rise
        - middles.friction_weight[j] * (sides.friction[i] + sides.friction[i + 1]),
    )


@inner
def half_step(nodes: Points, cells: Points, count: int, dt: float, medium: Medium) -> None:
    """Advance from the nodes to the cells, half a step later."""
    for start in range(0, count - 1, WIDTH):
        i = block(start)
        swelling, acceleration = _rates(nodes, i, cells, i)
        dilation = 0.5 * (nodes.dilation[i] + nodes.dilation[i + 1] + dt * swelling)
        flow = 0.5 * (nodes.flow[i] + nodes.flow[i + 1] + dt * acceleration)
        _set_state(cells, i, dilation, flow, medium)


@inner
def full_step(nodes: Points, cells: Points, count: int, dt: float, medium: Medium) -> None:
    """Advance each node with the fluxes of the cells beside it. A vessel's ends have no weights."""
    for start in range(0, count - 1, WIDTH):
        i, j = block(start), block(start + 1)
        swelling, acceleration = _rates(cells, i, nodes, j)
        dilation, flow = nodes.dilation[j] + dt * swelling, nodes.flow[j] + dt * acceleration
        _set_state(nodes, j, dilation, flow, medium)


@inner
def set_fluxes(nodes: Points, count: int, medium: Medium) -> None:
    """Complete a state that was written from outside."""
    for start in range(1, count, WIDTH):
        i = block(start)
        _set_state(nodes, i, nodes.dilation[i], nodes.flow[i], medium)


@inner
def set_speeds(nodes: Points, count: int, medium: Medium) -> None:
    """Fill in the speeds of blood and wave, and the inverse of the longest stable step."""
    carried = 2.0 * medium.momentum_correction - 1.0
    for start in range(1, count, WIDTH):
        i = block(start)
        compression = inverse_root(nodes.dilation[i])
        per_dilation = compression * compression
        yielding = distensibility(medium.wall, nodes.dilation[i], compression)
        wave = inverse_root(yielding * per_dilation / nodes.stiffness[i])
        velocity = nodes.flow[i] * nodes.per_rest_area[i] * per_dilation
        speed = larger(0.0 - velocity, velocity)
        drag = nodes.drag[i] * (compression if medium.layer else per_dilation)
        nodes.speed[i], nodes.wave_speed[i] = speed, wave
        nodes.signal_rate[i] = (carried * speed + wave) * nodes.per_spacing[i] + 0.5 * drag


@inner
def wave_impedance(nodes: Points, i: int) -> float:
    """Return the pressure of a wave for each unit of its flow."""
    return nodes.wave_speed[i] * nodes.per_rest_area[i] / nodes.dilation[i]
