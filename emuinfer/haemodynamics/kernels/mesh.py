"""The arrays that a solve works in.

Units are CGS, but every pressure is divided by the density ρ, and so is in cm²/s². Resistances,
impedances and stiffnesses are divided by ρ too, and compliances multiplied by it. The pressures of
nodes and joints count from the reference pressure p₀, so they are P = (p − p₀)/ρ.

`grid` says how nodes, cells, spans and joints are numbered. The symbols below are those of `scheme`
and `ports`.
"""

from functools import cache
from typing import Any, TypeAlias

import numpy as np

Mesh: TypeAlias = Any  # a record of `mesh_dtype`, as `fields_of` opens it
Unknown: TypeAlias = Any  # a part of the mesh that changes in time; see `stepping`
Forms: TypeAlias = Any  # a part of the mesh that holds a `scheme.Form` for each node or span

# The length of each array, in the smallest mesh. It is a multiple of a vector's width, but not a
# power of two, at which the arrays would evict each other from the processor's cache.
_LEAST_CAPACITY = 2136
# From one size of mesh to the next. Each size costs a compilation, so there are few.
_CAPACITY_FACTOR = 9

_UNKNOWN = ("value", "base", "guess")
_FORM = ("near", "far", "constant")
_PARTS = {
    "dilation": _UNKNOWN,  # a = A/A₀, at each node
    "flow": _UNKNOWN,  # q, in each cell
    "capacitor": _UNKNOWN,  # the pressure on each port's compliance, above its drain
    "lumped": _UNKNOWN,  # the volumes, flows and openings of `lumped`
    "interior": _FORM,  # first each cell's flux Q; after the elimination, each node's change δ
    # These four are for each span, in terms of the pressures at its two joints.
    "near_change": _FORM,  # δ of its first node
    "far_change": _FORM,  # δ of its last node
    "entering": _FORM,  # the flow into its near end
    "leaving": _FORM,  # the flow out of its far end
    "nodes": (
        "stiffness",  # K
        "inverse_rest_area",  # 1/A₀
        "volume",  # V, at rest: the two half cells beside the node
        "retardation",  # τ
        "wave_speed",  # c, at the estimated mean pressure
        "impedance",  # c/A, the characteristic impedance at that pressure
        "step_stiffness",  # K (θ + τ/Δt)
        "storage",  # V/Δt
        "violation",  # negative while the state is valid; see `beat.find_fault`
    ),
    "cells": (
        "length",  # h
        "volume",  # W, at rest
        "near_volume",  # that of its near half
        "inertance",  # I/w
        "drag",  # F, over the sum of its two nodes' `friction`
        "linear_loss",  # Λ₁
        "quadratic_loss",  # Λ₂
        "inertia",  # I/(w θ Δt)
        "swelling",  # α W/(4 Δt)
        "sharing",  # σ
    ),
    # Scratch space, for the nodes of the block of spans that is being condensed.
    "linearised": (
        "pressure",  # P⁰
        "pressure_slope",  # P¹
        "kinetic",  # k⁰
        "kinetic_slope",  # k¹
        "inverse_area",  # 1/A*
        "friction",  # a* to the power −3/2 or −2, over A₀
    ),
    "compartments": ("pressure", "inflow_slope", "outflow_slope", "outflow", "drop"),  # of `lumped`
    "spans": ("near_total", "far_total"),  # χ at each end
    "ports": (
        "proximal_resistance",  # R₁
        "distal_resistance",  # R₂
        "compliance",  # C
        "drain",  # the pressure that it drains to
        "extra_pressure",  # in series: an inlet's waveform, or the correction of `spectra`
        "from_veins",  # g P_v/R₂
        "retention",  # m
        "gain",  # g
        "conductance",  # G
        "back_pressure",  # B
        "flow",  # out of the network, in the middle of the latest step
    ),
}


def mesh_dtype(node_count: int) -> np.dtype:
    """Return the dtype of a record of named arrays, each with room for so many nodes.

    In a record the arrays lie at offsets known when compiling, so that one register finds them all.
    The price is one compilation for each size of record.
    """
    capacity = _LEAST_CAPACITY
    while capacity < node_count:
        capacity *= _CAPACITY_FACTOR
    return _dtype_with_capacity(capacity)


@cache
def _dtype_with_capacity(capacity: int) -> np.dtype:
    """Return the dtype in which every array has this length."""
    parts = []
    for part, names in _PARTS.items():
        arrays = [(name, float, (capacity,)) for name in names]
        parts.append((part, np.dtype(arrays, align=True)))
    return np.dtype(parts, align=True)
