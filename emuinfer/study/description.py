"""Describing what a study holds, in the types of `description_types`, which explain each field."""

import math
from collections.abc import Collection
from statistics import fmean

import numpy as np

from emuinfer.core.privacy import shareable_note
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics import ventricle
from emuinfer.haemodynamics.ejection import EJECTION_KEYS, Ejection
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.problems.parameter import DISTRIBUTION, Parameter
from emuinfer.study import description_types as types
from emuinfer.study.keys.bindings import (
    CIRCULATION,
    HEART,
    INFLOW,
    REFLEX,
    STENOSIS,
    Bindings,
    ParameterValue,
)
from emuinfer.study.modelling.assumed import assumptions_of_person
from emuinfer.study.modelling.catalogue import Catalogue
from emuinfer.study.modelling.model import Model
from emuinfer.study.observations.measurements import Measurement
from emuinfer.study.people.ranges import usual_ranges, usual_ranges_of_loop
from emuinfer.study.reading.inputs import Inputs

# Built-in factors that mean the same in every subject: a stiffness in dyn/cm², and a taper.
_ABSOLUTE_FACTORS = {"f", "xi"}


def describe(inputs: Inputs, catalogue: Catalogue) -> types.StudyDescription:
    """Describe what was read, the nominal model, and the models that run by default."""
    nominal = catalogue.nominal
    flow, vessels = nominal.flow_model, inputs.model.network.vessels
    lengths, radii = [vessel.length for vessel in vessels], [vessel.radius for vessel in vessels]
    has_windkessels = vessels and not (nominal.has_trees or inputs.why_no_loads)
    models = [catalogue[name] for name in catalogue.default]
    free = [parameter for model in models for parameter in model.free]
    return types.StudyDescription(
        vessels=len(vessels),
        outlets=len(flow.windkessels),
        period=flow.period,
        length=types.LengthSummary(sum(lengths), min(lengths), max(lengths)) if vessels else None,
        radius=types.RadiusSummary(fmean(radii), min(radii), max(radii)) if vessels else None,
        stiffness=flow.listed_stiffness(),
        inflow=None if flow.inlets[0].holds_pressure else _summary(flow.inflow),
        shape=_shape(nominal),
        heart=_heart(nominal),
        circulation=_circulation(inputs, nominal),
        person=_person(inputs, nominal),
        inlets=_inlets(nominal),
        stenoses=_stenoses(nominal),
        pressure=_summary(inputs.pressure) if inputs.pressure else None,
        measurements={
            measurement.name: _measurement(measurement, flow.network)
            for measurement in inputs.measurements
        },
        states={name: _state(name, inputs, catalogue) for name in inputs.keys.states},
        loops=sum(vessel.joins is not None for vessel in vessels) - len(flow.inlets) + 1,
        windkessel=_windkessel(nominal) if has_windkessels else None,
        cells=int(models[-1].flow_model.cell_counts().sum()),
        bounds={parameter.name: [parameter.lower, parameter.upper] for parameter in free},
        default_bounds=sorted({parameter.name for parameter in free if parameter.tails}),
        fixed=catalogue.definitions.fixed_values(),
        priors={parameter.name: _prior(parameter) for parameter in free},
        members={
            name: definition.vessel
            for name, definition in catalogue.definitions.items()
            if definition.group
        },
        models={model.name: model.free_names for model in models},
    )


def describe_subject(
    inputs: Inputs, catalogue: Catalogue, inferred: Collection[str]
) -> types.SubjectDescription:
    """Describe a study for the report of the models that were `inferred`."""
    network, vessels = inputs.model.network, inputs.model.network.vessels
    return types.SubjectDescription(
        **describe(inputs, catalogue),
        notes=_shareable_notes(inputs, catalogue),
        site=types.SiteDescription(vessel=network.name_at(inputs.site), position=inputs.site[1]),
        tree=[
            types.VesselDescription(
                name=vessel.name,
                parent=vessel.parent,
                length=vessel.length,
                radius=vessel.radius,
                joins=vessel.joins,
                backwards=vessel.backwards,
            )
            for vessel in vessels
        ],
        relative=_relative_parameters(inputs, catalogue, inferred),
        walls={name: catalogue[name].flow_model.physics.wall for name in inferred},
    )


def describe_site(measurement: Measurement, network: Network) -> types.MeasuredSite:
    """Describe what is measured, and where."""
    return types.MeasuredSite(
        quantity=measurement.quantity,
        unit=measurement.unit,
        vessel=network.name_at(measurement.site),
        position=measurement.site[1],
        state=measurement.state,
        sd=measurement.keys.sd,
    )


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
    names.update(inputs.model.network.parts)
    names.update(measurement.name for measurement in inputs.measurements)
    names.update(stenosis.name for stenosis in inputs.model.stenoses)
    return [shareable_note(note, roles, names) for note in inputs.notes]


def _shape(model: Model) -> dict[str, float | str] | None:
    """Describe an inflow that is a shape, by each number or the parameter that stands for it."""
    inlet = model.flow_model.inlets[0]
    if not isinstance(inlet, Ejection):
        return None
    return {key: getattr(inlet, key) for key in EJECTION_KEYS} | model.bindings.parameters(INFLOW)


