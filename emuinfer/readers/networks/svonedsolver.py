"""A network and its inflow from an input file of SimVascular's svOneDSolver, in CGS."""

import math
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw
from emuinfer.haemodynamics.stenosis import Stenosis
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.networks.cards import Card, Deck
from emuinfer.readers.networks.json_deck import read_json_deck
from emuinfer.readers.networks.nodes import Link, vessels_from_links
from emuinfer.readers.networks.source import ListedInlet, NetworkFile

_ID, _LENGTH, _AREAS, _MATERIAL, _LOSS, _OUTLET, _TABLE = 2, 3, (7, 8), 10, 11, 15, 16
_UPSTREAM = 13
_INLETS = {"FLOW": ("flow", 1.0), "PRESSURE_WAVE": ("pressure", MMHG)}  # and their CGS in ours
_DENSE = 200  # rows, from which a curve through the inflow's samples is as good as straight lines
_SHARED = ("density", "viscosity", "wall", "reference_pressure", "profile_order")


def read_svonedsolver(path: Path, notes: list[str]) -> NetworkFile:
    """Return the network, with the physics and the inflow that svOneDSolver would use."""
    deck = read_json_deck(path) if path.suffix.lower() == ".json" else Deck().read(path)
    segments = deck.cards["SEGMENT"]
    if not segments or len(deck.cards["SOLVEROPTIONS"]) != 1:
        raise InputError(
            f"{path.name} is no file of svOneDSolver: it needs SEGMENT cards and one SOLVEROPTIONS."
        )
    names = {card.text(_MATERIAL): card for card in segments}
    materials = {name: _material(deck.named("MATERIAL", c, _MATERIAL)) for name, c in names.items()}
    physics, unsettled = _common(materials)
    by_name = len({card.text(1) for card in segments}) == len(segments)
    starts, ends = _joints(deck)
    links, narrowings = [], {}
    for card in segments:
        vessel = _vessel(deck, card, card.text(1 if by_name else _ID), materials, physics)
        if area := _open_area(card, segments):
            narrowings[vessel.name] = 1 - card.number(_AREAS[0]) / area
            vessel = _opened(vessel, math.sqrt(area / math.pi))
        number = card.number(_ID)
        if not vessel.windkessel and number not in ends:
            raise card.refusal(
                "ends in no joint and has no outlet. Give it RCR, RESISTANCE or PRESSURE."
            )
        links.append(
            Link(vessel, starts.pop(number, ("in", number)), ends.get(number, ("out", number)))
        )
    for number in starts.keys() | ends.keys() - {card.number(_ID) for card in segments}:
        raise InputError(f"A joint in {path.name} lists segment {number:g}, and none has that ID.")
    walls = "the stiffness law" if physics.stiffness else "each material's stiffness law"
    notes.append(
        f"The file is read as one of svOneDSolver. It sets the blood, the {physics.wall} wall with "
        f"{walls}, linear taper, and the friction and momentum of a profile of order "
        f"{physics.profile_order:g}, unless [physics] says otherwise. The result is the periodic "
        "state, which svOneDSolver reaches only after several beats."
    )
    network = Network(vessels_from_links(links, notes))
    stenoses = tuple(
        Stenosis(name, index := network.index(name), 0.5, network.vessels[index].length, severity)
        for name, severity in narrowings.items()
    )
    notes += [
        f"Segment '{own.name}' is a stenosis of {own.severity:.0%} in area. It has the radius of "
        "its upstream segment here, and the loss of the areas at rest, in either direction."
        for own in stenoses
    ]
    inlets = {network.vessels[0].name: _inlet(deck, deck.cards["SOLVEROPTIONS"][0])}
    return NetworkFile(network, tuple(deck.paths), physics, unsettled, inlets, stenoses)


def _material(card: Card) -> Physics:
    """LINEAR has p = p0 + k1 (√(A/A0) − 1), without the 4/3 that OLUFSEN has."""
    kind = card.text(2).upper()
    if kind not in ("OLUFSEN", "LINEAR"):
        raise card.refusal(f"is of the type {kind[:40]}. Give OLUFSEN or LINEAR.")
    if card.fields[10:]:
        raise card.refusal("has fields after k3, as for a leaking wall, which is not modelled.")
    density, viscosity, pressure, order, k1 = map(card.number, range(3, 8))
    if min(density, order) <= 0 or viscosity < 0:
        raise card.refusal("needs a positive density, viscosity and exponent.")
    linear = kind == "LINEAR"
    law = StiffnessLaw(0, 0, 0.75 * k1) if linear else StiffnessLaw(k1, *map(card.number, (8, 9)))
    return Physics(
        density, viscosity, "root" if linear else "inverse-root", pressure, "power-law",
        profile_order=order, stiffness=law, taper="linear", momentum_correction=1 + 1 / (1 + order),
    )  # fmt: skip


