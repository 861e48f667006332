"""The Windkessels, as loads on the first joints.

The flow is taken to vary linearly in a step, over which the capacitor is integrated exactly. The
pressure at its end is then `beyond + flow / conductance`. Nothing is divided by R1 or C, so either
may be zero.
"""

import numpy as np

from emuinfer.core.limits import WIDTH
from emuinfer.haemodynamics.joints import Joints
from emuinfer.haemodynamics.kernels.mesh import Mesh, Outlets
from emuinfer.machinery.compiled import inner
from emuinfer.machinery.simd import block


@inner
def prepare_outlets(outlets: Outlets, count: int, dt: float) -> None:
    """Find what the flows at the two ends of a step add to the capacitor's pressure."""
    for k in range(count):
        elapsed = dt / (outlets.distal_resistance[k] * outlets.compliance[k])
        lost = -np.expm1(-elapsed)
        ramp = elapsed * (0.5 - elapsed / 6) if elapsed < 1e-5 else 1.0 - lost / elapsed
        outlets.decay[k] = 1.0 - lost
        outlets.old_gain[k] = outlets.distal_resistance[k] * (lost - ramp)
        outlets.new_gain[k] = outlets.distal_resistance[k] * ramp
        outlets.conductance[k] = 1.0 / (outlets.proximal_resistance[k] + outlets.new_gain[k])


@inner
def load_joints(mesh: Mesh, joints: Joints, dt: float, reference: float) -> None:
    """Add the outflow to both balances: its mean to the first, and its last to the second."""
    outlets, sums = mesh.outlets, mesh.joints
    for start in range(0, joints.outlets.size, WIDTH):
        k, conductance = block(start), outlets.conductance[block(start)]
        held = outlets.decay[k] * outlets.pressure[k] + outlets.old_gain[k] * outlets.flow[k]
        beyond = outlets.drain[k] + outlets.extra_pressure[k] + held - reference
        pressure = mesh.ends.pressure[block(joints.bounds[start // WIDTH])]
        outlets.held[k], outlets.beyond[k] = held, beyond
        sums.capacity[k] += 0.5 * dt * conductance
        sums.volume[k] += 0.5 * dt * (conductance * beyond - outlets.flow[k])
        sums.admittance[k] += 2.0 * conductance
        sums.surplus[k] += conductance * (pressure + beyond)


@inner
def settle_outlets(mesh: Mesh, joints: Joints) -> None:
    """Fill the capacitors with the volume that has left the vessels.

    Each balance has its own last flow. The load's is the better where R1 is firm beside the
    vessel's impedance, and the vessel's where the load yields.
    """
    outlets, sums = mesh.outlets, mesh.joints
    for start in range(0, joints.outlets.size, WIDTH):
        k, end = block(start), block(joints.bounds[start // WIDTH])
        flow = outlets.conductance[k] * (sums.volume[k] / sums.capacity[k] - outlets.beyond[k])
        push = sums.surplus[k] / sums.admittance[k]
        outlets.pressure[k] = outlets.held[k] + outlets.new_gain[k] * flow
        outlets.mean_flow[k] = 0.5 * (outlets.flow[k] + flow)
        outflow = mesh.ends.flow[end] - mesh.ends.admittance[end] * push
        correction = outlets.firmness[k] * (flow - outflow)
        mesh.ends.flow[end] += correction
        outlets.flow[k] = outlets.present[k] * (outflow + correction)
