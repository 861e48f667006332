"""The unit of every number that a study can bind, measure or derive.

There is no default unit. A new key or quantity needs a row here, with "" if it has no dimension.
"""

from emuinfer.haemodynamics import ventricle
from emuinfer.haemodynamics.lumped.chamber import Chamber
from emuinfer.haemodynamics.lumped.valve import Diode
from emuinfer.haemodynamics.lumped.vessel import LumpedVessel
from emuinfer.haemodynamics.quantities import PUMPING_QUANTITIES, QUANTITIES

LITRES_A_MINUTE = 0.06  # in a flow of 1 ml/s

# Each stenosis has these derived quantities, named NAME_mean_drop and so on.
STENOSIS_QUANTITIES = ("mean_drop", "peak_drop", "pressure_ratio")

UNITS = {
    # What can be measured
    **QUANTITIES,
    # [heart]
    **ventricle.VENTRICLE_UNITS,
    # The parts of a [circulation], and the response of a state
    **Chamber.UNITS,
    **Diode.UNITS,
    **LumpedVessel.UNITS,
    "added_volume": "ml",
    "reflex": "",
    "scatter": "",
    # [inflow]
    "stroke_volume": "ml",
    "ejection_time": "s",
    "peak_time": "s",
    "reverse_volume": "ml",
    "sag": "",
    # [physics]
    "density": "g/ml",
    "viscosity": "g/(cm s)",
    "wall_gamma": "",
    "reference_pressure": "mmHg",
    "friction_radius": "cm",
    "profile_order": "",
    "momentum_correction": "",
    "retardation_time": "s",
    # A stiffness law
    "k1": "dyn/cm²",
    "k2": "1/cm",
    "k3": "dyn/cm²",
    # [outlets]
    "pressure": "mmHg",
    "alpha": "",
    "beta": "",
    "length_ratio": "",
    "min_radius": "cm",
    # [[stenosis]]
    "position": "",
    "length": "cm",
    "severity": "",
    # An instrument. Its offset is in the unit of the quantity that it measures.
    "shift": "s",
    "frequency": "Hz",
    "damping": "",
    # Derived for every network
    "total_resistance": "mmHg s/ml",
    "vascular_resistance": "mmHg s/ml",
    "total_compliance": "ml/mmHg",
    "pulse_wave_speed": "m/s",
    "systolic_pressure": "mmHg",
    "diastolic_pressure": "mmHg",
    "mean_pressure": "mmHg",
    "proximal_resistance": "mmHg s/ml",
    "distal_resistance": "mmHg s/ml",
    "outlet_compliance": "ml/mmHg",
    # Derived for a person
    "central_systolic_pressure": "mmHg",
    "central_diastolic_pressure": "mmHg",
    "central_pulse_pressure": "mmHg",
    "brachial_systolic_pressure": "mmHg",
    "brachial_diastolic_pressure": "mmHg",
    "brachial_pulse_pressure": "mmHg",
    "augmentation_pressure": "mmHg",
    "augmentation_index": "",
    "pulse_amplification": "",
    "reflection_magnitude": "",
    "subendocardial_viability": "",
    "systemic_resistance": "mmHg s/ml",
    "cardiac_index": "l/(min m²)",
    # Derived for a circulation
    **{
        f"{side}_{statistic}_pressure": "mmHg"
        for side in ("systemic", "pulmonary")
        for statistic in ("systolic", "diastolic", "mean")
    },
    "wedge_pressure": "mmHg",
    "venous_pressure": "mmHg",
    "pulmonary_resistance": "mmHg s/ml",
    **{f"right_{name}": unit for name, unit in PUMPING_QUANTITIES.items()},
    # Derived for a stenosis
    "mean_drop": "mmHg",
    "peak_drop": "mmHg",
    "pressure_ratio": "",
}


def unit_of(name: str) -> str:
    """Return the unit of a key or a quantity. Raise KeyError if the table has no row for it."""
    for quantity in STENOSIS_QUANTITIES:
        if name.endswith(f"_{quantity}"):
            return UNITS[quantity]
    return UNITS[name]
