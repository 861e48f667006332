"""One step of the lumped elements. The package `lumped` has their equations.

Passage k leads from compartment k to the next, and the last leads to the first. By the rule of
`stepping`, a compartment's pressure in the middle of a step is linear in the flows on its two
sides:

    p_k = p⁰_k + Y_k q_{k−1} − Y′_k q_k
    p⁰ = p₀ + E Vᵇ,   Y = E θ Δt,   Y′ = Y + K p⁰

The network is linear within a step too. It is a compartment whose p⁰ and Y are the pressure and the
impedance that the elimination leaves at its inlet, with Y′ = 0.

So the drop across passage k is Δp = driving − series × q_k, where

    driving = p⁰_k + Y_k q_{k−1} − p⁰_{k+1} + Y′_{k+1} q_{k+1},   series = Y′_k + Y_{k+1}

Each passage solves that with its own law, given the latest flows of its neighbours, as in the
method of Gauss and Seidel. A step is too short for neighbours to matter much, so two sweeps
suffice. No sweep waits for a test to be passed, which keeps a solve continuous. Each volume then
changes by the very flows that change its neighbours', so their sum is conserved to rounding error.

    Symbol   Unit        In `mesh.compartments`
    p⁰       mmHg        pressure
    Y, Y′    mmHg s/ml   inflow_slope, outflow_slope
    q        ml/s        outflow
    Δp       mmHg        drop
"""

from typing import NamedTuple

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import THETA, advance_by, advance_through, set_steady
from emuinfer.haemodynamics.lumped import valve, vessel
from emuinfer.haemodynamics.lumped.element import DIODE_LAW, ORIFICE_LAW, VESSEL_LAW
from emuinfer.machinery.compiler.jit import inner

# Each compartment and its passage have these unknowns in `mesh.lumped`.
VOLUME, FLOW, OPENING = range(3)
UNKNOWNS = 3
NO_NETWORK = -1
_SWEEPS = 2  # for an orifice they are a prediction and a correction, which is of second order

_diode_flow = inner(valve.diode_flow)
_orifice_flow = inner(valve.orifice_flow)
_opening_after = inner(valve.opening_after)
_vessel_flow = inner(vessel.vessel_flow)


class Lumped(NamedTuple):
    """An `Arrangement` as arrays, with a row for each compartment and the passage after it."""

    elastances: Floats  # for each column of the inflow's table
    rest_pressures: Floats
    source_resistances: Floats
    laws: Array
    numbers: Floats  # that each law takes
    first_volumes: Floats  # stressed, as all volumes are here
    network: int  # the compartment that is the network, or NO_NETWORK
    is_closed: bool
    conductance: float  # by which an open row's flow falls as the network's pressure rises
    mmhg: float  # one of them in the units of the kernels, in which the density is 1
    state_scales: Floats  # they turn the unknowns into pressures; 0 for one that is no state
    trace: Floats  # (steps, compartments, 3): p, q and V in the middle of each step


@inner
def set_first_volumes(mesh: Mesh, lumped: Lumped, network_volume: float) -> bool:
    """Start with the blood at rest and the valves shut. Tell whether there is blood enough.

    In a ring, the other compartments make up for any error in the guess of the network's volume.
    """
    share = 1.0
    if lumped.is_closed and lumped.network != NO_NETWORK:
        total = 0.0
        for k in range(lumped.laws.size):
            total += lumped.first_volumes[k]
        share = (total - network_volume) / (total - lumped.first_volumes[lumped.network])
    for k in range(lumped.laws.size):
        volume = network_volume if k == lumped.network else share * lumped.first_volumes[k]
        set_steady(mesh.lumped, UNKNOWNS * k + VOLUME, volume)
        set_steady(mesh.lumped, UNKNOWNS * k + FLOW, 0.0)
        set_steady(mesh.lumped, UNKNOWNS * k + OPENING, 0.0)
        mesh.compartments.outflow[k] = mesh.compartments.drop[k] = 0.0
    return share > 0.0


@inner
def venous_pressure(lumped: Lumped, volume: float) -> float:
    """Return the pressure of the veins after the network at a volume, in the kernels' units."""
    return lumped.mmhg * lumped.elastances[lumped.network + 1, 0] * volume


