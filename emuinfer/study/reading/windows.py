"""A long recording as a trend: windows of one length, each of which is a study of its own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.readers.signals.readings import Reading
from emuinfer.readers.signals.source import Recording
from emuinfer.study.keys.schema import StudyFile
from emuinfer.study.people.norms import Person
from emuinfer.study.reading import short_forms
from emuinfer.study.reading.inputs import Inputs
from emuinfer.study.reading.loading import (
    checksums,
    load_inputs,
    read_recordings,
    read_study_network,
)
from emuinfer.tables.columns import MIN_SAMPLES

# These are judgements. A pressure that lies so many pulses beyond the usual beat's is no heart's.
_MAX_EXCURSION = 1.0
_MIN_USED_SHARE = 0.4  # of a window, that its averaged beats must fill
_MIN_LAST_SHARE = 0.5  # of a window, that must be left at the recording's end for a last one


@dataclass(frozen=True, eq=False)
class Windows:
    """The windows of a study that has a [trend].

    Attributes:
        keys: The study file, as it was written.
        path: That file.
        replacements: Files that take the place of some of its own.
        recordings: The whole of each, by the name of its measurement.
        start: The time at which the first window begins, in s.
        every: The length of each.
        count: Their number.
        first: The first that is no gap. Single values without a time belong to it.
    """

    keys: StudyFile
    path: Path
    replacements: Mapping[str, Path]
    recordings: Mapping[str, Recording]
    start: float
    every: float
    count: int
    first: int = 0

    @classmethod
    def read(
        cls, keys: StudyFile, path: Path, replacements: Mapping[str, Path]
    ) -> tuple["Windows", Inputs]:
        """Read a trend's recordings. Return its windows, and the inputs of the reference window."""
        assert keys.trend
        _require_simple_person(keys)
        notes: list[str] = []
        network = read_study_network(keys, path, replacements.get("network"), notes).network
        tables = short_forms.measurement_tables(keys, "pressure" in replacements, network)
        recordings = read_recordings(tables, keys, path, replacements.get("pressure"), notes)
        _require_long_recordings(recordings, keys.trend.every)
        start = max(recording.clock[0] for recording in recordings.values())
        end = min(recording.clock[-1] for recording in recordings.values())
        count = math.floor((end - start) / keys.trend.every + 1 - _MIN_LAST_SHARE)
        windows = cls(keys, path, replacements, recordings, start, keys.trend.every, count)
        windows = replace(windows, first=windows._first_usable())

        calibrated = {index: windows._calibrated_inputs(index) for index in windows.calibrated}
        inputs = calibrated.get(windows.reference) or windows.inputs(windows.reference)
        notes += [*inputs.notes, windows._note_on_reference()]
        return windows, replace(inputs, notes=tuple(notes), hashes=checksums(inputs.files))

    @property
    def calibrated(self) -> list[int]:
        """The windows in which single values were measured."""
        times = [table.time for table in self.keys.measurement if table.value is not None]
        if self.keys.cuff:
            times.append(None)
        return list(dict.fromkeys(map(self._index_at, times)))

    @property
    def reference(self) -> int:
        """The window that is inferred in full, and gives the anatomy."""
        return next(iter(self.calibrated), self.first)

    def middle(self, index: int) -> float:
        """Return the time in the middle of a window."""
        return self.start + (index + 0.5) * self.every

    def inputs(self, index: int, with_single_values: bool = True) -> Inputs:
        """Return one window as a study's inputs. Raise an InputError if it is a gap."""
        listed = [
            table.model_copy(update={"time": None})
            for table in self.keys.measurement
            if table.value is None or (with_single_values and self._index_at(table.time) == index)
        ]
        cuff = self.keys.cuff if with_single_values and index == self.first else None
        keys = self.keys.model_copy(update={"measurement": listed, "cuff": cuff})
        cut = {name: self._cut(whole, index) for name, whole in self.recordings.items()}
        inputs = load_inputs(keys, self.path, self.replacements, cut)
        for reading in inputs.readings:
            _require_steady_beats(reading, cut[reading.recording.source.name])
        return inputs

    def _cut(self, recording: Recording, index: int) -> Recording:
        """Return the part of a recording that lies in a window."""
        bounds = self.start + self.every * np.array([index, index + 1])
        samples = slice(*np.searchsorted(recording.clock, bounds))
        values = recording.values[samples]
        if np.isfinite(values).sum() < MIN_SAMPLES:
            raise InputError(f"The {recording.source.name} has no samples there.")
        source = replace(recording.source, window=None)
        return replace(
            recording, source=source, values=values, times=recording.clock[samples], uncut=None
        )

    def _index_at(self, time: float | None) -> int:
        """Return the window in which a single value was measured."""
        if time is None:
            return self.first
        end = self.start + self.every * (self.count + _MIN_LAST_SHARE)
        if not self.start <= time <= end:
            last = self.start + self.every * self.count
            raise InputError(
                f"A measurement has the time {time:g}, but the trend runs from {self.start:g} to "
                f"{last:g} s. Give it in seconds, on the recording's clock."
            )
        return min(int((time - self.start) / self.every), self.count - 1)

    def _first_usable(self) -> int:
        """Return the first window that is no gap."""
        reasons = []
        for index in range(self.count):
            try:
                self.inputs(index, with_single_values=False)
            except InputError as error:
                reasons.append(error)
            else:
                return index
        raise InputError(f"No window of the trend can be used. In the first: {reasons[0]}")

    def _calibrated_inputs(self, index: int) -> Inputs:
        """Return the inputs of a window with single values, which must be no gap."""
        try:
            self.inputs(index, with_single_values=False)
        except InputError as error:
            raise InputError(
                f"A single value was measured in the window round {self.middle(index):g} s, which "
                f"is a gap. Give it the time of a window nearby. {error}"
            ) from None
        return self.inputs(index)

    def _note_on_reference(self) -> str:
        return (
            f"The trend has {self.count} windows of {self.every:g} s. All but the trend itself is "
            f"of the window round {self.middle(self.reference):g} s."
        )


