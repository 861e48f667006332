"""What a solved beat does to the vessels' walls, and how its flow and its waves divide.

    Wall shear stress   ρ k u/(2πr): the model's own friction, spread over the perimeter
    Wave intensity      ±(dp/dt ± ρc du/dt)²/(4ρc), forward and backward (Parker and Jones 1990)
    Cyclic stretch      The greatest radius over the least, less 1

Here u is the mean velocity, k the friction coefficient, and c the wave speed of that moment.
"""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.physics import Physics

# What `mechanics` returns, with the units.
MECHANICS_UNITS = {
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
    """Compute each quantity of UNITS at some sites.

    Args:
        pressure: In mmHg, with a row for each site, of even samples over one beat.
        flow: In ml/s, likewise.
        area: In cm², likewise.
        stiffness: Eh/r0 at each site, in dyn/cm².
        physics: That of the solve.
        period: The length of the beat, in s.
        inflow: The network's mean inflow, in ml/s.

    Returns:
        Arrays of the shape of `pressure`. But the stretch and the share of the flow belong to the
        whole beat, and have one column.
    """
    velocity, radius = flow / area, np.sqrt(area / np.pi)
    layer_drag, constant_drag = physics.drag(period)
    force_per_length = physics.density * (layer_drag * np.sqrt(area) + constant_drag) * velocity
    modulus = physics.modulus(stiffness[:, None], MMHG * pressure)
    impedance = np.sqrt(physics.density * modulus)  # ρc
    pressure_term = _time_derivative(MMHG * pressure, period)
    velocity_term = impedance * _time_derivative(velocity, period)
    intensity_scale = _WATTS_PER_SQUARE_METRE / (4 * impedance)
    return {
        "pressure": pressure,
        "flow": flow,
        "shear_stress": force_per_length / (2 * np.pi * radius),
        "forward_intensity": intensity_scale * (pressure_term + velocity_term) ** 2,
        "backward_intensity": -intensity_scale * (pressure_term - velocity_term) ** 2,
        "stretch": radius.max(axis=1, keepdims=True) / radius.min(axis=1, keepdims=True) - 1,
        "flow_share": flow.mean(axis=1, keepdims=True) / inflow,
    }


def _time_derivative(waveforms: Floats, period: float) -> Floats:
    """Differentiate each row round the cycle, by central differences of fourth order."""
    wrapped = np.concatenate([waveforms[:, -2:], waveforms, waveforms[:, :2]], axis=1)
    near_difference = wrapped[:, 3:-1] - wrapped[:, 1:-3]
    far_difference = wrapped[:, 4:] - wrapped[:, :-4]
    return (8 * near_difference - far_difference) * (waveforms.shape[1] / (12 * period))
