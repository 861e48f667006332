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
from emuinfer.readers.networks.nodes import Link, vessels_from_links
from emuinfer.readers.networks.plain_yaml import read_yaml
from emuinfer.readers.networks.source import ListedInlet, NetworkFile

_CM_PER_M, _DYN_PER_PA, _RESISTANCE, _COMPLIANCE = 100.0, 10.0, 1e-5, 1e5
_KEYS = {
    "file": "project_name results_folder output_directory write_results inlet_file "
    "blood solver network",
    "blood": "rho mu",
    "solver": "Ccfl cycles jump convergence_tolerance num_snapshots",
    "vessel": "label sn tn L E h0 R0 Rp Rd Pext gamma_profile phi visco-elastic "
    "M to_save initial_pressure initial_flow inlet inlet_file inlet_number "
    "outlet Rt R1 R2 Cc Pout inlet_impedance_matching",
}
_INLETS = {"Q": ("flow", "m3/s"), "P": ("pressure", "Pa")}
_PROFILE_ORDERS = {1: 9.0, 2: 2.0}  # by default, in each version
_MAX_NOTES = 20

Remarks = defaultdict[str, list[str]]  # each with the vessels that it is true of


@dataclass(frozen=True)
class _Entry:
    """A mapping of the file, with underscores for the spaces in its keys."""

    name: str
    values: dict[str, Any]

    @classmethod
    def of(cls, name: str, mapping: Any) -> "_Entry":
        items = mapping.items() if isinstance(mapping, dict) else ()
        return cls(name, {key.replace(" ", "_"): value for key, value in items})

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def text(self, key: str) -> str:
        if not isinstance(value := self.values.get(key, ""), str):
            raise self.refusal(f"has a list or a mapping for {key}. Give a single value.")
        return value[:200]

    def number(self, key: str, default: float = math.nan) -> float:
        try:
            value = float(self.text(key)) if key in self else default
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise self.refusal(f"needs a number for {key}.")
        return value

    def flag(self, key: str) -> bool:
        word = self.text(key).lower() or "false"
        if word not in ("true", "false"):
            raise self.refusal(f"needs true or false for {key}.")
        return word == "true"

    def refusal(self, fault: str) -> InputError:
        return InputError(f"In the openBF file, '{self.name}' {fault}")


def read_openbf(path: Path, notes: list[str], named: Sequence[str] = ()) -> NetworkFile:
    """Return the network, with the physics and the inlets that openBF would use."""
    document = read_yaml(path)
    listed = document.get("network") if isinstance(document, dict) else None
    if not (isinstance(listed, list) and listed and all(isinstance(e, dict) for e in listed)):
        raise InputError(
            f"{path.name} has no list of vessels under 'network'. Give an openBF file."
        )
    top = _Entry.of(path.name, document)
    blood, solver = (_Entry.of(name, document.get(name)) for name in ("blood", "solver"))
    entries = [_vessel_entry(number, mapping) for number, mapping in enumerate(listed, 1)]
    version = _version(document, listed)
    physics, unsettled = _physics(blood, entries, version)

    remarks: Remarks = defaultdict(list)
    for kind, group in (("file", [top]), ("blood", [blood]), ("solver", [solver])):
        _remark_on_unknown_keys(kind, group, remarks)
    _remark_on_unknown_keys("vessel", entries, remarks)
    for entry, mapping in zip(entries, listed, strict=True):
        if "gamma profile" in mapping:
            remark = "'gamma profile' is honoured, though openBF reads only 'gamma_profile'."
            remarks[remark].append(entry.name)
    links = [
        Link(_vessel(entry, physics.density, version, remarks), *map(entry.number, ("sn", "tn")))
        for entry in entries
    ]
    driven = [entry.name for entry in entries if "inlet" in entry]
    vessels = vessels_from_links(links, notes, [*named, *driven])
    notes.append(
        f"The file is read as one of openBF version {version}. It sets the blood, the root wall "
        f"law, linear taper, power-law friction of order {physics.profile_order:g}, and total "
        "pressure where one vessel joins one, unless [physics] says otherwise. Each vessel has "
        "the stiffness of its mid-point."
    )
    if not any(vessel.windkessel for vessel in vessels):
        notes.append("The file gives no loads, so nominal ones replace openBF's absorbing ends.")
    for remark, names in list(remarks.items())[:_MAX_NOTES]:
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        notes.append(f"In the openBF file, for '{names[0]}'{more}: {remark}")
    network, by_name = Network(vessels), {entry.name: entry for entry in entries}
    roots = [network.vessels[index].name for index in network.inlets]
    for name in (name for name in driven if name not in roots):
        raise by_name[name].refusal("is an inlet, but has no free end. Check its nodes.")
    inlets = {
        name: _inlet(path, by_name[name], top if name == roots[0] else None) for name in roots
    }
    return NetworkFile(network, (path,), physics, unsettled, inlets)


