"""The loads that a study's outlets have before any parameter acts: listed, or else derived.

Derived Windkessels carry the mean inflow at the mean pressure, and have the diastolic time
constant of a measured pressure. [windkessel] can state that mean and that constant.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.circulation import Circulation
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.haemodynamics.windkessel import diastolic_time_constant, nominal_windkessels
from emuinfer.study.keys.bindings import OUTLETS, Bindings, bindings_in, bound_tree
from emuinfer.study.keys.schema import OutletsTable, StudyFile
from emuinfer.study.observations.measurements import Measurement


class Loads(NamedTuple):
    """A load for each outlet."""

    windkessels: tuple[Windkessel, ...]
    mean_pressure: float | None = None  # dyn/cm², if they were derived from one
    why_missing: str = ""  # why there are no true Windkessels, where structured trees stand in


def nominal_loads(
    network: Network,
    inlets: tuple[InletCondition, ...],
    measurements: Sequence[Measurement],
    keys: StudyFile,
    notes: list[str],
) -> Loads:
    """Return a load for each outlet, with the pressure that the network has it drain to.

    The inlets and the measurements are those of the listed state.
    """
    outlets = [network.vessels[index] for index in network.outlets]
    if listed := tuple(vessel.windkessel for vessel in outlets if vessel.windkessel):
        loads = Loads(listed)
        if keys.windkessel.model_fields_set:
            notes.append("The network lists its loads, so [windkessel] is not used.")
    elif isinstance(inlets[0], Circulation) and not keys.windkessel.mean_pressure:
        loads = _loads_of_replaced_arteries(network, inlets[0], keys)
    else:
        try:
            loads = _derived_loads(network, inlets, measurements, keys)
        except InputError as error:
            tables = (keys.outlets, *(model.outlets for model in keys.models.values()))
            trees = [table for table in tables if table.model == "structured-tree"]
            if not trees:
                raise
            loads = Loads(_tree_resistances(outlets, keys.outlets, trees[0]), None, str(error))

    drained = tuple(
        load if vessel.p_out is None else replace(load, pressure=vessel.p_out)
        for load, vessel in zip(loads.windkessels, outlets, strict=True)
    )
    file_lists_pressures = not keys.network.preset and any(load.pressure for load in drained)
    if keys.outlets.pressure is not None and file_lists_pressures:
        notes.append("pressure under [outlets] replaces the outlet pressures of the network.")
    return loads._replace(windkessels=drained)


def _loads_of_replaced_arteries(
    network: Network, circulation: Circulation, keys: StudyFile
) -> Loads:
    """Share among the outlets the usual resistance and compliance of what the network replaces."""
    if not circulation.replaces:
        return Loads(())
    usual = circulation.vessel(circulation.replaces)
    time_constant = keys.windkessel.time_constant or usual.resistance * usual.compliance
    split = "outlet-radius" if network.has_loops else keys.windkessel.split
    return Loads(nominal_windkessels(network, MMHG * usual.resistance, time_constant, split))


def _tree_resistances(
    outlets: list[Vessel], of_study: OutletsTable, of_model: OutletsTable
) -> tuple[Windkessel, ...]:
    """Return stand-ins for Windkessels: the resistances of a model's structured trees."""
    bindings = Bindings(bindings_in(OUTLETS, of_study))
    tree = bound_tree(bindings.overridden_by(bindings_in(OUTLETS, of_model)), {})
    radii = np.array([vessel.outlet_radius for vessel in outlets])
    resistances = tree.impedances(radii, np.ones(radii.size), Physics(), np.zeros(1)).real[:, 0]
    return tuple(Windkessel(resistance, 0, 0) for resistance in resistances.tolist())


def _derived_loads(
    network: Network,
    inlets: tuple[InletCondition, ...],
    measurements: Sequence[Measurement],
    keys: StudyFile,
) -> Loads:
    """Derive Windkessels from the mean inflow, the mean pressure and the time constant."""
    stated = keys.windkessel
    if network.has_loops and stated.split == "conductance":
        feature = "several inlets" if len(inlets) > 1 else "loops"
        raise InputError(
            f"The network has {feature}, so r⁴/L cannot say how the flow divides. List R1, R2 and "
            'C for its outlets, or give them structured trees, or set split = "outlet-radius" '
            "under [windkessel]."
        )
    flow = _mean_inflow(network, inlets, measurements)
    drains = np.array([network.vessels[index].p_out or 0 for index in network.outlets])
    pressures = [measurement for measurement in measurements if measurement.is_pressure_in_vessel]
    beat = _first_pressure_beat(pressures, inlets)
    mean = stated.mean_pressure or _mean_pressure(pressures, beat)
    time_constant = stated.time_constant
    if time_constant is None and beat:
        drain = keys.outlets.pressure
        if not isinstance(drain, float):
            drain = float(drains.mean()) / MMHG
        time_constant = diastolic_time_constant(beat, drain)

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
    windkessels = nominal_windkessels(network, resistances, time_constant, stated.split)
    return Loads(windkessels, None if network.parts else mean * MMHG)


def _first_pressure_beat(
    pressures: list[Measurement], inlets: tuple[InletCondition, ...]
) -> Waveform | None:
    """Return the first calibrated waveform of pressure, or else one that an inlet is held at."""
    for measurement in pressures:
        if measurement.waveform and measurement.keys.calibrated:
            return measurement.waveform
    return next((inlet.waveform for inlet in inlets if inlet.holds_pressure), None)


def _mean_pressure(pressures: list[Measurement], beat: Waveform | None) -> float | None:
    """Return the first measured mean that is known, or else the mean of a beat, in mmHg."""
    for measurement in pressures:
        if mean := measurement.mean():
            return mean
    return beat.mean() if beat else None


def _mean_inflow(
    network: Network, inlets: tuple[InletCondition, ...], measurements: Sequence[Measurement]
) -> float:
    """Add up the mean inflows. That at an inlet whose pressure is held must have been measured."""
    measured = {}
    for measurement in measurements:
        if measurement.quantity == "flow" and (mean := measurement.mean()) is not None:
            measured[measurement.site[0]] = mean
    total = 0.0
    for index, inlet in zip(network.inlets, inlets, strict=True):
        vessel = network.vessels[index]
        if not inlet.holds_pressure:
            total += inlet.waveform.mean()
        elif index in measured:
            total += -measured[index] if vessel.backwards else measured[index]
        else:
            raise InputError(
                f"The flow into '{vessel.name}' is not known, so no rule gives the outlets their "
                "loads. List R1, R2 and C for them in the network, or add a [[measurement]] of "
                "that vessel's flow, or give them structured trees."
            )
    if total <= 0:
        raise InputError(f"The mean inflows add up to {total:.3g} ml/s. Check their signs.")
    return total
