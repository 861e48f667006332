"""The model `person`, as the tables that a study file would need in order to describe it.

The preset puts a parameter in place of each number that differs among people, with a prior from
`priors`. Whatever the study states holds, and the preset supplies only the rest.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.ejection import EJECTION_KEYS, Ejection
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.quantities import HEART_QUANTITIES
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.networks.network_file import NetworkFile
from emuinfer.study.keys.schema import (
    BUILT_IN_PARAMETERS,
    MAX_LOG,
    HeartTable,
    InflowTable,
    MeasurementTable,
    ModelTable,
    Name,
    OutletsTable,
    ParameterTable,
    PhysicsTable,
    Section,
    StiffnessTable,
    StudyFile,
    parameter_names_in,
)
from emuinfer.study.observations.measurements import LEVEL_SD, Measurement, Site, place_measurement
from emuinfer.study.people import priors
from emuinfer.study.people.anatomy import STIFFNESS_PER_MODULUS, large_arteries
from emuinfer.study.people.norms import Person
from emuinfer.study.people.priors import Prior

MODEL_NAME = "person"

_ParameterKeys = dict[str, Any]  # of one [parameters.NAME]
_Parameters = dict[str, _ParameterKeys]  # by name, in the order in which the model lists them
_Table = TypeVar("_Table", bound=Section)

_OFFSET_SD = 4.0  # mmHg, between two catheters' zeros
_LAG_SD = 0.04  # s, round the lag at which the upstrokes meet
_VENTRICLE_UPSTROKE = 0.06  # the share of the beat at which a ventricle's pressure rises fastest
# An upstroke is found on this many harmonics, which keep its place and drop the noise.
_UPSTROKE_HARMONICS, _UPSTROKE_POINTS = 12, 512
# Of a wave's sd, or about 1 mmHg: by so much two solvers of this one anatomy differ.
_LEAST_ERROR = 0.07

_SDS_TO_BOUNDS = 8.0  # from the middle of a prior, so that the bounds shape nothing
_NEARLY_ZERO = 1e-4  # of the usual lower bound, where a normal prior reaches below zero
# The body's waves are smooth enough for half the usual cells and steps, up to a beat of this
# length. An ejection does not lengthen as the beat does, so a longer beat has as many more.
_SYSTEMIC_REFINEMENT, _LONGEST_COARSE_BEAT = 0.5, 0.8  # s
_PRIOR_KEYS = {"prior", "prior_mean", "prior_sd"}


def expand(
    keys: StudyFile,
    stated_parameters: Mapping[str, ParameterTable],
    person: Person,
    network_file: NetworkFile,
    inlets: Mapping[str | None, InletCondition],
    measurements: Sequence[Measurement],
) -> tuple[dict[str, Any], tuple[Measurement, ...]]:
    """Complete a person's study.

    Args:
        keys: The study file as it was written.
        stated_parameters: Its [parameters.NAME], with any priors from cohorts.
        person: Whose arteries these are.
        network_file: Those arteries.
        inlets: The inlet in each state, and under None that in the listed state.
        measurements: What was measured.

    Returns:
        The completed tables, by their names in a study file; and the measurements, with the lags,
        offsets and errors that they do not state.
    """
    tables: dict[str, Any] = {}
    inlet = inlets[None]
    if isinstance(inlet, Ventricle):
        assert keys.heart
        tables["heart"], parameters = _expand_heart(keys.heart, person, inlet)
    else:
        tables["inflow"], parameters = _expand_inflow(keys.inflow, person, inlet)
    tables["physics"], of_walls = _expand_walls(keys.physics, person, network_file)
    tables["outlets"], of_outlets = _expand_outlets(
        keys.outlets, person, network_file.network, inlet.period, _mean_pressure(measurements)
    )
    completed, of_instruments = _expand_measurements(measurements, inlets, network_file)
    parameters |= of_walls | of_outlets | of_instruments

    tables["parameters"] = dict(stated_parameters) | {
        name: _parameter_table(usual, stated_parameters.get(name))
        for name, usual in parameters.items()
    }
    listed = dict.fromkeys([*parameters, *_stated_to_infer(keys, stated_parameters)])
    tables["models"] = {MODEL_NAME: ModelTable(parameters=list(listed))} | keys.models
    refinement = 1.0
    if person.is_systemic:
        longest = max(_LONGEST_COARSE_BEAT, *(inlet.period for inlet in inlets.values()))
        refinement = round(_SYSTEMIC_REFINEMENT * longest / _LONGEST_COARSE_BEAT, 1)
    tables["solver"] = _with_defaults(keys.solver, {"refinement": refinement})
    return tables, completed


def check_sites(measurements: Sequence[Measurement], person: Person) -> list[str]:
    """Refuse a wave in the body that names no vessel, and note one that may lie at the inlet.

    Most are recorded at a limb. Taken for the aorta's, they would fit, and give a wrong result.
    """
    notes = []
    for measurement in measurements:
        needs_site = measurement.waveform and measurement.quantity not in HEART_QUANTITIES
        if not (person.is_systemic and needs_site and measurement.keys.vessel is None):
            continue
        remedy = 'set its vessel, as in vessel = "radial", "brachial", "carotid" or "aortic_root".'
        if not measurement.shares_clock:
            raise InputError(
                f"The wave '{measurement.name}' does not say where it was recorded; {remedy}"
            )
        notes.append(
            f"'{measurement.name}' is in the inflow's file, and so is taken to be at the aortic "
            f"root. If it is not, {remedy}"
        )
    return notes


def person_outcomes(network: Network) -> tuple[Measurement, ...]:
    """Return the single values that every result of a person reports."""
    vessels = {"central": network.vessels[0].name}
    quantities = ["stroke_volume", "cardiac_output"]
    if "brachial" in network.landmarks:
        vessels["brachial"] = "brachial"
        quantities.append("carotid_femoral_speed")
    tables = {}
    for site, vessel in vessels.items():
        tables[f"{site}_systolic_pressure"] = MeasurementTable(
            quantity="pressure", vessel=vessel, statistic="max"
        )
        tables[f"{site}_diastolic_pressure"] = MeasurementTable(
            quantity="pressure", vessel=vessel, statistic="min"
        )
    tables |= {quantity: MeasurementTable(quantity=quantity) for quantity in quantities}
    return tuple(place_measurement(name, table, network, None) for name, table in tables.items())


def _with_defaults(table: _Table, defaults: Mapping[str, Any]) -> _Table:
    """Give a table those of these keys that the study does not state."""
    unstated = {key: value for key, value in defaults.items() if key not in table.model_fields_set}
    return table.model_copy(update=unstated)


def _log_normal(prior: Prior, nominal: float, unit: str = "", **placement: Any) -> _ParameterKeys:
    """Return the keys of a parameter with a log-normal prior, and of anything that it scales."""
    median, log_sd = prior
    return {
        "nominal": nominal,
        "unit": unit,
        "bounds": [median * math.exp(side * _SDS_TO_BOUNDS * log_sd) for side in (-1, 1)],
        "prior": "log-normal",
        "prior_mean": math.log(median),
        "prior_sd": log_sd,
        **placement,
    }


def _normal(mean: float, sd: float) -> _ParameterKeys:
    """Return the keys of a parameter with a normal prior."""
    bounds = [mean - _SDS_TO_BOUNDS * sd, mean + _SDS_TO_BOUNDS * sd]
    return {"nominal": mean, "bounds": bounds, "prior_mean": mean, "prior_sd": sd}


def _expand_heart(
    heart: HeartTable, person: Person, ventricle: Ventricle
) -> tuple[HeartTable, _Parameters]:
    """Infer each number of the heart that the study leaves out, or sets to its own name."""
    heart = _with_defaults(heart, {key: Name(key) for key in priors.HEART_SPREADS})
    parameters = {
        key: _log_normal(prior, getattr(ventricle, key) or prior.median)
        for key, prior in priors.of_heart(person, ventricle).items()
        if getattr(heart, key) == key
    }
    return heart, parameters


def _expand_inflow(
    inflow: InflowTable, person: Person, inlet: InletCondition
) -> tuple[InflowTable, _Parameters]:
    """Infer the size of a recorded flow, or each number of a shape that the study leaves out."""
    if inlet.holds_pressure:
        return inflow, {}
    if not isinstance(inlet, Ejection):
        return inflow, {"flow_scale": _log_normal(priors.FLOW_SCALE, 1.0, scales="inflow")}
    inflow = _with_defaults(inflow, {key: Name(key) for key in EJECTION_KEYS})
    parameters = {
        key: _log_normal(prior, getattr(inlet, key))
        for key, prior in priors.of_ejection(person, inlet).items()
        if getattr(inflow, key) == key
    }
    return inflow, parameters


def _expand_walls(
    physics: PhysicsTable, person: Person, network_file: NetworkFile
) -> tuple[PhysicsTable, _Parameters]:
    """Infer the stiffness, the width of the large arteries, and a height that is not known."""
    law, parameters = network_file.physics.stiffness, {}
    if law and physics.stiffness is None:
        stiffness = StiffnessTable(k1=law.k1, k2=law.k2, k3=Name("wall_stiffness"))
        physics = _with_defaults(physics, {"stiffness": stiffness})
        prior = priors.of_stiffness(person, law.k3)
        parameters["wall_stiffness"] = _log_normal(prior, law.k3, "dyn/cm²")
    diameter = 2 * network_file.network.vessels[0].radius
    parameters["aortic_diameter" if person.is_systemic else "main_diameter"] = _log_normal(
        priors.of_diameter(person, diameter),
        diameter,
        "cm",
        scales="radius",
        vessels=large_arteries(person),
    )
    if person.is_systemic and person.height is None:
        prior = priors.of_height(person)
        parameters["height"] = _log_normal(prior, person.listed_height, "cm", scales="length")
    return physics, parameters


def _expand_outlets(
    outlets: OutletsTable,
    person: Person,
    network: Network,
    period: float,
    mean_pressure: float | None,
) -> tuple[OutletsTable, _Parameters]:
    """Infer the Windkessels' totals, in a lung also R1, and the pressure that they drain to."""
    if outlets.model == "structured-tree":
        return outlets, {}
    loads = [load for index in network.outlets if (load := network.vessels[index].windkessel)]
    resistance = 1 / sum(MMHG / load.resistance for load in loads)
    compliance = MMHG * sum(load.compliance for load in loads)
    stated_drain = outlets.pressure if isinstance(outlets.pressure, float) else None
    prior = priors.of_resistance(person, resistance, period, stated_drain)
    parameters = {
        "peripheral_resistance": _log_normal(prior, resistance, "mmHg s/ml", scales="resistance")
    }
    if not person.is_systemic:
        parameters["proximal_factor"] = _log_normal(priors.PROXIMAL_FACTOR, 1.0, scales="R1")
    listed_drain, burden = loads[0].pressure / MMHG, None
    drain = listed_drain if stated_drain is None else stated_drain
    if mean_pressure and mean_pressure > drain:
        burden = (
            (mean_pressure - drain) * period / (resistance * priors.stroke_volume(person, period))
        )
    prior = priors.of_compliance(person, compliance, burden)
    parameters["peripheral_compliance"] = _log_normal(prior, compliance, "ml/mmHg", scales="C")

    name, prior = "outflow_pressure", priors.OUTFLOW
    if not person.is_systemic:
        name, prior = "wedge_pressure", priors.WEDGE
    outlets = _with_defaults(outlets, {"pressure": Name(name)})
    if outlets.pressure == name:
        parameters[name] = _log_normal(prior, round(listed_drain, 9), "mmHg")
    return outlets, parameters


