"""A network from a configuration file of openBF (Melis 2018), version 1 or 2, in SI units.

Every key that either version reads is honoured, is refused, or only steers openBF's own numerics.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.readers.networks.network_file import ListedInlet, NetworkFile
from emuinfer.readers.networks.nodes import Link, vessels_from_links
from emuinfer.readers.networks.plain_yaml import read_yaml
from emuinfer.tables.numbers import MAX_MAGNITUDE

# Factors from SI to CGS.
_LENGTH_TO_CGS = 100.0
_PRESSURE_TO_CGS = 10.0
_RESISTANCE_TO_CGS = 1e-5
_COMPLIANCE_TO_CGS = 1e5

# The keys that either version knows, in each kind of section.
_KNOWN_KEYS = {
    "file": "project_name results_folder output_directory write_results inlet_file "
    "blood solver network",
    "blood": "rho mu",
    "solver": "Ccfl cycles jump convergence_tolerance num_snapshots",
    "vessel": "label sn tn L E h0 R0 Rp Rd Pext gamma_profile phi visco-elastic "
    "M to_save initial_pressure initial_flow inlet inlet_file inlet_number "
    "outlet Rt R1 R2 Cc Pout inlet_impedance_matching",
}
_INLET_TYPES = {"Q": ("flow", "m3/s"), "P": ("pressure", "Pa")}  # the quantity, and its unit
_DEFAULT_PROFILE_ORDERS = {1: 9.0, 2: 2.0}  # by version
_MAX_REMARKS = 20  # that become notes; more would bury the rest of the report

# For the text of each remark, the names of the sections that it is true of. It becomes one note.
_Remarks = defaultdict[str, list[str]]


@dataclass(frozen=True)
class _Section:
    """A mapping in the file, such as one vessel, with underscores for the spaces in its keys."""

    name: str
    settings: dict[str, Any]

    @classmethod
    def from_mapping(cls, name: str, mapping: Any) -> "_Section":
        """Make a section, which is empty if the file has no mapping there."""
        if not isinstance(mapping, dict):
            return cls(name, {})
        return cls(name, {key.replace(" ", "_"): setting for key, setting in mapping.items()})

    def __contains__(self, key: str) -> bool:
        return key in self.settings

    def text(self, key: str) -> str:
        """Return a key's text, or "" if it is absent."""
        setting = self.settings.get(key, "")
        if not isinstance(setting, str):
            raise self.error(f"has a list or a mapping for {key}. Give a single value.")
        return setting[:200]

    def number(self, key: str, default: float = math.nan) -> float:
        """Return a key's finite number. The key is required unless it has a default."""
        try:
            number = float(self.text(key)) if key in self else default
        except ValueError:
            number = math.nan
        if not abs(number) < MAX_MAGNITUDE:
            raise self.error(f"needs a number for {key}.")
        return number

    def flag(self, key: str) -> bool:
        """Return a key's truth value, which is false by default."""
        word = self.text(key).lower()
        if word not in ("true", "false", ""):
            raise self.error(f"needs true or false for {key}.")
        return word == "true"

    def error(self, fault: str) -> InputError:
        """Make an error that names this section, and goes on with its fault."""
        return InputError(f"In the openBF file, '{self.name}' {fault}")


def read_openbf(path: Path, notes: list[str], inlet_names: Sequence[str] = ()) -> NetworkFile:
    """Return the network, with the physics and the inlets that openBF would use.

    Args:
        path: The YAML file.
        notes: Gains what the user should know of how the file was read.
        inlet_names: The vessels that the study drives, beside those that the file marks.
    """
    document = read_yaml(path)
    mappings = _vessel_mappings(document, path)
    top = _Section.from_mapping(path.name, document)
    blood = _Section.from_mapping("blood", document.get("blood"))
    solver = _Section.from_mapping("solver", document.get("solver"))
    sections = [_vessel_section(number, mapping) for number, mapping in enumerate(mappings, 1)]
    version = _detect_version(document, mappings)
    physics, conflicts = _read_physics(blood, sections, version)

    remarks: _Remarks = defaultdict(list)
    sections_by_kind = {"file": [top], "blood": [blood], "solver": [solver], "vessel": sections}
    for kind, group in sections_by_kind.items():
        _remark_on_unknown_keys(kind, group, remarks)
    for section, mapping in zip(sections, mappings, strict=True):
        if "gamma profile" in mapping:
            remark = "'gamma profile' is honoured, though openBF reads only 'gamma_profile'."
            remarks[remark].append(section.name)

    links = []
    for section in sections:
        vessel = _read_vessel(section, physics.density, version, remarks)
        links.append(Link(vessel, section.number("sn"), section.number("tn")))
    marked_inlets = [section.name for section in sections if "inlet" in section]
    vessels = vessels_from_links(links, notes, [*inlet_names, *marked_inlets])
    notes += _summarise(version, physics, vessels, remarks)
    network = Network(vessels)
    return NetworkFile(
        network, (path,), physics, conflicts, _read_inlets(path, network, top, sections)
    )


