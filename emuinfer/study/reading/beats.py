"""The inlets and the measured waveforms of one state, as beats of one period."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.ejection import EJECTION_KEYS
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.alignment import StudyBeat
from emuinfer.readers.signals.readings import Reading
from emuinfer.readers.signals.source import Recording
from emuinfer.readers.signals.waveforms import beats_from_recordings
from emuinfer.study.keys.schema import (
    CirculationTable,
    HeartTable,
    InflowTable,
    InletTable,
    StateTable,
    parameter_names_in,
)
from emuinfer.study.reading.circulation import CirculationDrive
from emuinfer.study.reading.heart import HeartDrive
from emuinfer.study.reading.inlets import Drive, DriveReader, RecordedDrive
from emuinfer.study.reading.short_forms import RATE_KEYS

# Keys that describe one file. A state that names another file inherits none of them.
_KEYS_OF_ONE_FILE = {"window", "stretch", "period", "heart_rate", *EJECTION_KEYS}
# Shares by which a recording's period may differ from a stated one. Both are judgements: a counted
# rate is off by a few percent, and a larger gap suggests another unit of time or another occasion.
_NOTABLE_MISMATCH, _REFUSED_MISMATCH = 0.02, 0.1
# Beats a minute. The range holds a mouse's rate, and no period in s or rate in Hz.
_HEART_RATES = (15.0, 900.0)


class UnreadBeatsError(InputError):
    """The files were read, but not as beats of one period. A picture of them may show why."""

    def __init__(self, cause: object = "", recordings: Sequence[Recording] = ()) -> None:
        super().__init__(str(cause))
        self.recordings = recordings


class Beats(NamedTuple):
    """What drives a state, and what was measured in it."""

    drives: list[Drive]  # empty in a state that only retimes the listed inlets
    inlets: tuple[InletCondition, ...]
    measured: dict[str, Waveform]  # by the measurement's name
    readings: list[Reading]

    @property
    def period(self) -> float:
        return self.inlets[0].period

    @property
    def driving_recordings(self) -> list[Recording]:
        return _recordings_of(self.drives)


def read_beats(
    drives: list[Drive],
    recordings: Mapping[str, Recording],
    stated_period: float | None,
    notes: list[str],
) -> Beats:
    """Put a state's drives and measured recordings on the clock of the first recording.

    Args:
        drives: One for each inlet.
        recordings: The measured ones, by name.
        stated_period: The period that the study states, or that of its heart rate.
        notes: A list to which anything that the user should know is added.
    """
    reads = _read_at_one_rate(
        _recordings_of(drives), list(recordings.values()), stated_period, notes
    )
    if reads:
        period = reads[0].waveform.period
    elif stated_period:
        period = stated_period
    else:
        period = _usual_period(drives, notes)

    waveforms = (read.waveform for read in reads)  # the driving ones, and then the measured
    inlets: list[InletCondition] = []
    for drive in drives:
        if isinstance(drive, RecordedDrive):
            inlets.append(drive.inlet(next(waveforms), len(drives) == 1, notes))
        else:
            inlets.append(drive.inlet(period, notes))
    measured = dict(zip(recordings, waveforms, strict=True))
    return Beats(drives, tuple(inlets), measured, [read.reading for read in reads])


def read_state_beats(
    name: str,
    state: StateTable,
    reader: DriveReader,
    listed: Beats,
    recordings: Mapping[str, Recording],
    notes: list[str],
) -> Beats:
    """Read a state, which has the listed inlets and period but for what its own keys change.

    Args:
        name: The state's name.
        state: Its table.
        reader: That of the listed state's drives.
        listed: The listed state's beats.
        recordings: Those that were measured in this state, by name.
        notes: A list to which anything that the user should know is added.
    """
    state_notes: list[str] = []
    try:
        beats = _state_beats(state, reader, listed, recordings, state_notes)
    except InputError as error:
        raise UnreadBeatsError(
            f"In state '{name}': {error}", getattr(error, "recordings", ())
        ) from None
    notes += [f"In state '{name}': {note}" for note in state_notes if note not in notes]
    return beats


def period_in(table: InflowTable | HeartTable | CirculationTable) -> float | None:
    """Return the period that a table states, or its heart rate's. A file's is for its reader."""
    if table.heart_rate is None:
        return None if isinstance(table, InflowTable) and table.file else table.period
    if table.period:
        raise InputError("Both heart_rate and period are given. Keep one.")
    if not _HEART_RATES[0] <= table.heart_rate <= _HEART_RATES[1]:
        raise InputError(f"heart_rate is {table.heart_rate:g}; give it in beats a minute.")
    return 60 / table.heart_rate


def _recordings_of(drives: Sequence[Drive]) -> list[Recording]:
    return [drive.recording for drive in drives if isinstance(drive, RecordedDrive)]


def _read_at_one_rate(
    driving: list[Recording],
    measured: list[Recording],
    stated_period: float | None,
    notes: list[str],
) -> list[StudyBeat]:
    """Read one beat of each recording.

    A rate that was counted is rough, so it gives the period only if no recording can.
    """
    recordings = [*driving, *measured]
    if not recordings:
        return []
    first, attempts = recordings[0], [recordings]
    if stated_period and not first.source.period:
        with_period = replace(first, source=replace(first.source, period=stated_period))
        if not any(recording.timed and not recording.source.stretch for recording in recordings):
            attempts = []
        attempts.append([with_period, *recordings[1:]])

    for attempt in attempts:
        attempt_notes: list[str] = []
        try:
            reads = beats_from_recordings(
                attempt[: len(driving)], attempt[len(driving) :], attempt_notes
            )
            break
        except InputError as error:
            if attempt is attempts[-1]:
                raise UnreadBeatsError(error, recordings) from None
    notes += attempt_notes
    if stated_period:
        notes += _check_period(reads[0].waveform.period, stated_period, recordings)
    return reads


def _check_period(period: float, stated_period: float, recordings: list[Recording]) -> list[str]:
    """Refuse or note a first recording whose period differs from the stated one."""
    source, mismatch = recordings[0].source, abs(period / stated_period - 1)
    if mismatch <= _NOTABLE_MISMATCH:
        return []
    cause = (
        f"The study states {60 / stated_period:.0f} beats a minute, but a beat of the "
        f"{source.name} lasts {period:.3g} s, which is {60 / period:.0f} a minute."
    )
    if mismatch > _REFUSED_MISMATCH:
        raise UnreadBeatsError(
            f"{cause} Remove that heart rate or period, or check "
            f"{source.describe_key('time_unit')}.",
            recordings,
        )
    return [f"{cause} That of the {source.name} is used."]


def _usual_period(drives: list[Drive], notes: list[str]) -> float:
    """Return a preset's usual period, where nothing else gives one, and say so."""
    usual = next((drive.usual for drive in drives if not isinstance(drive, RecordedDrive)), None)
    header = "[heart]" if any(isinstance(drive, HeartDrive) for drive in drives) else "[inflow]"
    if isinstance(drives[0], CirculationDrive):
        header = "[circulation]"
    if usual is None:
        raise InputError(f"No waveform gives the period. Set heart_rate or period under {header}.")
    notes.append(
        f"No heart rate is given, so it is taken to be {60 / usual.period:.0f} a minute. The "
        f"cardiac output and the resistance rest on that; set heart_rate under {header}."
    )
    return usual.period


