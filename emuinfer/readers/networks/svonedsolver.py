"""A network and its inflow from an input file of SimVascular's svOneDSolver, which is in CGS.

This module gives the cards their meaning. svOneDSolver calls a vessel a segment, a junction a
joint, and the blood together with a wall law a material.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw
from emuinfer.haemodynamics.stenosis import Stenosis
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.networks.network_file import ListedInlet, NetworkFile
from emuinfer.readers.networks.nodes import Link, vessels_from_links
from emuinfer.readers.networks.svonedsolver_cards import Card, Deck, read_deck

# The positions of the fields of a SEGMENT card,
_NAME, _ID, _LENGTH = 1, 2, 3
_INLET_AREA, _OUTLET_AREA = 7, 8
_MATERIAL, _LOSS_TYPE, _UPSTREAM_ID = 10, 11, 13
_OUTLET_TYPE, _OUTLET_TABLE = 15, 16
# of a JOINT card, which names a JOINTINLET and a JOINTOUTLET card,
_JOINT_INLETS, _JOINT_OUTLETS = 3, 4
# and of the SOLVEROPTIONS card.
_INLET_TABLE, _INLET_TYPE = 5, 6

# For each type of inlet, its quantity and the size in CGS of that quantity's default unit.
_INLET_TYPES = {"FLOW": ("flow", 1.0), "PRESSURE_WAVE": ("pressure", MMHG)}
# svOneDSolver joins the rows of an inflow by straight lines, and emuinfer by a curve. From about so
# many rows on, the two are judged to be the same; a shorter table is subdivided.
_DENSE_ROWS = 200
_SHARED_PHYSICS = ("density", "viscosity", "wall", "reference_pressure", "profile_order")


def read_svonedsolver(path: Path, notes: list[str]) -> NetworkFile:
    """Return the network, with the physics and the inflow that svOneDSolver would use."""
    deck = read_deck(path)
    segments = deck.cards["SEGMENT"]
    if not segments or len(deck.cards["SOLVEROPTIONS"]) != 1:
        raise InputError(
            f"{path.name} is no file of svOneDSolver: it needs SEGMENT cards and one SOLVEROPTIONS."
        )
    segment_by_material = {segment.text(_MATERIAL): segment for segment in segments}
    materials = {
        name: _read_material(deck.referenced_card("MATERIAL", segment, _MATERIAL))
        for name, segment in segment_by_material.items()
    }
    physics, conflicts = _common_physics(materials)
    links, severities = _read_segments(deck, materials, physics)
    walls = "the stiffness law" if physics.stiffness else "each material's stiffness law"
    notes.append(
        f"The file is read as one of svOneDSolver. It sets the blood, the {physics.wall} wall with "
        f"{walls}, linear taper, and the friction and momentum of a profile of order "
        f"{physics.profile_order:g}, unless [physics] says otherwise. The result is the periodic "
        "state, which svOneDSolver reaches only after several beats."
    )
    network = Network(vessels_from_links(links, notes))
    stenoses = []
    for name, severity in severities.items():
        index = network.index(name)  # The stenosis is centred on its vessel, and fills it.
        stenoses.append(Stenosis(name, index, 0.5, network.vessels[index].length, severity))
        notes.append(
            f"Segment '{name}' is a stenosis of {severity:.0%} in area. It has the radius of its "
            "upstream segment here, and the loss of the areas at rest, in either direction."
        )
    inlets = {network.vessels[0].name: _read_inlet(deck, deck.cards["SOLVEROPTIONS"][0])}
    return NetworkFile(network, tuple(deck.paths), physics, conflicts, inlets, tuple(stenoses))


def _read_material(card: Card) -> Physics:
    """Read a MATERIAL card.

    OLUFSEN has p = p0 + (4/3) (k1 exp(k2 r0) + k3) (1 − √(A0/A)). LINEAR has
    p = p0 + k1 (√(A/A0) − 1), without the 4/3, so its stiffness is 3/4 of k1.
    """
    wall_type = card.text(2).upper()
    if wall_type not in ("OLUFSEN", "LINEAR"):
        raise card.error(f"is of the type {wall_type[:40]}. Give OLUFSEN or LINEAR.")
    if len(card.fields) > 10:
        raise card.error("has fields after k3, as for a leaking wall, which is not modelled.")
    density, viscosity, reference_pressure, profile_order, k1 = map(card.number, range(3, 8))
    if min(density, profile_order) <= 0 or viscosity < 0:
        raise card.error("needs a positive density, viscosity and exponent.")
    if wall_type == "LINEAR":
        law = StiffnessLaw(0, 0, 0.75 * k1)
    else:
        law = StiffnessLaw(k1, card.number(8), card.number(9))
    return Physics(
        density=density,
        viscosity=viscosity,
        wall="root" if wall_type == "LINEAR" else "inverse-root",
        reference_pressure=reference_pressure,
        friction="power-law",
        profile_order=profile_order,
        stiffness=law,
        taper="linear",
        momentum_correction=1 + 1 / (1 + profile_order),
    )


def _common_physics(materials: dict[str, Physics]) -> tuple[Physics, dict[str, str]]:
    """Return the first material's physics, and a reason for each key in which another differs.

    The physics has a stiffness law only if all materials share it.
    """
    first_name, first = next(iter(materials.items()))
    conflicts = {}
    for name, material in materials.items():
        for key in _SHARED_PHYSICS:
            if getattr(material, key) != getattr(first, key):
                conflicts[key] = (
                    f"The materials '{first_name}' and '{name}' differ in their {key}, but all "
                    "vessels must share one."
                )
    if len({material.stiffness for material in materials.values()}) > 1:
        return replace(first, stiffness=None), conflicts
    return first, conflicts


def _read_segments(
    deck: Deck, materials: dict[str, Physics], physics: Physics
) -> tuple[list[Link], dict[str, float]]:
    """Return each segment between its joints, and the severity of each stenosis by its name."""
    segments = deck.cards["SEGMENT"]
    names_are_unique = len({segment.text(_NAME) for segment in segments}) == len(segments)
    start_joints, end_joints = _read_joints(deck)
    links = []
    severities = {}
    for segment in segments:
        name = segment.text(_NAME if names_are_unique else _ID)
        vessel = _read_vessel(deck, segment, name, materials, physics)
        if open_area := _area_before_stenosis(segment, segments):
            severities[name] = 1 - segment.number(_INLET_AREA) / open_area
            vessel = _with_radius(vessel, math.sqrt(open_area / math.pi))
        segment_id = segment.number(_ID)
        if not vessel.windkessel and segment_id not in end_joints:
            raise segment.error(
                "ends in no joint and has no outlet. Give it RCR, RESISTANCE or PRESSURE."
            )
        # An end that is in no joint gets a node to itself.
        start = start_joints.pop(segment_id, ("in", segment_id))
        end = end_joints.get(segment_id, ("out", segment_id))
        links.append(Link(vessel, start, end))
    segment_ids = {segment.number(_ID) for segment in segments}
    unknown_ids = start_joints.keys() | (end_joints.keys() - segment_ids)
    if unknown_ids:
        raise InputError(
            f"A joint in {deck.paths[0].name} lists segment {next(iter(unknown_ids)):g}, and none "
            "has that ID."
        )
    return links, severities


def _read_joints(deck: Deck) -> tuple[dict[float, int], dict[float, int]]:
    """Return the joint at which each segment starts, and that at which it ends, by segment ID.

    svOneDSolver connects segments only by their joints, and ignores their nodes.
    """
    start_joints: dict[float, int] = {}
    end_joints: dict[float, int] = {}
    # A segment that enters a joint ends there, and one that leaves it starts there.
    sides = (
        ("JOINTINLET", _JOINT_INLETS, end_joints),
        ("JOINTOUTLET", _JOINT_OUTLETS, start_joints),
    )
    for joint_index, joint in enumerate(deck.cards["JOINT"]):
        for keyword, position, joint_of_segment in sides:
            card = deck.referenced_card(keyword, joint, position)  # a name, a count, and the IDs
            if card.number(2) != len(card.fields) - 3:
                raise card.error(f"counts {card.text(2)} segments, and lists another number.")
            for segment_id in card.numbers_from(3):
                if joint_of_segment.setdefault(segment_id, joint_index) != joint_index:
                    raise card.error(f"lists segment {segment_id:g}, as another {keyword} does.")
    return start_joints, end_joints


def _read_vessel(
    deck: Deck, segment: Card, name: str, materials: dict[str, Physics], physics: Physics
) -> Vessel:
    """Read a SEGMENT card. The vessel keeps its material's law, unless `physics` has one."""
    inlet_area, outlet_area = segment.number(_INLET_AREA), segment.number(_OUTLET_AREA)
    if min(inlet_area, outlet_area) <= 0:
        raise segment.error("needs positive areas.")
    inlet_radius, outlet_radius = math.sqrt(inlet_area / math.pi), math.sqrt(outlet_area / math.pi)
    law = materials[segment.text(_MATERIAL)].stiffness
    # A vessel that keeps a law lists the stiffness at its inlet, and any other that at its middle.
    radius = 0.5 * (inlet_radius + outlet_radius) if physics.stiffness else inlet_radius
    return Vessel(
        name=name,
        parent=None,
        length=segment.number(_LENGTH),
        radius=inlet_radius,
        radius_out=outlet_radius,
        stiffness=float(law.at(radius)) if law else None,
        windkessel=_read_load(deck, segment),
        law=None if physics.stiffness else law,
    )


