"""Each way in which a recording can be read as one beat: whole, or as an average of several."""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.readers.signals.beats import Average, Cuts, average, cut
from emuinfer.readers.signals.rhythm import beat_lengths
from emuinfer.readers.signals.source import Recording

PERIOD_TOLERANCE = 0.01
NOTABLE_CHANGE = 0.003  # of a beat
_RATE_TOLERANCE = 0.05  # of a heart rate that was estimated from many beats
_LONGEST_BEAT = 1.5  # s, that is looked for in a recording which seems to hold several
_ROUGHLY = 0.3  # of the signal's standard deviation


@dataclass(frozen=True, eq=False)
class Reading:
    """One beat, on its file's own clock or on one that counts samples."""

    recording: Recording
    times: Floats  # from the start of the beat
    values: Floats  # NaN in gaps
    length: float
    average: Average | None = None  # that it is, unless it is the whole file
    placed: bool = False  # whether it lies within one beat of the inflow, and keeps its own times

    @property
    def onsets(self) -> Floats:
        """The times, in the file, that bound the beats it stands for."""
        if self.average:
            return self.average.cuts.onsets
        return self.recording.clock[0] + np.array([0.0, self.length])

    @property
    def step(self) -> float:
        return float(np.median(np.diff(_known(self)[0])))

    @property
    def lengths(self) -> tuple[float, float]:
        """The least and the most that its beat may last. A file's last sample may be its end."""
        if self.average:
            return self.length, self.length
        return float(self.times[-1]), max(self.length, self.times[-1] + self.step)

    def mismatch(self, least: float, most: float) -> float:
        """Return the share by which its beat must be stretched, to last between those."""
        return max(least / self.lengths[1], 1) - max(self.lengths[0] / most, 1)

    def fits(self, least: float, most: float) -> bool:
        """Tell whether this may be a beat that lasts between those."""
        share = _RATE_TOLERANCE if self.average else PERIOD_TOLERANCE
        return abs(self.mismatch(least, most)) <= max(share, 0.5 * self.step / self.length)

    def differs_from(self, period: float) -> bool:
        """Tell whether a period is noticeably not its beat's, whichever its last sample is."""
        return all(abs(period / own - 1) > NOTABLE_CHANGE for own in self.lengths)

    def is_closed(self, tolerance: float) -> bool:
        """Tell whether it ends where it began, to within a share of its range."""
        known = _known(self)[1]
        return bool(abs(known[-1] - known[0]) <= tolerance * np.ptp(known))

    def describe(self) -> str:
        """Say how many beats of what length the file would hold."""
        count = self.onsets.size - 1
        beats = f"{count} beats" if count > 1 else "one beat"
        return f"{beats} of {self.recording.duration(self.length)}"


def possible_readings(recording: Recording) -> list[Reading]:
    """Return what the recording's shape allows; nothing, if it has beats that do not repeat."""
    readings = [
        whole(recording) if length is None else averaged(recording, length)
        for length in beat_lengths(*recording.known())
    ]
    found = [reading for reading in readings if reading]
    if found and all(_may_be_ringing(reading) for reading in found):
        found.append(whole(recording))
    return found


def _may_be_ringing(reading: Reading) -> bool:
    """Waves that explain a short recording only roughly may be the echoes within a single beat."""
    times, values = reading.recording.known()
    if not (reading.average and reading.recording.timed and np.ptp(times) < _LONGEST_BEAT):
        return False
    repeated = np.interp(times - times[0], *_known(reading), period=reading.length)
    return bool(np.std(values - repeated) > _ROUGHLY * values.std()) and _ends_meet(values)


def _known(reading: Reading) -> tuple[Floats, Floats]:
    present = np.isfinite(reading.values)
    return reading.times[present], reading.values[present]


def _ends_meet(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    allowed = 0.25 * np.ptp(known) + 2 * np.abs(np.diff(known)).max()
    return not abs(values[-1] - values[0]) > allowed


def averaged(recording: Recording, beats: float | Cuts) -> Reading | None:
    """Average the beats of about a length, or those between given cuts, if they are alike."""
    times, values = recording.known()
    mean = average(times, values, beats if isinstance(beats, Cuts) else cut(times, values, beats))
    if mean is None or np.isfinite(mean.values).sum() < 4:
        return None
    phases = np.arange(mean.values.size) / mean.values.size
    return Reading(recording, phases * mean.length, mean.values, mean.length, mean)


def whole(recording: Recording) -> Reading:
    """Take the file for one beat, which ends at its last sample or one step after."""
    clock, values = recording.clock, recording.values
    steps = np.diff(clock)
    step, closed = np.median(steps), recording.source.endpoint
    if closed is None:
        # Whoever chose the times one by one has put the last at the end of the beat.
        chosen = steps[-1] > 2.1 * step or np.mean(np.abs(steps / step - 1) > 0.51) > 0.2
        closed = bool(chosen or abs(values[-1] - values[0]) <= 1e-6 * np.ptp(recording.known()[1]))
    return Reading(recording, clock - clock[0], values, float(np.ptp(clock) + step * (not closed)))


def require_closed(reading: Reading) -> None:
    """Refuse a single beat whose end is far from its start, unless the study vouches for it."""
    source, values = reading.recording.source, reading.values
    if not reading.average and source.endpoint is None and not _ends_meet(values):
        raise InputError(
            f"The {source.name} ends at {values[-1]:g} but starts at {values[0]:g}, so it is "
            "not one whole beat. Export whole beats or, if it is one, set "
            f"{source.key('endpoint = false')}."
        )