def _mean_pressure(measurements: Sequence[Measurement]) -> float | None:
    """Return the first mean arterial pressure that was measured in the listed state, if any."""
    for measurement in measurements:
        if measurement.quantity == "pressure" and not measurement.state and measurement.mean():
            return measurement.mean()
    return None


def _expand_measurements(
    measurements: Sequence[Measurement],
    inlets: Mapping[str | None, InletCondition],
    network_file: NetworkFile,
) -> tuple[tuple[Measurement, ...], _Parameters]:
    """Infer each waveform's lag and a second catheter's zero, and allow for the model's error."""
    completed = []
    parameters: _Parameters = {}
    for measurement in measurements:
        stated, waveform = measurement.keys.model_fields_set, measurement.waveform
        defaults: dict[str, Any] = {}
        if waveform and "shift" not in stated:
            name = _parameter_name(measurement, "lag")
            defaults["shift"] = Name(name)
            lag = _likely_lag(measurement, waveform, inlets[measurement.state], network_file)
            parameters[name] = _normal(lag, _LAG_SD)
        if _may_have_other_zero(measurement, measurements):
            name = _parameter_name(measurement, "offset")
            defaults["offset"] = Name(name)
            parameters[name] = _normal(0.0, _OFFSET_SD)
        if waveform and "sd" not in stated:
            defaults["least_sd"] = _LEAST_ERROR * float(waveform.values.std())
        if measurement is _sensor_of_level(measurement.state, measurements):
            defaults["level_sd"] = LEVEL_SD
        completed.append(replace(measurement, keys=_with_defaults(measurement.keys, defaults)))
    return tuple(completed), parameters


