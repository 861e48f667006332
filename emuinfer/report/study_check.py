"""What `check` prints of a study."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from emuinfer.haemodynamics.circulation import PARTS
from emuinfer.haemodynamics.quantities import HEART_QUANTITIES, QUANTITIES
from emuinfer.report.numbers import number
from emuinfer.study.description_types import (
    NumberOrParameter,
    PersonDescription,
    PriorDescription,
    SingleValueDescription,
    StudyDescription,
    WaveformDescription,
    WaveformSummary,
)

_NORMAL_SCORES = (-1.96, 0, 1.96)  # of a prior's lower 95% limit, its median and its upper limit


class Line(NamedTuple):
    """One line of the output."""

    label: str
    text: str


def check_lines(
    study: StudyDescription, groups: Mapping[str, str], lists_models: bool
) -> Iterator[Line]:
    """Yield the lines that describe a study.

    Args:
        study: What was read from its files.
        groups: The group of each parameter, or "" if it has none.
        lists_models: Whether the study defines models of its own, which are then shown.
    """
    if study.person:
        yield Line("Person", _describe_person(study.person))
    yield from _network_lines(study)
    yield from _inlet_lines(study)
    yield from _circulation_lines(study)
    yield from _measurement_lines(study)
    if study.vessels:
        yield Line("Outlets", _describe_outlets(study))
    # All the members of a group are shown as one.
    labels = {name: f"{group}_*" if group else name for name, group in groups.items()}
    yield from _parameter_lines(study, labels)
    if study.person:
        yield from (Line("Assumed", assumption) for assumption in study.person.assumptions)
    if lists_models:
        for model, parameters in study.models.items():
            listing = ", ".join(dict.fromkeys(labels[name] for name in parameters))
            yield Line("Model", f"{model}: {listing}")
    for name, state in study.states.items():
        use = "fitted" if state.measured else "predicted"
        changes = "".join(f", {key} = {setting}" for key, setting in state.set.items())
        changes += "".join(f", {key} × {factor}" for key, factor in state.times.items())
        changes += f", reflex = {state.reflex}" if state.reflex else ""
        yield Line("State", f"{name} ({use}): a beat of {state.period:.4g} s{changes}")


def _describe_person(person: PersonDescription) -> str:
    age = f"aged {person.age:g}" if person.age else "of any adult age"
    height = f"{person.height:g} cm" if person.height else "of unknown height"
    weight = f"{person.weight:g} kg" if person.weight else "of unknown weight"
    return f"{person.preset}, {person.sex or 'of either sex'}, {age}, {height}, {weight}"


def _network_lines(study: StudyDescription) -> Iterator[Line]:
    """Yield the size of the network, the period, and each stenosis."""
    vessels = f"{study.vessels} vessels"
    if study.loops:
        vessels += f" ({study.loops} closing a loop)"
    if study.length and study.radius:
        yield Line("Network", f"{vessels}, {study.outlets} outlets, {study.cells} cells")
        yield Line("Lengths", f"from {study.length.min:.3g} to {study.length.max:.3g} cm")
        yield Line("Radii", f"from {study.radius.min:.3g} to {study.radius.max:.3g} cm")
    yield Line("Period", f"{study.period:.4g} s ({60 / study.period:.0f} beats a minute)")
    for name, stenosis in study.stenoses.items():
        place = f"in {stenosis.vessel} at {stenosis.position}"
        size = f"of length {stenosis.length} and severity {stenosis.severity}"
        yield Line("Stenosis", f"{name}, {place}, {size}")


def _inlet_lines(study: StudyDescription) -> Iterator[Line]:
    """Yield what drives each inlet: a heart, a shape or a recording."""
    for index, (vessel, inlet) in enumerate(study.inlets.items()):
        if study.heart and study.heart.vessel == vessel:
            yield Line("Heart", _list_numbers(study.heart.numbers))
            continue
        if study.shape and index == 0:
            text = f"a shape: {_list_numbers(study.shape)}"
        else:
            text = _describe_wave(inlet, QUANTITIES[inlet.quantity])
        if len(study.inlets) > 1:
            text = f"{vessel}: {text}"
        yield Line("Inflow" if inlet.quantity == "flow" else "Inlet", text)


def _circulation_lines(study: StudyDescription) -> Iterator[Line]:
    """Yield the volume of a closed circulation, and the numbers of each of its parts."""
    if not (circulation := study.circulation):
        return
    place = f"the network as its {circulation.replaces}" if circulation.replaces else "no network"
    yield Line(
        "Circulation", f"closed, with {place}; {_list_numbers({'volume': circulation.volume})}"
    )
    for part, numbers in circulation.parts.items():
        shown = {key: key if to == f"{part}_{key}" else to for key, to in numbers.items()}
        yield Line("Part", f"{part}: {_list_numbers(shown)}")


def _describe_outlets(study: StudyDescription) -> str:
    """Describe the loads of all the outlets together."""
    load = study.windkessel
    if load is None:
        return "structured trees"
    text = f"{load.resistance:.4g} mmHg s/ml, {load.compliance:.4g} ml/mmHg"
    drain = study.person.outlet_pressure if study.person else None
    if drain is None:
        return text
    return f"{text}, draining to {drain if isinstance(drain, str) else f'{drain:g} mmHg'}"


def _describe_wave(wave: WaveformSummary, unit: str) -> str:
    span = f"from {wave.min:.4g} to {wave.max:.4g}"
    return f"{wave.samples} samples, mean {wave.mean:.4g}, {span} {unit}"


def _list_numbers(numbers: Mapping[str, NumberOrParameter]) -> str:
    """List the numbers of a heart or of an inflow's shape, and say which are inferred."""
    parts = []
    for key, setting in numbers.items():
        if setting == key:
            parts.append(f"{key} inferred")
        elif isinstance(setting, str):
            parts.append(f"{key} = {setting}")
        else:
            parts.append(f"{key} = {number(setting)}")
    return ", ".join(parts)