def _vessel_mappings(document: Any, path: Path) -> list[dict[str, Any]]:
    """Return the mappings under the key `network`, refusing a file that has none."""
    mappings = document.get("network") if isinstance(document, dict) else None
    if not (
        isinstance(mappings, list)
        and mappings
        and all(isinstance(mapping, dict) for mapping in mappings)
    ):
        raise InputError(
            f"{path.name} has no list of vessels under 'network'. Give an openBF file."
        )
    return mappings


def _summarise(
    version: int, physics: Physics, vessels: list[Vessel], remarks: _Remarks
) -> list[str]:
    """Return the notes on what the file has set, followed by one for each remark."""
    notes = [
        f"The file is read as one of openBF version {version}. It sets the blood, the root wall "
        f"law, linear taper, power-law friction of order {physics.profile_order:g}, and total "
        "pressure where one vessel joins one, unless [physics] says otherwise. Each vessel has "
        "the stiffness of its mid-point."
    ]
    if not any(vessel.windkessel for vessel in vessels):
        notes.append("The file gives no loads, so nominal ones replace openBF's absorbing ends.")
    for remark, names in list(remarks.items())[:_MAX_REMARKS]:
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        notes.append(f"In the openBF file, for '{names[0]}'{more}: {remark}")
    return notes


def _detect_version(document: dict[str, Any], vessel_mappings: list[dict[str, Any]]) -> int:
    """Tell openBF's version by the spelling of the project's name, or else by another key."""
    if "project_name" in document:
        return 2
    if "project name" in document or any("inlet file" in mapping for mapping in vessel_mappings):
        return 1
    return 2


def _vessel_section(number: int, mapping: dict[str, Any]) -> _Section:
    """Make the section of a vessel, named by its label. `number` names it if that is missing."""
    numbered = _Section.from_mapping(f"vessel {number}", mapping)
    if not numbered.text("label"):
        raise numbered.error("needs a label.")
    return _Section(numbered.text("label"), numbered.settings)


def _remark_on_unknown_keys(kind: str, sections: list[_Section], remarks: _Remarks) -> None:
    """Add a remark for each key that openBF does not know, with the one that may be meant."""
    known_keys = {key.lower(): key for key in _KNOWN_KEYS[kind].split()}
    sections_with_key = defaultdict(list)
    for section in sections:
        for key in section.settings.keys() - known_keys.values():
            sections_with_key[key[:40]].append(section.name)
    for key in sorted(sections_with_key)[:_MAX_REMARKS]:
        spelling = key.lower()
        if len(key) == 2:  # as in "ho" for "h0"
            spelling = spelling.replace("o", "0", 1)
        similar = get_close_matches(spelling, known_keys, n=1, cutoff=0.6)
        hint = f" Did you mean '{known_keys[similar[0]]}'?" if similar else ""
        remark = f"the key '{key}' is unknown to openBF, and is not used.{hint}"
        remarks[remark] = sections_with_key[key]


