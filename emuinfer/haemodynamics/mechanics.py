"""What a beat does to the vessels' walls, and how its flow and its waves divide."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.physics import Physics

UNITS = {
    "pressure": "mmHg",
    "flow": "ml/s",
    "shear_stress": "dyn/cm²",
    "forward_intensity": "W/(m² s²)",
    "backward_intensity": "W/(m² s²)",
    "stretch": "",
    "flow_share": "",
}
_WATTS_PER_SQUARE_METRE = 1e-3  # in one erg/(s cm²)


def mechanics(
    pressure: Floats,
    flow: Floats,
    area: Floats,
    stiffness: Floats,
    physics: Physics,
    period: float,
    inflow: float,
) -> dict[str, Floats]:
    """Return each of UNITS, given rows of even samples over a beat, and each row's Eh/r0.

    The cyclic stretch and the share of the mean `inflow` belong to the whole beat, and have one
    column.
    """
    velocity, radius = flow / area, np.sqrt(area / np.pi)
    layer, viscous = physics.drag(period)
    friction = physics.density * (layer * np.sqrt(area) + viscous) * velocity  # on a unit of length
    impedance = np.sqrt(physics.density * physics.modulus(stiffness[:, None], MMHG * pressure))
    rise, surge = _rate(MMHG * pressure, period), impedance * _rate(velocity, period)
    per_square = _WATTS_PER_SQUARE_METRE / (4 * impedance)
    return {
        "pressure": pressure,
        "flow": flow,
        "shear_stress": friction / (2 * np.pi * radius),
        "forward_intensity": per_square * (rise + surge) ** 2,  # Parker and Jones (1990)
        "backward_intensity": -per_square * (rise - surge) ** 2,
        "stretch": radius.max(axis=1, keepdims=True) / radius.min(axis=1, keepdims=True) - 1,
        "flow_share": flow.mean(axis=1, keepdims=True) / inflow,
    }


def _rate(rows: Floats, period: float) -> Floats:
    """Differentiate round the cycle, to fourth order."""
    around = np.concatenate([rows[:, -2:], rows, rows[:, :2]], axis=1)
    change = 8 * (around[:, 3:-1] - around[:, 1:-3]) - (around[:, 4:] - around[:, :-4])
    return change * (rows.shape[1] / (12 * period))
