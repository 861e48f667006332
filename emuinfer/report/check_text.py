"""What `check` prints of a study."""

import math
from collections.abc import Iterator, Mapping

from emuinfer.haemodynamics.physics import OF_HEART, QUANTITIES
from emuinfer.report.blocks import Document, number

_WAVE = "{samples} samples, mean {mean:.4g}, from {min:.4g} to {max:.4g} "
_STENOSIS = "{}, in {vessel} at {position}, of length {length} and severity {severity}"


def check_rows(
    study: Document, groups: Mapping[str, str], has_own_models: bool
) -> Iterator[tuple[str, str]]:
    """Yield each line's label and text. `groups` has the group of each parameter, if it has one."""
    if person := study["person"]:
        age = f"aged {person['age']:g}" if person["age"] else "of any adult age"
        height = f"{person['height']:g} cm" if person["height"] else "of unknown height"
        yield "Person", f"{person['preset']}, {age}, {height}"
    loops = f" ({study['loops']} closing a loop)" if study["loops"] else ""
    yield "Network", "{vessels} vessels{}, {outlets} outlets, {cells} cells".format(loops, **study)
    yield "Lengths", "from {min:.3g} to {max:.3g} cm".format(**study["length"])
    yield "Radii", "from {min:.3g} to {max:.3g} cm".format(**study["radius"])
    yield "Period", f"{study['period']:.4g} s ({60 / study['period']:.0f} beats a minute)"
    for name, own in study["stenoses"].items():
        yield "Stenosis", _STENOSIS.format(name, **own)
    yield from _inlets(study)
    yield from _measured(study["measurements"]) or [("Pressure", "none")]
    loads = "{resistance:.4g} mmHg s/ml, {compliance:.4g} ml/mmHg"
    yield (
        "Outlets",
        loads.format(**study["windkessel"]) if study["windkessel"] else "structured trees",
    )
    shown = {name: f"{group}_*" if group else name for name, group in groups.items()}
    yield from _parameters(study, shown)
    for name, free in study["models"].items() if has_own_models else ():
        yield "Model", f"{name}: {', '.join(dict.fromkeys(shown[p] for p in free))}"
    for name, own in study["states"].items():
        changes = "".join(f", {key} = {value}" for key, value in own["set"].items())
        use = "fitted" if own["measured"] else "predicted"
        yield "State", f"{name} ({use}): a beat of {own['period']:.4g} s{changes}"


def _inlets(study: Document) -> Iterator[tuple[str, str]]:
    for index, (name, own) in enumerate(study["inlets"].items()):
        text = _WAVE.format(**own) + QUANTITIES[own["quantity"]]
        if study["heart"] and study["heart"]["vessel"] == name:
            yield "Heart", _numbers(study["heart"]["numbers"])
            continue
        if study["shape"] and not index:
            text = f"a shape: {_numbers(study['shape'])}"
        yield (
            "Inflow" if own["quantity"] == "flow" else "Inlet",
            f"{name}: " * (len(study["inlets"]) > 1) + text,
        )


def _numbers(numbers: Document) -> str:
    return ", ".join(
        f"{key} inferred"
        if key == value
        else f"{key} = {value if isinstance(value, str) else number(value)}"
        for key, value in numbers.items()
    )


def _measured(measurements: Document) -> list[tuple[str, str]]:
    rows = []
    for name, own in measurements.items():
        unit, state = (
            own["unit"] or "in its own units" * ("samples" in own),
            f" in state {own['state']}" * bool(own["state"]),
        )
        if "samples" in own:
            text = _WAVE.format(**own) + unit
        else:
            text = f"{own['statistic'] or ''} {own['value']:g} ± {own['sd']:g} {unit}".strip()
        if list(measurements) == ["pressure"] and "samples" in own and own["position"] == 0:
            rows.append(("Pressure", text))
        else:
            site = f", at {own['vessel']}:{own['position']:g}" * (own["quantity"] not in OF_HEART)
            rows.append(("Measured", f"{name}{site}{state}: {text}"))
    return rows


def _parameters(study: Document, shown: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Those with flat priors share a line of bounds, and each other has one for its prior."""
    ranges, priors, passable = dict[str, None](), {}, study.get("default_bounds", [])
    for name, (low, high) in study["bounds"].items():
        own = study["priors"][name]
        if all(isinstance(own[key], float) for key in ("prior_mean", "prior_sd")):
            scale = math.exp if own["prior"] == "log-normal" else float
            low, high = (-math.inf, math.inf) if name in passable else (low, high)
            low, middle, high = (
                number(min(max(scale(own["prior_mean"] + z * own["prior_sd"]), low), high))
                for z in (-1.96, 0, 1.96)
            )
            priors[shown[name]] = (
                f"{middle} ({low} to {high}) {own['unit']}".strip() + f", {own['prior']}"
            )
        elif "quantiles" in own:
            text = "{1} ({0} to {2}) {3}".format(*map(number, own["quantiles"]), own["unit"])
            priors[shown[name]] = f"{text.strip()}, from a cohort"
        else:
            ranges[f"{shown[name]} in [{low:g}, {high:g}]"] = None
    if listed := [*ranges, *(f"{name} = {value:g}" for name, value in study["fixed"].items())]:
        yield "Parameters", ", ".join(listed)
    if passable:
        yield "Bounds", f"those of {', '.join(passable)} are defaults, which the data may pass"
    for name, text in priors.items():
        yield "Prior", f"{name}: {text}"