def _read_vessel(section: _Section, density: float, version: int, remarks: _Remarks) -> Vessel:
    """Read a vessel and convert it to CGS. The blood's `density` is in g/ml.

    Its stiffness f = E h0 / r is that of its mid-point. The wave speed at rest is √(f / (1.5 ρ)),
    so the characteristic impedance at its outlet is √(ρ f / 1.5) / A.
    """
    inlet_radius, outlet_radius = _read_radii(section, version)  # m
    mid_radius = 0.5 * (inlet_radius + outlet_radius)
    youngs_modulus = section.number("E")
    thickness = section.number("h0", 0.0)
    if thickness == 0:
        thickness = _empirical_wall_thickness(mid_radius)
    stiffness = _PRESSURE_TO_CGS * youngs_modulus * thickness / mid_radius
    outlet_area = math.pi * (_LENGTH_TO_CGS * outlet_radius) ** 2 + 1e-300
    impedance = math.sqrt(density * abs(stiffness) / 1.5) / outlet_area
    return Vessel(
        name=section.name,
        parent=None,
        length=_LENGTH_TO_CGS * section.number("L"),
        radius=_LENGTH_TO_CGS * inlet_radius,
        radius_out=_LENGTH_TO_CGS * outlet_radius,
        stiffness=stiffness,
        windkessel=_read_windkessel(section, impedance, remarks),
        retardation_time=_retardation_time(
            section, mid_radius, stiffness / _PRESSURE_TO_CGS, remarks
        ),
    )


def _read_radii(section: _Section, version: int) -> tuple[float, float]:
    """Return the radii at the inlet and the outlet, in metres.

    Given both, version 1 takes the constant radius R0, and version 2 the taper from Rp to Rd.
    """
    if version == 1 and "R0" in section:
        inlet_radius = outlet_radius = section.number("R0")
    else:
        inlet_radius = section.number("Rp" if "Rp" in section else "R0")
        outlet_radius = section.number("Rd", inlet_radius)
    if min(inlet_radius, outlet_radius) <= 0:
        raise section.error("needs a positive radius.")
    return inlet_radius, outlet_radius


def _empirical_wall_thickness(radius: float) -> float:
    """Return the thickness that openBF gives a vessel which lists none. Both are in metres."""
    return radius * (0.2802 * math.exp(-505.3 * radius) + 0.1324 * math.exp(-11.14 * radius))


def _retardation_time(
    section: _Section, radius: float, stiffness: float, remarks: _Remarks
) -> float:
    """Return the retardation time τ of a viscous wall, or 0. The arguments are in SI units.

    openBF diffuses the flow by Γ/(ρ√A0), which is τ times the squared wave speed at rest.
    """
    wall_viscosity = section.number("phi", 0.0)
    if wall_viscosity < 0 or stiffness <= 0:
        raise section.error("needs a positive E and h0, and a phi that is not negative.")
    if wall_viscosity == 0 and not section.flag("visco-elastic"):
        return 0.0
    remark = (
        "the viscous wall has the retardation time that gives openBF's damping at rest. Here it "
        "acts at the junctions and outlets too, which openBF leaves elastic."
    )
    remarks[remark].append(section.name)
    if wall_viscosity > 0:
        return wall_viscosity / section.number("E")
    gamma = 0.6 + 0.00075 / radius  # Pa s m; version 2 has it built in
    return gamma / (math.sqrt(math.pi) * radius * stiffness / 1.5)


def _read_windkessel(section: _Section, impedance: float, remarks: _Remarks) -> Windkessel | None:
    """Read a vessel's load, if it has one. `impedance` is the vessel's, in CGS."""
    outlet_type = section.text("outlet")
    if outlet_type == "reflection" or ("Rt" in section and "R1" not in section):
        raise section.error(
            "ends in a reflection coefficient, which is not modelled. Give it outlet: wk3 with R1, "
            "R2 and Cc; or remove outlet and Rt everywhere, to derive loads from the pressure."
        )
    if outlet_type not in ("", "wk2", "wk3"):
        raise section.error(f"has outlet: {outlet_type}. Give wk2 or wk3.")
    if not outlet_type and not any(key in section for key in ("R1", "R2", "Cc", "Pout")):
        return None
    proximal = _RESISTANCE_TO_CGS * section.number("R1")
    distal = _RESISTANCE_TO_CGS * section.number("R2", 0.0)
    if outlet_type == "wk2" and distal != 0:
        raise section.error("has outlet: wk2 and also R2. Remove R2, or give outlet: wk3.")
    if section.number("Rt", 0.0) != 0:
        remarks["Rt is not used beside R1, as in openBF."].append(section.name)
    if section.flag("inlet_impedance_matching"):
        proximal, distal = _match_impedance(section, proximal, distal, impedance, remarks)
    elif distal == 0:
        proximal, distal = 0.0, proximal
        remark = (
            "R1 alone is read as openBF's manual has it, as the whole resistance of a two-element "
            "Windkessel. Version 1 instead puts the vessel's impedance out of it in front, and "
            "version 2 adds a second resistance almost as large. Give R1 and R2 to choose."
        )
        remarks[remark].append(section.name)
    compliance = _COMPLIANCE_TO_CGS * section.number("Cc")
    return Windkessel(proximal, distal, compliance, _PRESSURE_TO_CGS * section.number("Pout", 0.0))


