"""From a study file to the network, the inlets and the measurements that it describes.

`load_inputs` reads the files by the keys as they were written. What the short forms, the cohorts
and the preset add is gathered meanwhile, and goes into the keys in one step. Nothing changes the
keys after that.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from emuinfer.core.errors import InputError, require_choice
from emuinfer.haemodynamics.circulation import PARTS
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.presets import MICE, preset_network
from emuinfer.machinery.text import read_bytes
from emuinfer.readers.networks.formats import read_network
from emuinfer.readers.networks.network_file import NetworkFile
from emuinfer.readers.signals.source import Recording
from emuinfer.study.keys.schema import MeasurementTable, StateTable, StudyFile
from emuinfer.study.observations.candidates import as_measurements
from emuinfer.study.observations.measurements import (
    Measurement,
    check_measurement_keys,
    place_measurement,
)
from emuinfer.study.people import anatomy, limits, preset
from emuinfer.study.people.loop_preset import loop_outcomes
from emuinfer.study.people.norms import HUMANS, PERSON_KEYS, Person
from emuinfer.study.reading import heart, plausibility, short_forms
from emuinfer.study.reading.beats import Beats, period_in, read_beats, read_state_beats
from emuinfer.study.reading.circulation import CirculationDrive, check_loop_measurements
from emuinfer.study.reading.cohort_priors import read_cohort_priors
from emuinfer.study.reading.inlets import Drive, DriveReader, read_waveform_file
from emuinfer.study.reading.inputs import Inputs
from emuinfer.study.reading.loads import Loads, nominal_loads

BeatsByState = dict[str | None, Beats]  # None is the listed state, which comes first


def load_inputs(
    written: StudyFile,
    path: Path,
    replacements: Mapping[str, Path],
    recordings: Mapping[str, Recording] | None = None,
) -> Inputs:
    """Read and check all the files of a study.

    Args:
        written: Its keys.
        path: The study file, from whose folder the others are found.
        replacements: Files that take the place of its "network", "inflow" or "pressure".
        recordings: The measured ones by name, if they have been read. No file is then hashed.
    """
    notes: list[str] = []
    written, are_read = short_forms.with_rate_of_cuff(written), recordings is not None
    person = Person.of(written.network)
    parameters, priors = read_cohort_priors(written.parameters, path)
    has_network = bool(written.network.file or written.network.preset or "network" in replacements)
    loop = CirculationDrive.of(written, parameters, has_network) if written.circulation else None
    adult = person or (loop.subject if loop and loop.is_of_adult else None)
    if adult:
        limits.check_clinical_numbers(written, adult.is_systemic)
    states = short_forms.state_tables(written, loop.replaces if loop else None)

    # Read the network, then what drives it, then what was measured in it.
    network_file = _network_in_place(written, path, replacements.get("network"), loop, notes)
    _require_settled_physics(network_file, written)
    network = network_file.network
    reader = DriveReader(
        study=path,
        network_file=network_file,
        network_keys=written.network,
        parameters=parameters,
        inflow=written.inflow,
        heart=written.heart,
        inlets=written.inlet,
        replacement=replacements.get("inflow"),
        circulation=loop,
    )
    drives = reader.read(notes)
    tables = short_forms.measurement_tables(written, "pressure" in replacements, network)
    if recordings is None:
        recordings = read_recordings(tables, written, path, replacements.get("pressure"), notes)

    # Cut each state's recordings to beats of one period.
    beats = _read_all_beats(reader, drives, states, tables, recordings, notes)
    measurements = tuple(
        _measurement(name, table, beats[table.state], recordings.get(name), network)
        for name, table in tables.items()
    )
    periods = {state: state_beats.period for state, state_beats in beats.items()}
    candidates = as_measurements(written.candidate, network, periods)
    heart.check_heart_measurements(measurements, "Measurement", written.heart is not None)
    heart.check_heart_measurements(candidates, "Candidate", written.heart is not None)
    beats = _with_stroke_volumes(beats, network, measurements)

    # Expand the keys, once.
    expansions: dict[str, Any] = {"states": states, "parameters": parameters}
    default_models = tuple(written.models)
    if person:
        notes += preset.check_sites(measurements, person)
    if subject := loop.subject if loop else person:
        main_inlets = {state: state_beats.inlets[0] for state, state_beats in beats.items()}
        tables_of_person, measurements = preset.expand(
            written, parameters, subject, network_file, main_inlets, measurements
        )
        expansions |= tables_of_person
        default_models = default_models or (preset.MODEL_NAME,)
    keys = written.model_copy(update=expansions)

    # Build the listed model, and check the measurements against it.
    notes += _check_pressures(measurements, beats, recordings)
    inlets = beats[None].inlets
    loads = nominal_loads(network, inlets, _in_state(measurements, None), keys, notes)
    model = FlowModel(
        network,
        inlets,
        loads.windkessels,
        network_file.physics,
        keys.solver.refinement,
        stenoses=network_file.stenoses,
    )
    if network.vessels and not person:  # a preset's anatomy is known to be sound
        model = _with_checked_anatomy(model, keys, notes)
    notes += _check_sizes(model, loads, beats, measurements, recordings, is_person=bool(subject))

    if model.circulation:
        check_loop_measurements([*measurements, *candidates], model.circulation)

    files = _files_by_role(path, network_file, beats, recordings)
    return Inputs(
        model=model,
        measurements=measurements,
        keys=keys,
        mean_pressure=loads.mean_pressure,
        why_no_loads=loads.why_missing,
        notes=tuple(dict.fromkeys(notes)),
        hashes={} if are_read else checksums(files),
        readings=tuple(
            reading for state_beats in beats.values() for reading in state_beats.readings
        ),
        state_inlets={name: beats[name].inlets for name in states},
        candidates=candidates,
        person=person,
        subject=adult if loop else None,
        outcomes=_outcomes(model, is_person=bool(person)),
        default_models=default_models,
        priors=priors,
        files=files,
    )


def checksums(files: Mapping[str, Path]) -> dict[str, str]:
    """Return the SHA-256 of each file, by its role."""
    return {role: hashlib.sha256(read_bytes(file)).hexdigest() for role, file in files.items()}


def read_study_network(
    keys: StudyFile, study: Path, replacement: Path | None, notes: list[str]
) -> NetworkFile:
    """Read the network that a study names, or the file that replaces it."""
    table, file = keys.network, replacement
    if file is None and table.file is not None:
        file = study.parent / table.file
    if (table.file and table.preset) or not (file or table.preset):
        raise InputError(f"In {study.name}, set either file or preset under [network].")
    if table.preset:
        require_choice("network preset", table.preset, [*MICE, *HUMANS])
    if table.replaces and not keys.circulation:
        raise InputError("replaces under [network] is for a [circulation]. Add one, or remove it.")
    if person := Person.of(table):
        if file:
            raise InputError(
                "A person's model needs its own anatomy. Remove --network, or the preset."
            )
        limits.check_size_of_body(table)
        return anatomy.network_of(person)
    if not keys.circulation and (person_keys := table.model_fields_set & set(PERSON_KEYS)):
        raise InputError(
            f"{min(person_keys)} under [network] is for the presets {' and '.join(HUMANS)}."
        )
    if file is None:
        return NetworkFile(preset_network(str(table.preset)))
    return read_network(
        file,
        notes,
        dimensions=study.parent / table.dimensions if table.dimensions else None,
        unit=table.unit,
        sheet=table.sheet,
        decimal=table.decimal,
        inlets=[str(inlet.vessel) for inlet in keys.inlet],
    )


def _network_in_place(
    keys: StudyFile,
    study: Path,
    replacement: Path | None,
    loop: CirculationDrive | None,
    notes: list[str],
) -> NetworkFile:
    """Read a study's network, and place it in any closed circulation, which may have none."""
    if loop is None:
        return read_study_network(keys, study, replacement, notes)
    if loop.replaces:
        return loop.placed(read_study_network(keys, study, replacement, notes), notes)
    for table in ("stenosis", "windkessel", "outlets"):
        if table in keys.model_fields_set:
            raise InputError(f"The study has [{table}], but no network. Add one, or remove that.")
    return NetworkFile(Network([], parts=PARTS))


