"""The ways in which a recording can be read as one beat: whole, or as an average of several."""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.readers.signals.artefacts import rough_length
from emuinfer.readers.signals.baseline import without_wander
from emuinfer.readers.signals.beats import (
    MIN_AVERAGE_SAMPLES,
    AverageBeat,
    Cuts,
    average_beats,
    cut_into_beats,
)
from emuinfer.readers.signals.rhythm import beat_lengths
from emuinfer.readers.signals.source import Recording

# The shares by which a beat's length may miss the period. Wider ones would stretch a beat of
# another heart rate without being asked to, and narrower ones would refuse ordinary variation.
PERIOD_TOLERANCE = 0.01  # for a file of one beat
_AVERAGE_PERIOD_TOLERANCE = 0.05  # for a length that was estimated from many beats
NOTABLE_CHANGE = 0.003  # of a beat's length; a smaller change gets no note

# A recording that seems to hold several beats may be one beat with reflected waves, if it is
# shorter than this and the repeated beat misses it by more than this.
_LONGEST_SINGLE_BEAT = 1.5  # s, or 40 beats a minute
_ROUGH_FIT = 0.3  # of the signal's standard deviation


@dataclass(frozen=True, eq=False)
class Reading:
    """A recording read as one beat, on its file's clock or on one that counts samples.

    Attributes:
        recording: What was read.
        times: The times of the beat's samples, from its start.
        values: Their values, with NaN in gaps.
        length: How long the beat lasts.
        average: The average that this beat is, or None if it is the whole file.
        within_beat: Whether the file lies within one beat of the inflow, and keeps its times.
    """

    recording: Recording
    times: Floats
    values: Floats
    length: float
    average: AverageBeat | None = None
    within_beat: bool = False

    @property
    def onsets(self) -> Floats:
        """The times, in the file, that bound the beats which this one stands for."""
        if self.average:
            return self.average.cuts.onsets
        return self.recording.clock[0] + np.array([0.0, self.length])

    @property
    def beat_count(self) -> int:
        """The number of whole beats that the file holds, on this reading."""
        return self.onsets.size - 1

    @property
    def step(self) -> float:
        """The usual time between samples."""
        times, _ = self.without_gaps()
        return float(np.median(np.diff(times)))

    @property
    def length_range(self) -> tuple[float, float]:
        """The least and the most that the beat may last, as its last sample may be its end."""
        if self.average:
            return self.length, self.length
        return float(self.times[-1]), max(self.length, self.times[-1] + self.step)

    def without_gaps(self) -> tuple[Floats, Floats]:
        """Return the times and the values of the samples that are not missing."""
        present = np.isfinite(self.values)
        return self.times[present], self.values[present]

    def stretch_needed(self, min_period: float, max_period: float) -> float:
        """Return the share by which the beat must be stretched, to last between two periods.

        It is negative if the beat is too long.
        """
        shortest, longest = self.length_range
        return max(min_period / longest, 1) - max(shortest / max_period, 1)

    def fits(self, min_period: float, max_period: float) -> bool:
        """Tell whether this may be a beat that lasts between two periods."""
        tolerance = _AVERAGE_PERIOD_TOLERANCE if self.average else PERIOD_TOLERANCE
        half_step = 0.5 * self.step / self.length
        return abs(self.stretch_needed(min_period, max_period)) <= max(tolerance, half_step)

    def differs_from(self, period: float) -> bool:
        """Tell whether a period is noticeably not this beat's, whichever its last sample is."""
        return all(abs(period / length - 1) > NOTABLE_CHANGE for length in self.length_range)

    def is_closed(self, tolerance: float) -> bool:
        """Tell whether the beat ends where it began, to within a share of its range."""
        _, values = self.without_gaps()
        return bool(abs(values[-1] - values[0]) <= tolerance * np.ptp(values))

    def describe(self) -> str:
        """Say how many beats of what length the file would hold."""
        beats = f"{self.beat_count} beats" if self.beat_count > 1 else "one beat"
        return f"{beats} of {self.recording.format_time(self.length)}"


