"""The arrays that the scheme sweeps. Pressures are over the density, from the reference one."""

from typing import Any, TypeAlias

import numpy as np

Points: TypeAlias = Any  # a record of `points_dtype`: either the nodes or the middles of the cells

_STATE = ("dilation", "flow", "next_dilation", "next_flow")
_FLUXES = ("compression", "pressure", "convection", "friction")
_GEOMETRY = ("rest_area", "per_rest_area", "per_spacing", "volume")
_WEIGHTS = ("per_volume", "per_inertance", "lean", "convection_weight", "friction_weight")
_MATERIAL = ("stiffness", "per_stiffness", "layer_drag", "viscous_drag")


def points_dtype(count: int) -> np.dtype:
    """Return a record of named arrays with room for `count` points.

    In a record the arrays lie at offsets known when compiling, so short loops over them vectorise
    with no run-time tests for overlap. The price is one compilation for each size of record.
    """
    room = 1624  # not a power of two, at which the arrays would evict each other from the cache
    while room <= count:
        room *= 9
    names = (*_STATE, *_FLUXES, *_GEOMETRY, *_WEIGHTS, *_MATERIAL)
    return np.dtype([(name, np.float64, (room,)) for name in names], align=True)