def _version(document: dict[str, Any], listed: list[dict[str, Any]]) -> int:
    """Each needs its own spelling of the project's name. Other keys count only without that."""
    if "project_name" in document or "project name" in document:
        return 2 if "project_name" in document else 1
    return 1 if any("inlet file" in mapping for mapping in listed) else 2


def _vessel_entry(number: int, mapping: dict[str, Any]) -> _Entry:
    unnamed = _Entry.of(f"vessel {number}", mapping)
    if not unnamed.text("label"):
        raise unnamed.refusal("needs a label.")
    return _Entry(unnamed.text("label"), unnamed.values)


def _remark_on_unknown_keys(kind: str, entries: list[_Entry], remarks: Remarks) -> None:
    known = {key.lower(): key for key in _KEYS[kind].split()}
    holders = defaultdict(list)
    for entry in entries:
        for key in entry.values.keys() - known.values():
            holders[key[:40]].append(entry.name)
    for key in sorted(holders)[:_MAX_NOTES]:
        near = get_close_matches(key.lower().replace("o", "0", len(key) == 2), known, 1, 0.6)
        hint = f" Did you mean '{known[near[0]]}'?" if near else ""
        remarks[f"the key '{key}' is unknown to openBF, and is not used.{hint}"] = holders[key]


def _vessel(entry: _Entry, density: float, version: int, remarks: Remarks) -> Vessel:
    # Given both, version 1 takes the constant radius and version 2 the taper.
    constant = "R0" in entry and version == 1
    inlet = entry.number("Rp" if "Rp" in entry and not constant else "R0")
    outlet = inlet if constant else entry.number("Rd", inlet)
    if min(inlet, outlet) <= 0:
        raise entry.refusal("needs a positive radius.")
    radius = 0.5 * (inlet + outlet)
    # openBF's empirical wall thickness, for vessels that list none.
    usual = radius * (0.2802 * math.exp(-505.3 * radius) + 0.1324 * math.exp(-11.14 * radius))
    stiffness = _DYN_PER_PA * entry.number("E") * (entry.number("h0", 0.0) or usual) / radius
    area = math.pi * (_CM_PER_M * outlet) ** 2 + 1e-300
    impedance = math.sqrt(density * abs(stiffness) / 1.5) / area
    return Vessel(
        entry.name,
        None,
        _CM_PER_M * entry.number("L"),
        _CM_PER_M * inlet,
        _CM_PER_M * outlet,
        stiffness,
        _windkessel(entry, impedance, remarks),
        retardation_time=_retardation(entry, radius, stiffness / _DYN_PER_PA, remarks),
    )


def _retardation(entry: _Entry, radius: float, stiffness: float, remarks: Remarks) -> float:
    """openBF diffuses the flow by Γ/(ρ√A0), which is τ times the squared wave speed at rest."""
    phi = entry.number("phi", 0.0)
    if phi < 0 or stiffness <= 0:
        raise entry.refusal("needs a positive E and h0, and a phi that is not negative.")
    if not (phi or entry.flag("visco-elastic")):
        return 0.0
    remarks[
        "the viscous wall has the retardation time that gives openBF's damping at rest. Here it "
        "acts at the junctions and outlets too, which openBF leaves elastic."
    ].append(entry.name)
    if phi:
        return phi / entry.number("E")
    gamma = 0.6 + 0.00075 / radius  # Pa s m; version 2 has it built in
    return gamma / (math.sqrt(math.pi) * radius * stiffness / 1.5)


