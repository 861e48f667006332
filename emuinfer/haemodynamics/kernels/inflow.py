"""The inlets' waveforms, as their integrals over a step."""

import numpy as np

from emuinfer.haemodynamics.grid import Inflow
from emuinfer.haemodynamics.joints import Joints
from emuinfer.haemodynamics.kernels.mesh import Mesh, Ports
from emuinfer.machinery.compiled import inner


@inner
def hold_pressures(
    ports: Ports, count: int, inflow: Inflow, time: float, dt: float, density: float
) -> None:
    """Set the inlets' pressures, the last of `count` loads, to their means round a time."""
    for k in range(inflow.pressures.size):
        mean = _integral(inflow, inflow.flows + k, time - 0.5 * dt, time + 0.5 * dt) / dt
        ports.extra_pressure[count - inflow.pressures.size + k] = mean / density


@inner
def feed_joints(
    mesh: Mesh, joints: Joints, inflow: Inflow, start: float, end: float, dt: float
) -> None:
    """Add each flow to both balances. The last is a mean over dt, so that noise is not aliased."""
    for row in range(inflow.flows):
        joint, last = (
            joints.loaded.size + row,
            _integral(inflow, row, end - 0.5 * dt, end + 0.5 * dt),
        )
        mesh.joints.volume[joint] += inflow.scale * _integral(inflow, row, start, end)
        mesh.joints.surplus[joint] += inflow.scale * last / dt


@inner
def entered(inflow: Inflow, start: float, end: float) -> float:
    """Return the volume that all given flows deliver between two times of the beat."""
    volume = 0.0
    for row in range(inflow.flows):
        volume += _integral(inflow, row, start, end)
    return inflow.scale * volume


@inner
def _integral(inflow: Inflow, row: int, start: float, end: float) -> float:
    return _up_to(inflow, row, end) - _up_to(inflow, row, start)


@inner
def _up_to(inflow: Inflow, row: int, time: float) -> float:
    position = time * inflow.rate
    i = np.uint32(position)
    before, after = inflow.integrals[row, i], inflow.integrals[row, i + 1]
    return before + (position - i) * (after - before)
