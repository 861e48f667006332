"""The model `person`, as the tables that a study file would need in order to describe it.

The preset puts a parameter in place of each number that differs among people, with a prior from
`priors`. Whatever the study states holds, and the preset supplies only the rest.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.circulation import Circulation
from emuinfer.haemodynamics.ejection import EJECTION_KEYS, Ejection
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.quantities import HEART_QUANTITIES
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.readers.networks.network_file import NetworkFile
from emuinfer.study.keys.schema import (
    BUILT_IN_PARAMETERS,
    HeartTable,
    InflowTable,
    MeasurementTable,
    ModelTable,
    Name,
    OutletsTable,
    ParameterTable,
    PhysicsTable,
    StiffnessTable,
    StudyFile,
    parameter_names_in,
)
from emuinfer.study.observations.measurements import Measurement, place_measurement
from emuinfer.study.people import priors
from emuinfer.study.people.anatomy import large_arteries
from emuinfer.study.people.instruments import expand_measurements
from emuinfer.study.people.loop_preset import expand_circulation
from emuinfer.study.people.norms import HUMANS, Person
from emuinfer.study.people.parameter_keys import (
    Parameters,
    log_normal,
    parameter_table,
    with_defaults,
)

MODEL_NAME = "person"


# The body's waves are smooth enough for half the usual cells and steps, up to a beat of this
# length. An ejection does not lengthen as the beat does, so a longer beat has as many more.
_SYSTEMIC_REFINEMENT, _LONGEST_COARSE_BEAT = 0.5, 0.8  # s
_LUMPED_REFINEMENT = 0.5  # at which a loop with no network errs by about 0.01% of each peak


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
        person: Whose study it is.
        network_file: The arteries. Round any that are no preset there is a closed circulation.
        inlets: The inlet in each state, and under None that in the listed state.
        measurements: What was measured.

    Returns:
        The completed tables, by their names in a study file; and the measurements, with the lags,
        offsets and errors that they do not state.
    """
    tables: dict[str, Any] = {}
    inlet = inlets[None]
    if isinstance(inlet, Circulation):
        assert keys.circulation
        tables["circulation"], parameters = expand_circulation(
            keys.circulation, inlet, measurements, stated_parameters
        )
    elif isinstance(inlet, Ventricle):
        assert keys.heart
        tables["heart"], parameters = _expand_heart(keys.heart, person, inlet)
    else:
        tables["inflow"], parameters = _expand_inflow(keys.inflow, person, inlet)
    is_preset, network = keys.network.preset in HUMANS, network_file.network
    if is_preset:
        tables["physics"], of_walls = _expand_walls(keys.physics, person, network_file)
        tables["outlets"], of_outlets = _expand_outlets(
            keys.outlets, person, network, inlet, _mean_pressure(measurements)
        )
        parameters |= of_walls | of_outlets
    elif network.vessels:
        parameters |= _of_unlisted_network(keys, network)
    # A study that says when its ventricle begins has its waves on that clock.
    if is_preset or not (keys.circulation and keys.circulation.left_ventricle.onset is not None):
        measurements, of_instruments = expand_measurements(measurements, inlets, network_file)
        parameters |= of_instruments

    tables["parameters"] = dict(stated_parameters) | {
        name: parameter_table(usual, stated_parameters.get(name))
        for name, usual in parameters.items()
    }
    listed = dict.fromkeys([*parameters, *_stated_to_infer(keys, stated_parameters)])
    tables["models"] = {MODEL_NAME: ModelTable(parameters=list(listed))} | keys.models
    refinement = 1.0 if network.vessels else _LUMPED_REFINEMENT
    if is_preset and person.is_systemic:
        longest = max(_LONGEST_COARSE_BEAT, *(inlet.period for inlet in inlets.values()))
        refinement = round(_SYSTEMIC_REFINEMENT * longest / _LONGEST_COARSE_BEAT, 1)
    tables["solver"] = with_defaults(keys.solver, {"refinement": refinement})
    return tables, tuple(measurements)


def check_sites(measurements: Sequence[Measurement], person: Person) -> list[str]:
    """Refuse a wave in the body that names no vessel, and note one that may lie at the inlet.

    Most are recorded at a limb. Taken for the aorta's, they would fit, and give a wrong result.
    """
    notes = []
    for measurement in measurements:
        is_of_heart = measurement.quantity in HEART_QUANTITIES or measurement.part
        needs_site = measurement.waveform and not is_of_heart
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


def _expand_heart(
    heart: HeartTable, person: Person, ventricle: Ventricle
) -> tuple[HeartTable, Parameters]:
    """Infer each number of the heart that the study leaves out, or sets to its own name."""
    heart = with_defaults(heart, {key: Name(key) for key in priors.HEART_SPREADS})
    parameters = {
        key: log_normal(prior, getattr(ventricle, key) or prior.median)
        for key, prior in priors.of_heart(person, ventricle).items()
        if getattr(heart, key) == key
    }
    return heart, parameters


