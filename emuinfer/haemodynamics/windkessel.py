"""Nominal outlet loads from the measured flow and pressure (Qureshi et al. 2019)."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Network, Windkessel
from emuinfer.haemodynamics.waveform import Waveform

PROXIMAL_SHARE = 0.2  # of an outlet's resistance


def split_by_conductance(network: Network) -> Floats:
    """Return each outlet's share of the inflow, split at junctions as r⁴/L. This is the paper's."""
    conductance = np.array([vessel.radius**4 / vessel.length for vessel in network.vessels])
    shares = np.ones(len(network))
    for parent, daughters in enumerate(network.daughters):
        if daughters:
            shares[daughters] = (
                shares[parent] * conductance[daughters] / conductance[daughters].sum()
            )
    return shares[network.outlets].clip(min=1e-30)


def split_by_outlet_radius(network: Network) -> Floats:
    """Return each outlet's share as its r³, which gives all the same wall shear (Murray 1926)."""
    cubes = np.array([network.vessels[outlet].outlet_radius ** 3 for outlet in network.outlets])
    return cubes / cubes.sum()


SPLITS = {"conductance": split_by_conductance, "outlet-radius": split_by_outlet_radius}


def nominal_windkessels(
    network: Network,
    total_resistance: float | Floats,
    time_constant: float,
    split: str = "conductance",
) -> tuple[Windkessel, ...]:
    """Return the load on each of `network.outlets`. Each may see a total of its own."""
    return tuple(
        Windkessel(PROXIMAL_SHARE * total, (1 - PROXIMAL_SHARE) * total, time_constant / total)
        for total in (total_resistance / SPLITS[split](network)).tolist()
    )


def diastolic_time_constant(pressure: Waveform, drain: float = 0.0) -> float:
    """Return the decay time of a log-linear fit to the late fall from peak to minimum."""
    since_peak = (pressure.times - pressure.times[pressure.values.argmax()]) % pressure.period
    fall = since_peak[pressure.values.argmin()]
    # The first part of the fall is still ejection, and its very end bends into the upstroke.
    diastole = (since_peak >= 0.4 * fall) & (since_peak <= 0.95 * fall)
    if np.unique(since_peak[diastole]).size >= 3 and pressure.values.min() > drain:
        slope = np.polyfit(since_peak[diastole], np.log(pressure.values[diastole] - drain), 1)[0]
        if slope < 0:
            return float(-1 / slope)
    raise InputError(
        "The pressure has no diastolic decay from which to estimate the Windkessel's time "
        "constant. Set time_constant, in seconds, under [windkessel]."
    )
