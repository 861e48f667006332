"""What a living adult can have. A number beyond that is refused, with the unit it is probably in.

The limits are judgements. They lie beyond the worst of disease and the best of sport, and serve
only to catch a slip or another unit.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.circulation import (
    CHAMBERS,
    PARTS,
    PULMONARY_ARTERIES,
    SYSTEMIC_ARTERIES,
    VESSELS,
)
from emuinfer.study.keys.schema import MeasurementTable, NetworkTable, StudyFile


class Limits(NamedTuple):
    """The least and the most of one quantity."""

    least: float
    most: float
    unit: str
    mistaken_units: Mapping[str, float] = {}  # each with its size in `unit`, the likeliest first

    def holds(self, value: float) -> bool:
        return self.least <= value <= self.most


_PRESSURES = {"kPa": 7.50062, "Pa": 0.00750062, "dyn/cm²": 1 / 1333.22}
_TIMES, _VOLUMES = {"ms": 1e-3}, {"litres": 1e3, "µl": 1e-3, "m³": 1e6}
_AREAS, _SPEEDS = {"mm²": 0.01, "m²": 1e4}, {"cm/s": 0.01, "mm/s": 1e-3}
_ELASTANCES = {"mmHg/l": 1e-3, "Pa/m³": 7.50062e-9}
_SHARES = {"per cent": 0.01}

# By the key or the quantity under which a study gives the number.
LIMITS = {
    "height": Limits(120, 230, "cm", {"m": 100, "inches": 2.54, "feet": 30.48, "mm": 0.1}),
    "weight": Limits(25, 300, "kg", {"pounds": 0.45359, "g": 1e-3, "stones": 6.3503}),
    "heart_rate": Limits(20, 250, "beats a minute", {"Hz": 60}),
    "period": Limits(0.24, 3, "s", _TIMES),
    "systolic": Limits(35, 350, "mmHg", _PRESSURES),
    "diastolic": Limits(15, 200, "mmHg", _PRESSURES),
    "mean": Limits(20, 250, "mmHg", _PRESSURES),
    "pulmonary_pressure": Limits(0, 200, "mmHg", _PRESSURES),
    "lumped_pressure": Limits(-20, 350, "mmHg", _PRESSURES),
    "chamber_volume": Limits(2, 900, "ml", _VOLUMES),
    "vessel_resistance": Limits(
        1e-4, 8, "mmHg s/ml", {"Wood units": 0.06, "dyn s/cm⁵": 1 / 1333.22}
    ),
    "outlet_pressure": Limits(-5, 80, "mmHg", _PRESSURES),
    "stroke_volume": Limits(5, 300, "ml", _VOLUMES),
    "reverse_volume": Limits(0, 200, "ml", _VOLUMES),
    "cardiac_output": Limits(0.5, 45, "l/min", {"ml/s": 0.06, "ml/min": 1e-3, "m³/s": 6e4}),
    "ejection_time": Limits(0.08, 0.7, "s", _TIMES),
    "peak_time": Limits(0.02, 0.4, "s", _TIMES),
    "carotid_femoral_speed": Limits(2.5, 35, "m/s", _SPEEDS),
    "max_elastance": Limits(0.05, 30, "mmHg/ml", _ELASTANCES),
    "min_elastance": Limits(0.002, 2, "mmHg/ml", _ELASTANCES),
    "filling_pressure": Limits(0.5, 60, "mmHg", _PRESSURES),
    "valve_area": Limits(0.2, 12, "cm²", _AREAS),
    "leak_area": Limits(0, 3, "cm²", _AREAS),
    "end_diastolic_volume": Limits(20, 900, "ml", _VOLUMES),
    "ejection_fraction": Limits(0.03, 0.97, "", _SHARES),
    "regurgitant_fraction": Limits(0, 0.95, "", _SHARES),
    "stroke_work": Limits(50, 50_000, "mmHg ml", {"J": 7500.62, "g m": 73.556}),
    "valve_mean_drop": Limits(0, 180, "mmHg", _PRESSURES),
    "valve_peak_velocity": Limits(0.2, 8, "m/s", _SPEEDS),
}
_PRESSURE_OF_STATISTIC = {"max": "systolic", "min": "diastolic", "mean": "mean"}


def require_living(kind: str, value: float, what: str, remedy: str = "") -> None:
    """Refuse a number that no living adult has.

    Args:
        kind: A key of `LIMITS`.
        value: The number, which should be in that kind's unit.
        what: Names it at the start of a message, as in "Under [cuff], systolic".
        remedy: What the message advises. By default it offers the unit that would suit.
    """
    limits = LIMITS[kind]
    if limits.holds(value):
        return
    unit = f" {limits.unit}" if limits.unit else ""
    raise InputError(
        f"{what} is {value:g}, but a living adult has {limits.least:g} to {limits.most:g}{unit}. "
        f"{remedy or _conversion(value, limits)}"
    )


def _conversion(value: float, limits: Limits) -> str:
    """Advise the first unit in which a number would be within its limits."""
    for mistaken, size in limits.mistaken_units.items():
        if limits.holds(value * size):
            return f"If it is in {mistaken}, write {value * size:.3g}."
    return "Check it."


def check_size_of_body(keys: NetworkTable) -> None:
    """Refuse a height or a weight that no adult has."""
    for key in ("height", "weight"):
        if size := getattr(keys, key):
            require_living(key, size, key)


def check_clinical_numbers(keys: StudyFile, is_systemic: bool) -> None:
    """Refuse the first number in a person's study that no living adult has."""
    check_size_of_body(keys.network)
    for place, numbers in _tables(keys):
        for key, value in numbers.items():
            if key in LIMITS and isinstance(value, float):
                require_living(key, value, f"Under {place}, {key}")
    if isinstance(keys.outlets.pressure, float):
        require_living("outlet_pressure", keys.outlets.pressure, "Under [outlets], pressure")
    for part, key, value in keys.circulation.numbers() if keys.circulation else ():
        kind = "vessel_resistance" if key == "resistance" and part in VESSELS else key
        if kind in LIMITS and isinstance(value, float):
            require_living(kind, value, f"Under [circulation.{part}], {key}")
    for number, table in enumerate(keys.measurement, 1):
        kind = _kind_of(table, is_systemic, bool(keys.network.preset or keys.network.file))
        if kind in LIMITS and table.value is not None:
            what = f"The {table.name or table.quantity} in [[measurement]] number {number}"
            require_living(kind, table.value, what)


