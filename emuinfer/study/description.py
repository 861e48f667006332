"""Describing what a study holds, as plain values. `description_types.py` explains each key."""

from collections.abc import Collection
from typing import Any

import numpy as np

from emuinfer.core.privacy import shareable
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics import ventricle
from emuinfer.haemodynamics.ejection import NUMBERS, Ejection
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.machinery.files import plain
from emuinfer.problems.parameter import DISTRIBUTION, Parameter
from emuinfer.study import description_types as types
from emuinfer.study.keys.bindings import HEART, INFLOW, STENOSIS, ParameterValue
from emuinfer.study.modelling.catalogue import Catalogue
from emuinfer.study.modelling.model import Model
from emuinfer.study.observations.measurements import Measurement
from emuinfer.study.reading.inputs import Inputs

# Built-in factors that mean the same in every subject: a stiffness in dyn/cm², and a taper.
_ABSOLUTE_FACTORS = {"f", "xi"}


def describe(inputs: Inputs, catalogue: Catalogue) -> types.StudyDescription:
    """Describe what was read, the nominal model, and the models that run by default."""
    nominal = catalogue.nominal
    flow, vessels = nominal.flow, inputs.model.network.vessels
    lengths, radii = np.array([(vessel.length, vessel.radius) for vessel in vessels]).T
    models = [catalogue[name] for name in catalogue.default]
    free = [parameter for model in models for parameter in model.free]
    return {
        "vessels": len(vessels),
        "outlets": len(flow.windkessels),
        "period": flow.period,
        "length": {"total": lengths.sum(), "min": lengths.min(), "max": lengths.max()},
        "radius": {"mean": radii.mean(), "min": radii.min(), "max": radii.max()},
        "stiffness": flow.listed_stiffness(),
        "inflow": None if flow.inlets[0].holds_pressure else _summary(flow.inflow),
        "shape": _shape(nominal),
        "heart": _heart(nominal),
        "person": _person(inputs),
        "inlets": _inlets(nominal),
        "stenoses": _stenoses(nominal),
        "pressure": _summary(inputs.pressure) if inputs.pressure else None,
        "measurements": {
            measurement.name: _measurement(measurement, flow.network)
            for measurement in inputs.measurements
        },
        "states": {name: _state(name, inputs) for name in inputs.keys.states},
        "loops": sum(vessel.joins is not None for vessel in vessels) - len(flow.inlets) + 1,
        "windkessel": None if nominal.has_trees or inputs.no_loads else _windkessel(nominal),
        "cells": int(models[-1].flow.cell_counts().sum()),
        "bounds": {parameter.name: [parameter.lower, parameter.upper] for parameter in free},
        "default_bounds": sorted({parameter.name for parameter in free if parameter.tails}),
        "fixed": catalogue.definitions.fixed_values(),
        "priors": {parameter.name: _prior(parameter) for parameter in free},
        "members": {
            name: definition.vessel
            for name, definition in catalogue.definitions.items()
            if definition.group
        },
        "models": {model.name: model.free_names for model in models},
    }


def describe_subject(
    inputs: Inputs, catalogue: Catalogue, inferred: Collection[str]
) -> types.SubjectDescription:
    """Describe a study for the report of the models that were `inferred`, in JSON's types."""
    vessels = inputs.model.network.vessels
    index, position = inputs.site
    description: types.SubjectDescription = {
        **describe(inputs, catalogue),
        "notes": _shareable_notes(inputs, catalogue),
        "site": {"vessel": vessels[index].name, "position": position},
        "tree": [
            {
                "name": vessel.name,
                "parent": vessel.parent,
                "length": vessel.length,
                "radius": vessel.radius,
                "joins": vessel.joins,
                "backwards": vessel.backwards,
            }
            for vessel in vessels
        ],
        "relative": _relative_parameters(inputs, catalogue, inferred),
        "walls": {name: catalogue[name].flow.physics.wall for name in inferred},
    }
    return plain(description)


def describe_site(measurement: Measurement, network: Network) -> types.MeasuredSite:
    """Describe what is measured, and where."""
    index, position = measurement.site
    return {
        "quantity": measurement.quantity,
        "unit": measurement.unit,
        "vessel": network.vessels[index].name,
        "position": position,
        "state": measurement.state,
        "sd": measurement.keys.sd,
    }


def _relative_parameters(
    inputs: Inputs, catalogue: Catalogue, inferred: Collection[str]
) -> list[str]:
    """Name the factors on a subject's nominal values, which subjects cannot be compared by."""
    tables = inputs.keys.parameters
    with_unit = {name for name, table in tables.items() if table.nominal and table.unit}
    relative = [
        name
        for name, definition in catalogue.definitions.items()
        if definition.factor and name not in with_unit | _ABSOLUTE_FACTORS
    ]
    # A state's factor is a ratio to the listed state, and so comparable, unless that is free too.
    free = {name for model in inferred for name in catalogue[model].free_names}
    free_and_relative = free.intersection(relative)
    for source, override in catalogue.states.overrides_by_source().items():
        target = override.target
        is_relative = isinstance(target, ParameterValue) and target.name in free_and_relative
        if is_relative and source not in _ABSOLUTE_FACTORS:
            relative.append(source)
    return relative


