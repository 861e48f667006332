"""The Windkessels, as loads on the first joints. One with no resistance holds a pressure.

The flow is taken to vary linearly in a step, over which the capacitor is integrated exactly. The
pressure at its end is then `beyond + flow / conductance`. Nothing is divided by R1 or C, so either
may be zero.
"""

import numpy as np

from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.joints import Joints
from emuinfer.haemodynamics.kernels.mesh import Mesh, Ports
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block


@inner
def prepare_ports(ports: Ports, count: int, dt: float) -> None:
    """Find what the flows at the two ends of a step add to the capacitor's pressure."""
    for k in range(count):
        elapsed = dt / (ports.distal_resistance[k] * ports.compliance[k])
        lost = -np.expm1(-elapsed)
        ramp = elapsed * (0.5 - elapsed / 6) if elapsed < 1e-5 else 1.0 - lost / elapsed
        ports.decay[k] = 1.0 - lost
        ports.old_gain[k] = ports.distal_resistance[k] * (lost - ramp)
        ports.new_gain[k] = ports.distal_resistance[k] * ramp
        ports.conductance[k] = 1.0 / (ports.proximal_resistance[k] + ports.new_gain[k])


@inner
def load_joints(mesh: Mesh, joints: Joints, dt: float, reference: float) -> None:
    """Add the outflow to both balances: its mean to the first, and its last to the second."""
    ports, sums = mesh.ports, mesh.joints
    for start in range(0, joints.loaded.size, WIDTH):
        k, conductance = block(start), ports.conductance[block(start)]
        held = ports.decay[k] * ports.pressure[k] + ports.old_gain[k] * ports.flow[k]
        beyond = ports.drain[k] + ports.extra_pressure[k] + held - reference
        pressure = mesh.ends.pressure[block(joints.bounds[start // WIDTH])]
        ports.held[k], ports.beyond[k] = held, beyond
        sums.capacity[k] += 0.5 * dt * conductance
        sums.volume[k] += 0.5 * dt * (conductance * beyond - ports.flow[k])
        sums.admittance[k] += 2.0 * conductance
        sums.surplus[k] += conductance * (pressure + beyond)


@inner
def settle_ports(mesh: Mesh, joints: Joints) -> None:
    """Fill the capacitors with the volume that has left the vessels.

    Each balance has its own last flow. The load's is the better where R1 is firm beside the
    vessel's impedance, and the vessel's where the load yields.
    """
    ports, sums = mesh.ports, mesh.joints
    for start in range(0, joints.loaded.size, WIDTH):
        k, end = block(start), block(joints.bounds[start // WIDTH])
        flow = ports.conductance[k] * (sums.volume[k] / sums.capacity[k] - ports.beyond[k])
        push = sums.surplus[k] / sums.admittance[k]
        ports.pressure[k] = ports.held[k] + ports.new_gain[k] * flow
        ports.mean_flow[k] = 0.5 * (ports.flow[k] + flow)
        outflow = mesh.ends.flow[end] - mesh.ends.admittance[end] * push
        correction = ports.firmness[k] * (flow - outflow)
        mesh.ends.flow[end] += correction
        ports.flow[k] = ports.present[k] * (outflow + correction)