def _windkessel(entry: _Entry, impedance: float, remarks: Remarks) -> Windkessel | None:
    kind = entry.text("outlet")
    if kind == "reflection" or ("Rt" in entry and "R1" not in entry):
        raise entry.refusal(
            "ends in a reflection coefficient, which is not modelled. Give it outlet: wk3 with R1, "
            "R2 and Cc; or remove outlet and Rt everywhere, to derive loads from the pressure."
        )
    if kind not in ("", "wk2", "wk3"):
        raise entry.refusal(f"has outlet: {kind}. Give wk2 or wk3.")
    if not kind and not any(key in entry for key in ("R1", "R2", "Cc", "Pout")):
        return None
    proximal, distal = (_RESISTANCE * entry.number("R1"), _RESISTANCE * entry.number("R2", 0.0))
    if kind == "wk2" and distal:
        raise entry.refusal("has outlet: wk2 and also R2. Remove R2, or give outlet: wk3.")
    if entry.number("Rt", 0.0):
        remarks["Rt is not used beside R1, as in openBF."].append(entry.name)
    if entry.flag("inlet_impedance_matching"):
        if not distal:
            distal = proximal - impedance
            remarks[
                "with R1 alone and impedance matching, openBF makes the whole resistance twice R1 "
                "less the vessel's impedance, and so it is here. Give R2 to choose."
            ].append(entry.name)
        if impedance >= proximal + distal:
            raise entry.refusal(
                "has less resistance than its own impedance, which cannot then be matched. "
                "Remove inlet_impedance_matching."
            )
        proximal, distal = impedance, proximal + distal - impedance
        remarks[
            "R1 is matched to the vessel's impedance at rest, and R2 takes the rest of the listed "
            "total. openBF matches it anew at every step."
        ].append(entry.name)
    elif not distal:
        proximal, distal = 0.0, proximal
        remarks[
            "R1 alone is read as openBF's manual has it, as the whole resistance of a two-element "
            "Windkessel. Version 1 instead puts the vessel's impedance out of it in front, and "
            "version 2 adds a second resistance almost as large. Give R1 and R2 to choose."
        ].append(entry.name)
    compliance = _COMPLIANCE * entry.number("Cc")
    return Windkessel(proximal, distal, compliance, _DYN_PER_PA * entry.number("Pout", 0.0))


def _physics(blood: _Entry, entries: list[_Entry], version: int) -> tuple[Physics, dict[str, str]]:
    density, viscosity = blood.number("rho") / 1000, blood.number("mu") * 10
    if density <= 0 or viscosity < 0:
        raise blood.refusal("needs a positive rho and mu.")
    unsettled = {}

    def common(key: str, default: float, ours: str) -> float:
        values = {entry.number(key, default): entry.name for entry in entries}
        if len(values) > 1:
            (first, one), (second, other), *_ = values.items()
            unsettled[ours] = (
                f"In the openBF file, {key} is {first:g} for '{one}' and {second:g} for "
                f"'{other}', but all vessels must share one value."
            )
        return next(iter(values))

    physics = Physics(
        density=density,
        viscosity=viscosity,
        wall="root",
        reference_pressure=_DYN_PER_PA * common("Pext", 0.0, "reference_pressure"),
        friction="power-law",
        taper="linear",
        junctions="total-unbranched",
        profile_order=common("gamma_profile", _PROFILE_ORDERS[version], "profile_order"),
    )
    if physics.profile_order <= 0:
        raise entries[0].refusal("needs a positive gamma_profile.")
    return physics, unsettled


def _inlet(path: Path, entry: _Entry, top: _Entry | None) -> ListedInlet:
    """Version 1 names the file in the vessel, and version 2 at the top, for its one inlet."""
    if (kind := entry.text("inlet") or "Q") not in _INLETS:
        raise entry.refusal(f"has inlet: {kind}. Give Q for a flow, or P for a pressure.")
    named = [own.text("inlet_file") for own in (entry, top) if own and "inlet_file" in own]
    if not named and top and "project_name" in top:
        named = [f"{top.text('project_name')}_inlet.dat"]
    quantity, unit = _INLETS[kind]
    return ListedInlet(quantity, path.parent / named[0].replace("\0", "") if named else None, unit)
