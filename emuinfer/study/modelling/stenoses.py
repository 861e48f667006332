"""Placing a study's stenoses, so that one grid serves all the values of their parameters."""

from dataclasses import replace
from itertools import product

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.stenosis import Stenosis
from emuinfer.study.keys.schema import StenosisTable
from emuinfer.study.modelling.parameters import Definitions


def with_stenoses(
    model: FlowModel, tables: list[StenosisTable], definitions: Definitions
) -> FlowModel:
    """Add a study's stenoses after those of the network's file. Refuse any that does not fit."""
    stenoses = list(model.stenoses)
    for table in tables:
        try:
            index = model.network.index(str(table.vessel))
        except InputError as error:
            raise InputError(f"In stenosis '{table.name}': {error}") from None
        if any(stenosis.name == table.name for stenosis in stenoses):
            raise InputError(f"Two stenoses are named '{table.name}'. Give each its own name.")
        stenoses.append(
            _nominal_stenosis(table, index, model.network.vessels[index].length, definitions)
        )
    model = replace(model, stenoses=tuple(stenoses))
    if misplaced := model.segments.misplaced(model.configuration()):
        vessel = model.network.vessels[misplaced.vessel]
        raise InputError(
            f"Stenosis '{misplaced.name}' is {misplaced.length:g} cm long, with its middle at "
            f"{misplaced.position:g} of the {vessel.length:g} cm of '{vessel.name}'. It reaches "
            "beyond that vessel, or into another stenosis. Change its position or length."
        )
    return model


def _nominal_stenosis(
    table: StenosisTable, vessel: int, vessel_length: float, definitions: Definitions
) -> Stenosis:
    """Place a stenosis in the middle of any bounds. It is open if its severity is a parameter."""
    positions = _range_of(table, "position", definitions)
    lengths = _range_of(table, "length", definitions)
    position = sum(positions) / 2
    longest_that_fits = 2 * vessel_length * min(position, 1 - position)
    # Where long ones do not fit, the shortest stands for them.
    length = max(min(sum(lengths) / 2, longest_that_fits), lengths[0])

    start = vessel_length * position - length / 2
    extreme_starts = [
        vessel_length * extreme_position - extreme_length / 2
        for extreme_position, extreme_length in product(positions, lengths)
    ]
    furthest_move = max(abs(extreme - start) for extreme in extreme_starts)
    severity = 0.0 if isinstance(table.severity, str) else table.severity
    return Stenosis(table.name, vessel, position, length, severity, furthest_move)


def _range_of(table: StenosisTable, key: str, definitions: Definitions) -> tuple[float, float]:
    """Return the least and the greatest value that a stenosis's position or length can take."""
    source = getattr(table, key)
    if not isinstance(source, str):
        return source, source
    definition = definitions[source]
    if definition.fixed is not None:
        return definition.fixed, definition.fixed
    if definition.free is None:
        raise InputError(
            f"The {key} of stenosis '{table.name}' is '{source}'. Give that parameter bounds, or "
            "fix it, so that the grid can allow for it."
        )
    return definition.free.limits
