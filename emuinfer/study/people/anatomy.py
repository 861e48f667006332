"""The systemic and the pulmonary arteries of a typical person of some age and height.

The vessels are in systemic.txt and pulmonary.txt, which name their sources. The systemic rules and
numbers are those of Charlton et al. (2019).
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from importlib.resources import files
from typing import NamedTuple

from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.circuit import poiseuille_resistances, steady_flow
from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw
from emuinfer.readers.networks.network_file import ListedInlet, NetworkFile
from emuinfer.readers.networks.nodes import Link, vessels_from_links
from emuinfer.study.people.norms import BODY_LANDMARKS, Person

# With the root wall law, a small wave's speed c has ρc² = (2/3) Eh/r0.
STIFFNESS_PER_MODULUS = 1.5
_MM_PER_CM = 10

_BLOOD_AND_WALLS = Physics(
    density=1.06,
    viscosity=0.025,
    wall="root",
    friction="power-law",
    profile_order=2.0,
    junctions="total",
    taper="linear",
    retardation_time=0.002,
)

# The systemic arteries.
_LARGE_RADIUS = 0.424  # cm; an artery at least this wide widens with age
_UNFOLDING = ("ascending_aorta", "aortic_arch_1")  # these lengthen with age
_K1, _K2 = 3e6, -13.5  # dyn/cm² and 1/cm, of the stiffness law; its k3 depends on the age
_EJECTION = {"ejection_time": 0.282, "peak_time": 0.079, "reverse_volume": 0.73}  # s, s and ml
LISTED_OUTFLOW_PRESSURE = 33.2  # mmHg, at which the small vessels close
_BEDS = {  # resistance in mmHg s/ml, and compliance in ml/mmHg
    "brain": (6.90, 0.0217),
    "face_neck": (20.8, 0.0265),
    "chest": (10.8, 0.0508),
    "liver": (21.3, 0.0261),
    "spleen": (27.8, 0.0198),
    "stomach": (54.1, 0.0102),
    "intestines": (10.4, 0.0530),
    "pelvis": (26.1, 0.0211),
    "arm": (16.9, 0.0326),
    "kidney": (8.37, 0.0657),
    "thigh": (32.3, 0.0170),
    "calf": (14.8, 0.0372),
}
_MAX_PROXIMAL_SHARE = 0.9  # of an outlet's resistance, so that R2 stays positive

# A lung between health and pulmonary hypertension. These are our own choices.
WEDGE_PRESSURE = 10.0  # mmHg, to which the outlets drain
_LUNG_PRESSURE = 15.0  # mmHg, at which the vessels have their listed radii
_LUNG_STIFFNESS = 2.5e5  # dyn/cm²
_LUNG_EJECTION = _EJECTION | {"ejection_time": 0.31, "peak_time": 0.12, "sag": 2.0}
_LUNG_LOAD = (0.04, 0.14, 1.2)  # R1 and R2 in mmHg s/ml, and C in ml/mmHg, of all the outlets
_LUNG_WIDENING = 1.073  # of the age of 45, for which its radii are taken to be listed
_LUNG_LANDMARKS = {"main_pulmonary": ("main", 0.0)}


class _Artery(NamedTuple):
    """One line of an anatomy's file. The sizes are in mm."""

    name: str
    start: str  # the node
    end: str
    length: float
    radius: float
    outlet_radius: float
    bed: str  # that it feeds, if it is an outlet


@lru_cache(maxsize=1)  # a study asks more than once, and so does each window of a trend
def network_of(person: Person) -> NetworkFile:
    """Return the arteries with their loads, their physics, and the usual ejection into them."""
    if person.is_systemic:
        law = StiffnessLaw(_K1, _K2, person.typical("stiffness"))
        pressure, shape, landmarks = person.typical("reference_pressure"), _EJECTION, BODY_LANDMARKS
    else:
        law = StiffnessLaw(0.0, 0.0, _LUNG_STIFFNESS)
        pressure, shape, landmarks = _LUNG_PRESSURE, _LUNG_EJECTION, _LUNG_LANDMARKS
    physics = replace(_BLOOD_AND_WALLS, stiffness=law, reference_pressure=pressure * MMHG)
    ejection = Ejection(60 / person.typical("heart_rate"), person.typical("stroke_volume"), **shape)

    arteries = _read_arteries(person)
    links = _sized_links(arteries, person)
    unloaded = Network(vessels_from_links(links, []))
    if person.is_systemic:
        beds = {artery.name: artery.bed for artery in arteries}
        mean_flow = ejection.stroke_volume / ejection.period
        loads = _systemic_loads(person, unloaded, beds, physics, mean_flow)
    else:
        loads = _lung_loads(person, unloaded)
    vessels = (
        replace(vessel, windkessel=loads.get(index))
        for index, vessel in enumerate(unloaded.vessels)
    )
    inlets = {arteries[0].name: ListedInlet(ejection=ejection)}
    return NetworkFile(Network(vessels, landmarks), (), physics, inlets=inlets)