def _require_settled_physics(network_file: NetworkFile, keys: StudyFile) -> None:
    """Refuse a network whose vessels disagree on a key of [physics] that the study does not set."""
    for key, conflict in network_file.conflicts.items():
        if key not in keys.physics.model_fields_set:
            raise InputError(f"{conflict} Make them equal, or set {key} under [physics].")


def read_recordings(
    tables: Mapping[str, MeasurementTable],
    keys: StudyFile,
    study: Path,
    pressure_replacement: Path | None,
    notes: list[str],
) -> dict[str, Recording]:
    """Check each measurement's keys, and read its file if it has one."""
    recordings = {}
    for name, table in tables.items():
        file = pressure_replacement if name == "pressure" else None
        if file is None and table.file is not None:
            file = study.parent / table.file
        check_measurement_keys(name, table, has_file=file is not None)
        if file:
            is_short_form = name == "pressure" and table not in keys.measurement
            header = "[pressure]" if is_short_form else f"measurement '{name}'"
            recordings[name] = read_waveform_file(name, header, table.quantity, file, table, notes)
    return recordings


def _read_all_beats(
    reader: DriveReader,
    drives: list[Drive],
    states: Mapping[str, StateTable],
    tables: Mapping[str, MeasurementTable],
    recordings: Mapping[str, Recording],
    notes: list[str],
) -> BeatsByState:
    """Read the beats of the listed state, which `drives` drive, and then of every other."""
    measured_in: dict[str | None, dict[str, Recording]] = {state: {} for state in (None, *states)}
    for name, recording in recordings.items():
        measured_in[tables[name].state][name] = recording
    # A rate that the study states belongs to its own inflow, and not to one that replaces it.
    table = reader.circulation.table if reader.circulation else reader.heart or reader.inflow
    period = None if reader.replacement else period_in(table)
    listed = read_beats(drives, measured_in[None], period, notes)
    beats: BeatsByState = {None: listed}
    for name, state in states.items():
        beats[name] = read_state_beats(name, state, reader, listed, measured_in[name], notes)
    return beats