@inner
def find_flows(
    mesh: Mesh, lumped: Lumped, step: int, stride: int, dt: float, pressure: float, impedance: float
) -> None:
    """Find the flow through every passage in the middle of a step.

    Args:
        step: The number of the step in its beat.
        stride: How many columns of the table of elastances a step covers.
        dt: The time step, in s.
        pressure: The network's at its inlet if no blood entered, counted from zero.
        impedance: By how much that rises with the flow. Both are in the units of the kernels.
    """
    here, count, state = mesh.compartments, lumped.laws.size, mesh.lumped
    for k in range(count):
        elastance = 0.0
        for column in range(step * stride, (step + 1) * stride):
            elastance += lumped.elastances[k, column] / stride
        here.pressure[k] = lumped.rest_pressures[k] + elastance * state.base[UNKNOWNS * k + VOLUME]
        here.inflow_slope[k] = elastance * THETA * dt
        muscle = lumped.source_resistances[k] * max(here.pressure[k], 0.0)
        here.outflow_slope[k] = here.inflow_slope[k] + muscle
    if lumped.network != NO_NETWORK:
        here.pressure[lumped.network] = pressure / lumped.mmhg
        here.inflow_slope[lumped.network] = impedance / lumped.mmhg

    for half_sweep in range(2 * _SWEEPS):
        for k in range(half_sweep % 2, count, 2):  # no two are neighbours, so they can overlap
            before, after = k - 1 if k else count - 1, k + 1 if k + 1 < count else 0
            driving = here.pressure[k] + here.inflow_slope[k] * here.outflow[before]
            driving -= here.pressure[after] - here.outflow_slope[after] * here.outflow[after]
            series = here.outflow_slope[k] + here.inflow_slope[after]
            _solve_passage(mesh, lumped, k, driving, series, dt)


@inner
def _solve_passage(
    mesh: Mesh, lumped: Lumped, k: int, driving: float, series: float, dt: float
) -> None:
    """Set the flow through one passage by its law. That out of the network stays as it was."""
    here, law, numbers = mesh.compartments, lumped.laws[k], lumped.numbers[k]
    base_flow = mesh.lumped.base[UNKNOWNS * k + FLOW]
    if law == DIODE_LAW:
        here.outflow[k] = _diode_flow(numbers, driving, series)
    elif law == VESSEL_LAW:
        here.outflow[k] = _vessel_flow(numbers, driving, series, base_flow, THETA * dt)
    elif law == ORIFICE_LAW:
        opening = _opening_after(numbers, _opening(mesh, k), 0.5 * dt * here.drop[k])
        here.outflow[k] = _orifice_flow(
            numbers, driving, series, base_flow, THETA * dt, opening, 1.0 / lumped.mmhg
        )
        here.drop[k] = driving - series * here.outflow[k]


@inner
def advance_elements(mesh: Mesh, lumped: Lumped, step: int, dt: float) -> None:
    """Take the step of every unknown with the flows that have been found, and record it."""
    here, count, state = mesh.compartments, lumped.laws.size, mesh.lumped
    for k in range(count):
        inflow, outflow = here.outflow[k - 1 if k else count - 1], here.outflow[k]
        volume, change = UNKNOWNS * k + VOLUME, dt * (inflow - outflow)
        pressure = here.pressure[k] + here.inflow_slope[k] * inflow
        lumped.trace[step, k, 0] = pressure - here.outflow_slope[k] * outflow
        lumped.trace[step, k, 1] = outflow
        lumped.trace[step, k, 2] = state.base[volume] + THETA * change
        advance_by(state, volume, change)
        advance_through(state, UNKNOWNS * k + FLOW, outflow)
        if lumped.laws[k] == ORIFICE_LAW:
            opening = _opening_after(lumped.numbers[k], _opening(mesh, k), dt * here.drop[k])
            state.value[UNKNOWNS * k + OPENING] = opening


@inner
def _opening(mesh: Mesh, k: int) -> float:
    """Return an orifice's opening, which the search for the periodic state may have overdone."""
    return min(max(mesh.lumped.value[UNKNOWNS * k + OPENING], 0.0), 1.0)
