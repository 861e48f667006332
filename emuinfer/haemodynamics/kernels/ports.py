"""The Windkessels, as loads on the first joints. One with no resistance holds a pressure.

In the middle of a step a port's pressure is `beyond + flow / conductance`. Nothing is divided by R1
or C, so either may be zero.
"""

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.stepping import LATE, arrive, hold
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block


@inner
def set_ports(mesh: Mesh, loads: Floats, density: float) -> tuple[float, float]:
    """Give each port its load; return their total resistance, and the pressure they drain to."""
    ports = mesh.ports
    for k in range(loads.shape[0] + WIDTH):  # the last vector holds other joints too
        ports.conductance[k] = ports.memory[k] = ports.gain[k] = 0.0
        ports.drain[k] = ports.extra_pressure[k] = 0.0
        hold(mesh.capacitor, k, 0.0)
    conductance = drained = 0.0
    for k in range(loads.shape[0]):
        proximal, distal = loads[k, 0] / density, max(loads[k, 1], 1e-9) / density
        ports.proximal_resistance[k], ports.distal_resistance[k] = proximal, distal
        ports.compliance[k], ports.drain[k] = loads[k, 2] * density, loads[k, 3] / density
        conductance += 1.0 / (proximal + distal)
        drained += ports.drain[k] / (proximal + distal)
    return 1.0 / conductance, drained / conductance


@inner
def time_ports(mesh: Mesh, count: int, dt: float) -> None:
    """A capacitor's pressure above the drain is `memory` × its base + `gain` × the flow."""
    ports = mesh.ports
    for k in range(count):
        storage = ports.compliance[k] / (LATE * dt)
        ports.gain[k] = gain = 1.0 / (storage + 1.0 / ports.distal_resistance[k])
        ports.memory[k] = storage * gain
        ports.conductance[k] = 1.0 / (ports.proximal_resistance[k] + gain)


@inner
def balance_ports(mesh: Mesh, count: int, sides: int, reference: float, system: Floats) -> None:
    """Add their outflows to the joints' equations."""
    ports = mesh.ports
    for start in range(0, count, WIDTH):
        k = block(start)
        held = ports.memory[k] * mesh.capacitor.base[k]
        ports.beyond[k] = beyond = ports.drain[k] + ports.extra_pressure[k] + held - reference
        system[k] += ports.conductance[k]
        system[k + sides] += ports.conductance[k] * beyond


@inner
def fill_ports(mesh: Mesh, count: int, pressures: Floats) -> None:
    """Advance the capacitors, given the pressure at each joint."""
    ports = mesh.ports
    for start in range(0, count, WIDTH):
        k = block(start)
        ports.flow[k] = flow = ports.conductance[k] * (pressures[k] - ports.beyond[k])
        arrive(mesh.capacitor, k, ports.memory[k] * mesh.capacitor.base[k] + ports.gain[k] * flow)
