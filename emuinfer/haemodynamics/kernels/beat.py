"""One heartbeat: the loop over its steps, and the ways in which it can fail.

A step condenses each span to its two ends (`scheme`), assembles and solves the equations of the
joints (`joints`, `ports`, `lumped`), and then expands the spans again.

The equations hold while every node's dilation a is in the range of its wall law, and its blood is
slower than its pulse wave. In the symbols of `scheme`, that second condition is

    (q/A)² < c² = K a s′(a),   or   (q/A₀)² − K a³ s′(a) < 0
"""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import VECTOR_WIDTH
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.joints import assemble_spans, eliminate, find_pressures
from emuinfer.haemodynamics.kernels.lumped import (
    NO_NETWORK,
    UNKNOWNS,
    VOLUME,
    Lumped,
    advance_elements,
    find_flows,
    venous_pressure,
)
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.ports import (
    advance_ports,
    assemble_inflows,
    assemble_ports,
    flow_to_veins,
    set_inlet_pressures,
    set_venous_pressure,
)
from emuinfer.haemodynamics.kernels.probes import Probes, record
from emuinfer.haemodynamics.kernels.scheme import condense, expand
from emuinfer.haemodynamics.kernels.spectra import (
    Spectra,
    apply_corrections,
    collect_flows,
    renew_corrections,
    tabulate_corrections,
)
from emuinfer.haemodynamics.kernels.walls import (
    Wall,
    dilation_range,
    inverse_root,
    strain_and_slope,
)
from emuinfer.machinery.compiler.jit import as_int, inner
from emuinfer.machinery.compiler.simd import block, maximum

# How a solve ends. `solver` has the words for each failure.
SOLVED, OVERLOADED, COLLAPSED, CHOKED, UNSTABLE, NOT_PERIODIC, UNFILLED = range(7)

# A *stride* is the number of columns of the inflow's table that one step covers. LONG steps
# approach the periodic state cheaply, USUAL ones give the result, and SHORT ones follow a failure.
LONG, USUAL, SHORT = 8, 2, 1

# A check is a pass over all the nodes, so one at every step would slow each solve. Rarer checks
# would be likelier to miss a fault that passes again. The number is a judgement.
_STEPS_BETWEEN_CHECKS = 8


@inner
def run_beat(
    mesh: Mesh,
    grid: Grid,
    spectra: Spectra | None,
    inflow: Inflow,
    lumped: Lumped | None,
    medium: Medium,
    probes: Probes,
    stride: int,
    system: Floats,
    trace: Floats,
) -> tuple[int, int]:
    """Advance the state by one period, and return the status and the node at fault.

    A fault spreads through the whole network in one step. So only SHORT steps, after each of which
    the state is checked, can tell where it began.

    The code for `spectra` and for `lumped` is left out when compiling for one that is None.
    `system` is scratch space for the joints' equations. `trace` is filled unless the steps are
    LONG.
    """
    steps, port_count = inflow.means.shape[1] // stride, grid.port_nodes.size
    rhs_start, dt, updates = grid.plan.rhs_start, inflow.period / steps, grid.plan.updates
    heart_rhs = rhs_start + grid.heart_joint
    if spectra is not None:
        tabulate_corrections(spectra)
    for step in range(steps):
        if step % _STEPS_BETWEEN_CHECKS == 0 or stride == SHORT:
            status, node = find_fault(mesh, grid.segment.size, medium.wall)
            if status != SOLVED:
                return status, node

        condense(mesh, grid.block_bounds, medium)
        set_inlet_pressures(mesh, port_count, inflow, step, stride, medium.density)
        if spectra is not None:
            apply_corrections(spectra, mesh, (step + 0.5) / steps)
        _drain_to_veins(mesh, lumped, port_count)
        assemble_spans(mesh, grid.plan.span_terms, system)
        assemble_ports(mesh, port_count, rhs_start, medium.reference_pressure, system)
        assemble_inflows(inflow, rhs_start + port_count, heart_rhs, step, stride, system)

        updates_made = as_int(0)
        if lumped is not None:
            eliminate(updates, updates_made, grid.plan.forward_updates, system)
            updates_made = grid.plan.forward_updates
            _join_elements(mesh, grid, lumped, medium, step, stride, dt, system)
        eliminate(updates, updates_made, updates.shape[0], system)
        find_pressures(rhs_start, system)

        advance_ports(mesh, port_count, system)
        _finish_elements(mesh, lumped, port_count, step, dt)
        expand(mesh, grid, system)
        if spectra is not None:
            collect_flows(spectra, mesh, step / steps, (step + 1) / steps)
        if stride != LONG:
            record(mesh, probes, medium.wall, dt, trace, step)
    if spectra is not None:
        renew_corrections(spectra, mesh, grid.port_nodes, inflow.period)
    return SOLVED, 0