def _measurement_lines(study: StudyDescription) -> Iterator[Line]:
    """Yield a line for each. The paper's one pressure at the inlet has a shorter form."""
    if not study.measurements:
        yield Line("Pressure", "none")
    for name, measurement in study.measurements.items():
        is_inlet_wave = isinstance(measurement, WaveformDescription) and measurement.position == 0
        if is_inlet_wave and list(study.measurements) == ["pressure"]:
            yield Line("Pressure", _describe_measurement(measurement))
            continue
        title = name
        if measurement.vessel in PARTS:
            title += f", in the {measurement.vessel}"
        elif measurement.quantity not in HEART_QUANTITIES:
            title += f", at {measurement.vessel}:{measurement.position:g}"
        if measurement.state:
            title += f" in state {measurement.state}"
        yield Line("Measured", f"{title}: {_describe_measurement(measurement)}")


def _describe_measurement(measurement: WaveformDescription | SingleValueDescription) -> str:
    """Give the range of a waveform, or a single value with its sd."""
    if isinstance(measurement, WaveformDescription):
        return _describe_wave(measurement, measurement.unit or "in its own units")
    reading = f"{measurement.value:g} ± {measurement.sd:g} {measurement.unit}"
    return f"{measurement.statistic or ''} {reading}".strip()


def _parameter_lines(study: StudyDescription, labels: Mapping[str, str]) -> Iterator[Line]:
    """Yield one line for all the parameters with flat priors, and one for each other prior."""
    flat_ranges, priors = [], {}
    for name, (lower, upper) in study.bounds.items():
        walls = (-math.inf, math.inf) if name in study.default_bounds else (lower, upper)
        if prior := _describe_prior(study.priors[name], *walls):
            priors[labels[name]] = prior
        else:
            flat_ranges.append(f"{labels[name]} in [{lower:g}, {upper:g}]")
    fixed = [f"{name} = {value:g}" for name, value in study.fixed.items()]
    if flat_ranges or fixed:
        yield Line("Parameters", ", ".join([*dict.fromkeys(flat_ranges), *fixed]))
    if study.default_bounds:
        names = ", ".join(study.default_bounds)
        yield Line("Bounds", f"those of {names} are defaults, which the data may pass")
    for label, prior in priors.items():
        yield Line("Prior", f"{label}: {prior}")


def _describe_prior(prior: PriorDescription, lowest: float, highest: float) -> str | None:
    """Describe a prior by its median and its 95% range, or return None if it has none."""
    if isinstance(prior.prior_mean, float) and isinstance(prior.prior_sd, float):
        kind = prior.prior
        quantiles = [prior.prior_mean + score * prior.prior_sd for score in _NORMAL_SCORES]
        if kind == "log-normal":
            quantiles = [math.exp(quantile) for quantile in quantiles]
        quantiles = [min(max(quantile, lowest), highest) for quantile in quantiles]
    elif prior.quantiles:
        kind, quantiles = "from a cohort", prior.quantiles
    else:
        return None
    lower, median, upper = map(number, quantiles)
    return f"{median} ({lower} to {upper}) {prior.unit}".strip() + f", {kind}"
