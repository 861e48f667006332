"""The loads that a study's outlets have before any parameter acts: listed, or else derived."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.network import Network, Windkessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.windkessel import diastolic_time_constant, nominal_windkessels
from emuinfer.study.measurements import Measurement
from emuinfer.study.schema import StudyFile, with_values
from emuinfer.study.settings import tree_of


class Loads(NamedTuple):
    """`missing` says why there are no true Windkessels, where structured trees stand in."""

    windkessels: tuple[Windkessel, ...]
    mean_pressure: float | None = None  # dyn/cm², if they were derived from one
    missing: str = ""


def nominal_loads(
    network: Network,
    inlets: tuple[InletCondition, ...],
    measurements: tuple[Measurement, ...],
    keys: StudyFile,
    notes: list[str],
) -> Loads:
    """Return a load for each outlet, with the pressure that the network has it drain to."""
    outlets = [network.vessels[index] for index in network.outlets]
    loads = Loads(tuple(vessel.windkessel for vessel in outlets if vessel.windkessel))
    if loads.windkessels and keys.windkessel.model_fields_set:
        notes.append("The network lists its loads, so [windkessel] is not used.")
    try:
        loads = loads if loads.windkessels else _derived(network, inlets, measurements, keys)
    except InputError as error:
        tables = (keys.outlets, *(model.outlets for model in keys.models.values()))
        if not (trees := [table for table in tables if table.model == "structured-tree"]):
            raise
        tree = tree_of(with_values(keys.outlets.stated() | trees[0].stated(), {}))
        radii = np.array([vessel.outlet_radius for vessel in outlets])
        resistances = tree.impedances(radii, np.ones(radii.size), Physics(), np.zeros(1)).real
        loads = Loads(tuple(Windkessel(r, 0, 0) for (r,) in resistances.tolist()), None, str(error))
    drained = tuple(
        load if vessel.p_out is None else replace(load, pressure=vessel.p_out)
        for load, vessel in zip(loads.windkessels, outlets, strict=True)
    )
    is_listed = not keys.network.preset and any(load.pressure for load in drained)
    if keys.outlets.pressure is not None and is_listed:
        notes.append("pressure under [outlets] replaces the outlet pressures of the network.")
    return loads._replace(windkessels=drained)


def _derived(
    network: Network,
    inlets: tuple[InletCondition, ...],
    measurements: tuple[Measurement, ...],
    keys: StudyFile,
) -> Loads:
    if network.has_loops and keys.windkessel.split == "conductance":
        shape = "several inlets" if len(inlets) > 1 else "loops"
        raise InputError(
            f"The network has {shape}, so r⁴/L cannot say how the flow divides. List R1, R2 and C "
            'for its outlets, or give them structured trees, or set split = "outlet-radius" under '
            "[windkessel]."
        )
    flow = _mean_inflow(network, inlets, measurements)
    own, drains = (
        keys.windkessel,
        np.array([network.vessels[i].p_out or 0 for i in network.outlets]),
    )
    pressures = [each for each in measurements if each.quantity == "pressure"]
    beats = [each.waveform for each in pressures if each.waveform and each.keys.calibrated]
    beat = next(iter(beats + [own.waveform for own in inlets if own.holds_pressure]), None)
    means = [mean for each in pressures if (mean := each.mean())]
    mean = own.mean_pressure or next(iter(means), beat.mean() if beat else None)
    stated = keys.outlets.pressure
    drain = stated if isinstance(stated, float) else float(drains.mean()) / MMHG
    time_constant = own.time_constant or (beat and diastolic_time_constant(beat, drain))
    if not (mean and time_constant and mean > 0):
        raise InputError(
            "The outlets have no loads. Give a measured waveform of pressure, or R1, R2 and C in "
            "the network, or mean_pressure and time_constant under [windkessel]."
        )
    if drains.max() >= mean * MMHG:
        raise InputError(
            f"An outlet drains to {drains.max() / MMHG:g} mmHg, but the mean pressure is only "
            f"{mean:.4g} mmHg. Lower its p_out."
        )
    resistances = (mean * MMHG - drains) / flow
    return Loads(nominal_windkessels(network, resistances, time_constant, own.split), mean * MMHG)


def _mean_inflow(
    network: Network, inlets: tuple[InletCondition, ...], measurements: tuple[Measurement, ...]
) -> float:
    """At an inlet that is given its pressure, the flow must be among the measurements."""
    flows = [(own.site[0], own.mean()) for own in measurements if own.quantity == "flow"]
    measured, total = {vessel: mean for vessel, mean in flows if mean is not None}, 0.0
    for index, inlet in zip(network.inlets, inlets, strict=True):
        vessel = network.vessels[index]
        if inlet.holds_pressure and index not in measured:
            raise InputError(
                f"The flow into '{vessel.name}' is not known, so no rule gives the outlets their "
                "loads. List R1, R2 and C for them in the network, or add a [[measurement]] of "
                "that vessel's flow, or give them structured trees."
            )
        sign = -1 if vessel.backwards else 1
        total += sign * measured[index] if inlet.holds_pressure else inlet.waveform.mean()
    if total <= 0:
        raise InputError(f"The mean inflows add up to {total:.3g} ml/s. Check their signs.")
    return total