def _shareable_notes(inputs: Inputs, catalogue: Catalogue) -> list[str]:
    """Return the notes on a study's files, without those files' names or anything from them."""
    roles = {path.name: role for role, path in inputs.files.items()}
    names = {*catalogue.definitions, *inputs.keys.states}
    names.update(vessel.name for vessel in inputs.model.network.vessels)
    names.update(measurement.name for measurement in inputs.measurements)
    names.update(stenosis.name for stenosis in inputs.model.stenoses)
    return [shareable(note, roles, names) for note in inputs.notes]


def _shape(model: Model) -> dict[str, float | str] | None:
    """Describe an inflow that is a shape, by each number or the parameter that stands for it."""
    inlet = model.flow.inlets[0]
    if not isinstance(inlet, Ejection):
        return None
    return {key: getattr(inlet, key) for key in NUMBERS} | model.bindings.parameters(INFLOW)


def _heart(model: Model) -> types.HeartDescription | None:
    """Describe a heart, by each number or the parameter that stands for it."""
    flow = model.flow
    if flow.heart is None:
        return None
    numbers = {key: getattr(flow.inlets[flow.heart], key) for key in ventricle.UNITS}
    return {
        "vessel": flow.network.vessels[flow.network.inlets[flow.heart]].name,
        "numbers": numbers | model.bindings.parameters(HEART),
    }


def _person(inputs: Inputs) -> types.PersonDescription | None:
    """Describe the person, if the network is a human preset."""
    person = inputs.person
    if person is None:
        return None
    return {
        "preset": person.preset,
        "age": person.age,
        "height": person.height,
        "ranges": person.ranges(),
        "outlet_pressure": inputs.keys.outlets.pressure,
    }


def _inlets(model: Model) -> dict[str, types.InletDescription]:
    """Describe what drives each inlet."""
    network = model.flow.network
    return {
        network.vessels[index].name: {
            "quantity": "pressure" if inlet.holds_pressure else "flow",
            **_summary(inlet.waveform),
        }
        for index, inlet in zip(network.inlets, model.flow.inlets, strict=True)
    }


def _stenoses(model: Model) -> dict[str, types.StenosisDescription]:
    """Describe each stenosis, by each number or the parameter that stands for it."""
    stenoses: dict[str, types.StenosisDescription] = {}
    for stenosis in model.flow.stenoses:
        parameters = model.bindings.parameters(STENOSIS, stenosis.name)
        stenoses[stenosis.name] = {
            "vessel": model.flow.network.vessels[stenosis.vessel].name,
            "position": parameters.get("position", stenosis.position),
            "length": parameters.get("length", stenosis.length),
            "severity": parameters.get("severity", stenosis.severity),
        }
    return stenoses


def _state(name: str, inputs: Inputs) -> types.StateDescription:
    """Describe what a state changes, in the study's own keys."""
    table = inputs.keys.states[name]
    of_heart = {key: value for key, value in table.heart.stated().items() if key in ventricle.UNITS}
    return {
        "period": inputs.state_inlets[name][0].period,
        "set": {**table.set, **of_heart},
        "measured": name in inputs.measured_states,
    }


def _windkessel(model: Model) -> types.WindkesselTotals:
    """Describe the nominal loads, in parallel."""
    return {
        "resistance": model.flow.total_resistance() / MMHG,
        "compliance": MMHG * sum(load.compliance for load in model.flow.windkessels),
    }


def _prior(parameter: Parameter) -> types.PriorDescription:
    """Describe a prior. A scipy distribution has no keys to give, so its quantiles stand for it."""
    distribution: Any = {}
    if parameter.prior_name == DISTRIBUTION:
        distribution["quantiles"] = parameter.quantiles(np.array([0.025, 0.5, 0.975])).tolist()
    return {
        "prior": parameter.prior_name,
        "unit": parameter.unit,
        **distribution,
        "prior_mean": parameter.prior_mean,
        "prior_sd": parameter.prior_sd,
    }


def _measurement(
    measurement: Measurement, network: Network
) -> types.WaveformDescription | types.SingleValueDescription:
    """Describe a measurement's site, and its waveform or its value."""
    keys, site = measurement.keys, describe_site(measurement, network)
    if measurement.waveform:
        waveform: types.WaveformDescription = {**site, **_summary(measurement.waveform)}
        return waveform
    single: types.SingleValueDescription = {
        **site,
        "statistic": keys.statistic,
        "value": keys.value,
    }
    return single


def _summary(waveform: Waveform) -> types.WaveformSummary:
    """Summarise one beat."""
    values = waveform.values
    return {
        "samples": values.size,
        "mean": waveform.mean(),
        "min": values.min(),
        "max": values.max(),
    }
