"""Any network as our own table, with the keys that a table cannot hold."""

import json
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.physics import Physics
from emuinfer.machinery.files import write_csv
from emuinfer.readers.networks.source import NetworkFile


def write_table(network: Network, path: Path) -> None:
    """Give parents where they can say it all, and else nodes. Empty columns are left out."""
    by_nodes = network.has_loops or any(vessel.backwards for vessel in network.vessels)
    rows: list[dict[str, Any]] = []
    for vessel, start, end in zip(network.vessels, network.starts, network.ends, strict=True):
        step, load = -1 if vessel.backwards else 1, vessel.windkessel
        nodes, radii = (start + 1, end + 1)[::step], (vessel.radius, vessel.outlet_radius)[::step]
        loads = astuple(load)[:3] if load else [None] * 3
        drain = (load.pressure if load else None) if vessel.p_out is None else vessel.p_out
        rows.append(
            {"name": vessel.name}
            | (
                dict(zip(("from_node", "to_node"), nodes, strict=True))
                if by_nodes
                else {"parent": vessel.parent or ""}
            )
            | {"length (cm)": vessel.length, "radius (cm)": radii[0], "radius_out (cm)": radii[1]}
            | {"stiffness (dyn/cm2)": vessel.stiffness}
            | dict(zip(("R1 (dyn s/cm5)", "R2 (dyn s/cm5)", "C (cm5/dyn)"), loads, strict=True))
            | {"p_out (mmHg)": None if drain is None else drain / MMHG}
        )
    columns = [key for key in rows[0] if key == "parent" or any(row[key] for row in rows)]
    if any(vessel.windkessel for vessel in network.vessels):
        columns = [key for key in rows[0] if key in columns or key.startswith(("R1", "R2", "C "))]
    write_csv(path, columns, [[row[key] for key in columns] for row in rows])


def other_keys(file: NetworkFile) -> list[str]:
    """Return the lines of a study that keep what else the file says, with comments on the rest."""
    physics, vessels = file.physics, file.network.vessels
    changed = {
        own.name: getattr(physics, own.name)
        for own in fields(physics)
        if getattr(physics, own.name) != getattr(Physics(), own.name)
    }
    if "reference_pressure" in changed:
        changed["reference_pressure"] /= MMHG
    times = sorted(vessel.retardation_time for vessel in vessels)
    changed |= {"retardation_time": times[len(times) // 2]} if times[-1] else {}
    lines = ["[physics]"] * bool(changed)
    for key, value in changed.items():
        is_law = key == "stiffness"
        lines.append(
            f"{key} = "
            + ("{{ k1 = {}, k2 = {}, k3 = {} }}".format(*value) if is_law else json.dumps(value))
        )
    lines += ["# The vessels' retardation times differ; that is their median."] * (
        times[0] != times[-1]
    )
    lines += ["# Each vessel has the stiffness of its inlet, in place of its own law."] * bool(
        vessels[0].law
    )
    lines += [f"# {reason}" for reason in file.unsettled.values()]
    for own in file.stenoses:
        keys = {
            "name": own.name,
            "vessel": vessels[own.vessel].name,
            "length": own.length,
            "severity": own.severity,
        }
        lines += ["[[stenosis]]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    return lines + [
        f"# The table has no waveform: give '{name}' its {own.quantity}."
        for name, own in file.inlets.items()
        if own.ejection is None
    ]