def _area_before_stenosis(segment: Card, segments: list[Card]) -> float | None:
    """Return the outlet area of the segment upstream of a stenosis, or None for any other."""
    loss_type = segment.text(_LOSS_TYPE).upper()
    if loss_type == "NONE":
        return None
    if loss_type != "STENOSIS":
        raise segment.error(
            f"has the minor loss {loss_type[:40]}, which is not modelled. Set it to NONE to solve "
            "without it."
        )
    upstream = [other for other in segments if other.number(_ID) == segment.number(_UPSTREAM_ID)]
    if upstream and upstream[0] is not segment:
        open_area = upstream[0].number(_OUTLET_AREA)
        if open_area >= segment.number(_INLET_AREA):
            return open_area
    raise segment.error("is a STENOSIS, and must name by its ID a wider segment upstream of it.")


def _with_radius(vessel: Vessel, radius: float) -> Vessel:
    """Return a vessel with another, constant radius, and the stiffness that its law gives that."""
    stiffness = float(vessel.law.at(radius)) if vessel.law else vessel.stiffness
    return replace(vessel, radius=radius, radius_out=radius, stiffness=stiffness)


def _read_load(deck: Deck, segment: Card) -> Windkessel | None:
    """Read a segment's outlet. A resistance and a fixed pressure are degenerate Windkessels."""
    outlet_type = segment.text(_OUTLET_TYPE).upper()
    if outlet_type == "NOBOUND":
        return None
    if outlet_type not in ("RCR", "RESISTANCE", "PRESSURE"):
        raise segment.error(
            f"has an outlet of the type {outlet_type[:40]}, which is not modelled. Give RCR, "
            "RESISTANCE or PRESSURE."
        )
    numbers = deck.referenced_table(segment, _OUTLET_TABLE)[:, 1].tolist()
    if outlet_type == "PRESSURE":
        if len(set(numbers)) > 1:
            raise segment.error(
                "has an outlet whose pressure varies, which is not modelled. Give one."
            )
        return Windkessel(0.0, 0.0, 0.0, numbers[0])
    if outlet_type == "RESISTANCE" and len(numbers) <= 2:
        resistance, *optional_pressure = numbers
        return Windkessel(resistance, 0.0, 0.0, *optional_pressure)
    if outlet_type == "RCR" and len(numbers) in (3, 4):
        proximal, compliance, distal, *optional_pressure = numbers
        return Windkessel(proximal, distal, compliance, *optional_pressure)
    expected = "Rp, C and Rd" if outlet_type == "RCR" else "the resistance"
    raise segment.error(
        f"has {len(numbers)} values. Give {expected}, and perhaps the distal pressure."
    )


