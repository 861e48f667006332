"""What a study holds, as plain values in cm, s, ml/s and mmHg."""

from collections.abc import Collection
from typing import Any

import numpy as np

from emuinfer.core.privacy import shareable
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.ejection import NUMBERS, Ejection
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.ventricle import UNITS
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.machinery.files import plain
from emuinfer.problems.parameter import DISTRIBUTION, Parameter
from emuinfer.study.catalogue import Catalogue
from emuinfer.study.inputs import Inputs
from emuinfer.study.measurements import Measurement


def describe(inputs: Inputs, catalogue: Catalogue) -> dict[str, Any]:
    """Return what was read. `bounds` and `fixed` are those of the models that run by default."""
    model, vessels = catalogue["5d"].flow, inputs.model.network.vessels
    lengths, radii = np.array([(vessel.length, vessel.radius) for vessel in vessels]).T
    chosen = [catalogue[name] for name in catalogue.default]
    return {
        "vessels": len(vessels),
        "outlets": len(model.windkessels),
        "period": model.period,
        "length": {"total": lengths.sum(), "min": lengths.min(), "max": lengths.max()},
        "radius": {"mean": radii.mean(), "min": radii.min(), "max": radii.max()},
        "stiffness": model.listed_stiffness(),
        "inflow": None if model.inlets[0].holds_pressure else _statistics(model.inflow),
        "shape": _shape(model.inlets[0], catalogue["5d"].inflow),
        "heart": _heart(model, catalogue["5d"].inflow),
        "person": inputs.person
        and vars(inputs.person)
        | {"ranges": inputs.person.ranges(), "outlet_pressure": inputs.keys.outlets.pressure},
        "inlets": {
            vessels[index].name: {"quantity": "pressure" if own.holds_pressure else "flow"}
            | _statistics(own.waveform)
            for index, own in zip(model.network.inlets, model.inlets, strict=True)
        },
        "stenoses": {
            own.name: {"vessel": vessels[own.vessel].name}
            | {key: getattr(own, key) for key in ("position", "length", "severity")}
            | catalogue["5d"].stenoses.get(own.name, {})
            for own in model.stenoses
        },
        "pressure": inputs.pressure and _statistics(inputs.pressure),
        "measurements": {
            each.name: _measurement(each, model.network) for each in inputs.measurements
        },
        "states": {
            name: {
                "period": inputs.state_inlets[name][0].period,
                "set": own.set | {key: v for key, v in own.heart.stated().items() if key in UNITS},
                "measured": name in inputs.measured_states,
            }
            for name, own in inputs.keys.states.items()
        },
        "loops": sum(vessel.joins is not None for vessel in vessels) - len(model.inlets) + 1,
        "windkessel": None
        if catalogue["5d"].has_trees or inputs.no_loads
        else {
            "resistance": model.total_resistance() / MMHG,
            "compliance": MMHG * sum(load.compliance for load in model.windkessels),
        },
        "cells": int(chosen[-1].flow.cell_counts().sum()),
        "bounds": {p.name: [p.lower, p.upper] for each in chosen for p in each.free},
        "default_bounds": sorted({p.name for each in chosen for p in each.free if p.tails}),
        "fixed": {
            n: own.fixed for n, own in catalogue.definitions.items() if own.fixed is not None
        },
        "priors": {p.name: _prior(p) for each in chosen for p in each.free},
        "members": {name: own.vessel for name, own in catalogue.definitions.items() if own.group},
        "models": {each.name: [p.name for p in each.free] for each in chosen},
    }


def describe_subject(
    inputs: Inputs, catalogue: Catalogue, inferred: Collection[str]
) -> dict[str, Any]:
    """Return that, and what else a report needs to say and to draw."""
    keys = ("name", "parent", "length", "radius", "joins", "backwards")
    vessels = [{key: getattr(v, key) for key in keys} for v in inputs.model.network.vessels]
    tables = inputs.keys.parameters
    physical = {name for name, table in tables.items() if table.nominal and table.unit}
    factors = [n for n, own in catalogue.definitions.items() if own.factor and n not in physical]
    # A state's factor is a ratio to the listed state, and so comparable, unless that is free too.
    free = {own.name for name in inferred for own in catalogue[name].free} - {"f", "xi"}
    factors += [n for n, key in catalogue.states.sources().items() if key in free & {*factors}]
    return plain(
        {
            **describe(inputs, catalogue),
            "notes": _shareable_notes(inputs, catalogue),
            "site": {"vessel": vessels[inputs.site[0]]["name"], "position": inputs.site[1]},
            "tree": vessels,
            "relative": [name for name in factors if name not in ("f", "xi")],
            "walls": {name: catalogue[name].flow.physics.wall for name in inferred},
        }
    )


def _shareable_notes(inputs: Inputs, catalogue: Catalogue) -> list[str]:
    """Return the notes on a study's files, without those files' names or anything from them."""
    roles = {path.name: role for role, path in inputs.files.items()}
    names = {*catalogue.definitions, *inputs.keys.states}
    names.update(vessel.name for vessel in inputs.model.network.vessels)
    names.update(measurement.name for measurement in inputs.measurements)
    names.update(stenosis.name for stenosis in inputs.model.stenoses)
    return [shareable(note, roles, names) for note in inputs.notes]


def describe_site(measurement: Measurement, network: Network) -> dict[str, Any]:
    """Return what is measured, and where."""
    keys, (vessel, position) = measurement.keys, measurement.site
    place = {"vessel": network.vessels[vessel].name, "position": position, "state": keys.state}
    return {"quantity": keys.quantity, "unit": measurement.unit, **place, "sd": keys.sd}


def _shape(inlet: InletCondition, names: dict[str, Any]) -> dict[str, Any] | None:
    """Return each number of an inflow that is a shape, or the parameter that stands for it."""
    return (
        {key: getattr(inlet, key) for key in NUMBERS} | names
        if isinstance(inlet, Ejection)
        else None
    )


def _heart(model: FlowModel, names: dict[str, Any]) -> dict[str, Any] | None:
    """Do the same for a heart."""
    if model.heart is None:
        return None
    vessel = model.network.vessels[model.network.inlets[model.heart]].name
    numbers = {key: getattr(model.inlets[model.heart], key) for key in UNITS}
    return {"vessel": vessel, "numbers": numbers | names}


def _prior(parameter: Parameter) -> dict[str, Any]:
    keys: dict[str, Any] = {"prior": parameter.prior_name, "unit": parameter.unit}
    if parameter.prior_name == DISTRIBUTION:
        keys["quantiles"] = parameter.quantiles(np.array([0.025, 0.5, 0.975])).tolist()
    return keys | {"prior_mean": parameter.prior_mean, "prior_sd": parameter.prior_sd}


def _measurement(measurement: Measurement, network: Network) -> dict[str, Any]:
    keys, about = measurement.keys, describe_site(measurement, network)
    if measurement.waveform:
        return about | _statistics(measurement.waveform)
    return about | {"statistic": keys.statistic, "value": keys.value}


def _statistics(waveform: Waveform) -> dict[str, float]:
    values = waveform.values
    return {
        "samples": values.size,
        "mean": waveform.mean(),
        "min": values.min(),
        "max": values.max(),
    }
