"""The arrays that a solve works in. Pressures are over the density, from the reference one."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np

Mesh: TypeAlias = Any  # a record of `mesh_dtype`
Unknown: TypeAlias = Any  # one of its parts that change in time; see `stepping`
Forms: TypeAlias = Any  # one of its parts that hold a `Form` for each node or run

_UNKNOWN, _FORMS = ("value", "base", "guess"), ("near", "far", "rest")
_PARTS = {
    **dict.fromkeys(("dilation", "flow", "capacitor", "heart"), _UNKNOWN),
    **dict.fromkeys(("inside", "near_change", "far_change", "entering", "leaving"), _FORMS),
    "nodes": (
        *("stiffness", "per_rest_area", "volume", "retardation", "wave_speed", "impedance"),
        *("lead", "storage", "excess"),
    ),
    "cells": (
        *("length", "volume", "near_volume", "inertance", "drag", "linear_loss", "quadratic_loss"),
        *("inertia", "swelling", "sharing"),
    ),
    "middle": ("pressure", "stiffening", "kinetic", "slackening", "per_area", "friction"),
    "runs": ("near_total", "far_total"),
    "ports": (
        *("proximal_resistance", "distal_resistance", "compliance", "drain", "extra_pressure"),
        *("memory", "gain", "conductance", "beyond", "flow"),
    ),
}


def mesh_dtype(count: int) -> np.dtype:
    """Return a record of named arrays, each with room for `count` values.

    In a record the arrays lie at offsets known when compiling, so that one register finds them all.
    The price is one compilation for each size of record.
    """
    room = 2136  # not a power of two, at which the arrays would evict each other from the cache
    while room < count:
        room *= 9
    return _with_room(room)


@cache
def _with_room(room: int) -> np.dtype:
    parts = {
        part: np.dtype([(name, float, (room,)) for name in names], align=True)
        for part, names in _PARTS.items()
    }
    return np.dtype(list(parts.items()), align=True)