def _heart(model: Model) -> types.HeartDescription | None:
    """Describe a heart, by each number or the parameter that stands for it."""
    flow = model.flow_model
    if flow.heart_index is None or flow.circulation:
        return None
    numbers = {
        key: getattr(flow.inlets[flow.heart_index], key) for key in ventricle.VENTRICLE_UNITS
    }
    return types.HeartDescription(
        vessel=flow.network.vessels[flow.network.inlets[flow.heart_index]].name,
        numbers=numbers | model.bindings.parameters(HEART),
    )


def _circulation(inputs: Inputs, model: Model) -> types.CirculationDescription | None:
    """Describe a closed circulation, by each number or the parameter that stands for it."""
    circulation, subject = model.listed.circulation, inputs.subject
    if circulation is None:
        return None
    parts: dict[str, dict[str, float | str]] = {}
    for name, part in circulation.elements.items():
        numbers = {key: getattr(part, key) for key in part.UNITS if getattr(part, key) < math.inf}
        if numbers:
            parts[name] = numbers | model.bindings.parameters(CIRCULATION, name)
    return types.CirculationDescription(
        volume=model.bindings.parameters(CIRCULATION).get("volume", circulation.volume),
        parts=parts,
        replaces=circulation.replaces,
        age=subject.age if subject else None,
        ranges=usual_ranges_of_loop(subject) if subject else {},
    )


def _person(inputs: Inputs, model: Model) -> types.PersonDescription | None:
    """Describe the person, if the network is a human preset."""
    person = inputs.person
    if person is None:
        return None
    return types.PersonDescription(
        preset=person.preset,
        age=person.age,
        height=person.height,
        ranges=usual_ranges(person),
        outlet_pressure=inputs.keys.outlets.pressure,
        weight=person.weight,
        sex=person.sex,
        assumptions=list(assumptions_of_person(person, inputs, model)),
    )


def _inlets(model: Model) -> dict[str, types.InletDescription]:
    """Describe what drives each inlet."""
    network = model.flow_model.network
    if model.listed.circulation:
        return {}
    return {
        network.vessels[index].name: types.InletDescription(
            quantity="pressure" if inlet.holds_pressure else "flow", **_summary(inlet.waveform)
        )
        for index, inlet in zip(network.inlets, model.flow_model.inlets, strict=True)
    }


def _stenoses(model: Model) -> dict[str, types.StenosisDescription]:
    """Describe each stenosis, by each number or the parameter that stands for it."""
    stenoses: dict[str, types.StenosisDescription] = {}
    for stenosis in model.flow_model.stenoses:
        parameters = model.bindings.parameters(STENOSIS, stenosis.name)
        stenoses[stenosis.name] = types.StenosisDescription(
            vessel=model.flow_model.network.vessels[stenosis.vessel].name,
            position=parameters.get("position", stenosis.position),
            length=parameters.get("length", stenosis.length),
            severity=parameters.get("severity", stenosis.severity),
        )
    return stenoses


def _state(name: str, inputs: Inputs, catalogue: Catalogue) -> types.StateDescription:
    """Describe what a state changes, in the study's own keys."""
    table = inputs.keys.states[name]
    of_heart = {
        key: value
        for key, value in table.heart.stated().items()
        if key in ventricle.VENTRICLE_UNITS
    }
    reflex = Bindings(catalogue.states.by_name[name].overrides).sources(REFLEX).get("reflex")
    return types.StateDescription(
        period=inputs.state_inlets[name][0].period,
        set={**table.set, **of_heart},
        measured=name in inputs.measured_states,
        times=dict(table.times),
        reflex=reflex if isinstance(reflex, str | float) else 0.0,
    )


def _windkessel(model: Model) -> types.WindkesselTotals:
    """Describe the nominal loads, in parallel."""
    return types.WindkesselTotals(
        resistance=model.flow_model.total_resistance() / MMHG,
        compliance=MMHG * sum(load.compliance for load in model.flow_model.windkessels),
    )


def _prior(parameter: Parameter) -> types.PriorDescription:
    """Describe a prior. A scipy distribution has no keys to give, so its quantiles stand for it."""
    quantiles = None
    if parameter.prior_name == DISTRIBUTION:
        quantiles = parameter.quantiles(np.array([0.025, 0.5, 0.975])).tolist()
    return types.PriorDescription(
        parameter.prior_name, parameter.unit, parameter.prior_mean, parameter.prior_sd, quantiles
    )


def _measurement(
    measurement: Measurement, network: Network
) -> types.WaveformDescription | types.SingleValueDescription:
    """Describe a measurement's site, and its waveform or its value."""
    keys, site = measurement.keys, describe_site(measurement, network)
    if measurement.waveform:
        return types.WaveformDescription(**site, **_summary(measurement.waveform))
    assert keys.value is not None  # since it has no file
    return types.SingleValueDescription(**site, statistic=keys.statistic, value=keys.value)


def _summary(waveform: Waveform) -> types.WaveformSummary:
    """Summarise one beat."""
    values = waveform.values
    return types.WaveformSummary(
        samples=values.size, mean=waveform.mean(), min=values.min(), max=values.max()
    )
