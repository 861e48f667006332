"""From a study file to the model and the measurement that it describes."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network, Windkessel
from emuinfer.haemodynamics.physics import MMHG, Physics
from emuinfer.haemodynamics.presets import preset_network
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.haemodynamics.windkessel import diastolic_time_constant, nominal_windkessels
from emuinfer.machinery.text import read_bytes
from emuinfer.readers.networks.formats import read_network
from emuinfer.readers.networks.source import NetworkFile
from emuinfer.readers.signals.recording import read_recording
from emuinfer.readers.signals.source import Recording, Source
from emuinfer.readers.signals.waveforms import one_beat
from emuinfer.readers.tables.units import factor
from emuinfer.study.plausibility import (
    check_inflow,
    check_outlets,
    check_pressure,
    is_too_slow,
    overdriven_outlet,
)
from emuinfer.study.schema import (
    NetworkTable,
    PhysicsTable,
    StudyFile,
    WaveformTable,
    WindkesselTable,
    read_study_file,
)


@dataclass(frozen=True, eq=False)
class Inputs:
    """The content of a study, read, checked and converted."""

    model: FlowModel
    pressure: Waveform | None = None  # mmHg
    site: tuple[int, float] = (0, 0.0)  # of the pressure: vessel index, fraction of its length
    keys: StudyFile = field(default_factory=StudyFile)
    notes: tuple[str, ...] = ()  # what the user should know about how the files were read
    hashes: Mapping[str, str] = field(default_factory=dict)  # SHA-256 of each file, by role


def load_inputs(path: Path, replacements: Mapping[str, Path]) -> Inputs:
    """Read a study. `replacements` are files that take the place of those it names."""
    keys = read_study_file(path)
    notes: list[str] = []
    files = {
        role: path.parent / file
        for role in ("network", "inflow", "pressure")
        if (file := getattr(keys, role).file) is not None
    } | dict(replacements)
    tree = _network(keys.network, files.get("network"), path, notes)
    if "inflow" not in files:
        if tree.inflow_file is None:
            raise InputError(f"{path.name} names no inflow. Set file under [inflow].")
        files["inflow"] = tree.inflow_file
    driving = _inflow_recording(files["inflow"], keys.inflow, tree, notes)
    measured = [
        _recording("pressure", "pressure", files[role], keys.pressure, notes)
        for role in files.keys() & {"pressure"}
    ]
    inflow, waveforms = one_beat(driving, measured, notes)
    unit_stated = driving.unit_stated
    if tree.inflow_unit and not unit_stated and is_too_slow(inflow, tree.network):
        inflow = replace(inflow, values=inflow.values * factor(tree.inflow_unit, "flow"))
        notes.append(f"The inflow has no unit, and is read in the network's, {tree.inflow_unit}.")
    notes += check_inflow(inflow, tree.network, unit_stated)
    pressure = next(iter(waveforms), None)
    if pressure is not None:
        pressure = pressure.shifted(keys.pressure.shift) if keys.pressure.shift else pressure
        notes += check_pressure(pressure, inflow, measured[0].unit_stated)
    model = FlowModel(
        tree.network,
        inflow,
        _windkessels(tree.network, inflow, pressure, keys.windkessel, notes),
        _physics(tree, keys.physics),
        keys.solver.refinement,
    )
    if doubt := overdriven_outlet(model):
        model = replace(model, doubt=doubt)
        notes.append(doubt)
    notes += model.check_work() + (check_outlets(model, pressure) if pressure else [])
    vessel = 0 if keys.pressure.vessel is None else tree.network.index(str(keys.pressure.vessel))
    files |= {"study": path, **dict(zip(("network", "dimensions"), tree.paths, strict=False))}
    hashes = {role: hashlib.sha256(read_bytes(file)).hexdigest() for role, file in files.items()}
    return Inputs(model, pressure, (vessel, keys.pressure.position), keys, tuple(notes), hashes)


def _network(keys: NetworkTable, file: Path | None, study: Path, notes: list[str]) -> NetworkFile:
    if (keys.file and keys.preset) or not (file or keys.preset):
        raise InputError(f"In {study.name}, set either file or preset under [network].")
    if file is None:
        return NetworkFile(preset_network(str(keys.preset)))
    dimensions = study.parent / keys.dimensions if keys.dimensions else None
    return read_network(
        file, notes, dimensions=dimensions, unit=keys.unit, sheet=keys.sheet, decimal=keys.decimal
    )


def _inflow_recording(
    file: Path, keys: WaveformTable, tree: NetworkFile, notes: list[str]
) -> Recording:
    if keys.endpoint is None and tree.inflow_file and file.name == tree.inflow_file.name:
        keys = keys.model_copy(update={"endpoint": True})
    return _recording("inflow", "flow", file, keys, notes)


def _recording(
    name: str, quantity: str, file: Path, keys: WaveformTable, notes: list[str]
) -> Recording:
    options = keys.model_dump(include=set(WaveformTable.model_fields) - {"file"})
    recording = read_recording(Source(name, f"[{name}]", quantity, file, **options))
    notes += recording.notes
    return recording


def _physics(tree: NetworkFile, keys: PhysicsTable) -> Physics:
    stated = keys.model_dump(exclude_none=True)
    for key in tree.unsettled.keys() - stated.keys():
        raise InputError(f"{tree.unsettled[key]} Make them equal, or set {key} under [physics].")
    if "reference_pressure" in stated:
        stated["reference_pressure"] *= MMHG
    physics = replace(tree.physics, **stated)
    for key, friction in (("friction_radius", "boundary-layer"), ("profile_order", "power-law")):
        if key in stated and physics.friction != friction:
            raise InputError(
                f'{key} under [physics] needs friction = "{friction}". Set or remove it.'
            )
    return physics


def _windkessels(
    network: Network,
    inflow: Waveform,
    pressure: Waveform | None,
    keys: WindkesselTable,
    notes: list[str],
) -> tuple[Windkessel, ...]:
    listed = tuple(load for vessel in network.vessels if (load := vessel.windkessel))
    if listed:
        if keys.model_fields_set:
            notes.append("The network lists R1, R2 and C, so [windkessel] is not used.")
        return listed
    mean_pressure = keys.mean_pressure or (pressure and pressure.mean())
    time_constant = keys.time_constant or (pressure and diastolic_time_constant(pressure))
    if not (mean_pressure and time_constant):
        raise InputError(
            "The outlets have no loads. Give a file under [pressure], or R1, R2 and C in the "
            "network, or mean_pressure and time_constant under [windkessel]."
        )
    return nominal_windkessels(
        network, mean_pressure * MMHG / inflow.mean(), time_constant, keys.split
    )
