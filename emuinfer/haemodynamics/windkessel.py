"""Nominal Windkessels for the outlets, from the measured flow and pressure (Qureshi et al. 2019).

An outlet with the share s of the flow gets the resistance R = total_resistance/s, of which R1 is a
fixed part and R2 the rest. Its compliance is C = τ/R, with τ the decay time of diastole.
"""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Network, Windkessel
from emuinfer.haemodynamics.waveform import Waveform

PROXIMAL_SHARE = 0.2  # R1/R, as Qureshi et al. have it
_LEAST_FLOW_SHARE = 1e-30  # it keeps R finite at the end of a very deep tree
# The part of the fall from peak to minimum that is fitted, by time. The first part of the fall is
# still ejection, and its very end bends into the upstroke. Both limits are judgements.
_DIASTOLE_START, _DIASTOLE_END = 0.4, 0.95
_LEAST_FITTED_TIMES = 3  # one more than a straight line needs


def split_by_conductance(network: Network) -> Floats:
    """Return each outlet's share of the inflow, if it splits at each junction as r⁴/L.

    This is the rule of Paun et al.
    """
    conductances = np.array([vessel.radius**4 / vessel.length for vessel in network.vessels])
    shares = np.ones(len(network))
    for parent, daughters in enumerate(network.daughters):
        if daughters:
            total = conductances[daughters].sum()
            shares[daughters] = shares[parent] * conductances[daughters] / total
    return shares[network.outlets].clip(min=_LEAST_FLOW_SHARE)


def split_by_outlet_radius(network: Network) -> Floats:
    """Return each outlet's share of the inflow, in proportion to its r³.

    That gives all of them the same wall shear (Murray 1926).
    """
    cubes = np.array([network.vessels[outlet].outlet_radius ** 3 for outlet in network.outlets])
    return cubes / cubes.sum()


SPLITS = {"conductance": split_by_conductance, "outlet-radius": split_by_outlet_radius}


def nominal_windkessels(
    network: Network,
    total_resistance: float | Floats,
    time_constant: float,
    split: str = "conductance",
) -> tuple[Windkessel, ...]:
    """Return the load on each of `network.outlets`.

    Args:
        network: The vessels.
        total_resistance: Of all the outlets in parallel, in dyn s/cm⁵. An array gives the total
            that each outlet sees, which differs if they drain to different pressures.
        time_constant: τ, in s.
        split: How the flow is shared; one of SPLITS.
    """
    resistances = (total_resistance / SPLITS[split](network)).tolist()
    return tuple(
        Windkessel(
            proximal_resistance=PROXIMAL_SHARE * resistance,
            distal_resistance=(1 - PROXIMAL_SHARE) * resistance,
            compliance=time_constant / resistance,
        )
        for resistance in resistances
    )


def diastolic_time_constant(pressure: Waveform, drain: float = 0.0) -> float:
    """Estimate τ in s, by a log-linear fit to the late fall of the pressure towards the `drain`."""
    since_peak = (pressure.times - pressure.times[pressure.values.argmax()]) % pressure.period
    fall_time = since_peak[pressure.values.argmin()]
    start, end = _DIASTOLE_START * fall_time, _DIASTOLE_END * fall_time
    in_diastole = (since_peak >= start) & (since_peak <= end)
    times = since_peak[in_diastole]
    if np.unique(times).size >= _LEAST_FITTED_TIMES and pressure.values.min() > drain:
        slope = np.polyfit(times, np.log(pressure.values[in_diastole] - drain), 1)[0]
        if slope < 0:
            return float(-1 / slope)
    raise InputError(
        "The pressure has no diastolic decay from which to estimate the Windkessel's time "
        "constant. Set time_constant, in seconds, under [windkessel]."
    )
