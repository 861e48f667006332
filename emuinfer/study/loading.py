"""From a study file to the network, the inflow and the measurements that it describes."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from emuinfer.core.errors import InputError, require_choice, suggest
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.presets import MICE, preset_network
from emuinfer.machinery.text import read_bytes
from emuinfer.readers.networks.formats import read_network
from emuinfer.readers.networks.source import NetworkFile
from emuinfer.readers.signals.source import Recording
from emuinfer.study import heart, plausibility
from emuinfer.study.beats import Beats, read_beats, read_state, stated_period
from emuinfer.study.candidates import as_measurements
from emuinfer.study.cohort_priors import with_cohort_priors
from emuinfer.study.inlets import read_drives, recording_of
from emuinfer.study.inputs import Inputs
from emuinfer.study.loads import nominal_loads
from emuinfer.study.measurements import Measurement, check_keys, cuff_tables, placed
from emuinfer.study.people import anatomy, person
from emuinfer.study.people.norms import HUMANS, Person
from emuinfer.study.schema import MeasurementTable, StudyFile
from emuinfer.study.study_file import read_study_file


def load_inputs(path: Path, replacements: Mapping[str, Path]) -> Inputs:
    """Read a study. `replacements` are files that take the place of those it names."""
    keys, notes = heart.with_heart_states(read_study_file(path)), list[str]()
    keys, priors = with_cohort_priors(keys, path)
    tree = read_study_network(keys, path, replacements.get("network"), notes)
    for key in tree.unsettled.keys() - keys.physics.model_fields_set:
        raise InputError(f"{tree.unsettled[key]} Make them equal, or set {key} under [physics].")
    drives = read_drives(keys, path, replacements.get("inflow"), tree, notes)
    tables = _measurement_tables(keys, "pressure" in replacements, tree.network)
    recordings = {}
    for name, table in tables.items():
        file = replacements.get("pressure") if name == "pressure" else None
        file = file or (None if table.file is None else path.parent / table.file)
        check_keys(name, table, file is not None)
        if file:
            is_short_form = name == "pressure" and table not in keys.measurement
            place = "[pressure]" if is_short_form else f"measurement '{name}'"
            recordings[name] = recording_of(name, place, table.quantity, file, table, notes)

    by_state: dict[str | None, dict[str, Recording]] = {own: {} for own in (None, *keys.states)}
    for name, recording in recordings.items():
        by_state[tables[name].state][name] = recording
    listed = read_beats(
        drives,
        by_state[None],
        None if "inflow" in replacements else stated_period(keys.heart or keys.inflow),
        notes,
    )
    states = {
        name: read_state(name, keys, path, tree, listed, by_state[name], notes)
        for name in keys.states
    }
    beats = {None: listed} | states
    measurements = tuple(
        _measurement(name, table, beats[table.state], recordings.get(name), tree.network)
        for name, table in tables.items()
    )
    periods = {state: own.inlets[0].period for state, own in beats.items()}
    candidates = as_measurements(keys.candidate, tree.network, periods)
    heart.check_measurements(measurements, candidates, keys)
    for state, own in beats.items():
        of_state = [each for each in measurements if each.state == state]
        beats[state] = own._replace(inlets=heart.sized(own.inlets, tree.network, of_state))
    inlets = beats[None].inlets
    subject, default_models = Person.of(keys.network), tuple(keys.models)
    if subject:
        inlets_by_state = {state: own.inlets[0] for state, own in beats.items()}
        keys, measurements = person.completed(keys, subject, tree, inlets_by_state, measurements)
        default_models = default_models or (person.MODEL,)
    for each in measurements:
        if each.quantity.endswith("pressure") and each.waveform:
            notes += plausibility.check_pressure(
                each, beats[each.state].inlets, recordings[each.name]
            )
    as_listed = tuple(each for each in measurements if each.state is None)
    loads = nominal_loads(tree.network, inlets, as_listed, keys, notes)
    model = FlowModel(
        tree.network,
        inlets,
        loads.windkessels,
        tree.physics,
        keys.solver.refinement,
        stenoses=tree.stenoses,
    )
    narrowed = {str(own.vessel) for own in keys.stenosis}
    notes += [] if subject else plausibility.check_jets(model, narrowed)
    has_own_loads = keys.outlets.model != "structured-tree" and not subject
    if has_own_loads and (doubt := plausibility.overdriven_outlet(model)):
        model, notes = replace(model, doubt=doubt), [*notes, doubt]
    for state, own in beats.items():
        driven = model.driven_by(own.inlets)
        of_state = [each for each in measurements if each.state == state]
        for each in of_state:
            if not (each.quantity == "pressure" and (loads.missing or state or subject)):
                notes += plausibility.check_size(each, driven, recordings.get(each.name))
        notes += plausibility.check_flow_balance(of_state, driven)

    files = {"study": path} | {own.source.name: own.source.file for own in listed.recordings}
    for state, own in states.items():
        sources = (recording.source for recording in own.recordings)
        files |= {f"{source.name} of state {state}": source.file for source in sources}
    holds_all = any(own.waveform for own in tree.inlets.values())
    others = [f"included {k}" for k in range(1, len(tree.paths))] if holds_all else ["dimensions"]
    files |= dict(zip(("network", *others), tree.paths, strict=False))
    for name, recording in recordings.items():
        files[name if name not in files else f"measurement {name}"] = recording.source.file
    hashes = {role: hashlib.sha256(read_bytes(file)).hexdigest() for role, file in files.items()}
    return Inputs(
        model,
        measurements,
        keys,
        loads.mean_pressure,
        loads.missing,
        tuple(dict.fromkeys(notes)),
        hashes,
        tuple(reading for own in beats.values() for reading in own.readings),
        {name: beats[name].inlets for name in states},
        candidates,
        subject,
        (
            *(person.outcomes(tree.network) if subject else ()),
            *heart.outcomes(model, bool(subject)),
        ),
        default_models,
        priors,
        files,
    )


def read_study_network(
    keys: StudyFile, study: Path, file: Path | None, notes: list[str]
) -> NetworkFile:
    """Read the network that a study names, or the `file` that replaces it."""
    own = keys.network
    file = file or (None if own.file is None else study.parent / own.file)
    if (own.file and own.preset) or not (file or own.preset):
        raise InputError(f"In {study.name}, set either file or preset under [network].")
    if own.preset:
        require_choice("network preset", own.preset, [*MICE, *HUMANS])
    for key in sorted(own.model_fields_set & {"age", "height"}) if own.preset not in HUMANS else ():
        raise InputError(f"{key} under [network] is for the presets {' and '.join(HUMANS)}.")
    if subject := Person.of(own):
        if file:
            raise InputError(
                "A person's model needs its own anatomy. Remove --network, or the preset."
            )
        return anatomy.network_of(subject)
    if file is None:
        return NetworkFile(preset_network(str(own.preset)))
    dimensions = study.parent / own.dimensions if own.dimensions else None
    return read_network(
        file,
        notes,
        dimensions=dimensions,
        unit=own.unit,
        sheet=own.sheet,
        decimal=own.decimal,
        inlets=[str(table.vessel) for table in keys.inlet],
    )


def _measurement_tables(
    keys: StudyFile, pressure_given: bool, network: Network
) -> dict[str, MeasurementTable]:
    """[pressure] is the short form of a measurement of that name."""
    listed = [
        (table.name or "_".join(filter(None, (table.state, table.quantity))), table)
        for table in [*cuff_tables(keys.cuff, network), *keys.measurement]
    ]
    if keys.pressure.file is not None or (pressure_given and "pressure" not in dict(listed)):
        listed.insert(
            0, ("pressure", MeasurementTable(quantity="pressure", **keys.pressure.stated()))
        )
    names = [name for name, _ in listed]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two measurements are named '{name}'. Give each its own name.")
    for name, table in listed:
        if table.state is not None and table.state not in keys.states:
            hint = suggest(table.state, keys.states) if keys.states else ""
            raise InputError(
                f"Measurement '{name}' is of the unknown state '{table.state}'. Define it under "
                f"[states.{table.state}]. {hint}".strip()
            )
    unknown = [name for name, table in listed if not (table.sd or table.prior_variance)]
    if keys.noise.prior_variance and len({dict(listed)[name].quantity for name in unknown}) > 1:
        raise InputError(
            "One prior_variance under [noise] cannot suit measurements in different units. Give "
            "each measurement its own."
        )
    return dict(listed)


def _measurement(
    name: str, keys: MeasurementTable, beats: Beats, recording: Recording | None, network: Network
) -> Measurement:
    waveform, sources = beats.measured.get(name), [own.source for own in beats.recordings]
    if waveform and isinstance(keys.shift, float) and keys.shift:
        waveform = waveform.shifted(keys.shift)
    shares_clock = recording is not None and any(map(recording.source.shares_clock, sources))
    return replace(placed(name, keys, network, waveform), shares_clock=shares_clock)