@inner
def _drain_to_veins(mesh: Mesh, lumped: Lumped | None, port_count: int) -> None:
    """Give the ports the pressure of the veins, if the network lies in a ring."""
    if lumped is None:
        return
    if lumped.is_closed and lumped.network != NO_NETWORK:
        volume = mesh.lumped.guess[UNKNOWNS * (lumped.network + 1) + VOLUME]
        set_venous_pressure(mesh, port_count, venous_pressure(lumped, volume))


@inner
def _join_elements(
    mesh: Mesh,
    grid: Grid,
    lumped: Lumped,
    medium: Medium,
    step: int,
    stride: int,
    dt: float,
    system: Floats,
) -> None:
    """Find the elements' flows, and add the one into the network to the equation of its inlet.

    That joint is eliminated last. So after the forward updates, its equation is the whole network
    as the elements see it: a pressure and an impedance.
    """
    rhs, pressure, impedance = grid.plan.rhs_start + grid.heart_joint, 0.0, 0.0
    if lumped.network != NO_NETWORK:
        impedance = 1.0 / system[grid.heart_joint]
        pressure = medium.reference_pressure + impedance * system[rhs]
    find_flows(mesh, lumped, step, stride, dt, pressure, impedance)
    if lumped.network != NO_NETWORK:
        before = lumped.network - 1 if lumped.network else lumped.laws.size - 1
        system[rhs] += mesh.compartments.outflow[before]


@inner
def _finish_elements(
    mesh: Mesh, lumped: Lumped | None, port_count: int, step: int, dt: float
) -> None:
    """Take the step of any lumped elements, once the ports' flows into the veins are known."""
    if lumped is None:
        return
    if lumped.is_closed and lumped.network != NO_NETWORK:
        mesh.compartments.outflow[lumped.network] = flow_to_veins(mesh, port_count, dt)
    advance_elements(mesh, lumped, step, dt)


@inner
def find_fault(mesh: Mesh, node_count: int, wall: Wall) -> tuple[int, int]:
    """Check the guess round which the next step is taken; return a status and the node at fault."""
    least, most = dilation_range(wall)
    nodes, faults = mesh.nodes, 0
    for start in range(0, node_count, VECTOR_WIDTH):
        i = block(start)
        dilation = mesh.dilation.guess[i]
        slope = strain_and_slope(wall, dilation, inverse_root(dilation))[1]
        speed = mesh.flow.guess[i] * nodes.inverse_rest_area[i]  # q/A₀
        choking = speed * speed - nodes.stiffness[i] * slope * dilation * dilation * dilation
        nodes.violation[i] = maximum(maximum(dilation - most, least - dilation), choking)
    for i in range(node_count):
        faults += not nodes.violation[i] < 0.0  # which counts NaN too, and vectorises
    if not faults:
        return SOLVED, 0

    worst = 0
    for i in range(node_count):
        if mesh.dilation.guess[i] >= most:
            return OVERLOADED, i
        if mesh.dilation.guess[i] <= least:
            return COLLAPSED, i
        worst = worst if nodes.violation[i] <= nodes.violation[worst] else i
    status = CHOKED if np.isfinite(nodes.violation[worst]) else UNSTABLE
    return status, worst
