"""The model `person`, in a study's ordinary keys. The study's own keys override any of it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.ejection import NUMBERS, Ejection
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.networks.source import NetworkFile
from emuinfer.study.measurements import Measurement, placed
from emuinfer.study.parameters import BUILT_IN
from emuinfer.study.people.anatomy import WEDGE_PRESSURE, large_arteries
from emuinfer.study.people.norms import HEIGHT_SD, USUAL_HEIGHT, Person
from emuinfer.study.schema import MeasurementTable, Name, StudyFile, names_in

MODEL = "person"
Keys = dict[str, Any]

# The sd of each logarithm at one age. They are half as wide again as among healthy people, or more.
_OF_SHAPE = {
    "stroke_volume": 0.3,
    "ejection_time": 0.18,
    "peak_time": 0.3,
    "reverse_volume": 0.8,
    "sag": 0.5,
}
# These reach from health to failure, and to a severely narrow valve.
_OF_HEART = {
    "max_elastance": 0.55,
    "min_elastance": 0.5,
    "unstressed_volume": 0.8,
    "contraction_time": 0.35,
    "relaxation_time": 0.2,
    "filling_pressure": 0.5,
    "filling_resistance": 0.5,
    "valve_area": 0.6,
}
# These are inferred only where a study writes their own names. Pressures say little of them.
_OF_VALVE = {"valve_length": 0.5, "opening_rate": 0.5, "closing_rate": 0.5, "leak_area": 1.2}
_LEAK = 0.05  # cm², the median then
_OFFSET_SD = 4.0  # mmHg, between two catheters' zeros
_PRESSURE_RISES = 0.06  # the share of the beat at which a ventricle's does so fastest
_FLOW_ERROR = 0.2  # a Doppler flow's size varies about so much between one person's visits
_LAG_SD = 0.04  # s, round the lag at which the upstrokes meet
# Of a wave's sd, or about 1 mmHg: by so much two solvers of this one anatomy differ.
_LEAST_ERROR = 0.07
_FAR = 8.0  # sds from the middle of a prior to its bounds, which must shape nothing
_LARGEST_LOG, _NEARLY_ZERO = 99.0, 1e-4
_REFINEMENT = 0.5
_HARMONICS, _POINTS = 12, 512  # with which an upstroke is found
_OF_PRIOR = {"prior", "prior_mean", "prior_sd"}


def completed(
    keys: StudyFile,
    person: Person,
    tree: NetworkFile,
    inlets: Mapping[str | None, InletCondition],
    measurements: Sequence[Measurement],
) -> tuple[StudyFile, tuple[Measurement, ...]]:
    """Add what a study leaves out. `inlets` has that of each state, and None that of the listed."""
    study = keys.model_dump(exclude_unset=True)
    if isinstance(inlet := inlets[None], Ventricle):
        parameters = _of_heart(study["heart"], inlet)
    else:
        parameters = _of_inflow(study.setdefault("inflow", {}), person, inlet)
    parameters |= _of_walls(study.setdefault("physics", {}), person, tree)
    if keys.outlets.model != "structured-tree":
        parameters |= _of_outlets(study.setdefault("outlets", {}), person, tree.network)
    lagged = []
    for each in measurements:
        stated, usual = each.keys.model_fields_set, dict[str, Any]()
        if each.waveform and "shift" not in stated:
            usual["shift"] = name = _name_for(each, "lag")
            parameters[name] = _lag(each, each.waveform, inlets[each.state], tree)
        if _has_other_sensor(each, measurements):
            usual["offset"] = name = _name_for(each, "offset")
            parameters[name] = _normal(0.0, _OFFSET_SD)
        if each.waveform and not stated & {"sd", "least_sd"}:
            usual["least_sd"] = _LEAST_ERROR * float(each.waveform.values.std())
        lagged.append(replace(each, keys=each.keys.model_copy(update=usual)))
    own = {name: table.stated() for name, table in keys.parameters.items()}
    study["parameters"] = own | {n: _overridden(t, own.get(n, {})) for n, t in parameters.items()}
    listed = dict.fromkeys([*parameters, *_to_infer(keys)])
    study["models"] = {MODEL: {"parameters": list(listed)}} | study.get("models", {})
    study["solver"] = {
        "refinement": _REFINEMENT if person.is_systemic else 1.0
    } | keys.solver.stated()
    return StudyFile.model_validate(study), tuple(lagged)


def outcomes(network: Network) -> tuple[Measurement, ...]:
    """Return the single values that every result of a person reports."""
    sites = {"central": network.vessels[0].name}
    if "brachial" in network.landmarks:
        sites["brachial"] = "brachial"
    tables: dict[str, Keys] = {
        f"{site}_{phase}_pressure": {"quantity": "pressure", "vessel": vessel, "statistic": extreme}
        for site, vessel in sites.items()
        for phase, extreme in (("systolic", "max"), ("diastolic", "min"))
    }
    quantities = ["stroke_volume", "cardiac_output", *["carotid_femoral_speed"] * (len(sites) > 1)]
    tables |= {name: {"quantity": name} for name in quantities}
    return tuple(
        placed(name, MeasurementTable(**own), network, None) for name, own in tables.items()
    )


def _log_normal(median: float, log_sd: float, unit: str, **more: Any) -> Keys:
    bounds = [median * math.exp(side * _FAR * log_sd) for side in (-1, 1)]
    prior = {"prior": "log-normal", "prior_mean": math.log(median), "prior_sd": log_sd}
    return {"nominal": median, "unit": unit, "bounds": bounds, **prior, **more}


def _of_inflow(inflow: Keys, person: Person, inlet: InletCondition) -> dict[str, Keys]:
    if inlet.holds_pressure:
        return {}
    if not isinstance(inlet, Ejection):
        return {"flow_scale": _log_normal(1.0, _FLOW_ERROR, "", scales="inflow")}
    parameters = {}
    for name in (name for name in NUMBERS if inflow.setdefault(name, name) == name):
        sd = person.log_sd(name, _OF_SHAPE[name]) if name == "stroke_volume" else _OF_SHAPE[name]
        parameters[name] = _log_normal(getattr(inlet, name), sd, "")
    return parameters


def _of_heart(heart: Keys, ventricle: Ventricle) -> dict[str, Keys]:
    heart |= {name: name for name in _OF_HEART if name not in heart}
    medians = vars(ventricle) | {"leak_area": _LEAK}
    named = {name: sd for name, sd in (_OF_HEART | _OF_VALVE).items() if heart.get(name) == name}
    return {name: _log_normal(medians[name], log_sd, "") for name, log_sd in named.items()}


def _has_other_sensor(own: Measurement, measurements: Sequence[Measurement]) -> bool:
    """Tell of a ventricle's pressure whose zero may differ from that of a measured artery's."""
    is_open = own.keys.calibrated and "offset" not in own.keys.model_fields_set
    arteries = (each for each in measurements if each.quantity == "pressure")
    has_level = any(each.keys.calibrated and each.keys.offset == 0 for each in arteries)
    return own.quantity == "ventricle_pressure" and is_open and has_level


def _name_for(measurement: Measurement, what: str) -> Name:
    return Name(re.sub(r"\W|^(?=\d)", "_", f"{measurement.name}_{what}"))


def _normal(mean: float, sd: float) -> Keys:
    bounds = [mean - _FAR * sd, mean + _FAR * sd]
    return {"nominal": mean, "bounds": bounds, "prior_mean": mean, "prior_sd": sd}


def _of_walls(physics: Keys, person: Person, tree: NetworkFile) -> dict[str, Keys]:
    law, parameters = tree.physics.stiffness, {}
    if law and "stiffness" not in physics:
        physics["stiffness"] = {"k1": law.k1, "k2": law.k2, "k3": "wall_stiffness"}
        sd = person.log_sd("stiffness", 0.5) if person.is_systemic else 0.9
        parameters["wall_stiffness"] = _log_normal(law.k3, sd, "dyn/cm²")
    parameters["aortic_diameter" if person.is_systemic else "main_diameter"] = _log_normal(
        2 * tree.network.vessels[0].radius,
        person.log_sd("widening", 0.14),
        "cm",
        scales="radius",
        vessels=large_arteries(person),
    )
    if person.is_systemic and person.height is None:
        parameters["height"] = _log_normal(
            USUAL_HEIGHT, HEIGHT_SD / USUAL_HEIGHT, "cm", scales="length"
        )
    return parameters


def _of_outlets(outlets: Keys, person: Person, network: Network) -> dict[str, Keys]:
    loads = [load for index in network.outlets if (load := network.vessels[index].windkessel)]
    resistance = 1 / sum(MMHG / load.resistance for load in loads)
    compliance = MMHG * sum(load.compliance for load in loads)
    if person.is_systemic:
        return {
            "peripheral_resistance": _log_normal(
                resistance, 0.45, "mmHg s/ml", scales="resistance"
            ),
            "peripheral_compliance": _log_normal(
                compliance, person.log_sd("compliance", 0.6), "ml/mmHg", scales="C"
            ),
        }
    parameters = {
        "peripheral_resistance": _log_normal(resistance, 0.9, "mmHg s/ml", scales="resistance"),
        "proximal_factor": _log_normal(1.0, 0.6, "", scales="R1"),
        "peripheral_compliance": _log_normal(compliance, 1.0, "ml/mmHg", scales="C"),
    }
    if outlets.setdefault("pressure", "wedge_pressure") == "wedge_pressure":
        parameters["wedge_pressure"] = _log_normal(WEDGE_PRESSURE, 0.45, "mmHg")
    return parameters


def _lag(
    measurement: Measurement, wave: Waveform, inlet: InletCondition, tree: NetworkFile
) -> Keys:
    """Centre its prior where the wave's upstroke meets the inlet's, after its travel."""
    if measurement.quantity == "ventricle_pressure":
        rises = _PRESSURE_RISES * wave.period
    elif measurement.quantity == "ventricle_volume":  # which falls fastest as the flow peaks
        rises, wave = (
            inlet.waveform.times[inlet.waveform.values.argmax()],
            replace(wave, values=-wave.values),
        )
    else:
        rises = _upstroke(inlet.waveform) + _travel(measurement.site, tree)
    lag = (rises - _upstroke(wave) + wave.period / 2) % wave.period - wave.period / 2
    return _normal(float(lag), _LAG_SD)


def _travel(site: tuple[int, float], tree: NetworkFile) -> float:
    network, law = tree.network, tree.physics.stiffness
    assert law
    stiffness = law.at(np.array([(own.radius + own.outlet_radius) / 2 for own in network.vessels]))
    speeds = np.sqrt(stiffness / 1.5 / tree.physics.density)
    return network.distance_to(site, [own.length for own in network.vessels] / speeds)


def _upstroke(wave: Waveform) -> float:
    """Return the time of the steepest rise."""
    times = np.arange(_POINTS) * wave.period / _POINTS
    harmonics = np.fft.rfft(wave.at(times))[: _HARMONICS + 1]
    slopes = np.fft.irfft(1j * np.arange(harmonics.size) * harmonics, _POINTS)
    return float(times[slopes.argmax()])


def _overridden(usual: Keys, own: Keys) -> Keys:
    """A user's table changes single keys; but one that says what it scales is another parameter."""
    if "scales" in own:
        return own
    dropped = set[str]()
    if "fixed" in own:
        dropped = {"bounds", *_OF_PRIOR}
    elif own.get("prior", usual.get("prior")) != usual.get("prior"):
        dropped = _OF_PRIOR
    merged = {key: value for key, value in usual.items() if key not in dropped} | own
    if "bounds" in merged and "bounds" not in own:
        merged["bounds"] = _bounds_round_prior(merged)
    return merged


def _bounds_round_prior(table: Keys) -> list[float]:
    """Widen the usual bounds until they are as far from a prior that the user gave."""
    (lower, upper), mean, sd = table["bounds"], table.get("prior_mean"), table.get("prior_sd")
    if not (isinstance(mean, float) and isinstance(sd, float)):
        return [lower, upper]
    least, most = mean - _FAR * sd, mean + _FAR * sd
    if table.get("prior") == "log-normal":
        least, most = np.exp(np.clip([least, most], -_LARGEST_LOG, _LARGEST_LOG)).tolist()
    elif least <= 0 < lower:  # a normal prior on a positive quantity
        least = _NEARLY_ZERO * lower
    return [min(lower, least), max(upper, most)]


def _to_infer(keys: StudyFile) -> list[str]:
    """Name the study's own parameters that have bounds, but for those that only candidates have."""
    proposed = {name for own in keys.candidate for _, name in names_in(own.stated())}
    return [
        n for n, own in keys.parameters.items() if own.bounds and n not in {*BUILT_IN, *proposed}
    ]
