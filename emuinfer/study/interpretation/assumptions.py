"""What the prediction of a state takes to be unchanged."""

import numpy as np

from emuinfer.core.findings import Finding
from emuinfer.haemodynamics.circulation import ARTERIES, CHAMBERS, Circulation
from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.study.keys.bindings import (
    CIRCULATION,
    HEART,
    INFLOW,
    OUTLETS,
    REFLEX,
    TREE_WALL_LAW,
    WALL_LAW,
    Factor,
)
from emuinfer.study.modelling.model import Model
from emuinfer.study.modelling.parameters import INFLOW_QUANTITY, OUTLET_QUANTITIES

# Each part of the circulation that can respond, with what a factor on it scales.
_NETWORK_PARTS = {
    "the walls' stiffness": ("stiffness",),
    "the vessels' sizes": ("radius", "outlet radius", "length"),
    "the outlets' resistance": ("R1", "R2"),
    "the outlets' compliance": ("C",),
}
# Each part of a heart that can respond, with its keys under [heart].
_HEART_PARTS = {
    "the contractility": ("max_elastance",),
    "the filling pressure": ("filling_pressure",),
    "the ventricle's size and its stiffness at rest": ("min_elastance", "unstressed_volume"),
    "systole's share of the beat": ("contraction_time", "relaxation_time"),
    "the valve": ("valve_area", "leak_area"),
}
# The same for a closed circulation, with the parts and the keys of each.
_LOOP_PARTS = {
    "the blood volume": (("",), ("volume", "added_volume")),
    "the contractility": (CHAMBERS, ("max_elastance",)),
    "the veins' compliance": (("systemic_veins",), ("compliance",)),
    "the systemic resistance": (ARTERIES[:1], ("resistance",)),
    "the pulmonary resistance": (ARTERIES[1:], ("resistance",)),
}
# The same for an inflow that is a shape.
_EJECTION_PARTS = {"the stroke volume": "stroke_volume", "the ejection time": "ejection_time"}


def held_fixed_finding(state: str, changed: Model, listed: Model) -> Finding:
    """Say what a state leaves as it was, given the model in that state and in the listed one."""
    bindings = changed.bindings
    overridden = bindings.parameter_overrides
    factors = [bindings.factors[name] for name in overridden if name in bindings.factors]
    held = _held_at_inlets(changed, listed)
    if any(INFLOW_QUANTITY in factor.quantities for factor in factors):
        held = [part for part in held if part not in ("the inflow", "the stroke volume")]
    held += _held_in_network(changed, listed, factors)
    if not (changed.listed.circulation or "pressure" in _changed_keys(changed, listed, OUTLETS)):
        held.append("the venous pressure")
    opening = f"The prediction for '{state}' is a what-if. It"
    if changed.resting:
        lumped = changed.listed.lumps_systemic_arteries
        responding = "the systemic resistance" if lumped else "the outlets' resistance"
        held = [part for part in held if not part.startswith(responding)]
        reflex = bindings.sources(REFLEX)["reflex"]
        how = "an uncertain reflex" if isinstance(reflex, str) else f"a reflex of {reflex:g}"
        opening = f"In '{state}' the systemic resistance responds with {how}. The prediction"
    return Finding.of(
        "held-fixed",
        f"{opening} holds fixed {_in_words(held)}. In life these may respond. "
        "Its intervals leave that out, as they do the model's error in a state that it never saw.",
        state,
    )


def _held_at_inlets(changed: Model, listed: Model) -> list[str]:
    """Name what a state leaves unchanged of the inlets and the heart rate."""
    held = []
    for inlet, before in zip(changed.listed.inlets, listed.listed.inlets, strict=True):
        if isinstance(inlet, Ejection) and isinstance(before, Ejection):
            changed_keys = _changed_keys(changed, listed, INFLOW)
            held += [
                part
                for part, key in _EJECTION_PARTS.items()
                if getattr(inlet, key) == getattr(before, key) and key not in changed_keys
            ]
        elif isinstance(inlet, Circulation):
            held += _held_in_loop(changed, listed, inlet)
        elif isinstance(inlet, Ventricle):
            changed_keys = _changed_keys(changed, listed, HEART)
            held += [part for part, keys in _HEART_PARTS.items() if changed_keys.isdisjoint(keys)]
        elif np.array_equal(inlet.waveform.values, before.waveform.values):
            held.append("the pressure at the inlet" if inlet.holds_pressure else "the inflow")
    if changed.listed.period == listed.listed.period:
        held.append("the heart rate")
    return list(dict.fromkeys(held))


def _held_in_loop(changed: Model, listed: Model, circulation: Circulation) -> list[str]:
    """Name what a state leaves unchanged of the lumped parts of a circulation."""
    held = []
    for label, (parts, keys) in _LOOP_PARTS.items():
        changed_keys = [
            key for part in parts for key in _changed_keys(changed, listed, CIRCULATION, part)
        ]
        if circulation.replaces not in parts and set(keys).isdisjoint(changed_keys):
            held.append(label)
    return held


def _held_in_network(changed: Model, listed: Model, overridden_factors: list[Factor]) -> list[str]:
    """Name the parts of the network that a state leaves unchanged, everywhere or in places."""
    network, held = changed.listed.network, []
    for part, quantities in _NETWORK_PARTS.items():
        scaled: set[int] = set()
        for factor in overridden_factors:
            if not set(factor.quantities).isdisjoint(quantities):
                scaled.update(factor.members)
        count = len(network.outlets) if quantities[0] in OUTLET_QUANTITIES else len(network)
        if len(scaled) < count and not _is_changed_through_keys(changed, listed, quantities):
            held.append(f"{part} elsewhere" if scaled else part)
    return held


def _is_changed_through_keys(changed: Model, listed: Model, quantities: tuple[str, ...]) -> bool:
    """Tell whether a state changes these through the stiffness law, or the structured trees."""
    if "stiffness" in quantities:
        return bool(_changed_keys(changed, listed, WALL_LAW))
    if quantities[0] in OUTLET_QUANTITIES:
        tree_keys = _changed_keys(changed, listed, OUTLETS) - {"pressure"}
        return bool(tree_keys or _changed_keys(changed, listed, TREE_WALL_LAW))
    return False


def _changed_keys(changed: Model, listed: Model, section: str, owner: str = "") -> set[str]:
    """Return the keys of a section that a state binds anew, or whose parameter it overrides."""
    before, after = (model.bindings.sources(section, owner) for model in (listed, changed))
    rebound = {key for key in before.keys() | after.keys() if before.get(key) != after.get(key)}
    overridden = changed.bindings.parameter_overrides
    return rebound | {key for key, source in before.items() if source in overridden}


def _in_words(parts: list[str]) -> str:
    """Join the parts that are held fixed into a list in prose."""
    if not parts:
        return "all that it does not set"
    if len(parts) == 1:
        return parts[0]
    return f"{', '.join(parts[:-1])} and {parts[-1]}"