def _measurement(
    name: str, table: MeasurementTable, beats: Beats, recording: Recording | None, network: Network
) -> Measurement:
    """Place a measurement on the network, with its beat moved by any shift that is a number."""
    waveform = beats.measured.get(name)
    if waveform and isinstance(table.shift, float) and table.shift:
        waveform = waveform.shifted(table.shift)
    shares_clock = recording is not None and any(
        recording.source.shares_clock(driving.source) for driving in beats.driving_recordings
    )
    return replace(place_measurement(name, table, network, waveform), shares_clock=shares_clock)


def _in_state(measurements: Sequence[Measurement], state: str | None) -> list[Measurement]:
    return [measurement for measurement in measurements if measurement.state == state]


def _with_stroke_volumes(
    beats: BeatsByState, network: Network, measurements: Sequence[Measurement]
) -> BeatsByState:
    """Give any ventricle the stroke volume that the measurements of its state suggest."""
    sized = {}
    for state, state_beats in beats.items():
        measured = _in_state(measurements, state)
        inlets = heart.with_stroke_volume(state_beats.inlets, network, measured)
        sized[state] = state_beats._replace(inlets=inlets)
    return sized


def _check_pressures(
    measurements: Sequence[Measurement], beats: BeatsByState, recordings: Mapping[str, Recording]
) -> list[str]:
    """Check each measured waveform of pressure, before any load is derived from it."""
    notes = []
    for measurement in measurements:
        is_venous = measurement.part.endswith(("atrium", "veins"))  # whose mean may be none
        if measurement.quantity.endswith("pressure") and measurement.waveform and not is_venous:
            inlets, recording = beats[measurement.state].inlets, recordings[measurement.name]
            notes += plausibility.check_pressure(measurement, inlets, recording)
    return notes


def _with_checked_anatomy(model: FlowModel, keys: StudyFile, notes: list[str]) -> FlowModel:
    """Note jets and overdriven outlets. The model keeps the latter, to explain a failed solve."""
    notes += plausibility.check_jets(model, {str(stenosis.vessel) for stenosis in keys.stenosis})
    if keys.outlets.model != "structured-tree" and (note := plausibility.overdriven_outlet(model)):
        notes.append(note)
        return replace(model, load_warning=note)
    return model


def _check_sizes(
    model: FlowModel,
    loads: Loads,
    beats: BeatsByState,
    measurements: Sequence[Measurement],
    recordings: Mapping[str, Recording],
    is_person: bool,
) -> list[str]:
    """Check each state's measurements against the steady flow through the listed model."""
    notes = []
    for state, state_beats in beats.items():
        driven = model.driven_by(state_beats.inlets)
        measured = [
            measurement for measurement in _in_state(measurements, state) if not measurement.part
        ]
        # Stand-ins, another state's loads and a typical person's say little of this pressure.
        predicts_pressure = not (loads.why_missing or state or is_person)
        for measurement in measured:
            if measurement.quantity != "pressure" or predicts_pressure:
                recording = recordings.get(measurement.name)
                notes += plausibility.check_size(measurement, driven, recording)
        notes += plausibility.check_flow_balance(measured, driven)
    return notes


def _outcomes(model: FlowModel, is_person: bool) -> tuple[Measurement, ...]:
    """Return the single values that a result reports: a person's, and a heart's or a loop's."""
    outcomes = preset.person_outcomes(model.network) if is_person else ()
    if model.circulation:
        outcomes += loop_outcomes(model.circulation, model.network)
    else:
        outcomes += heart.heart_outcomes(model, is_person)
    return tuple({outcome.name: outcome for outcome in outcomes}.values())


def _files_by_role(
    study: Path, network_file: NetworkFile, beats: BeatsByState, recordings: Mapping[str, Recording]
) -> dict[str, Path]:
    """Return every file that was read, under the name by which a result's provenance lists it."""
    files = {"study": study}
    for state, state_beats in beats.items():
        for recording in state_beats.driving_recordings:
            source = recording.source
            files[source.name if state is None else f"{source.name} of state {state}"] = source.file
    # A format that holds its inlets' waveforms may include other files. Any other has at most two.
    if any(inlet.waveform for inlet in network_file.inlets.values()):
        further_roles = [f"included {number}" for number in range(1, len(network_file.paths))]
    else:
        further_roles = ["dimensions"]
    files |= dict(zip(("network", *further_roles), network_file.paths, strict=False))
    for name, recording in recordings.items():
        files[f"measurement {name}" if name in files else name] = recording.source.file
    return files