def _expand_inflow(
    inflow: InflowTable, person: Person, inlet: InletCondition
) -> tuple[InflowTable, Parameters]:
    """Infer the size of a recorded flow, or each number of a shape that the study leaves out."""
    if inlet.holds_pressure:
        return inflow, {}
    if not isinstance(inlet, Ejection):
        return inflow, {"flow_scale": log_normal(priors.FLOW_SCALE, 1.0, scales="inflow")}
    inflow = with_defaults(inflow, {key: Name(key) for key in EJECTION_KEYS})
    parameters = {
        key: log_normal(prior, getattr(inlet, key))
        for key, prior in priors.of_ejection(person, inlet).items()
        if getattr(inflow, key) == key
    }
    return inflow, parameters


def _expand_walls(
    physics: PhysicsTable, person: Person, network_file: NetworkFile
) -> tuple[PhysicsTable, Parameters]:
    """Infer the stiffness, the width of the large arteries, and a height that is not known."""
    law, parameters = network_file.physics.stiffness, {}
    if law and physics.stiffness is None:
        stiffness = StiffnessTable(k1=law.k1, k2=law.k2, k3=Name("wall_stiffness"))
        physics = with_defaults(physics, {"stiffness": stiffness})
        prior = priors.of_stiffness(person, law.k3)
        parameters["wall_stiffness"] = log_normal(prior, law.k3, "dyn/cm²")
    diameter = 2 * network_file.network.vessels[0].radius
    parameters["aortic_diameter" if person.is_systemic else "main_diameter"] = log_normal(
        priors.of_diameter(person, diameter),
        diameter,
        "cm",
        scales="radius",
        vessels=large_arteries(person),
    )
    if person.is_systemic and person.height is None:
        prior = priors.of_height(person)
        parameters["height"] = log_normal(prior, person.listed_height, "cm", scales="length")
    return physics, parameters


def _expand_outlets(
    outlets: OutletsTable,
    person: Person,
    network: Network,
    inlet: InletCondition,
    mean_pressure: float | None,
) -> tuple[OutletsTable, Parameters]:
    """Infer the Windkessels' totals, in a lung also R1, and the pressure that they drain to."""
    if outlets.model == "structured-tree":
        return outlets, {}
    loads = [load for index in network.outlets if (load := network.vessels[index].windkessel)]
    resistance = 1 / sum(MMHG / load.resistance for load in loads)
    compliance = MMHG * sum(load.compliance for load in loads)
    stated_drain = outlets.pressure if isinstance(outlets.pressure, float) else None
    period, is_closed = inlet.period, isinstance(inlet, Circulation)
    prior = priors.of_resistance(person, resistance, period, stated_drain)
    if is_closed:  # whose loads already suit its veins
        prior, mean_pressure = prior._replace(median=resistance), None
    parameters = {
        "peripheral_resistance": log_normal(prior, resistance, "mmHg s/ml", scales="resistance")
    }
    if not person.is_systemic:
        parameters["proximal_factor"] = log_normal(priors.PROXIMAL_FACTOR, 1.0, scales="R1")
    listed_drain, burden = loads[0].pressure / MMHG, None
    drain = listed_drain if stated_drain is None else stated_drain
    if mean_pressure and mean_pressure > drain:
        burden = (
            (mean_pressure - drain) * period / (resistance * priors.stroke_volume(person, period))
        )
    prior = priors.of_compliance(person, compliance, burden)
    parameters["peripheral_compliance"] = log_normal(prior, compliance, "ml/mmHg", scales="C")
    if is_closed:
        return outlets, parameters

    name, prior = "outflow_pressure", priors.OUTFLOW
    if not person.is_systemic:
        name, prior = "wedge_pressure", priors.WEDGE
    outlets = with_defaults(outlets, {"pressure": Name(name)})
    if outlets.pressure == name:
        parameters[name] = log_normal(prior, round(listed_drain, 9), "mmHg")
    return outlets, parameters


def _of_unlisted_network(keys: StudyFile, network: Network) -> Parameters:
    """Infer what a user's network in a circulation does not list: its stiffness, and its loads."""
    parameters: Parameters = {}
    if not (network.vessels[0].stiffness or keys.physics.stiffness):
        parameters["f"] = {}
    has_loads = network.vessels[network.outlets[0]].windkessel or keys.windkessel.mean_pressure
    if not (has_loads or keys.outlets.model == "structured-tree"):
        for name, scales in (
            ("peripheral_resistance", "resistance"),
            ("peripheral_compliance", "C"),
        ):
            parameters[name] = log_normal(priors.UNLISTED_LOAD, 1.0, scales=scales)
    return parameters


def _mean_pressure(measurements: Sequence[Measurement]) -> float | None:
    """Return the first mean arterial pressure that was measured in the listed state, if any."""
    for measurement in measurements:
        if measurement.is_pressure_in_vessel and not measurement.state and measurement.mean():
            return measurement.mean()
    return None


def _stated_to_infer(keys: StudyFile, parameters: Mapping[str, ParameterTable]) -> list[str]:
    """Name the study's own parameters that have bounds, but for those that candidates have."""
    excluded = set(BUILT_IN_PARAMETERS)
    for candidate in keys.candidate:
        excluded.update(name for _, name in parameter_names_in(candidate.stated()))
    return [name for name, table in parameters.items() if table.bounds and name not in excluded]
