"""One step of the ventricle and its valve, after Mynard et al. (2012). `ventricle` has the model.

The network is linear within a step, so the heart sees it as a pressure and an impedance:
P_artery = P_n + Z q. By the rule of `stepping`, the ventricle's pressure in the middle of the step
is the greater of two lines in q, of which the second applies while it fills:

    P = max(E Vᵇ − Y q,  P_f + β (E Vᵇ − P_f) − β Y q),   with Y = E θ Δt and β = R_f/(R_f + Y)

The muscle's own resistance, R_s = K_s E Vᵇ, lowers the pressure in the cavity to P − R_s q. The
drop across the valve, ΔP = P − R_s q − P_artery, drives the flow and moves the valve:

    ΔP = q |q|/(2A²) + (l/A) (q − qᵇ)/(θ Δt),   with A = A_leak + (A_valve − A_leak) ζ
    ζ(t) = ζ_end + (ζⁿ − ζ_end) exp(−rate × |ΔP| t),   with ζ_end = 1 if ΔP > 0, and else 0

For a given ζ the first is a quadratic in q on each line. It is solved with the ζ that the latest ΔP
gives after half a step, and then once more with the new ΔP.

    Symbol     Unit       Is (pressures are over the density)
    V          cm³        The ventricle's volume, above its unstressed one
    E          1/(cm s²)  Its elastance, averaged over the step
    K_s        s/cm³      Its source resistance, for each unit of its pressure
    q          cm³/s      The flow through the valve
    ζ          1          The valve's opening, from 0 to 1
    A, l       cm², cm    The valve's effective area and length
    P_f, P_n   cm²/s²     The filling pressure, and the artery's pressure if q were 0
    R_f, Z     1/(cm s)   The filling resistance, and the network's impedance over one step

Every operation is continuous, and none is repeated until a test is passed. So a solve does not jump
when the valve's opening or shutting moves from one step to the next.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import THETA, advance_through, set_steady
from emuinfer.machinery.compiler.jit import inner

# The indices of V, q, ζ and ΔP in `mesh.heart`. The last only starts the next step's iteration.
VOLUME, FLOW, OPENING, DROP = range(4)
_VALVE_ITERATIONS = 2  # a prediction and one correction, which is enough for second order
_LEAST_OPENING = 1e-9  # a shut valve leaks through this share of its area, so that A is never 0


class Heart(NamedTuple):
    """A `Ventricle` in the units of the kernels, with room for its record."""

    elastances: Floats  # for each column of the inflow's table
    filling_pressure: float
    filling_resistance: float
    source_resistance: float
    valve_area: float
    leak_area: float
    valve_length: float
    opening_rate: float
    closing_rate: float
    conductance: float  # by which its mean flow falls as the artery's pressure rises
    state_scales: Floats  # they turn V, q and ζ into pressures, for the vector of `state`
    trace: Floats  # (steps, 4): P, q, V and P_artery in the middle of each step


@inner
def set_filled_heart(mesh: Mesh, heart: Heart) -> None:
    """Start from the end of a long diastole, with the ventricle full and the valve shut."""
    full_volume = heart.filling_pressure / heart.elastances[0]
    for index in range(DROP + 1):
        set_steady(mesh.heart, index, full_volume if index == VOLUME else 0.0)


@inner
def advance_heart(
    mesh: Mesh,
    heart: Heart,
    step: int,
    stride: int,
    dt: float,
    network_pressure: float,
    impedance: float,
) -> float:
    """Take one step of the heart, record it, and return the flow through the valve.

    Args:
        step: The number of the step in its beat.
        stride: How many columns of the table of elastances a step covers.
        dt: The time step, in s.
        network_pressure: P_n, counted from zero and not from the reference pressure.
        impedance: Z.
    """
    state, elastance = mesh.heart, 0.0
    for column in range(step * stride, (step + 1) * stride):
        elastance += heart.elastances[column] / stride

    # The two lines: `closed` and `filling` are their pressures at no flow.
    closed = elastance * state.base[VOLUME]
    slope = elastance * THETA * dt  # Y
    share = heart.filling_resistance / (heart.filling_resistance + slope)  # β
    filling = heart.filling_pressure + share * (closed - heart.filling_pressure)

    muscle = heart.source_resistance * max(closed, 0.0)  # R_s
    impedance += muscle

    opening, drop = min(max(state.value[OPENING], 0.0), 1.0), state.value[DROP]
    inertia, base_flow = heart.valve_length / (THETA * dt), state.base[FLOW]
    flow, pressure = 0.0, 0.0
    for _ in range(_VALVE_ITERATIONS):
        mid_opening = _opening_after(heart, opening, 0.5 * dt * drop) + _LEAST_OPENING
        area = heart.leak_area + (heart.valve_area - heart.leak_area) * mid_opening
        flow = max(
            _valve_flow(area, inertia, base_flow, closed - network_pressure, impedance + slope),
            _valve_flow(
                area, inertia, base_flow, filling - network_pressure, impedance + share * slope
            ),
        )
        pressure = max(closed - slope * flow, filling - share * slope * flow)
        drop = pressure - network_pressure - impedance * flow

    advance_through(state, VOLUME, pressure / elastance)
    advance_through(state, FLOW, flow)
    state.value[OPENING] = _opening_after(heart, opening, dt * drop)
    state.value[DROP] = drop
    heart.trace[step, 0] = pressure - muscle * flow
    heart.trace[step, 1] = flow
    heart.trace[step, 2] = pressure / elastance
    heart.trace[step, 3] = pressure - muscle * flow - drop
    return flow


@inner
def _valve_flow(
    area: float, inertia: float, base_flow: float, pressure: float, resistance: float
) -> float:
    """Solve pressure − resistance × q = q |q|/(2A²) + inertia × (q − base_flow)/A for q.

    The root is written in the form that loses no digits as the area A vanishes.
    """
    driving = area * pressure + inertia * base_flow
    linear = area * resistance + inertia
    return 2.0 * driving / (linear + np.sqrt(linear * linear + 2.0 * abs(driving) / area))


@inner
def _opening_after(heart: Heart, opening: float, impulse: float) -> float:
    """Return the valve's opening after a drop has acted for a time; `impulse` is their product."""
    rate = heart.opening_rate if impulse > 0.0 else -heart.closing_rate
    exponent = rate * impulse
    end = 1.0 if impulse > 0.0 else 0.0
    growth = 1.0 + exponent * (1.0 + exponent * (0.5 + exponent * (1 / 6)))  # the series of exp
    return end + (opening - end) / growth
