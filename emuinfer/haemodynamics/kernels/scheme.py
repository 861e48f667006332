"""The two-step Lax-Wendroff scheme inside the vessels.

The unknowns are the flow q and the dilation a = A/A0, so a tapered vessel at rest stays exactly at
rest. Pressures are divided by the density and measured from the reference pressure.
"""

from typing import Any, TypeAlias

import numpy as np

from emuinfer.machinery.compiled import inner

Points: TypeAlias = Any  # a record of `points_dtype`: either the nodes or the middles of the cells

_STATE = ("dilation", "flow", "next_dilation", "next_flow")
_FLUXES = ("compression", "pressure", "convection", "friction")
_GEOMETRY = ("rest_area", "per_rest_area", "per_spacing", "end_volume", "per_end_volume")
_MATERIAL = ("stiffness", "per_stiffness", "layer_drag", "viscous_drag")


def points_dtype(count: int) -> np.dtype:
    """Return a record of named arrays with room for `count` points.

    In a record the arrays lie at offsets known when compiling, so the short loops below vectorise
    with no run-time tests for overlap. The price is one compilation for each size of record.
    """
    room = 1624  # not a power of two, at which the arrays would evict each other from the cache
    while room <= count:
        room *= 9
    names = (*_STATE, *_FLUXES, *_GEOMETRY, *_MATERIAL)
    return np.dtype([(name, np.float64, (room,)) for name in names], align=True)


@inner
def _inverse_root(value: float) -> float:
    """Return 1/√value to double precision, at a third of the cost of dividing by the root."""
    guess = np.float64(np.float32(1.0) / np.sqrt(np.float32(value)))
    miss = 1.0 - value * guess * guess  # about 1e-7, and its cube is what the series leaves
    return guess + guess * miss * (0.5 + 0.375 * miss)


@inner
def evaluate_fluxes(points: Points, count: int, root_wall: bool) -> None:
    """Fill in the compression √(A0/A), the pressure, the convective flux and the friction."""
    for i in range(count):
        compression = _inverse_root(points.dilation[i])
        strain = points.dilation[i] * compression - 1.0 if root_wall else 1.0 - compression
        drag = points.layer_drag[i] + points.viscous_drag[i] * compression
        scaled_flow = points.flow[i] * compression
        points.compression[i] = compression
        points.pressure[i] = points.stiffness[i] * strain
        points.convection[i] = scaled_flow * scaled_flow * points.per_rest_area[i]
        points.friction[i] = drag * scaled_flow


@inner
def _rates(sides: Points, i: int, middles: Points, j: int) -> tuple[float, float]:
    """Return da/dt and dq/dt at middle j, which lies between sides i and i + 1."""
    area = middles.rest_area[j] * 0.5 * (sides.dilation[i] + sides.dilation[i + 1])
    outflow = sides.flow[i + 1] - sides.flow[i]
    convection = sides.convection[i + 1] - sides.convection[i]
    rise = sides.pressure[i + 1] - sides.pressure[i]
    friction = 0.5 * (sides.friction[i] + sides.friction[i + 1])
    return (
        -middles.per_spacing[j] * middles.per_rest_area[j] * outflow,
        -middles.per_spacing[j] * (convection + area * rise) - friction,
    )


@inner
def half_step(nodes: Points, cells: Points, count: int, dt: float) -> None:
    """Advance from the nodes to the cells, half a step later."""
    for i in range(count):
        swelling, acceleration = _rates(nodes, i, cells, i)
        cells.dilation[i] = 0.5 * (nodes.dilation[i] + nodes.dilation[i + 1] + dt * swelling)
        cells.flow[i] = 0.5 * (nodes.flow[i] + nodes.flow[i + 1] + dt * acceleration)


@inner
def full_step(nodes: Points, cells: Points, count: int, dt: float) -> None:
    """Advance every node with the fluxes of the cells beside it; vessel ends are redone later."""
    for i in range(count):
        swelling, acceleration = _rates(cells, i, nodes, i + 1)
        nodes.next_dilation[i + 1] = nodes.dilation[i + 1] + dt * swelling
        nodes.next_flow[i + 1] = nodes.flow[i + 1] + dt * acceleration


@inner
def commit_step(nodes: Points, count: int) -> None:
    """Make the next state the present one."""
    for i in range(count):
        nodes.dilation[i] = nodes.next_dilation[i]
        nodes.flow[i] = nodes.next_flow[i]


@inner
def wave_speed(nodes: Points, i: int, root_wall: bool) -> float:
    """Return √(a dp/da)."""
    factor = nodes.compression[i] * (nodes.dilation[i] if root_wall else 1.0)
    return np.sqrt(0.5 * nodes.stiffness[i] * factor)


@inner
def distensibility(nodes: Points, i: int, root_wall: bool) -> float:
    """Return da/dp."""
    factor = nodes.dilation[i] * nodes.compression[i] * (1.0 if root_wall else nodes.dilation[i])
    return 2.0 * factor * nodes.per_stiffness[i]


@inner
def elastance(nodes: Points, i: int, root_wall: bool) -> float:
    """Return dp/da, without a division."""
    compression = nodes.compression[i]
    return 0.5 * nodes.stiffness[i] * compression * (1.0 if root_wall else compression**2)


@inner
def dilation_at(pressure: float, stiffness: float, root_wall: bool) -> float:
    """Invert the wall law, within a range in which it is safe to start from."""
    strain = max(pressure / stiffness, -0.7)
    return (1.0 + strain) ** 2 if root_wall else (1.0 - min(strain, 0.9)) ** -2