def _sensor_of_level(state: str | None, measurements: Sequence[Measurement]) -> Measurement | None:
    """Return the first wave of arterial pressure that gives a state's level.

    Two sensors often differ by more than the arteries between them explain, so a fit follows one.
    """
    for measurement in measurements:
        if measurement.state == state and measurement.shows_true_pressure:
            return measurement
    return None


def _parameter_name(measurement: Measurement, suffix: str) -> str:
    """Make a valid parameter's name from a measurement's, which may have any characters."""
    return re.sub(r"\W|^(?=\d)", "_", f"{measurement.name}_{suffix}")


def _may_have_other_zero(measurement: Measurement, measurements: Sequence[Measurement]) -> bool:
    """Tell whether it is a ventricle's pressure whose zero may differ from a measured artery's."""
    keys = measurement.keys
    if measurement.quantity != "ventricle_pressure":
        return False
    if not keys.calibrated or "offset" in keys.model_fields_set:
        return False
    return any(
        other.quantity == "pressure" and other.keys.calibrated and other.keys.offset == 0
        for other in measurements
    )


def _likely_lag(
    measurement: Measurement, wave: Waveform, inlet: InletCondition, network_file: NetworkFile
) -> float:
    """Return the shift, within half a beat, at which a wave's upstroke meets the model's."""
    if measurement.quantity == "ventricle_pressure":
        expected = _VENTRICLE_UPSTROKE * wave.period
    elif measurement.quantity == "ventricle_volume":  # which falls fastest as the flow peaks
        expected = inlet.waveform.times[inlet.waveform.values.argmax()]
        wave = replace(wave, values=-wave.values)
    else:
        expected = _upstroke(inlet.waveform) + _travel_time(measurement.site, network_file)
    return float((expected - _upstroke(wave) + wave.period / 2) % wave.period - wave.period / 2)


