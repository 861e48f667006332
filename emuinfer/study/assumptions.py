"""What a prediction takes to be unchanged."""

import numpy as np

from emuinfer.core.findings import Finding
from emuinfer.haemodynamics.ejection import NUMBERS, Ejection
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.study.models import Model
from emuinfer.study.parameters import INFLOW
from emuinfer.study.schema import names_in

# Each part of the circulation that can respond, with what a factor on it scales.
_PARTS = {
    "the walls' stiffness": ("stiffness",),
    "the vessels' sizes": ("radius", "outlet radius", "length"),
    "the outlets' resistance": ("R1", "R2"),
    "the outlets' compliance": ("C",),
}
_OF_HEART = {
    "the contractility": ("max_elastance",),
    "the filling pressure": ("filling_pressure",),
    "the ventricle's size and its stiffness at rest": ("min_elastance", "unstressed_volume"),
    "systole's share of the beat": ("contraction_time", "relaxation_time"),
    "the valve": ("valve_area", "leak_area"),
}


def held_fixed(state: str, changed: Model, listed: Model) -> Finding:
    """Say what a state leaves as it was, given the model in that state and as it is listed."""
    factors = [changed.factors[name] for name in changed.assigned if name in changed.factors]
    network, held = listed.listed.network, _of_inlets(changed, listed)
    if any(INFLOW in factor.targets for factor in factors):
        held = [part for part in held if part not in ("the inflow", "the stroke volume")]
    for part, targets in _PARTS.items():
        scaled = {m for own in factors if {*own.targets} & {*targets} for m in own.members}
        count = len(network.outlets if {"R1", "C"} & {*targets} else network)
        if len(scaled) < count and not _is_set_by_keys(changed, targets):
            held.append(part + " elsewhere" * bool(scaled))
    if changed.outlets.get("pressure") not in changed.assigned:
        held.append("the venous pressure")
    listing = f"{', '.join(held[:-1])} and {held[-1]}" if len(held) > 1 else "".join(held)
    return Finding.of(
        "held-fixed",
        f"The prediction for '{state}' holds fixed {listing or 'all that it does not set'}. In "
        "life these may respond. Its intervals leave that out, as they do the model's error in a "
        "state that it never saw.",
        state,
    )


def _of_inlets(changed: Model, listed: Model) -> list[str]:
    held = []
    for own, before in zip(changed.listed.inlets, listed.listed.inlets, strict=True):
        if isinstance(own, Ejection) and isinstance(before, Ejection):
            same = {key for key in NUMBERS if getattr(own, key) == getattr(before, key)}
            same -= {key for key, name in listed.inflow.items() if name in changed.assigned}
            same -= listed.inflow.keys() - changed.inflow.keys()
            held += [f"the {key.replace('_', ' ')}" for key in NUMBERS[:2] if key in same]
        elif isinstance(own, Ventricle):
            keys = {key for key, value in changed.inflow.items() if value != listed.inflow.get(key)}
            keys |= {key for key, name in listed.inflow.items() if name in changed.assigned}
            held += [part for part, numbers in _OF_HEART.items() if not keys & {*numbers}]
        elif np.array_equal(own.waveform.values, before.waveform.values):
            held.append("the pressure at the inlet" if own.holds_pressure else "the inflow")
    if changed.listed.period == listed.listed.period:
        held.append("the heart rate")
    return list(dict.fromkeys(held))


def _is_set_by_keys(model: Model, targets: tuple[str, ...]) -> bool:
    """A parameter may also stand for a number of the stiffness law, or of the structured trees."""
    keys = {}
    if "stiffness" in targets:
        keys = model.physics.get("stiffness", {})
    elif {"R1", "C"} & {*targets}:
        keys = {key: value for key, value in model.outlets.items() if key != "pressure"}
    return any(name in model.assigned for _, name in names_in(keys))