def _tables(keys: StudyFile) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Yield each table whose keys may be clinical numbers, with its header."""
    yield "[inflow]", keys.inflow.stated()
    yield "[heart]", keys.heart.stated() if keys.heart else {}
    yield "[circulation]", keys.circulation.stated() if keys.circulation else {}
    yield "[pressure]", keys.pressure.stated()
    for name, table in keys.parameters.items():
        if table.scales is None:
            yield f"[parameters.{name}]", {name: table.fixed}
    for name, state in keys.states.items():
        of_state = state.inflow.stated() | state.heart.stated() | state.set
        yield f"[states.{name}]", {"period": state.period} | of_state


def _kind_of(table: MeasurementTable, is_systemic: bool, has_vessels: bool) -> str:
    """Name the limits of a single value. In a branch, a flow may be as little as none."""
    if table.quantity in ("stroke_volume", "cardiac_output") and table.vessel is not None:
        return ""
    if table.quantity == "volume" and table.vessel in CHAMBERS:
        return "chamber_volume"
    if table.quantity == "pressure" and table.statistic:
        if table.vessel in (SYSTEMIC_ARTERIES, PULMONARY_ARTERIES):
            is_systemic = table.vessel == SYSTEMIC_ARTERIES
        elif table.vessel is not None and (table.vessel in PARTS or not has_vessels):
            return "lumped_pressure"
        return _PRESSURE_OF_STATISTIC[table.statistic] if is_systemic else "pulmonary_pressure"
    return table.quantity