def _state_beats(
    state: StateTable,
    reader: DriveReader,
    listed: Beats,
    recordings: Mapping[str, Recording],
    notes: list[str],
) -> Beats:
    """Find a state's drives and its period, and read its beats."""
    if named := next(parameter_names_in(state.inflow.stated()), None):
        key, parameter = named
        raise InputError(f"{key} is '{parameter}'. Give a number, or put the name under set.")
    stated_period = state.period or period_in(state.inflow) or period_in(state.heart)
    stated_period = _multiplied_period(state, stated_period, listed.period)
    changes_drives = bool(state.inflow.model_fields_set - {"heart_rate"} or state.inlet)
    drives = _reader_of_state(reader, state).read(notes) if changes_drives else listed.drives

    if not isinstance(drives[0], RecordedDrive):  # a shape or a heart is made anew at any period
        if not (stated_period or any(recording.timed for recording in recordings.values())):
            stated_period = listed.period
        return read_beats(drives, recordings, stated_period, notes)

    first, period = drives[0].recording, stated_period or listed.period
    is_new_recording = any(table.file or table.window for table in (state.inflow, *state.inlet))
    gives_period = first.source.period or (is_new_recording and first.timed)
    if stated_period or not gives_period:
        drives = [_at_period(drive, period) for drive in drives]
    if changes_drives:
        return read_beats(drives, recordings, None, notes)
    return _retimed(listed, period, drives, recordings, notes)


def _multiplied_period(state: StateTable, stated: float | None, listed: float) -> float | None:
    """Return the period of a state whose `times` has the heart rate, or else the stated one."""
    factors = {key: state.times[key] for key in RATE_KEYS if key in state.times}
    if not factors:
        return stated
    (key, factor), *others = factors.items()
    if stated or others:
        raise InputError("The heart rate is changed twice. Keep one change.")
    if isinstance(factor, str) or factor == 0:
        raise InputError(f"The {key} cannot be multiplied by {factor}. Give a positive number.")
    return listed * factor if key == "period" else listed / factor


def _retimed(
    listed: Beats,
    period: float,
    drives: list[Drive],
    recordings: Mapping[str, Recording],
    notes: list[str],
) -> Beats:
    """Stretch the listed inlets to a period. The `drives` serve only as the recordings' clock."""
    measured: dict[str, Waveform] = {}
    readings: list[Reading] = []
    if recordings:
        beats = read_beats(drives, recordings, None, notes)
        measured, readings = beats.measured, beats.readings[-len(recordings) :]
    inlets = tuple(inlet.at_period(period) for inlet in listed.inlets)
    return Beats([], inlets, measured, readings)


def _reader_of_state(reader: DriveReader, state: StateTable) -> DriveReader:
    """Return the reader of a state's drives, whose keys lie over the listed ones."""
    inlets = {str(table.vessel): table for table in reader.inlets}
    for table in state.inlet:
        vessel = str(table.vessel)
        inlets[vessel] = InletTable(**_merged_keys(inlets.get(vessel), table))
    inflow = InflowTable(**_merged_keys(reader.inflow, state.inflow))
    return replace(reader, inflow=inflow, inlets=list(inlets.values()), replacement=None)


def _merged_keys(
    listed: InflowTable | InletTable | None, of_state: InflowTable | InletTable
) -> dict[str, Any]:
    """Return a state's keys for an inlet, with those that it inherits from the listed table."""
    inherited = listed.stated() if listed else {}
    if of_state.file:
        inherited = {key: value for key, value in inherited.items() if key not in _KEYS_OF_ONE_FILE}
    return inherited | of_state.stated()


def _at_period(drive: Drive, period: float) -> Drive:
    """Have a recording read as a beat of this period. One that has its own times is stretched."""
    if not isinstance(drive, RecordedDrive):
        return drive
    recording = drive.recording
    source = replace(recording.source, period=period, stretch=True if recording.timed else None)
    return replace(drive, recording=replace(recording, source=source))