def _match_impedance(
    section: _Section, proximal: float, distal: float, impedance: float, remarks: _Remarks
) -> tuple[float, float]:
    """Return R1 and R2 with R1 equal to the vessel's impedance, and openBF's total resistance."""
    if distal == 0:
        distal = proximal - impedance
        remark = (
            "with R1 alone and impedance matching, openBF makes the whole resistance twice R1 "
            "less the vessel's impedance, and so it is here. Give R2 to choose."
        )
        remarks[remark].append(section.name)
    total = proximal + distal
    if impedance >= total:
        raise section.error(
            "has less resistance than its own impedance, which cannot then be matched. "
            "Remove inlet_impedance_matching."
        )
    remark = (
        "R1 is matched to the vessel's impedance at rest, and R2 takes the rest of the listed "
        "total. openBF matches it anew at every step."
    )
    remarks[remark].append(section.name)
    return impedance, total - impedance


def _read_physics(
    blood: _Section, sections: list[_Section], version: int
) -> tuple[Physics, dict[str, str]]:
    """Return openBF's physics, and a reason for each of its keys in which the vessels differ."""
    density = blood.number("rho") / 1000  # g/ml, from kg/m³
    viscosity = blood.number("mu") * _PRESSURE_TO_CGS
    if density <= 0 or viscosity < 0:
        raise blood.error("needs a positive rho and mu.")
    conflicts = {}

    def shared_number(openbf_key: str, default: float, study_key: str) -> float:
        """Return the first vessel's number for a key, and record a conflict if another differs."""
        names = {section.number(openbf_key, default): section.name for section in sections}
        first, *others = names
        if others:
            conflicts[study_key] = (
                f"In the openBF file, {openbf_key} is {first:g} for '{names[first]}' and "
                f"{others[0]:g} for '{names[others[0]]}', but all vessels must share one value."
            )
        return first

    reference_pressure = shared_number("Pext", 0.0, "reference_pressure")
    profile_order = shared_number(
        "gamma_profile", _DEFAULT_PROFILE_ORDERS[version], "profile_order"
    )
    if profile_order <= 0:
        raise sections[0].error("needs a positive gamma_profile.")
    physics = Physics(
        density=density,
        viscosity=viscosity,
        wall="root",
        reference_pressure=_PRESSURE_TO_CGS * reference_pressure,
        friction="power-law",
        taper="linear",
        junctions="total-unbranched",
        profile_order=profile_order,
    )
    return physics, conflicts


def _read_inlets(
    path: Path, network: Network, top: _Section, sections: list[_Section]
) -> dict[str, ListedInlet]:
    """Return what drives each of the network's inlets, by the name of its vessel."""
    roots = [network.vessels[index].name for index in network.inlets]
    for section in sections:
        if "inlet" in section and section.name not in roots:
            raise section.error("is an inlet, but has no free end. Check its nodes.")
    section_by_name = {section.name: section for section in sections}
    inlets = {}
    for name in roots:
        section = section_by_name[name]
        inlet_type = section.text("inlet") if section.text("inlet") else "Q"
        if inlet_type not in _INLET_TYPES:
            raise section.error(f"has inlet: {inlet_type}. Give Q for a flow, or P for a pressure.")
        quantity, unit = _INLET_TYPES[inlet_type]
        file_name = _inlet_file_name(section, top if name == roots[0] else None)
        file = None if file_name is None else path.parent / file_name.replace("\0", "")
        inlets[name] = ListedInlet(quantity, file, unit)
    return inlets


def _inlet_file_name(section: _Section, top: _Section | None) -> str | None:
    """Return the name of an inlet's waveform file, if it has one.

    Version 1 names it in the vessel's section. Version 2 has one inlet, and names its file at the
    `top` of the document, or after the project.
    """
    if "inlet_file" in section:
        return section.text("inlet_file")
    if top is not None and "inlet_file" in top:
        return top.text("inlet_file")
    if top is not None and "project_name" in top:
        return f"{top.text('project_name')}_inlet.dat"
    return None
