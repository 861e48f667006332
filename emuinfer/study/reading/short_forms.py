"""The short forms of a study file, each expanded into the tables that it stands for.

[pressure] is one measurement, and [cuff] is two or three, and a heart rate. A state's `set` may
hold the heart rate or the heart's own keys, which belong to that state's `inflow` or `heart`.
"""

from collections.abc import Mapping
from typing import Any

from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.haemodynamics import ventricle
from emuinfer.haemodynamics.circulation import PARTS, SYSTEMIC_ARTERIES
from emuinfer.haemodynamics.network import Network
from emuinfer.study.keys.schema import (
    CuffTable,
    HeartTable,
    MeasurementTable,
    StateTable,
    StudyFile,
)
from emuinfer.study.people.limits import require_living
from emuinfer.tables.units import conversion_factor

RATE_KEYS = ("heart_rate", "period")  # the two ways in which a state gives the length of its beat
# The usual sd of a cuff's reading, in mmHg. ISO 81060-2 allows a device 8.
_CUFF_SD = 6.0
_STATISTICS_OF_CUFF = {"systolic": "max", "diastolic": "min", "mean": "mean"}


def with_rate_of_cuff(keys: StudyFile) -> StudyFile:
    """Move a cuff's heart rate to what drives the study, unless a recording has its own."""
    if keys.cuff is None or keys.cuff.heart_rate is None:
        return keys
    rate = keys.cuff.heart_rate
    section = "circulation" if keys.circulation else "heart" if keys.heart else "inflow"
    require_living("heart_rate", rate, "Under [cuff], heart_rate")
    table = keys.circulation or keys.heart or keys.inflow
    if table.period or table.heart_rate not in (None, rate):
        raise InputError(f"Both [cuff] and [{section}] give the heart rate. Keep one.")
    # A cuff is read on another occasion than a wave, whose own beat is then the one to fit.
    waves = [keys.inflow, *keys.inlet, keys.pressure]
    waves += [measurement for measurement in keys.measurement if measurement.state is None]
    if any(wave.file for wave in waves):
        return keys
    return keys.model_copy(update={section: table.model_copy(update={"heart_rate": rate})})


def state_tables(keys: StudyFile, replaces: str | None = None) -> dict[str, StateTable]:
    """Return the states, with what each sets of the heart itself moved into its `heart`.

    A key that is also the name of one of the study's parameters sets that parameter. `replaces`
    names the arteries of a circulation whose place the network takes.
    """
    heart_keys: set[str] = set()
    if keys.heart:
        heart_keys = {*ventricle.VENTRICLE_UNITS, "period", "heart_rate"} - keys.parameters.keys()
    tables = {}
    for name, state in keys.states.items():
        _check_heart_of_state(name, state, has_heart=keys.heart is not None)
        if keys.circulation:
            state = _with_keys_of_parts(state, replaces)
        elif state.circulation.model_fields_set:
            raise InputError(f"State '{name}' changes the circulation, but the study has none.")
        if not keys.heart:
            state = _with_rate_moved(name, state, set(RATE_KEYS) - keys.parameters.keys())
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


def _with_keys_of_parts(state: StateTable, replaces: str | None) -> StateTable:
    """Write each number of a circulation that a state changes as PART.KEY, in `set` or `times`.

    Those of the arteries that a network replaces stand for that network's outlets.
    """
    renamed = {f"{replaces}.{key}": f"peripheral_{key}" for key in ("resistance", "compliance")}

    def in_short(changes: Mapping[str, Any]) -> dict[str, Any]:
        short = {key.removeprefix("circulation."): value for key, value in changes.items()}
        return {renamed.get(key, key): value for key, value in short.items()}

    in_table = StateTable(set=state.circulation.stated()).set
    changes = {"set": in_short(in_table | state.set), "times": in_short(state.times)}
    return state.model_copy(update=changes)


def _with_rate_moved(name: str, state: StateTable, rate_keys: set[str]) -> StateTable:
    """Move a heart rate or a period from a state's `set` to where a state usually has it."""
    keys = state.stated()
    moved = {key: state.set[key] for key in rate_keys if key in state.set}
    if not moved:
        return state
    keys["set"] = {key: value for key, value in state.set.items() if key not in moved}
    if "period" in moved:
        keys["period"] = moved.pop("period")
    keys["inflow"] = state.inflow.stated() | moved
    try:
        return StateTable(**keys)
    except ValueError:
        raise InputError(f"State '{name}' sets the heart rate. Give a positive number.") from None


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
    """Return the single values of pressure that a cuff stands for."""
    if cuff is None:
        return []
    vessel = cuff.vessel
    if "vessel" not in cuff.model_fields_set and vessel not in network.landmarks:
        if not network.parts:
            raise InputError(
                "This network has no brachial artery. Set vessel under [cuff], or remove it."
            )
        vessel = SYSTEMIC_ARTERIES
    try:
        to_mmhg = conversion_factor(cuff.unit, "pressure") if cuff.unit else 1.0
    except InputError as error:
        raise InputError(f"Under [cuff], {error}") from None
    readings = {key: getattr(cuff, key) for key in _STATISTICS_OF_CUFF if getattr(cuff, key)}
    for key, reading in readings.items():
        in_mmhg = " in mmHg" if to_mmhg != 1 else ""
        remedy = "Check its digits, and its decimal point."
        if key == "systolic":  # which is checked first, so that the others have its unit
            remedy = 'Give the readings in mmHg or, if they are in kPa, set unit = "kPa".'
        require_living(key, to_mmhg * reading, f"Under [cuff], {key}{in_mmhg}", remedy)
    if cuff.diastolic >= cuff.systolic:
        raise InputError(
            f"Under [cuff], diastolic is {cuff.diastolic:g} and systolic {cuff.systolic:g}. The "
            "systolic pressure is the higher; exchange or correct them."
        )
    if cuff.mean and not cuff.diastolic < cuff.mean < cuff.systolic:
        raise InputError(
            f"Under [cuff], mean is {cuff.mean:g}, which is not between diastolic and systolic. "
            "Correct it."
        )
    return [
        MeasurementTable.model_validate(
            {
                "name": f"cuff_{key}",
                "quantity": "pressure",
                "vessel": vessel,
                "statistic": _STATISTICS_OF_CUFF[key],
                "value": to_mmhg * reading,
                "sd": to_mmhg * cuff.sd if cuff.sd else _CUFF_SD,
            }
        )
        for key, reading in readings.items()
    ]


def _name_of(table: MeasurementTable) -> str:
    """Return a measurement's stated name, or else one made of its state and its quantity.

    That of a lumped part has the part and any statistic too, since a record has many pressures.
    """
    if table.name:
        return table.name
    if table.vessel in PARTS:
        words = table.state, table.vessel, table.statistic, table.quantity
        return "_".join(str(word) for word in words if word)
    return f"{table.state}_{table.quantity}" if table.state else table.quantity


def _check_against_study(tables: Mapping[str, MeasurementTable], keys: StudyFile) -> None:
    """Refuse a measurement of an unknown state, and one prior variance for several quantities."""
    for name, table in tables.items():
        if table.time is not None and not (keys.trend and table.value is not None):
            raise InputError(
                f"Measurement '{name}' has a time, which is only for a single value in a [trend]. "
                "Remove it, or choose a part of a recording with window."
            )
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