def _require_simple_person(keys: StudyFile) -> None:
    """Refuse a study that a trend cannot follow."""
    if Person.of(keys.network) is None or keys.heart or keys.inlet or keys.inflow.file:
        raise InputError(
            'A [trend] needs a human preset, such as preset = "human-systemic", with no [heart] '
            "and no recorded inflow. For anything else, give each window as a state."
        )
    if keys.states or keys.inflow.heart_rate or keys.inflow.period:
        raise InputError(
            "In a [trend] each window is a state, with a heart rate of its own. Remove any "
            "[states], and any heart_rate or period under [inflow]."
        )


def _require_long_recordings(recordings: Mapping[str, Recording], every: float) -> None:
    """Refuse recordings that cannot be cut into windows and compared among them."""
    if not recordings:
        raise InputError("A [trend] needs a long recording. Set file under [pressure].")
    for recording in recordings.values():
        source = recording.source
        if not recording.timed:
            raise InputError(
                f"The {source.name} has no times, which a [trend] needs. Set "
                f"{source.describe_key('sampling_rate')}."
            )
        if not source.calibrated:
            raise InputError(
                f"The {source.name} is not calibrated, so its level cannot be followed in a "
                "[trend]. Give a recording in mmHg."
            )
    clocks = [recording.clock for recording in recordings.values()]
    length = min(clock[-1] for clock in clocks) - max(clock[0] for clock in clocks)
    if length < (1 + _MIN_LAST_SHARE) * every:
        raise InputError(
            f"The recordings cover {max(length, 0):.3g} s, which is less than two windows of "
            f"{every:g} s. Lower every under [trend], or remove the trend."
        )


def _require_steady_beats(reading: Reading, window: Recording) -> None:
    """Refuse a window that has a flush or a zeroing, or too few beats that are alike."""
    name, low, high = window.source.name, np.nanmin(reading.values), np.nanmax(reading.values)
    excursion = max(np.nanmax(window.values) - high, low - np.nanmin(window.values))
    if excursion > _MAX_EXCURSION * (high - low):
        raise InputError(f"The {name} leaves the range of its beats, as in a flush.")
    used = reading.average.kept_count * reading.length if reading.average else 0.0
    if used < _MIN_USED_SHARE * np.ptp(window.clock):
        raise InputError(f"The {name} has too few beats that are alike.")
