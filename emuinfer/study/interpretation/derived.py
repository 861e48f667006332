"""The clinical quantities that follow from one draw's beat, such as the total resistance."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.configuration import COMPLIANCE, DRAIN, Configuration
from emuinfer.haemodynamics.mechanics import mechanics
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.study.interpretation.pulse_wave import CentralBeat
from emuinfer.study.keys.units import LITRES_A_MINUTE
from emuinfer.study.modelling.model import Model
from emuinfer.study.people.norms import VENOUS_PRESSURE, Person


class VesselBeats(NamedTuple):
    """One draw's beat in every vessel, with what else its mechanics depend on."""

    beats: Array  # (pressure or flow or area, site, time)
    stiffness: Floats  # in the middle of each vessel
    physics: Physics
    period: float
    mean_inflow: float  # ml/s, through all the inlets

    def mechanics_in(self, vessels: Array) -> dict[str, Array]:
        """Return each quantity of `mechanics` in some vessels, as (vessel, time)."""
        pressure, flow, area = self.beats[:, vessels].astype(float)
        stiffness = self.stiffness[vessels]
        with np.errstate(invalid="ignore"):  # a rough emulator's beat may have no real mechanics
            quantities = mechanics(
                pressure, flow, area, stiffness, self.physics, self.period, self.mean_inflow
            )
        return {name: values.astype(np.float32) for name, values in quantities.items()}


def vessel_beats(flow: FlowModel, configuration: Configuration, beats: Array) -> VesselBeats:
    """Gather what the mechanics of one draw depend on."""
    network = flow.network
    stiffness = configuration.walls_at(np.arange(len(network)), 0.5)[1]
    inflows = []
    for inlet in network.inlets:
        mean = beats[1, inlet].astype(float).mean()
        inflows.append(-mean if network.vessels[inlet].backwards else mean)
    return VesselBeats(beats, stiffness, configuration.physics, flow.period, sum(inflows))


def of_network(model: Model, configuration: Configuration, draw: VesselBeats) -> dict[str, float]:
    """Return the quantities that are derived for any network, at one draw.

    The walls' compliance is the sum of area × length / modulus over the vessels, where the modulus
    ρc² is taken at each vessel's mean pressure.
    """
    count, physics, loads = (
        len(model.flow_model.network),
        configuration.physics,
        configuration.loads,
    )
    pressures, flows, areas = draw.beats[:, :count].astype(float)
    at_inlet, at_site, *at_stenoses = draw.beats[0, count:].astype(float)
    modulus = physics.modulus(draw.stiffness, MMHG * pressures.mean(axis=1))
    wall_compliance = np.sum(areas.mean(axis=1) * configuration.lengths / modulus)
    derived = {
        "total_resistance": at_inlet.mean() / draw.mean_inflow,
        "vascular_resistance": (at_inlet.mean() - _outlet_pressure(loads)) / draw.mean_inflow,
        "total_compliance": MMHG * (wall_compliance + loads[:, COMPLIANCE].sum()),
        "pulse_wave_speed": np.sqrt(modulus[0] / physics.density) / 100,
        "systolic_pressure": at_site.max(),
        "diastolic_pressure": at_site.min(),
        "mean_pressure": at_site.mean(),
    }
    if model.listed.circulation:  # whose outlets have no fixed pressure
        del derived["vascular_resistance"]
    if not model.has_trees:
        derived |= _as_one_windkessel(loads)
    ends = zip(model.flow_model.stenoses, at_stenoses[::2], at_stenoses[1::2], strict=True)
    for stenosis, upstream, downstream in ends:
        if flows[stenosis.vessel].mean() < 0:
            upstream, downstream = downstream, upstream
        drop = upstream - downstream
        derived[f"{stenosis.name}_mean_drop"] = drop.mean()
        derived[f"{stenosis.name}_peak_drop"] = drop.max()
        derived[f"{stenosis.name}_pressure_ratio"] = downstream.mean() / upstream.mean()
    return derived


def central_beat(draw: VesselBeats, misfit: Floats | float) -> CentralBeat:
    """Return one draw's beat at the inlet, with what a sensor there adds to its pressure."""
    pressure, flow, area = draw.beats[:, draw.stiffness.size].astype(float)
    modulus = draw.physics.modulus(draw.stiffness[:1], MMHG * pressure.mean(keepdims=True))[0]
    impedance = np.sqrt(draw.physics.density * modulus) / area.mean() / MMHG
    return CentralBeat(pressure + misfit, flow, impedance)


def of_outcomes(person: Person, known: Mapping[str, Any]) -> dict[str, Any]:
    """Return what follows from a person's outcomes alone, which may be numbers or arrays."""
    derived = {}
    for site in ("central", "brachial") if person.is_systemic else ("central",):
        pulse = known[f"{site}_systolic_pressure"] - known[f"{site}_diastolic_pressure"]
        derived[f"{site}_pulse_pressure"] = pulse
    if person.is_systemic:
        amplification = derived["brachial_pulse_pressure"] / derived["central_pulse_pressure"]
        derived["pulse_amplification"] = amplification
    if person.surface_area:
        derived["cardiac_index"] = known["cardiac_output"] / person.surface_area
    return derived


def of_circulation(subject: Person | None, known: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return the two resistances of a closed circulation, as a catheter laboratory finds them."""
    flow = known["cardiac_output"] / LITRES_A_MINUTE
    derived = {
        "systemic_resistance": (known["systemic_mean_pressure"] - known["venous_pressure"]) / flow,
        "pulmonary_resistance": (known["pulmonary_mean_pressure"] - known["wedge_pressure"]) / flow,
    }
    if subject and subject.surface_area:
        derived["cardiac_index"] = known["cardiac_output"] / subject.surface_area
    return derived


def of_person(person: Person, central: CentralBeat, known: Mapping[str, float]) -> dict[str, float]:
    """Return a person's pulse pressures and indices, given the outcomes that are `known`."""
    derived = of_outcomes(person, known) | {"reflection_magnitude": central.reflection_magnitude()}
    if not person.is_systemic:
        return derived
    augmentation, pulse = central.augmentation_pressure(), derived["central_pulse_pressure"]
    driving_pressure = float(central.pressure.mean()) - known.get(
        "venous_pressure", VENOUS_PRESSURE
    )
    return derived | {
        "augmentation_pressure": augmentation,
        "augmentation_index": augmentation / pulse,
        "subendocardial_viability": central.subendocardial_viability(),
        "systemic_resistance": driving_pressure * LITRES_A_MINUTE / known["cardiac_output"],
    }


def _outlet_pressure(loads: Floats) -> float:
    """Return the outlets' pressure in mmHg. If they differ, each counts by its conductance."""
    conductances = 1 / (loads[:, :COMPLIANCE].sum(axis=1) + 1e-30)
    return float(np.average(loads[:, DRAIN], weights=conductances)) / MMHG


def _as_one_windkessel(loads: Floats) -> dict[str, float]:
    """Return the one Windkessel with the outlets' impedance at zero and at infinite frequency."""
    resistances = loads[:, :COMPLIANCE].cumsum(axis=1)  # R1 and R1 + R2, of each outlet
    with np.errstate(divide="ignore"):
        proximal, total = 1 / (MMHG / resistances).sum(axis=0)
    return {
        "proximal_resistance": proximal,
        "distal_resistance": total - proximal,
        "outlet_compliance": MMHG * loads[:, COMPLIANCE].sum(),
    }