def large_arteries(person: Person) -> list[str]:
    """Name the arteries that widen with age, and whose width differs most among people."""
    return [artery.name for artery in _read_arteries(person) if _is_large(artery, person)]


def _is_large(artery: _Artery, person: Person) -> bool:
    return not person.is_systemic or artery.radius >= _MM_PER_CM * _LARGE_RADIUS


def _read_arteries(person: Person) -> list[_Artery]:
    """Read the published anatomy of a person's preset."""
    file = files(__package__) / ("systemic.txt" if person.is_systemic else "pulmonary.txt")
    arteries = []
    for line in file.read_text("utf-8").splitlines():
        if line.startswith("#"):
            continue
        name, start, end, length, radius, outlet_radius, *beds = line.split()
        sizes = float(length), float(radius), float(outlet_radius)
        arteries.append(_Artery(name, start, end, *sizes, beds[0] if beds else ""))
    return arteries


def _sized_links(arteries: list[_Artery], person: Person) -> list[Link]:
    """Return the vessels in cm, at a person's age. Lengths and areas grow as the height."""
    widening = person.typical("widening") / (1.0 if person.is_systemic else _LUNG_WIDENING)
    unfolding, links = person.typical("unfolding"), []
    for artery in arteries:
        longer = unfolding if artery.name in _UNFOLDING else 1.0
        wider = widening if _is_large(artery, person) else 1.0
        along = person.stature * longer / _MM_PER_CM
        across = math.sqrt(person.stature) * wider / _MM_PER_CM
        sizes = along * artery.length, across * artery.radius, across * artery.outlet_radius
        links.append(Link(Vessel(artery.name, None, *sizes), artery.start, artery.end))
    return links


def _systemic_loads(
    person: Person, network: Network, beds: dict[str, str], physics: Physics, mean_flow: float
) -> dict[int, Windkessel]:
    """Return each outlet's load, with the beds scaled to the pressure and compliance of that age.

    R1 is the outlet's characteristic impedance, so that it reflects no high frequencies.
    """
    conductances, compliances = _shares_of_beds(network, beds)
    driving_pressure = MMHG * (person.typical("mean_pressure") - LISTED_OUTFLOW_PRESSURE)
    resistance_scale = driving_pressure / mean_flow * sum(conductances.values())
    # The arteries' own friction takes a few percent of the pressure, which the outlets give up.
    drains = {index: (resistance_scale / conductances[index], 0.0) for index in network.outlets}
    frictions = poiseuille_resistances(network, physics.viscosity)
    pressures = steady_flow(network, frictions, {len(network): mean_flow}, drains)[1]
    resistance_scale *= driving_pressure / pressures.max()
    compliance_scale = person.typical("compliance") / MMHG / sum(compliances.values())

    assert physics.stiffness
    loads = {}
    for index in network.outlets:
        radius = network.vessels[index].outlet_radius
        density_times_speed = math.sqrt(
            physics.density * physics.stiffness.at(radius) / STIFFNESS_PER_MODULUS
        )
        impedance = density_times_speed / (math.pi * radius**2)
        resistance = resistance_scale / conductances[index]
        proximal = min(impedance, _MAX_PROXIMAL_SHARE * resistance)
        compliance = compliance_scale * compliances[index]
        loads[index] = Windkessel(
            proximal, resistance - proximal, compliance, LISTED_OUTFLOW_PRESSURE * MMHG
        )
    return loads


def _shares_of_beds(
    network: Network, beds: dict[str, str]
) -> tuple[dict[int, float], dict[int, float]]:
    """Share each bed's conductance, and its compliance, among its outlets by their areas."""
    outlets = {index: network.vessels[index] for index in network.outlets}
    bed_areas: dict[str, float] = defaultdict(float)
    for vessel in outlets.values():
        bed_areas[beds[vessel.name]] += vessel.outlet_radius**2
    conductances, compliances = {}, {}
    for index, vessel in outlets.items():
        bed = beds[vessel.name]
        resistance, compliance = _BEDS[bed.removeprefix("left_").removeprefix("right_")]
        share = vessel.outlet_radius**2 / bed_areas[bed]
        conductances[index], compliances[index] = share / resistance, share * compliance
    return conductances, compliances


def _lung_loads(person: Person, network: Network) -> dict[int, Windkessel]:
    """Return each outlet's load, sharing the flow as the cubes of the radii (Murray 1926)."""
    proximal, distal, compliance = _LUNG_LOAD
    cubes = {index: network.vessels[index].outlet_radius ** 3 for index in network.outlets}
    total = sum(cubes.values()) / person.stature**2
    loads = {}
    for index, cube in cubes.items():
        scale = MMHG * total / cube
        loads[index] = Windkessel(
            proximal * scale, distal * scale, compliance / scale, WEDGE_PRESSURE * MMHG
        )
    return loads