def _read_inlet(deck: Deck, options: Card) -> ListedInlet:
    """Read the inlet's table, whose last time is the period, and whose rows straight lines join."""
    inlet_type = options.text(_INLET_TYPE)
    if inlet_type.upper() not in _INLET_TYPES:
        raise options.error(
            f"has an inlet of the type {inlet_type[:40]}. Give FLOW or PRESSURE_WAVE."
        )
    quantity, unit_size = _INLET_TYPES[inlet_type.upper()]
    times, values = deck.referenced_table(options, _INLET_TABLE).T
    if times.size < 2 or times[0] < 0 or np.diff(times).min() <= 0:
        raise options.error("needs an inlet table of two or more rows, at rising times from 0 up.")
    period = float(times[-1])
    if times[0] > 0:  # The beat starts with the value at which it ends.
        times, values = np.append(0.0, times), np.append(values[-1], values)
    if times.size < _DENSE_ROWS:
        interval_count = times.size - 1
        parts = math.ceil(2 * _DENSE_ROWS / interval_count)  # of each interval
        fractional_rows = np.arange(interval_count * parts + 1) / parts
        dense_times = np.interp(fractional_rows, range(times.size), times)
        times, values = dense_times, np.interp(dense_times, times, values)
    return ListedInlet(quantity, waveform=Waveform(times, values / unit_size, period))
