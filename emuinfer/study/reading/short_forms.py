"""The short forms of a study file, each expanded into the tables that it stands for.

[pressure] is one measurement, and [cuff] is two. A state's `set` may hold the heart's own keys,
which belong to that state's `heart`.
"""

from collections.abc import Mapping
from typing import Any

from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.haemodynamics import ventricle
from emuinfer.haemodynamics.network import Network
from emuinfer.study.keys.schema import (
    CuffTable,
    HeartTable,
    MeasurementTable,
    StateTable,
    StudyFile,
)

# mmHg. The range is a judgement: it holds any living arm's systolic pressure, and none in kPa.
_CUFF_SYSTOLIC_RANGE = (40.0, 350.0)


def state_tables(keys: StudyFile) -> dict[str, StateTable]:
    """Return the states, with what each sets of the heart itself moved into its `heart`.

    A key that is also the name of one of the study's parameters sets that parameter.
    """
    heart_keys: set[str] = set()
    if keys.heart:
        heart_keys = {*ventricle.VENTRICLE_UNITS, "period", "heart_rate"} - keys.parameters.keys()
    tables = {}
    for name, state in keys.states.items():
        _check_heart_of_state(name, state, has_heart=keys.heart is not None)
        tables[name] = _with_keys_moved_to_heart(name, state, heart_keys)
    return tables


def measurement_tables(
    keys: StudyFile, pressure_is_replaced: bool, network: Network
) -> dict[str, MeasurementTable]:
    """Return every measurement by its name: [pressure], then [cuff], then each [[measurement]].

    A file that replaces the pressure makes a measurement of that name, if the study has none.
    """
    listed = [*_cuff_tables(keys.cuff, network), *keys.measurement]
    names = [_name_of(table) for table in listed]
    if keys.pressure.file is not None or (pressure_is_replaced and "pressure" not in names):
        listed.insert(0, MeasurementTable(quantity="pressure", **keys.pressure.stated()))
        names.insert(0, "pressure")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two measurements are named '{name}'. Give each its own name.")
    tables = dict(zip(names, listed, strict=True))
    _check_against_study(tables, keys)
    return tables


def _check_heart_of_state(name: str, state: StateTable, has_heart: bool) -> None:
    """Refuse a state that drives the network in another way than the study does."""
    if state.heart.model_fields_set and not has_heart:
        raise InputError(f"State '{name}' changes the heart, but the study has no [heart].")
    if has_heart and state.inflow.model_fields_set - {"heart_rate"}:
        raise InputError(
            f"State '{name}' has an inflow, where the study has a [heart]. Set the heart's "
            f"numbers under [states.{name}.heart]."
        )
    if state.heart.side:
        raise InputError(f"State '{name}' cannot change the heart's side. Remove it.")


def _with_keys_moved_to_heart(name: str, state: StateTable, heart_keys: set[str]) -> StateTable:
    """Move these keys from a state's `set` to its `heart`, whose schema then validates them."""
    moved: dict[str, Any] = {key: value for key, value in state.set.items() if key in heart_keys}
    if not moved:
        return state
    try:
        heart = HeartTable(**state.heart.stated() | moved)
    except ValueError:
        raise InputError(
            f"State '{name}' sets {' and '.join(moved)}. Give positive numbers."
        ) from None
    others = {key: value for key, value in state.set.items() if key not in moved}
    return state.model_copy(update={"heart": heart, "set": others})


def _cuff_tables(cuff: CuffTable | None, network: Network) -> list[MeasurementTable]:
    """Return the highest and the lowest pressure that a cuff stands for."""
    if cuff is None:
        return []
    if "vessel" not in cuff.model_fields_set and cuff.vessel not in network.landmarks:
        raise InputError(
            "This network has no brachial artery. Set vessel under [cuff], or remove it."
        )
    if cuff.diastolic >= cuff.systolic:
        raise InputError(
            f"Under [cuff], diastolic is {cuff.diastolic:g} and systolic {cuff.systolic:g}. The "
            "systolic pressure is the higher; exchange or correct them."
        )
    if not _CUFF_SYSTOLIC_RANGE[0] <= cuff.systolic <= _CUFF_SYSTOLIC_RANGE[1]:
        raise InputError(f"Under [cuff], systolic is {cuff.systolic:g}. Give both in mmHg.")
    common: dict[str, Any] = {"quantity": "pressure", "vessel": cuff.vessel, "sd": cuff.sd}
    return [
        MeasurementTable(name="cuff_systolic", statistic="max", value=cuff.systolic, **common),
        MeasurementTable(name="cuff_diastolic", statistic="min", value=cuff.diastolic, **common),
    ]


def _name_of(table: MeasurementTable) -> str:
    """Return a measurement's stated name, or else one made of its state and its quantity."""
    if table.name:
        return table.name
    return f"{table.state}_{table.quantity}" if table.state else table.quantity


def _check_against_study(tables: Mapping[str, MeasurementTable], keys: StudyFile) -> None:
    """Refuse a measurement of an unknown state, and one prior variance for several quantities."""
    for name, table in tables.items():
        if table.state is not None and table.state not in keys.states:
            hint = did_you_mean(table.state, keys.states) if keys.states else ""
            raise InputError(
                f"Measurement '{name}' is of the unknown state '{table.state}'. Define it under "
                f"[states.{table.state}]. {hint}".strip()
            )
    sharing_prior = {
        table.quantity for table in tables.values() if not (table.sd or table.prior_variance)
    }
    if keys.noise.prior_variance and len(sharing_prior) > 1:
        raise InputError(
            "One prior_variance under [noise] cannot suit measurements in different units. Give "
            "each measurement its own."
        )
