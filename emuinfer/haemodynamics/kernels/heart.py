"""A step of the ventricle and its valve, whose equations are in `ventricle`.

The network is linear within a step, so the heart sees it as a pressure and an impedance. Every
operation is continuous, and none is repeated until a test is passed. So a solve does not jump when
the valve's opening or shutting moves from one step to the next.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import LATE, arrive, hold
from emuinfer.machinery.compiled import inner

VOLUME, FLOW, OPENING, DROP = range(4)  # the places in `mesh.heart`; the last only starts a search
_ITERATIONS = 2  # between the valve's opening and its drop
_SEALED = 1e-9  # of its area, through which a shut valve leaks, so that it may be divided by


class Heart(NamedTuple):
    """Pressures are over the density, and volumes count from the unstressed one."""

    elastances: Floats  # for each column of the inflow's table
    filling_pressure: float
    filling_resistance: float
    valve_area: float
    leak_area: float
    valve_length: float
    opening_rate: float
    closing_rate: float
    conductance: float  # by which its mean flow falls as the artery's pressure rises
    scales: Floats  # from its volume, its flow and its opening to pressures
    trace: Floats  # of each step: its pressure, its flow and its volume, and the artery's pressure


@inner
def fill_heart(mesh: Mesh, heart: Heart) -> None:
    """Start from the end of a long diastole."""
    for place in range(4):
        hold(mesh.heart, place, heart.filling_pressure / heart.elastances[0] * (place == VOLUME))


@inner
def eject(
    mesh: Mesh, heart: Heart, step: int, stride: int, dt: float, behind: float, impedance: float
) -> float:
    """Advance the heart, and return its flow. The artery has `behind` + `impedance` × that."""
    state, elastance = mesh.heart, 0.0
    for column in range(step * stride, (step + 1) * stride):
        elastance += heart.elastances[column] / stride
    # The ventricle's pressure is the greater of two, each of which falls in line with the flow.
    sealed, yielding = elastance * state.base[VOLUME], elastance * LATE * dt
    share = heart.filling_resistance / (heart.filling_resistance + yielding)
    filled = heart.filling_pressure + share * (sealed - heart.filling_pressure)
    opening, drop = min(max(state.value[OPENING], 0.0), 1.0), state.value[DROP]
    inertia, before, flow, pressure = heart.valve_length / (LATE * dt), state.base[FLOW], 0.0, 0.0
    for _ in range(_ITERATIONS):
        middle = _moved(heart, opening, 0.5 * dt * drop) + _SEALED
        area = heart.leak_area + (heart.valve_area - heart.leak_area) * middle
        flow = max(
            _through(area, inertia, before, sealed - behind, impedance + yielding),
            _through(area, inertia, before, filled - behind, impedance + share * yielding),
        )
        pressure = max(sealed - yielding * flow, filled - share * yielding * flow)
        drop = pressure - behind - impedance * flow
    arrive(state, VOLUME, pressure / elastance)
    arrive(state, FLOW, flow)
    state.value[OPENING], state.value[DROP] = _moved(heart, opening, dt * drop), drop
    heart.trace[step, 0], heart.trace[step, 1] = pressure, flow
    heart.trace[step, 2], heart.trace[step, 3] = pressure / elastance, pressure - drop
    return flow


@inner
def _through(area: float, inertia: float, before: float, push: float, resistance: float) -> float:
    """Solve push − resistance q = q|q|/2A² + inertia (q − before)/A for the flow q."""
    driving, linear = area * push + inertia * before, area * resistance + inertia
    return 2.0 * driving / (linear + np.sqrt(linear * linear + 2.0 * abs(driving) / area))


@inner
def _moved(heart: Heart, opening: float, impulse: float) -> float:
    """Return the opening after a drop has acted for some time; the `impulse` is their product."""
    rate = heart.opening_rate if impulse > 0.0 else -heart.closing_rate
    x, goal = rate * impulse, impulse > 0.0
    return goal + (opening - goal) / (1.0 + x * (1.0 + x * (0.5 + x * (1 / 6))))  # as exp(−x)
