"""Checks that refuse a study whose names, ranges or models have no meaning."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.core.units import MMHG
from emuinfer.machinery.folder_names import require_folder_names
from emuinfer.study.keys import schema
from emuinfer.study.keys.bindings import (
    CIRCULATION,
    HEART,
    INFLOW,
    OUTLETS,
    PHYSICS,
    REFLEX,
    RESPONSE,
    STENOSIS,
    TREE_WALL_LAW,
    WALL_LAW,
    Factor,
    with_values,
)
from emuinfer.study.modelling.model import Model
from emuinfer.study.modelling.parameters import OUTLET_QUANTITIES, Definitions
from emuinfer.study.modelling.state_keys import ADDED_VOLUME
from emuinfer.study.reading.inputs import Inputs

_MODEL_OR_STATE_NAME = re.compile(r"\w[\w+-]{0,59}")
_ANY_LAW = {"k1": 1.0, "k2": 1.0, "k3": 1.0}
# For each section whose ranges are checked: its schema, and valid values for its required keys.
_SCHEMAS: dict[str, tuple[type[schema.Section], dict[str, Any]]] = {
    PHYSICS: (schema.PhysicsTable, {}),
    WALL_LAW: (schema.StiffnessTable, _ANY_LAW),
    OUTLETS: (schema.OutletsTable, {}),
    TREE_WALL_LAW: (schema.StiffnessTable, _ANY_LAW),
    INFLOW: (schema.InflowTable, {}),
    HEART: (schema.HeartTable, {}),
    STENOSIS: (schema.StenosisTable, {"vessel": "", "length": 1.0, "severity": 0.0}),
    RESPONSE: (schema.ResponseTable, {"frequency": 1.0, "damping": 1.0}),
}


def check_model_and_state_names(keys: schema.StudyFile, ready_made: Collection[str]) -> None:
    """Refuse a name that cannot be a folder's, or that is a ready-made model's."""
    for kind, names in (("model", keys.models), ("state", keys.states)):
        for name in names:
            if not _MODEL_OR_STATE_NAME.fullmatch(name):
                raise InputError(
                    f"A {kind} cannot be named '{name}'. Give it letters, digits, _ and -."
                )
        require_folder_names(kind, names)
    for name in keys.models:
        if name.lower() in ready_made:
            raise InputError(f"A model cannot be named '{name}', which is built in. Rename it.")


def check_parameter_names(
    inputs: Inputs, definitions: Definitions, used_by_states: Collection[str]
) -> None:
    """Refuse a name that no parameter has, and a parameter that nothing uses."""
    keys = inputs.keys
    tables: list[schema.Section] = [
        keys.circulation or keys.heart or keys.inflow,
        keys.physics,
        keys.outlets,
        *keys.stenosis,
        *keys.candidate,
        *keys.models.values(),
        *keys.parameters.values(),
        *(measurement.keys for measurement in inputs.measurements),
    ]
    key_of = {
        name: key for table in tables for key, name in schema.parameter_names_in(table.stated())
    }
    for written, key in key_of.items():
        if written not in definitions:
            raise InputError(
                f"{key} is '{written}', which is not a single parameter. Define it under "
                f"[parameters.{written}], or give a number."
            )
    for name, definition in definitions.items():
        if not (definition.factor or name in key_of or name in used_by_states):
            raise InputError(
                f"Nothing uses the parameter '{name}'. Give it scales, or write its name "
                f"in place of a number. {_misspelt_built_in(name)}".strip()
            )


def check_ranges(model: Model) -> None:
    """Validate every bound key against the schema, at the lower and at the upper limits."""
    for side in (0, 1):
        values = model.values(np.array([parameter.limits[side] for parameter in model.free]))
        for (section, owner), sources in model.bindings.settings.items():
            numbers = with_values(sources, values)
            if section == CIRCULATION:
                numbers.pop(ADDED_VOLUME.key, None)  # which may be any number
                _validate_section(type(schema.CirculationTable().part(owner)), numbers, model)
            elif section == REFLEX:
                _validate_section(schema.StateTable, {"reflex": numbers.get("reflex")}, model)
            elif section in _SCHEMAS:
                table, required_keys = _SCHEMAS[section]
                _validate_section(table, required_keys | numbers, model)
        drain = model.bindings.numbers(OUTLETS, values).get("pressure", -np.inf)
        if model.mean_pressure and drain * MMHG >= model.mean_pressure:
            raise InputError(
                f"The outlets drain to {drain:g} mmHg, but the mean pressure is only "
                f"{model.mean_pressure / MMHG:.4g} mmHg. Lower pressure under [outlets]."
            )


def require_solvable(model: Model, why_no_loads: str, remedy: str) -> None:
    """Refuse a model that lacks a number or a load, or that scales what a tree does not have.

    Args:
        model: The model, in any state.
        why_no_loads: Why the study has no Windkessels; empty if it has.
        remedy: A sentence on how the caller's user can give a parameter a value.
    """
    _require_values(model, remedy)
    if not model.has_trees:
        if why_no_loads:
            raise InputError(f"In {model.label}: {why_no_loads}")
        return
    for name, factor in model.bindings.factors.items():
        if len(factor.quantities) == 1 and factor.quantities[0] in OUTLET_QUANTITIES:
            raise InputError(
                f"In {model.label}, '{name}' scales {factor.quantities[0]}, which "
                "structured trees do not have. Under [models.NAME], list parameters that stand "
                'for the tree\'s numbers, or that scale "resistance".'
            )


def require_effects(model: Model, used_by_states: Collection[str]) -> None:
    """Refuse a model that infers a parameter which changes nothing in it."""
    used = {*model.bindings.parameter_units(), *used_by_states}
    used.update(parent for parameter in model.free for parent in parameter.parents)
    loads = dict(zip(OUTLET_QUANTITIES, model.flow_model.configuration().loads.T, strict=False))
    for name in model.free_names:
        factor = model.bindings.factors.get(name)
        if factor and not model.has_trees and _scales_only_zeros(factor, loads):
            raise InputError(
                f"In {model.label}, '{name}' scales {factor.quantities[0]}, which its outlets do "
                "not have. Remove it from the model."
            )
        if not factor and name not in used:
            raise InputError(
                f"Model '{model.name}' lists '{name}', which nothing in that model uses. Remove "
                "it from the model."
            )


def _validate_section(
    table: type[schema.Section], numbers: Mapping[str, Any], model: Model
) -> None:
    """Refuse bound numbers that the study file could not have stated."""
    try:
        table.model_validate(numbers)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"In {model.label}, {first['loc'][0]} may be {first['input']}. "
            f"{first['msg'].replace('Input', 'It')}; change its parameter's bounds."
        ) from None


def _require_values(model: Model, remedy: str) -> None:
    """Refuse a model in which a parameter has no value, where no listed number can serve."""
    bindings = model.bindings
    valued = {*model.valued_names, *bindings.parameter_overrides}
    for law in (WALL_LAW, TREE_WALL_LAW):
        for name in bindings.parameters(law).values():
            if name not in valued:
                raise InputError(
                    f"The stiffness law needs '{name}', which has no nominal value. {remedy}"
                )
    for stenosis in bindings.owners(STENOSIS):
        for key, name in bindings.parameters(STENOSIS, stenosis).items():
            if key in ("position", "length") and name not in valued:
                raise InputError(
                    f"The {key} of stenosis '{stenosis}' is '{name}', which has no nominal "
                    f"value. {remedy}"
                )
    if (
        "f" not in valued
        and model.listed.network.vessels
        and not model.flow_model.listed_stiffness()
    ):
        raise InputError(f"The network lists no stiffness, so f has no nominal value. {remedy}")


def _scales_only_zeros(factor: Factor, loads: Mapping[str, np.ndarray]) -> bool:
    """Tell whether all that a factor scales is parts of loads that are zero."""
    return all(
        quantity in loads and not loads[quantity][list(factor.members)].any()
        for quantity in factor.quantities
    )


def _misspelt_built_in(name: str) -> str:
    """Suggest a built-in parameter, but only if its name is close to this one."""
    hint = did_you_mean(name, schema.BUILT_IN_PARAMETERS)
    return hint if hint.startswith("Did") else ""
