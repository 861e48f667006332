"""One state's recordings, read as beats of one period."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.ejection import NUMBERS
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.networks.source import NetworkFile
from emuinfer.readers.signals.readings import Reading
from emuinfer.readers.signals.source import Recording
from emuinfer.readers.signals.waveforms import Read, one_beat
from emuinfer.study.heart import Heart
from emuinfer.study.inlets import Drive, Driver, read_drives
from emuinfer.study.schema import HeartTable, InflowTable, InletTable, StudyFile, names_in

_OF_ONE_FILE = {"window", "stretch", "period", "heart_rate", *NUMBERS}  # another inherits none
_OTHER_RATE, _NOTABLE_RATE = 0.1, 0.02  # by which a stated heart rate may differ from a wave's
_HEART_RATES = (15.0, 900.0)  # a minute


class UnreadBeats(InputError):
    """The files were read, but not as beats of one period. A picture of them may show why."""

    def __init__(self, cause: object = "", recordings: Sequence[Recording] = ()) -> None:
        super().__init__(str(cause))
        self.recordings = recordings


class Beats(NamedTuple):
    """What drives a state, and what was measured in it."""

    drives: list[Driver]
    inlets: tuple[InletCondition, ...]
    measured: dict[str, Waveform]
    readings: list[Reading]

    @property
    def recordings(self) -> list[Recording]:
        """Those that drive it."""
        return [own.recording for own in self.drives if isinstance(own, Drive)]


def read_beats(
    drives: list[Driver],
    recordings: Mapping[str, Recording],
    stated: float | None,
    notes: list[str],
) -> Beats:
    """Put all of them on the first recording's clock. `stated` is the period of a heart rate."""
    driving = [own.recording for own in drives if isinstance(own, Drive)]
    reads = _at_one_rate(driving, list(recordings.values()), stated, notes)
    period = reads[0].waveform.period if reads else stated or _usual_period(drives, notes)
    beats = (own.waveform for own in reads)
    inlets = tuple(
        own.inlet(next(beats), len(drives) == 1, notes)
        if isinstance(own, Drive)
        else own.inlet(period, notes)
        for own in drives
    )
    measured = dict(zip(recordings, beats, strict=True))
    return Beats(drives, inlets, measured, [own.reading for own in reads])


def stated_period(keys: InflowTable | HeartTable) -> float | None:
    """Return that of the heart rate, or of a shape. A file's own period is for its reader."""
    if keys.heart_rate is None:
        return None if getattr(keys, "file", None) else keys.period
    if keys.period:
        raise InputError("Both heart_rate and period are given. Keep one.")
    if not _HEART_RATES[0] <= keys.heart_rate <= _HEART_RATES[1]:
        raise InputError(f"heart_rate is {keys.heart_rate:g}; give it in beats a minute.")
    return 60 / keys.heart_rate


def _at_one_rate(
    driving: list[Recording], measured: list[Recording], stated: float | None, notes: list[str]
) -> list[Read]:
    """A rate that was counted is rough, so it gives the period only if no recording can."""
    every = [*driving, *measured]
    if not every:
        return []
    is_open = stated and not every[0].source.period
    attempts = [every] * (not is_open or any(r.timed and not r.source.stretch for r in every))
    if is_open:
        attempts.append(
            [replace(every[0], source=replace(every[0].source, period=stated)), *every[1:]]
        )
    for number, attempt in enumerate(attempts, 1):
        try:
            reads = one_beat(attempt[: len(driving)], attempt[len(driving) :], own := list[str]())
        except InputError as error:
            if number == len(attempts):
                raise UnreadBeats(error, every) from None
        else:
            break
    notes += own
    period, source = reads[0].waveform.period, every[0].source
    if stated and abs(period / stated - 1) > _NOTABLE_RATE:
        cause = (
            f"The study states {60 / stated:.0f} beats a minute, but a beat of the {source.name} "
            f"lasts {period:.3g} s, which is {60 / period:.0f} a minute."
        )
        if abs(period / stated - 1) > _OTHER_RATE:
            raise UnreadBeats(
                f"{cause} Remove that heart rate or period, or check {source.key('time_unit')}.",
                every,
            )
        notes.append(f"{cause} That of the {source.name} is used.")
    return reads


def _usual_period(drives: list[Driver], notes: list[str]) -> float:
    usual = next((own.usual for own in drives if not isinstance(own, Drive)), None)
    place = "[heart]" if any(isinstance(own, Heart) for own in drives) else "[inflow]"
    if usual is None:
        raise InputError(f"No waveform gives the period. Set heart_rate or period under {place}.")
    notes.append(
        f"No heart rate is given, so it is taken to be {60 / usual.period:.0f} a minute. The "
        f"cardiac output and the resistance rest on that; set heart_rate under {place}."
    )
    return usual.period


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
    state, period = keys.states[name], listed.inlets[0].period
    changes = bool(state.inflow.model_fields_set - {"heart_rate"} or state.inlet)
    own_notes: list[str] = []
    try:
        for key, value in names_in(state.inflow.stated()):
            raise InputError(f"{key} is '{value}'. Give a number, or put the name under set.")
        stated = state.period or stated_period(state.inflow) or stated_period(state.heart)
        drives = _own_drives(name, keys, study, tree, own_notes) if changes else listed.drives
        if not isinstance(drives[0], Drive):
            stated = stated or (None if any(own.timed for own in recordings.values()) else period)
            found, changes = read_beats(drives, recordings, stated, own_notes), True
        else:
            first = drives[0].recording
            is_new = any(own.file or own.window for own in (state.inflow, *state.inlet))
            if stated or not (first.source.period or (is_new and first.timed)):
                period = stated or period
                drives = [_at_period(own, period) for own in drives]
            if changes or recordings:
                found = read_beats(drives, recordings, None, own_notes)
    except InputError as error:
        raise UnreadBeats(f"In state '{name}': {error}", getattr(error, "recordings", ())) from None
    notes += [f"In state '{name}': {note}" for note in own_notes if note not in notes]
    if changes:
        return found
    inlets = tuple(own.at_period(period) for own in listed.inlets)
    if not recordings:
        return Beats([], inlets, {}, [])
    return Beats([], inlets, found.measured, found.readings[-len(recordings) :])


def _own_drives(
    name: str, keys: StudyFile, study: Path, tree: NetworkFile, notes: list[str]
) -> list[Driver]:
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


def _at_period(drive: Driver, period: float) -> Driver:
    if not isinstance(drive, Drive):
        return drive
    source = replace(drive.recording.source, period=period, stretch=drive.recording.timed or None)
    return replace(drive, recording=replace(drive.recording, source=source))
