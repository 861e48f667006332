"""A network and its inflow from an input file of SimVascular's svOneDSolver, in CGS."""

import math
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.networks.cards import Card, Deck
from emuinfer.readers.networks.nodes import Link, vessels_from_links
from emuinfer.readers.networks.source import NetworkFile

_ID, _LENGTH, _AREAS, _MATERIAL, _LOSS, _OUTLET, _TABLE = 2, 3, (7, 8), 10, 11, 15, 16
_DENSE = 200  # rows, from which a curve through the inflow's samples is as good as straight lines
_SHARED = ("density", "viscosity", "wall", "reference_pressure", "profile_order")


def read_svonedsolver(path: Path, notes: list[str]) -> NetworkFile:
    """Return the network, with the physics and the inflow that svOneDSolver would use."""
    deck = Deck().read(path)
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
    links = []
    for card in segments:
        vessel = _vessel(deck, card, card.text(1 if by_name else _ID), materials)
        number = card.number(_ID)
        if not vessel.windkessel and number not in ends:
            raise card.refusal("ends in no joint and has no outlet. Give it RCR or RESISTANCE.")
        links.append(
            Link(vessel, starts.pop(number, ("in", number)), ends.get(number, ("out", number)))
        )
    for number in starts.keys() | ends.keys() - {card.number(_ID) for card in segments}:
        raise InputError(f"A joint in {path.name} lists segment {number:g}, and none has that ID.")
    walls = "the stiffness law" if physics.stiffness else "each segment's stiffness at its middle"
    notes.append(
        f"The file is read as one of svOneDSolver. It sets the blood, the {physics.wall} wall with "
        f"{walls}, linear taper, and the friction and momentum of a profile of order "
        f"{physics.profile_order:g}, unless [physics] says otherwise. The result is the periodic "
        "state, which svOneDSolver reaches only after several beats."
    )
    network = Network(vessels_from_links(links, notes))
    inflow = _inflow(deck, deck.cards["SOLVEROPTIONS"][0])
    return NetworkFile(network, tuple(deck.paths), physics, unsettled, inflow=inflow)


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


def _vessel(deck: Deck, card: Card, name: str, materials: dict[str, Physics]) -> Vessel:
    if card.text(_LOSS).upper() != "NONE":
        raise card.refusal(
            f"has the minor loss {card.text(_LOSS)[:40]}, which is not modelled. Set it to NONE to "
            "solve without it."
        )
    if min(map(card.number, _AREAS)) <= 0:
        raise card.refusal("needs positive areas.")
    inlet, outlet = (math.sqrt(card.number(index) / math.pi) for index in _AREAS)
    law = materials[card.text(_MATERIAL)].stiffness
    stiffness = law and float(law.at(0.5 * (inlet + outlet)))
    return Vessel(name, None, card.number(_LENGTH), inlet, outlet, stiffness, _load(deck, card))


def _load(deck: Deck, card: Card) -> Windkessel | None:
    kind = card.text(_OUTLET).upper()
    if kind == "NOBOUND":
        return None
    if kind not in ("RCR", "RESISTANCE"):
        raise card.refusal(
            f"has an outlet of the type {kind[:40]}, which is not modelled. Give RCR or RESISTANCE."
        )
    values = deck.table(card, _TABLE)[:, 1].tolist()
    if kind == "RESISTANCE" and len(values) <= 2:
        return Windkessel(values[0], 0.0, 0.0, *values[1:])
    if kind == "RCR" and len(values) in (3, 4):
        return Windkessel(values[0], values[2], values[1], *values[3:])
    wanted = "Rp, C and Rd" if kind == "RCR" else "the resistance"
    raise card.refusal(f"has {len(values)} values. Give {wanted}, and perhaps the distal pressure.")


def _inflow(deck: Deck, options: Card) -> Waveform:
    """The table's last time is the period, and straight lines join its rows."""
    if options.text(6).upper() != "FLOW":
        raise options.refusal(
            f"has an inlet of the type {options.text(6)[:40]}. Only a FLOW can drive the model."
        )
    times, flows = deck.table(options, 5).T
    if times.size < 2 or times[0] < 0 or np.diff(times).min() <= 0:
        raise options.refusal("needs an inflow of two or more rows, at rising times from 0 up.")
    period = float(times[-1])
    if times[0] > 0:
        times, flows = np.append(0.0, times), np.append(flows[-1], flows)
    if times.size < _DENSE:
        steps = math.ceil(2 * _DENSE / (times.size - 1))
        finer = np.interp(np.arange((times.size - 1) * steps + 1) / steps, range(times.size), times)
        times, flows = finer, np.interp(finer, times, flows)
    return Waveform(times, flows, period)
