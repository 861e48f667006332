"""Writing any network as a table of vessels, with the study's keys for what a table cannot hold."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.network import Network, Vessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.machinery.files import write_csv
from emuinfer.readers.networks.network_file import NetworkFile

_R1, _R2, _C = "R1 (dyn s/cm5)", "R2 (dyn s/cm5)", "C (cm5/dyn)"


def write_table(network: Network, path: Path) -> None:
    """Write a network as a CSV file, leaving out the columns that would be empty.

    Vessels are linked by their parents, or by nodes if there are loops or reversed vessels.
    """
    by_nodes = network.has_loops or any(vessel.backwards for vessel in network.vessels)
    rows = []
    for vessel, start, end in zip(network.vessels, network.starts, network.ends, strict=True):
        row: dict[str, Any] = {"name": vessel.name}
        if not by_nodes:
            row["parent"] = vessel.parent if vessel.parent else ""
        elif vessel.backwards:
            row["from_node"], row["to_node"] = end + 1, start + 1
        else:
            row["from_node"], row["to_node"] = start + 1, end + 1
        rows.append(row | _property_cells(vessel))
    required = {"parent"}
    if any(vessel.windkessel for vessel in network.vessels):
        required.update((_R1, _R2, _C))  # A Windkessel needs all three, even if one is always 0.
    headers = [name for name in rows[0] if name in required or any(row[name] for row in rows)]
    write_csv(path, headers, [[row[name] for name in headers] for row in rows])


def _property_cells(vessel: Vessel) -> dict[str, float | None]:
    """Return a vessel's sizes, stiffness and load by their headers, in its listed direction."""
    first_radius, last_radius = vessel.radius, vessel.outlet_radius
    if vessel.backwards:
        first_radius, last_radius = last_radius, first_radius
    load = vessel.windkessel
    outlet_pressure = vessel.p_out
    if outlet_pressure is None and load:
        outlet_pressure = load.pressure
    return {
        "length (cm)": vessel.length,
        "radius (cm)": first_radius,
        "radius_out (cm)": last_radius,
        "stiffness (dyn/cm2)": vessel.stiffness,
        _R1: load.proximal_resistance if load else None,
        _R2: load.distal_resistance if load else None,
        _C: load.compliance if load else None,
        "p_out (mmHg)": None if outlet_pressure is None else outlet_pressure / MMHG,
    }


def study_lines_beyond_table(network_file: NetworkFile) -> list[str]:
    """Return the lines of a study that keep what a network's file says beyond its table.

    What a study cannot keep either is described in comments.
    """
    vessels = network_file.network.vessels
    lines = _physics_lines(network_file)
    if vessels[0].law:
        lines.append("# Each vessel has the stiffness of its inlet, in place of its own law.")
    lines += [f"# {reason}" for reason in network_file.conflicts.values()]
    for stenosis in network_file.stenoses:
        lines += [
            "[[stenosis]]",
            f"name = {json.dumps(stenosis.name)}",
            f"vessel = {json.dumps(vessels[stenosis.vessel].name)}",
            f"length = {json.dumps(stenosis.length)}",
            f"severity = {json.dumps(stenosis.severity)}",
        ]
    for name, inlet in network_file.inlets.items():
        if inlet.ejection is None:
            lines.append(f"# The table has no waveform: give '{name}' its {inlet.quantity}.")
    return lines


def _physics_lines(network_file: NetworkFile) -> list[str]:
    """Return a study's [physics] table, with the settings that differ from the defaults."""
    physics, defaults = network_file.physics, Physics()
    settings = {
        field.name: getattr(physics, field.name)
        for field in fields(physics)
        if getattr(physics, field.name) != getattr(defaults, field.name)
    }
    if "reference_pressure" in settings:
        settings["reference_pressure"] /= MMHG
    retardation_times = sorted(vessel.retardation_time for vessel in network_file.network.vessels)
    if retardation_times[-1]:
        settings["retardation_time"] = retardation_times[len(retardation_times) // 2]
    lines = ["[physics]"] if settings else []
    for key, setting in settings.items():
        if key == "stiffness":
            lines.append(f"{key} = {{ k1 = {setting.k1}, k2 = {setting.k2}, k3 = {setting.k3} }}")
        else:
            lines.append(f"{key} = {json.dumps(setting)}")
    if retardation_times[0] != retardation_times[-1]:
        lines.append("# The vessels' retardation times differ; that is their median.")
    return lines