def _travel_time(site: Site, network_file: NetworkFile) -> float:
    """Return the time that a small wave takes from the inlet to a site."""
    network, physics = network_file.network, network_file.physics
    radii = np.array([(vessel.radius + vessel.outlet_radius) / 2 for vessel in network.vessels])
    lengths = np.array([vessel.length for vessel in network.vessels])
    assert physics.stiffness
    speeds = np.sqrt(physics.stiffness.at(radii) / STIFFNESS_PER_MODULUS / physics.density)
    return network.distance_to(site, lengths / speeds)


def _upstroke(wave: Waveform) -> float:
    """Return the time of the steepest rise."""
    times = np.arange(_UPSTROKE_POINTS) * wave.period / _UPSTROKE_POINTS
    harmonics = np.fft.rfft(wave.at(times))[: _UPSTROKE_HARMONICS + 1]
    slopes = np.fft.irfft(1j * np.arange(harmonics.size) * harmonics, _UPSTROKE_POINTS)
    return float(times[slopes.argmax()])


def _parameter_table(usual: _ParameterKeys, table: ParameterTable | None) -> ParameterTable:
    """Return a preset's parameter, changed by the keys that the study states for it.

    A table that says what it scales is another parameter, and takes nothing from the preset.
    """
    if table is not None and table.scales is not None:
        return table
    stated = table.stated() if table else {}
    dropped: set[str] = set()
    if "fixed" in stated:
        dropped = {"bounds", *_PRIOR_KEYS}
    elif "prior" in stated and stated["prior"] != usual.get("prior"):
        dropped = _PRIOR_KEYS
    merged = {key: value for key, value in usual.items() if key not in dropped} | stated
    if "bounds" in merged and "bounds" not in stated:
        merged["bounds"] = _bounds_round_prior(merged)
    return ParameterTable(**merged)


def _bounds_round_prior(keys: _ParameterKeys) -> list[float]:
    """Widen the usual bounds until they are as far from a prior that the study states."""
    (lower, upper), mean, sd = keys["bounds"], keys.get("prior_mean"), keys.get("prior_sd")
    if not (isinstance(mean, float) and isinstance(sd, float)):
        return [lower, upper]
    least, most = mean - _SDS_TO_BOUNDS * sd, mean + _SDS_TO_BOUNDS * sd
    if keys.get("prior") == "log-normal":
        least, most = np.exp(np.clip([least, most], -MAX_LOG, MAX_LOG)).tolist()
    elif least <= 0 < lower:  # a normal prior on a positive quantity
        least = _NEARLY_ZERO * lower
    return [min(lower, least), max(upper, most)]


def _stated_to_infer(keys: StudyFile, parameters: Mapping[str, ParameterTable]) -> list[str]:
    """Name the study's own parameters that have bounds, but for those that candidates have."""
    excluded = set(BUILT_IN_PARAMETERS)
    for candidate in keys.candidate:
        excluded.update(name for _, name in parameter_names_in(candidate.stated()))
    return [name for name, table in parameters.items() if table.bounds and name not in excluded]
