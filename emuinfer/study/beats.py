"""One state's recordings, read as beats of one period."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.inlet import Inlet
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.networks.source import NetworkFile
from emuinfer.readers.signals.readings import Reading
from emuinfer.readers.signals.source import Recording
from emuinfer.readers.signals.waveforms import one_beat
from emuinfer.study.inlets import Drive, read_drives
from emuinfer.study.schema import InflowTable, InletTable, StudyFile

_OF_ONE_FILE = {"window", "stretch", "period"}  # keys that another file does not inherit


class UnreadBeats(InputError):
    """The files were read, but not as beats of one period. A picture of them may show why."""

    def __init__(self, cause: object = "", recordings: Sequence[Recording] = ()) -> None:
        super().__init__(str(cause))
        self.recordings = recordings


class Beats(NamedTuple):
    """What drives a state, and what was measured in it."""

    drives: list[Drive]
    inlets: tuple[Inlet, ...]
    measured: dict[str, Waveform]
    readings: list[Reading]


def read_beats(drives: list[Drive], recordings: Mapping[str, Recording], notes: list[str]) -> Beats:
    """Put all of them on the first inlet's clock."""
    driving = [own.recording for own in drives]
    try:
        reads = one_beat(driving, list(recordings.values()), notes)
    except InputError as error:
        raise UnreadBeats(error, [*driving, *recordings.values()]) from None
    pairs = zip(drives, reads, strict=False)
    inlets = tuple(own.inlet(read.waveform, len(drives) == 1, notes) for own, read in pairs)
    measured = dict(zip(recordings, (own.waveform for own in reads[len(drives) :]), strict=True))
    return Beats(drives, inlets, measured, [own.reading for own in reads])


def read_state(
    name: str,
    keys: StudyFile,
    study: Path,
    tree: NetworkFile,
    listed: Beats,
    recordings: Mapping[str, Recording],
    notes: list[str],
) -> Beats:
    """A state has the `listed` inlets and period, but for what its own keys change."""
    state, period = keys.states[name], listed.inlets[0].waveform.period
    changes = bool(state.inflow.model_fields_set or state.inlet)
    own_notes: list[str] = []
    try:
        drives = _own_drives(name, keys, study, tree, own_notes) if changes else listed.drives
        first = drives[0].recording
        is_new = any(own.file or own.window for own in (state.inflow, *state.inlet))
        if state.period or not (first.source.period or (is_new and first.timed)):
            period = state.period or period
            drives = [_at_period(own, period) for own in drives]
        if changes or recordings:
            found = read_beats(drives, recordings, own_notes)
    except InputError as error:
        raise UnreadBeats(f"In state '{name}': {error}", getattr(error, "recordings", ())) from None
    notes += [f"In state '{name}': {note}" for note in own_notes if note not in notes]
    if changes:
        return found
    inlets = tuple(replace(own, waveform=own.waveform.stretched(period)) for own in listed.inlets)
    if not recordings:
        return Beats([], inlets, {}, [])
    return Beats([], inlets, found.measured, found.readings[len(drives) :])


def _own_drives(
    name: str, keys: StudyFile, study: Path, tree: NetworkFile, notes: list[str]
) -> list[Drive]:
    state = keys.states[name]
    inlets = {str(own.vessel): own for own in keys.inlet}
    for own in state.inlet:
        inlets[str(own.vessel)] = InletTable(**_merged(inlets.get(str(own.vessel)), own))
    inflow = InflowTable(**_merged(keys.inflow, state.inflow))
    merged = keys.model_copy(update={"inflow": inflow, "inlet": list(inlets.values())})
    return read_drives(merged, study, None, tree, notes)


def _merged(listed: InflowTable | InletTable | None, own: InflowTable | InletTable) -> dict:
    kept = listed.stated() if listed else {}
    return {
        key: v for key, v in kept.items() if not (own.file and key in _OF_ONE_FILE)
    } | own.stated()


def _at_period(drive: Drive, period: float) -> Drive:
    source = replace(drive.recording.source, period=period, stretch=drive.recording.timed or None)
    return replace(drive, recording=replace(drive.recording, source=source))
