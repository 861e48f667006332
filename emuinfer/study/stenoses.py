"""A study's stenoses, whose numbers may be parameters."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.stenosis import Stenosis
from emuinfer.study.parameters import Definition
from emuinfer.study.schema import Name, StenosisTable, with_values

PLACE = ("position", "length")


def with_stenoses(
    model: FlowModel, tables: list[StenosisTable], definitions: Mapping[str, Definition]
) -> FlowModel:
    """Add them after those of the network's file, open, and placed in the middle of any bounds."""
    stenoses = list(model.stenoses)
    for table in tables:
        try:
            vessel = model.network.index(str(table.vessel))
        except InputError as error:
            raise InputError(f"In stenosis '{table.name}': {error}") from None
        if any(own.name == table.name for own in stenoses):
            raise InputError(f"Two stenoses are named '{table.name}'. Give each its own name.")
        positions, lengths = (_range(table, key, definitions) for key in PLACE)
        whole = model.network.vessels[vessel].length
        starts = [whole * position - length / 2 for position, length in product(positions, lengths)]
        # Where long ones do not fit, the shortest stands for them.
        position = sum(positions) / 2
        length = max(min(sum(lengths) / 2, 2 * whole * min(position, 1 - position)), lengths[0])
        play = max(abs(start - (whole * position - length / 2)) for start in starts)
        severity = 0.0 if isinstance(table.severity, str) else table.severity
        stenoses.append(Stenosis(table.name, vessel, position, length, severity, play))
    model = replace(model, stenoses=tuple(stenoses))
    if own := model.segments.misplaced(model.configuration()):
        vessel_of = model.network.vessels[own.vessel]
        raise InputError(
            f"Stenosis '{own.name}' is {own.length:g} cm long, with its middle at {own.position:g} "
            f"of the {vessel_of.length:g} cm of '{vessel_of.name}'. It reaches beyond that vessel, "
            "or into another stenosis. Change its position or length."
        )
    return model


def at_values(
    stenoses: tuple[Stenosis, ...], keys: Mapping[str, dict[str, Any]], values: dict[str, float]
) -> tuple[Stenosis, ...]:
    """Put in the values of parameters. `keys` has, for a stenosis's name, those that are names."""
    return tuple(replace(own, **with_values(keys.get(own.name, {}), values)) for own in stenoses)


def named_keys(tables: list[StenosisTable]) -> dict[str, dict[str, Any]]:
    """Return the `keys` for `at_values`."""
    return {own.name: {k: value for k, value in own if isinstance(value, Name)} for own in tables}


def _range(
    table: StenosisTable, key: str, definitions: Mapping[str, Definition]
) -> tuple[float, float]:
    if not isinstance(value := getattr(table, key), str):
        return value, value
    own = definitions[value]
    if own.fixed is not None:
        return own.fixed, own.fixed
    if own.free is None:
        raise InputError(
            f"The {key} of stenosis '{table.name}' is '{value}'. Give that parameter bounds, or "
            "fix it, so that the grid can allow for it."
        )
    return own.free.limits