def possible_readings(recording: Recording) -> list[Reading]:
    """Return the readings that a recording's shape allows: none, if its beats do not repeat."""
    readings, (times, values) = [], recording.without_gaps()
    if not recording.source.calibrated and (rough := rough_length(recording)):
        values = without_wander(times, values, rough)
    for length in beat_lengths(times, values):
        if length is None:
            readings.append(read_as_one_beat(recording))
        elif reading := read_as_average(recording, length):
            readings.append(reading)
    if readings and all(map(_may_be_reflections, readings)):
        readings.append(read_as_one_beat(recording))
    return readings


def read_as_average(recording: Recording, beats: float | Cuts) -> Reading | None:
    """Average the beats of about a length, or those between given cuts, if they are alike."""
    times, values = recording.without_gaps()
    if not recording.source.calibrated:
        length = np.median(np.diff(beats.onsets)) if isinstance(beats, Cuts) else beats
        values = without_wander(times, values, float(length))
    cuts = beats if isinstance(beats, Cuts) else cut_into_beats(times, values, beats)
    average = average_beats(times, values, cuts)
    if average is None or np.isfinite(average.values).sum() < MIN_AVERAGE_SAMPLES:
        return None
    phases = np.arange(average.values.size) / average.values.size
    return Reading(recording, phases * average.length, average.values, average.length, average)


def read_as_one_beat(recording: Recording) -> Reading:
    """Take the whole file for one beat, which ends at its last sample or one step after."""
    clock = recording.clock
    length = np.ptp(clock)
    if not _includes_endpoint(recording):
        length = length + np.median(np.diff(clock))
    return Reading(recording, clock - clock[0], recording.values, float(length))


def require_closed(reading: Reading) -> None:
    """Refuse a single beat whose end is far from its start, unless the study vouches for it."""
    source, values = reading.recording.source, reading.values
    if not reading.average and source.endpoint is None and _ends_far_apart(values):
        raise InputError(
            f"The {source.name} ends at {values[-1]:g} but starts at {values[0]:g}, so it is "
            "not one whole beat. Export whole beats or, if it is one, set "
            f"{source.describe_key('endpoint = false')}."
        )


def _includes_endpoint(recording: Recording) -> bool:
    """Tell whether the last sample of a file of one beat is the end of that beat."""
    if recording.source.endpoint is not None:
        return recording.source.endpoint
    # Whoever chose the times one by one has put the last at the end of the beat. The limits let
    # even times pass in spite of rounding, or of one missing sample.
    steps = np.diff(recording.clock)
    usual_step = np.median(steps)
    uneven_share = np.mean(np.abs(steps / usual_step - 1) > 0.51)
    if steps[-1] > 2.1 * usual_step or uneven_share > 0.2:
        return True
    # Otherwise it is the end only if it repeats the first value.
    _, present_values = recording.without_gaps()
    return bool(abs(recording.values[-1] - recording.values[0]) <= 1e-6 * np.ptp(present_values))


def _may_be_reflections(reading: Reading) -> bool:
    """Tell whether the "beats" of a short recording may be the reflected waves of a single beat."""
    times, values = reading.recording.without_gaps()
    if not (reading.average and reading.recording.timed and np.ptp(times) < _LONGEST_SINGLE_BEAT):
        return False
    repeated = np.interp(times - times[0], *reading.without_gaps(), period=reading.length)
    fits_roughly = np.std(values - repeated) > _ROUGH_FIT * values.std()
    return bool(fits_roughly) and not _ends_far_apart(values)


def _ends_far_apart(values: Floats) -> bool:
    """Tell whether the ends differ by more than a quarter of the range plus two largest steps."""
    present = values[np.isfinite(values)]
    allowed = 0.25 * np.ptp(present) + 2 * np.abs(np.diff(present)).max()
    return bool(abs(values[-1] - values[0]) > allowed)
