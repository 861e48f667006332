"""From the keys of [physics] and [outlets], with numbers for all names, to what they describe."""

from dataclasses import fields, replace
from typing import Any

from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw
from emuinfer.haemodynamics.structured_tree import StructuredTree

TREE_KEYS = tuple(field.name for field in fields(StructuredTree))


def physics_with(listed: Physics, keys: dict[str, Any]) -> Physics:
    """Return the physics that a network's file implies, changed by the keys."""
    changes = _with_law(keys)
    if "reference_pressure" in changes:
        changes["reference_pressure"] *= MMHG
    return replace(listed, **changes) if changes else listed


def tree_of(keys: dict[str, Any]) -> StructuredTree:
    """Return the structured tree of [outlets]."""
    return StructuredTree(**{k: value for k, value in _with_law(keys).items() if k in TREE_KEYS})


def _with_law(keys: dict[str, Any]) -> dict[str, Any]:
    """A law that lacks a number is left out. No model is solved like that."""
    others, law = dict(keys), keys.get("stiffness", {})
    others.pop("stiffness", None)
    return others | ({"stiffness": StiffnessLaw(**law)} if len(law) == 3 else {})