def _common(materials: dict[str, Physics]) -> tuple[Physics, dict[str, str]]:
    (name, first), unsettled = next(iter(materials.items())), {}
    for other, physics in materials.items():
        for key in _SHARED:
            if getattr(physics, key) != getattr(first, key):
                unsettled[key] = (
                    f"The materials '{name}' and '{other}' differ in their {key}, but all vessels "
                    "must share one."
                )
    one_law = len({physics.stiffness for physics in materials.values()}) == 1
    return first if one_law else replace(first, stiffness=None), unsettled


def _joints(deck: Deck) -> tuple[dict[float, Hashable], dict[float, Hashable]]:
    """Return the joint at which each segment starts, and ends. The solver ignores its nodes."""
    starts: dict[float, Hashable] = {}
    ends: dict[float, Hashable] = {}
    for index, joint in enumerate(deck.cards["JOINT"]):
        for kind, place, joined in (("JOINTINLET", 3, ends), ("JOINTOUTLET", 4, starts)):
            card = deck.named(kind, joint, place)
            if card.number(2) != len(card.fields) - 3:
                raise card.refusal(f"counts {card.text(2)} segments, and lists another number.")
            for number in map(card.number, range(3, len(card.fields))):
                if joined.setdefault(number, index) != index:
                    raise card.refusal(f"lists segment {number:g}, as another {kind} does.")
    return starts, ends


def _vessel(
    deck: Deck, card: Card, name: str, materials: dict[str, Physics], shared: Physics
) -> Vessel:
    if min(map(card.number, _AREAS)) <= 0:
        raise card.refusal("needs positive areas.")
    inlet, outlet = (math.sqrt(card.number(index) / math.pi) for index in _AREAS)
    law = materials[card.text(_MATERIAL)].stiffness
    stiffness = law and float(law.at(0.5 * (inlet + outlet) if shared.stiffness else inlet))
    vessel = Vessel(name, None, card.number(_LENGTH), inlet, outlet, stiffness, _load(deck, card))
    return vessel if shared.stiffness else replace(vessel, law=law)


def _open_area(card: Card, segments: list[Card]) -> float | None:
    """Return the area that a stenosis narrows from, at the end of the segment that it names."""
    if (kind := card.text(_LOSS).upper()) == "NONE":
        return None
    if kind != "STENOSIS":
        raise card.refusal(
            f"has the minor loss {kind[:40]}, which is not modelled. Set it to NONE to solve "
            "without it."
        )
    upstream = [own for own in segments if own.number(_ID) == card.number(_UPSTREAM)]
    if (
        not upstream
        or upstream[0] is card
        or upstream[0].number(_AREAS[1]) < card.number(_AREAS[0])
    ):
        raise card.refusal("is a STENOSIS, and must name by its ID a wider segment upstream of it.")
    return upstream[0].number(_AREAS[1])


def _opened(vessel: Vessel, radius: float) -> Vessel:
    stiffness = float(vessel.law.at(radius)) if vessel.law else vessel.stiffness
    return replace(vessel, radius=radius, radius_out=radius, stiffness=stiffness)


def _load(deck: Deck, card: Card) -> Windkessel | None:
    kind = card.text(_OUTLET).upper()
    if kind == "NOBOUND":
        return None
    if kind not in ("RCR", "RESISTANCE", "PRESSURE"):
        raise card.refusal(
            f"has an outlet of the type {kind[:40]}, which is not modelled. Give RCR, RESISTANCE "
            "or PRESSURE."
        )
    values = deck.table(card, _TABLE)[:, 1].tolist()
    if kind == "PRESSURE":
        if len(set(values)) > 1:
            raise card.refusal(
                "has an outlet whose pressure varies, which is not modelled. Give one."
            )
        return Windkessel(0.0, 0.0, 0.0, values[0])
    if kind == "RESISTANCE" and len(values) <= 2:
        return Windkessel(values[0], 0.0, 0.0, *values[1:])
    if kind == "RCR" and len(values) in (3, 4):
        return Windkessel(values[0], values[2], values[1], *values[3:])
    wanted = "Rp, C and Rd" if kind == "RCR" else "the resistance"
    raise card.refusal(f"has {len(values)} values. Give {wanted}, and perhaps the distal pressure.")


def _inlet(deck: Deck, options: Card) -> ListedInlet:
    """The table's last time is the period, and straight lines join its rows."""
    if options.text(6).upper() not in _INLETS:
        raise options.refusal(
            f"has an inlet of the type {options.text(6)[:40]}. Give FLOW or PRESSURE_WAVE."
        )
    quantity, unit = _INLETS[options.text(6).upper()]
    times, values = deck.table(options, 5).T
    if times.size < 2 or times[0] < 0 or np.diff(times).min() <= 0:
        raise options.refusal(
            "needs an inlet table of two or more rows, at rising times from 0 up."
        )
    period = float(times[-1])
    if times[0] > 0:
        times, values = np.append(0.0, times), np.append(values[-1], values)
    if times.size < _DENSE:
        steps = math.ceil(2 * _DENSE / (times.size - 1))
        finer = np.interp(np.arange((times.size - 1) * steps + 1) / steps, range(times.size), times)
        times, values = finer, np.interp(finer, times, values)
    return ListedInlet(quantity, waveform=Waveform(times, values / unit, period))
