"""A network from a configuration file of openBF (Melis 2018), which is in SI units."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from emuinfer.core.errors import InputError
from emuinfer.core.text import read_text
from emuinfer.haemodynamics.network import Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics

_CM_PER_M, _DYN_PER_PA, _RESISTANCE, _COMPLIANCE = 100.0, 10.0, 1e-5, 1e5


def read_openbf(path: Path, notes: list[str]) -> tuple[list[Vessel], Physics]:
    """Return the vessels, and the physics that openBF would use with them."""
    try:
        document = yaml.safe_load(read_text(path))
    except (yaml.YAMLError, RecursionError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path.name} is not valid YAML: {cause}. Correct it.") from None
    entries = document.get("network") if isinstance(document, dict) else None
    if not (isinstance(entries, list) and entries and all(isinstance(e, dict) for e in entries)):
        raise InputError(
            f"{path.name} has no list of vessels under 'network'. Give an openBF file."
        )
    entries = [{str(key).replace(" ", "_"): value for key, value in e.items()} for e in entries]
    ending_at: dict[float, str] = {}
    for entry in entries:
        node, label = _number(entry, "tn"), str(entry.get("label"))
        if node in ending_at:
            raise InputError(
                f"Vessels '{ending_at[node]}' and '{label}' both end at node {node:g}. "
                "Only trees can be solved: remove one of them."
            )
        ending_at[node] = label
    vessels = [_vessel(entry, ending_at.get(_number(entry, "sn"))) for entry in entries]
    physics = _physics(document.get("blood"), entries, notes)
    notes.append(
        "The openBF file sets the blood, the root wall law and power-law friction, unless "
        "[physics] says otherwise. Taper is exponential here, and each vessel has the stiffness of "
        "its mid-point."
    )
    if any(
        entry.get("inlet_impedance_matching") or entry.get("visco-elastic") for entry in entries
    ):
        notes.append("openBF's impedance matching and visco-elasticity are not applied.")
    return vessels, physics


def _number(entry: dict[str, Any], key: str, default: float = math.nan) -> float:
    try:
        value = float(entry.get(key, default))  # YAML 1.1 reads 1e-13 as text
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"In the openBF file, '{entry.get('label')}' needs a number for {key}.")
    return value


def _vessel(entry: dict[str, Any], parent: str | None) -> Vessel:
    inlet = _number(entry, "Rp" if "Rp" in entry else "R0")
    outlet = _number(entry, "Rd", inlet)
    radius = max(0.5 * (inlet + outlet), 1e-12)  # a bad one is refused with the network
    # openBF's empirical wall thickness, for vessels that list none.
    usual = radius * (0.2802 * math.exp(-505.3 * radius) + 0.1324 * math.exp(-11.14 * radius))
    stiffness = _number(entry, "E") * _number(entry, "h0", usual) / radius
    return Vessel(
        str(entry.get("label")),
        parent,
        _CM_PER_M * _number(entry, "L"),
        _CM_PER_M * inlet,
        _CM_PER_M * outlet,
        _DYN_PER_PA * stiffness,
        _windkessel(entry),
    )


def _windkessel(entry: dict[str, Any]) -> Windkessel | None:
    if "R1" not in entry:
        if "Rt" in entry:
            raise InputError(
                f"Vessel '{entry.get('label')}' ends in a reflection coefficient, which is not "
                "modelled. Give R1, R2 and Cc, or remove Rt to derive them from the pressure."
            )
        return None
    first, second = _number(entry, "R1"), _number(entry, "R2", 0.0)
    proximal, distal = (first, second) if second else (0.0, first)  # R1 alone: two elements
    return Windkessel(
        _RESISTANCE * proximal, _RESISTANCE * distal, _COMPLIANCE * _number(entry, "Cc")
    )


def _physics(blood: Any, entries: list[dict[str, Any]], notes: list[str]) -> Physics:
    blood = {"label": "blood", **(blood if isinstance(blood, dict) else {})}
    density, viscosity = _number(blood, "rho") / 1000, _number(blood, "mu") * 10
    if density <= 0 or viscosity < 0:
        raise InputError("In the openBF file, give the blood a positive rho and mu.")

    def common(key: str, default: float) -> float:
        values = Counter(_number(entry, key, default) for entry in entries)
        value = values.most_common(1)[0][0]
        if len(values) > 1:
            notes.append(f"The vessels differ in {key}; the commonest, {value:g}, is used for all.")
        return value

    return Physics(
        density=density,
        viscosity=viscosity,
        wall="root",
        reference_pressure=_DYN_PER_PA * common("Pext", 0.0),
        friction="power-law",
        profile_order=common("gamma_profile", 2.0),
    )
