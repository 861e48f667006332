"""The part of the model `person` that is a closed circulation: its parameters and its outcomes."""

from collections.abc import Mapping, Sequence

from emuinfer.haemodynamics.circulation import (
    ARTERIES,
    CHAMBERS,
    PULMONARY_ARTERIES,
    Circulation,
)
from emuinfer.haemodynamics.lumped.valve import Orifice
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.quantities import PUMPING_QUANTITIES
from emuinfer.study.keys.schema import CirculationTable, MeasurementTable, Name, ParameterTable
from emuinfer.study.observations.measurements import Measurement, place_measurement
from emuinfer.study.people.circulation import OTHER_SPREADS, SPREADS, USUAL_SPREAD
from emuinfer.study.people.parameter_keys import Parameters, log_normal, with_defaults
from emuinfer.study.people.priors import MEDIAN_LEAK, Prior

_STATISTICS = {"systolic": "max", "diastolic": "min", "mean": "mean"}
_OF_BOTH_VENTRICLES = ("ejection_fraction", "end_diastolic_volume", "stroke_work", "coupling")


def parameter_name(part: str, key: str) -> str:
    """Name the parameter that `person` has for a number, as in left_ventricle_max_elastance."""
    return f"{part}_{key}" if part else key


def leaves_numbers_to_person(table: CirculationTable, replaces: str | None) -> bool:
    """Tell whether a study leaves out a number that `person` infers, and so is of an adult."""
    return any(
        key not in table.part(part).model_fields_set for part, key in SPREADS if part != replaces
    )


def expand_circulation(
    table: CirculationTable,
    listed: Circulation,
    measurements: Sequence[Measurement],
    stated: Mapping[str, ParameterTable],
) -> tuple[CirculationTable, Parameters]:
    """Infer each main number that the study leaves out, and any that it sets to its own name.

    A parameter that the study both names and bounds, among those `stated`, is wholly its own.
    """
    bounded = {name for name, parameter in stated.items() if parameter.bounds}
    of_study = {source for _, _, source in table.numbers() if source in bounded}
    names = {place: parameter_name(*place) for place in SPREADS if place[0] != listed.replaces}
    waves = [measurement for measurement in measurements if measurement.waveform]
    if waves:  # which show when the ventricles contract and relax, as they do together
        for key in ("contraction_time", "relaxation_time"):
            names |= {(f"{side}_ventricle", key): key for side in ("left", "right")}
    for wave in waves:
        if wave.part.endswith("atrium"):
            keys = ("max_elastance", "min_elastance")
            names |= {(wave.part, key): parameter_name(wave.part, key) for key in keys}
    for (part, key), name in names.items():
        filled = with_defaults(table.part(part), {key: Name(name)})
        table = table.model_copy(update={part: filled} if part else {key: getattr(filled, key)})

    parameters: Parameters = {}
    for part, key, source in table.numbers():
        if source in {parameter_name(part, key), names.get((part, key))} - of_study:
            nominal = getattr(listed.parts[part] if part else listed, key)
            median = nominal or (MEDIAN_LEAK if key == "leak_area" else 0.0)
            spread = SPREADS.get((part, key), OTHER_SPREADS.get(key, USUAL_SPREAD))
            if 0 < median < float("inf"):  # any other needs the study's own bounds
                parameters.setdefault(str(source), log_normal(Prior(median, spread), nominal))
    return table, parameters


def loop_outcomes(circulation: Circulation, network: Network) -> tuple[Measurement, ...]:
    """Return the single values that every result with a closed circulation reports."""
    tables = {name: {"quantity": name} for name in ("stroke_volume", "cardiac_output")}
    for arteries in ARTERIES:
        side = "pulmonary" if arteries == PULMONARY_ARTERIES else "systemic"
        for word, statistic in _STATISTICS.items():
            tables[f"{side}_{word}_pressure"] = _pressure(arteries, statistic)
    if not network.vessels:  # in a network, these three are derived at its measured site
        for word in _STATISTICS:
            tables[f"{word}_pressure"] = tables[f"systemic_{word}_pressure"]
    left_atrium, _, right_atrium, right_ventricle = CHAMBERS
    tables["wedge_pressure"] = _pressure(left_atrium, "mean")
    tables["venous_pressure"] = _pressure(right_atrium, "mean")
    tables |= {name: {"quantity": name} for name in PUMPING_QUANTITIES}
    if not isinstance(circulation.parts["aortic_valve"], Orifice):
        del tables["valve_peak_velocity"]
    for name in _OF_BOTH_VENTRICLES:
        tables[f"right_{name}"] = {"quantity": name, "vessel": right_ventricle}
    return tuple(
        place_measurement(name, MeasurementTable.model_validate(keys), network, None)
        for name, keys in tables.items()
    )


def _pressure(part: str, statistic: str) -> dict[str, str]:
    return {"quantity": "pressure", "vessel": part, "statistic": statistic}
