"""The boundary conditions: Windkessels, held pressures and given flows.

A *port* is a three-element Windkessel on a joint, and port k is on joint k. Each outlet has one.
So has each inlet of pressure, whose port has no resistance and so holds its pressure. With the flow
q out of the network,

    P_joint + p₀/ρ = P_drain + P_extra + P_c + R₁ q
    C dP_c/dt = q − P_c/R₂

By the rule of `stepping`, in the middle of a step these become

    P̄_c = m P_cᵇ + g q,     with g = 1/(C/(θ Δt) + 1/R₂)   and m = g C/(θ Δt)
    q = G (P_joint − B),    with G = 1/(R₁ + g)   and B = P_drain + P_extra + m P_cᵇ − p₀/ρ

Nothing is divided by R₁ or C, so either may be zero.

In a closed circulation P_drain is 0, and R₂ leads to veins whose pressure P_v changes:

    C dP_c/dt = q − (P_c − P_v)/R₂

That adds g P_v/R₂ to P̄_c and to B. The veins hold so much that the guess of P_v serves.

    Symbol    Unit       In `mesh.ports`, where pressures are over the density
    R₁, R₂    1/(cm s)   proximal_resistance, distal_resistance
    C         cm s²      compliance
    P_c       cm²/s²     It is `mesh.capacitor`: the pressure on C, above the drain
    P_drain   cm²/s²     drain
    P_extra   cm²/s²     extra_pressure: an inlet's waveform, or the correction of `spectra`
    m         1          retention
    g         1/(cm s)   gain
    G         cm s       conductance
    B         cm²/s²     back_pressure

An inlet of flow has no port, and only adds to the right-hand side of its joint. Every inlet's
waveform enters as its mean over the step, which covers `stride` columns of the `Inflow` table.
"""

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import VECTOR_WIDTH
from emuinfer.haemodynamics.configuration import COMPLIANCE, DISTAL, DRAIN, PROXIMAL
from emuinfer.haemodynamics.grid import Inflow
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import THETA, advance_through, last_step, set_steady
from emuinfer.machinery.compiler.jit import inner
from emuinfer.machinery.compiler.simd import block

_LEAST_RESISTANCE = 1e-9  # dyn s/cm⁵; it stands for an R₂ of zero, so that G stays finite


@inner
def set_ports(mesh: Mesh, loads: Floats, density: float) -> tuple[float, float]:
    """Give each port its row of `loads`, which are in CGS.

    Returns:
        The resistance of all the ports in parallel, and the pressure that they drain to together.
    """
    ports = mesh.ports
    # The last vector of ports reaches into other joints, to which it must add nothing.
    for k in range(loads.shape[0] + VECTOR_WIDTH):
        ports.conductance[k] = ports.retention[k] = ports.gain[k] = 0.0
        ports.drain[k] = ports.extra_pressure[k] = ports.from_veins[k] = 0.0
        set_steady(mesh.capacitor, k, 0.0)
    conductance = weighted_drains = 0.0
    for k in range(loads.shape[0]):
        proximal = loads[k, PROXIMAL] / density
        distal = max(loads[k, DISTAL], _LEAST_RESISTANCE) / density
        ports.proximal_resistance[k] = proximal
        ports.distal_resistance[k] = distal
        ports.compliance[k] = loads[k, COMPLIANCE] * density
        ports.drain[k] = loads[k, DRAIN] / density
        conductance += 1.0 / (proximal + distal)
        weighted_drains += ports.drain[k] / (proximal + distal)
    return 1.0 / conductance, weighted_drains / conductance


@inner
def set_port_step(mesh: Mesh, port_count: int, dt: float) -> None:
    """Set m, g and G, which depend on the time step."""
    ports = mesh.ports
    for k in range(port_count):
        storage = ports.compliance[k] / (THETA * dt)
        gain = 1.0 / (storage + 1.0 / ports.distal_resistance[k])
        ports.gain[k] = gain
        ports.retention[k] = storage * gain
        ports.conductance[k] = 1.0 / (ports.proximal_resistance[k] + gain)


@inner
def assemble_ports(
    mesh: Mesh, port_count: int, rhs_start: int, reference_pressure: float, system: Floats
) -> None:
    """Add each port's outflow G (P − B) to the equation of its joint."""
    ports = mesh.ports
    for start in range(0, port_count, VECTOR_WIDTH):
        k = block(start)
        retained = ports.retention[k] * mesh.capacitor.base[k] + ports.from_veins[k]
        back_pressure = ports.drain[k] + ports.extra_pressure[k] + retained - reference_pressure
        ports.back_pressure[k] = back_pressure
        system[k] += ports.conductance[k]
        system[k + rhs_start] += ports.conductance[k] * back_pressure


@inner
def advance_ports(mesh: Mesh, port_count: int, pressures: Floats) -> None:
    """Find the ports' flows and advance their capacitors, given the pressure at each joint."""
    ports, capacitor = mesh.ports, mesh.capacitor
    for start in range(0, port_count, VECTOR_WIDTH):
        k = block(start)
        flow = ports.conductance[k] * (pressures[k] - ports.back_pressure[k])
        ports.flow[k] = flow
        retained = ports.retention[k] * capacitor.base[k] + ports.from_veins[k]
        advance_through(capacitor, k, retained + ports.gain[k] * flow)


@inner
def set_venous_pressure(mesh: Mesh, port_count: int, pressure: float) -> None:
    """Have the ports drain to veins that have this pressure in the coming step."""
    ports = mesh.ports
    for k in range(port_count):
        ports.from_veins[k] = ports.gain[k] / ports.distal_resistance[k] * pressure


@inner
def flow_to_veins(mesh: Mesh, port_count: int, dt: float) -> float:
    """Return what left the network in the latest step, less what the ports' capacitors kept."""
    flow = 0.0
    for k in range(port_count):
        flow += mesh.ports.flow[k] - mesh.ports.compliance[k] * last_step(mesh.capacitor, k)[1] / dt
    return flow


@inner
def set_inlet_pressures(
    mesh: Mesh, port_count: int, inflow: Inflow, step: int, stride: int, density: float
) -> None:
    """Set P_extra of the inlets of pressure, which are the last of the ports, for one step."""
    first = port_count - inflow.start_pressures.size
    for k in range(inflow.start_pressures.size):
        mean = _mean_over_step(inflow, inflow.flow_rows + k, step, stride)
        mesh.ports.extra_pressure[first + k] = mean / density


@inner
def assemble_inflows(
    inflow: Inflow, first_rhs: int, heart_rhs: int, step: int, stride: int, system: Floats
) -> None:
    """Add the given flows to their joints' right-hand sides, which begin at `first_rhs`.

    The one at `heart_rhs` is left out, since a ventricle's row is only a first guess.
    """
    for row in range(inflow.flow_rows):
        if first_rhs + row != heart_rhs:
            system[first_rhs + row] += inflow.scale * _mean_over_step(inflow, row, step, stride)


@inner
def total_inflow(inflow: Inflow, step: int, stride: int) -> float:
    """Return the sum of all the given flows in one step."""
    total = 0.0
    for row in range(inflow.flow_rows):
        total += _mean_over_step(inflow, row, step, stride)
    return inflow.scale * total


@inner
def _mean_over_step(inflow: Inflow, row: int, step: int, stride: int) -> float:
    """Return the mean of one inlet's waveform over a step."""
    total = 0.0
    for column in range(step * stride, (step + 1) * stride):
        total += inflow.means[row, column]
    return total / stride
