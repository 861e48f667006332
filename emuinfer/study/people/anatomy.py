"""The systemic and the pulmonary arteries of a typical person of some age and height."""

import math
from collections import defaultdict
from dataclasses import replace
from importlib.resources import files

from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.circuit import poiseuille_resistances, steady_flow
from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw
from emuinfer.readers.networks.nodes import Link, vessels_from_links
from emuinfer.readers.networks.source import ListedInlet, NetworkFile
from emuinfer.study.people.norms import Person

# The systemic rules and numbers are those of Charlton et al. (2019).
_LARGE = 0.424  # cm; an artery of this radius widens with age
_UNFOLDING = ("ascending_aorta", "aortic_arch_1")
_VENOUS_PRESSURE = 33.2  # mmHg, at which the small vessels close
_BEDS = {  # resistance in mmHg s/ml, and compliance in ml/mmHg
    "brain": (6.90, 0.0217), "face_neck": (20.8, 0.0265), "chest": (10.8, 0.0508),
    "liver": (21.3, 0.0261), "spleen": (27.8, 0.0198), "stomach": (54.1, 0.0102),
    "intestines": (10.4, 0.0530), "pelvis": (26.1, 0.0211), "arm": (16.9, 0.0326),
    "kidney": (8.37, 0.0657), "thigh": (32.3, 0.0170), "calf": (14.8, 0.0372),
}  # fmt: skip
_MOST_PROXIMAL = 0.9  # of an outlet's resistance
_LANDMARKS = {
    "aortic_root": ("ascending_aorta", 0.0),
    "carotid": ("left_common_carotid", 0.5),
    "brachial": ("left_brachial", 0.75),
    "radial": ("left_radial", 1.0),
    "finger": ("left_digital_3", 1.0),
    "femoral": ("left_femoral", 0.0),
    "ankle": ("left_anterior_tibial", 1.0),
}
_BLOOD = Physics(
    density=1.06, viscosity=0.025, wall="root", friction="power-law", profile_order=2.0,
    junctions="total", taper="linear", retardation_time=0.002,
)  # fmt: skip
# A lung between health and pulmonary hypertension. These are our own choices.
WEDGE_PRESSURE, _LUNG_PRESSURE = 10.0, 15.0  # mmHg: the outlets', and that of the listed radii
_LUNG_STIFFNESS = 2.5e5  # dyn/cm²
_LUNG_LOAD = (0.04, 0.14, 1.2)  # R1 and R2 in mmHg s/ml, and C in ml/mmHg, of all the outlets
_LUNG_WIDENING = 1.073  # of the age of 45, for which its radii are taken to be listed


def network_of(person: Person) -> NetworkFile:
    """Return the arteries with their loads, their physics, and the usual ejection into them."""
    links, beds = _published(person)
    ejection = Ejection(
        60 / person.typical("heart_rate"), person.typical("stroke_volume"), 0.282, 0.079, 0.73
    )
    if person.is_systemic:
        law = StiffnessLaw(3e6, -13.5, person.typical("stiffness"))
        pressure, landmarks = person.typical("reference_pressure"), _LANDMARKS
    else:
        law, pressure = StiffnessLaw(0.0, 0.0, _LUNG_STIFFNESS), _LUNG_PRESSURE
        ejection = replace(ejection, ejection_time=0.31, peak_time=0.12, sag=2.0)
        landmarks = {"main_pulmonary": ("main", 0.0)}
    physics = replace(_BLOOD, stiffness=law, reference_pressure=pressure * MMHG)
    bare = Network(vessels_from_links(links, []))
    outlets = {bare.vessels[index]: beds[bare.vessels[index].name] for index in bare.outlets}
    flow = ejection.stroke_volume / ejection.period
    loads = (
        _of_body(person, bare, outlets, physics, flow)
        if person.is_systemic
        else _of_lung(person, outlets)
    )
    network = Network((replace(own, windkessel=loads.get(own)) for own in bare.vessels), landmarks)
    return NetworkFile(
        network, (), physics, inlets={links[0].vessel.name: ListedInlet(ejection=ejection)}
    )


def large_arteries(person: Person) -> list[str]:
    """Name those that widen with age, and whose width differs most among people."""
    return [
        row[0] for row in _rows(person) if not person.is_systemic or float(row[4]) >= 10 * _LARGE
    ]


def _rows(person: Person) -> list[list[str]]:
    table = files(__package__) / ("systemic.txt" if person.is_systemic else "pulmonary.txt")
    return [line.split() for line in table.read_text("utf-8").splitlines() if line[0] != "#"]


def _published(person: Person) -> tuple[list[Link], dict[str, str]]:
    """Return the vessels at the person's size, and the bed of each outlet."""
    links, beds, large = [], dict[str, str](), large_arteries(person)
    widening = person.typical("widening") / (1.0 if person.is_systemic else _LUNG_WIDENING)
    for name, start, end, length, radius, outlet_radius, *bed in _rows(person):
        along = person.stature * (person.typical("unfolding") if name in _UNFOLDING else 1.0) / 10
        across = math.sqrt(person.stature) * (widening if name in large else 1.0) / 10
        sizes = along * float(length), across * float(radius), across * float(outlet_radius)
        links.append(Link(Vessel(name, None, *sizes), start, end))
        beds.update((name, own) for own in bed)
    return links, beds


def _of_body(
    person: Person, network: Network, outlets: dict[Vessel, str], physics: Physics, flow: float
) -> dict[Vessel, Windkessel]:
    """Share each bed among its outlets by area, and scale all to the totals of that age."""
    areas, shares = defaultdict[str, float](float), {}
    for vessel, bed in outlets.items():
        areas[bed] += vessel.outlet_radius**2
    for vessel, bed in outlets.items():
        resistance, compliance = _BEDS[bed.removeprefix("left_").removeprefix("right_")]
        share = vessel.outlet_radius**2 / areas[bed]
        shares[vessel] = share / resistance, share * compliance
    conductance, capacity = map(sum, zip(*shares.values(), strict=True))
    driving = MMHG * (person.typical("mean_pressure") - _VENOUS_PRESSURE)
    resistance = driving / flow * conductance
    # The arteries' own friction takes a few percent of the pressure, which the outlets give up.
    drains = {at: (resistance / shares[network.vessels[at]][0], 0.0) for at in network.outlets}
    frictions = poiseuille_resistances(network, physics.viscosity)
    resistance *= driving / steady_flow(network, frictions, {len(network): flow}, drains)[1].max()
    compliance, loads = person.typical("compliance") / MMHG / capacity, {}
    assert physics.stiffness
    for vessel, (conducts, holds) in shares.items():
        radius, whole = vessel.outlet_radius, resistance / conducts
        impedance = math.sqrt(physics.density * physics.stiffness.at(radius) / 1.5) / (
            math.pi * radius**2
        )
        proximal = min(impedance, _MOST_PROXIMAL * whole)
        loads[vessel] = Windkessel(
            proximal, whole - proximal, compliance * holds, _VENOUS_PRESSURE * MMHG
        )
    return loads


def _of_lung(person: Person, outlets: dict[Vessel, str]) -> dict[Vessel, Windkessel]:
    """Share the flow as the cubes of the radii (Murray 1926)."""
    (proximal, distal, compliance), loads = _LUNG_LOAD, {}
    total = sum(vessel.outlet_radius**3 for vessel in outlets) / person.stature**2
    for vessel in outlets:
        scale = MMHG * total / vessel.outlet_radius**3
        loads[vessel] = Windkessel(
            proximal * scale, distal * scale, compliance / scale, WEDGE_PRESSURE * MMHG
        )
    return loads
