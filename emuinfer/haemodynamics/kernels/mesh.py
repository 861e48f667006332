"""The arrays that a solve works in. Pressures are over the density, from the reference one."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np

from emuinfer.core.limits import WIDTH

Mesh: TypeAlias = Any  # a record of `mesh_dtype`
Points: TypeAlias = Any  # its nodes, or its cells
Ports: TypeAlias = Any  # `pressure` is the capacitor's, above `drain`

_POINTS = (
    *("dilation", "flow", "pressure", "convection", "friction"),
    *("per_volume", "per_inertance", "lean", "convection_weight", "friction_weight"),
    *("stiffness", "drag", "per_rest_area", "per_spacing", "volume"),
    *("speed", "wave_speed", "signal_rate"),
    *("viscous_share", "lead", "storage", "conductance", "rise", "smoothing", "viscous_pressure"),
)
_PARTS = {
    "nodes": _POINTS,
    "cells": _POINTS,
    "ends": (
        *("sign", "stiffness", "volume", "per_stiffness", "per_inertance"),
        *("dilation", "pressure", "distensibility", "stored", "admittance", "flow"),
        *("kinetic", "explicit", "head", "viscous_share"),
    ),
    "joints": ("capacity", "volume", "admittance", "surplus"),
    "links": (
        *("per_inertance", "convection_weight", "friction_weight", "drag", "narrowing"),
        *("conductance", "coupling", "carried", "lost", "linear_loss", "quadratic_loss"),
    ),
    "ports": (
        *("proximal_resistance", "distal_resistance", "compliance", "drain", "extra_pressure"),
        *("present", "firmness", "decay", "old_gain", "new_gain", "conductance"),
        *("pressure", "held", "beyond", "flow", "mean_flow"),
    ),
}


def mesh_dtype(count: int) -> np.dtype:
    """Return a record of named arrays, each with room for `count` values.

    In a record the arrays lie at offsets known when compiling, so that one register finds them all.
    The price is one compilation for each size of record.
    """
    room = 1624  # not a power of two, at which the arrays would evict each other from the cache
    while room <= count:
        room *= 9
    return _with_room(room)


@cache
def _with_room(room: int) -> np.dtype:
    """The sweep of the nodes begins at the second, so that is the one that begins a vector."""
    parts = [np.dtype([(n, float, (room,)) for n in own], align=True) for own in _PARTS.values()]
    starts = np.cumsum([8 * WIDTH, *(part.itemsize for part in parts)]).tolist()
    offsets = [starts[0] - 8, *starts[1:-1]]
    layout = {"names": list(_PARTS), "formats": parts, "offsets": offsets, "itemsize": starts[-1]}
    return np.dtype(layout, align=True)  # type: ignore[call-overload]
