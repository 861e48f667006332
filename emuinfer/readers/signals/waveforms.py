"""From recordings to one beat of each, with a common period and on the inflow's clock."""

from collections.abc import Sequence

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_BEAT_SAMPLES
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.alignment import StudyBeat, align_with_inflow, average_same_beats
from emuinfer.readers.signals.artefacts import without_end_artefacts
from emuinfer.readers.signals.beats import AverageBeat
from emuinfer.readers.signals.level import check_level
from emuinfer.readers.signals.periods import choose_readings
from emuinfer.readers.signals.readings import NOTABLE_CHANGE, Reading, read_as_one_beat
from emuinfer.readers.signals.source import Recording

# A gap of up to this share of the period is harmless. A longer one could hide part of the upstroke,
# so it is refused in an inlet's signal, and makes a measurement a partial one.
_MAX_GAP = 0.05


def beats_from_recordings(
    inlets: Sequence[Recording], measured: Sequence[Recording], notes: list[str]
) -> list[StudyBeat]:
    """Return one beat of each recording, all with one period and on the first one's clock.

    Args:
        inlets: The recordings that drive the model.
        measured: Those that it is compared with. Their beats follow the inlets' in the result.
        notes: Gains what was decided about the files.
    """
    recordings = [without_end_artefacts(recording, notes) for recording in (*inlets, *measured)]
    readings, period = choose_readings(recordings, len(inlets), notes)
    first = StudyBeat(_make_waveform(readings[0], period, bool(inlets), notes), readings[0])
    beats = [first]
    for index in range(1, len(readings)):
        reading = average_same_beats(readings[index], first.reading)
        waveform = _make_waveform(reading, period, index < len(inlets), notes)
        beats.append(
            StudyBeat(align_with_inflow(StudyBeat(waveform, reading), first, notes), reading)
        )
    short = [beat.reading for beat in beats[len(inlets) :] if _is_slightly_short(beat.reading)]
    if short:
        shortest = min(read_as_one_beat(reading.recording).length for reading in short)
        source = short[0].recording.source
        more = f" and {len(short) - 1} more" if len(short) > 1 else ""
        notes.append(
            f"The {source.name}{more} may last as little as {shortest:.4g} s of the {period:g} s "
            "beat, and each sample keeps its own time. To stretch a whole beat of another rate, "
            f"set {source.describe_key('stretch = true')}."
        )
    return beats


def _is_slightly_short(reading: Reading) -> bool:
    """Tell whether a measurement ends just before the beat does, so its rate may be another.

    One that is shorter still is partial, and has a different note.
    """
    if not reading.within_beat or reading.recording.source.stretch is not None:
        return False
    shortfall = read_as_one_beat(reading.recording).stretch_needed(reading.length, reading.length)
    return shortfall > NOTABLE_CHANGE and not _is_partial(reading)


def _is_partial(reading: Reading) -> bool:
    """Tell whether a reading leaves a notable part of the beat unmeasured."""
    if not reading.within_beat:
        return False
    times, _ = reading.without_gaps()
    unmeasured = reading.length - float(np.ptp(times))
    return unmeasured > max(_MAX_GAP * reading.length, 2.5 * reading.step)


def _make_waveform(reading: Reading, period: float, is_inlet: bool, notes: list[str]) -> Waveform:
    """Turn a reading into a waveform of the study's period, and note how that changed it."""
    source = reading.recording.source
    if reading.average:
        notes.append(_describe_average(reading, reading.average))
        if source.calibrated:  # or else its level means nothing, and its wander is gone
            notes += check_level(reading, source.default_unit)
    stretch = 1.0 if _keeps_times(reading, period) else period / reading.length
    times, values = reading.without_gaps()
    times = np.minimum(stretch * times, period)
    waveform = Waveform(times, values, period)
    if times.size > MAX_BEAT_SAMPLES:
        raise InputError(
            f"A beat of the {source.name} has {times.size:,} samples, above the limit of "
            f"{MAX_BEAT_SAMPLES:,}. Export it at a lower rate."
        )
    if missing_count := reading.values.size - values.size:
        if is_inlet:
            _require_short_gaps(waveform, reading, stretch)
        fate = "interpolated" if is_inlet else "left out of the likelihood"
        notes.append(
            f"{missing_count} of {reading.values.size} {source.name} samples are missing, and are "
            f"{fate}."
        )
    coverage = (
        f"The {source.name} covers only {times[0]:.4g} to {times[-1]:.4g} s of the {period:g} s "
        "beat"
    )
    if is_inlet and reading.within_beat:
        notes.append(
            f"{coverage}, as in prospectively gated MRI, and is bridged from its last sample to "
            "its first. If it is a whole beat at another rate, set "
            f"{source.describe_key('stretch = true')}."
        )
        return _bridge_diastole(waveform)
    if _is_partial(reading):
        notes.append(f"{coverage}, and is compared with the model there.")
    elif reading.recording.timed and not reading.within_beat:
        notes += _notes_on_rate(reading, period, stretch, is_inlet)
    return waveform


def _keeps_times(reading: Reading, period: float) -> bool:
    """Tell whether the samples keep their times, so that only the last step fits the period."""
    if reading.within_beat:
        return True
    if reading.average or not reading.recording.timed or reading.recording.source.stretch:
        return False
    return 0 <= period - reading.times[-1] <= 1.5 * reading.step


def _require_short_gaps(waveform: Waveform, reading: Reading, stretch: float) -> None:
    """Refuse a long gap in a signal that drives the model."""
    source = reading.recording.source
    times = waveform.times if reading.within_beat else waveform.closed()[0]
    gap = np.diff(times).max()
    if gap > _MAX_GAP * waveform.period + stretch * reading.step:
        raise InputError(
            f"The {source.name} has a gap of {gap / waveform.period:.0%} of the beat. It drives "
            "the model, so fill the gap, or choose another beat with "
            f"{source.describe_key('window')}."
        )


def _describe_average(reading: Reading, average: AverageBeat) -> str:
    """Say how many beats were averaged, and how much they scatter."""
    recording, count = reading.recording, average.cuts.regular.size
    beats = "beats" if count > 1 else "beat"
    if average.kept_count == count:
        which = "which were"
    else:
        which = f"of which {average.kept_count} regular were"
    _, values = recording.without_gaps()
    return (
        f"The {recording.source.name} recording holds {count} whole {beats} of "
        f"{recording.format_time(reading.length)}, {which} averaged; they scatter by "
        f"{average.scatter / np.ptp(values):.1%} of its range."
    )


def _notes_on_rate(reading: Reading, period: float, stretch: float, is_inlet: bool) -> list[str]:
    """Return a note if a timed beat was stretched, or if its length is not the study's period."""
    source = reading.recording.source
    lasts = f"A beat of the {source.name} lasts {reading.length:.4g} s"
    if abs(stretch - 1) > NOTABLE_CHANGE:
        note = f"{lasts}, and is stretched by {stretch - 1:+.1%} to the study's {period:.4g} s."
        if is_inlet and source.quantity != "pressure":
            note += " Its values are kept, so its stroke volume changes as much."
        return [note]
    if reading.differs_from(period):
        return [
            f"{lasts} and the study's {period:.4g} s. Its samples keep their times, so only its "
            "last step changes. If the heart rates differ, set "
            f"{source.describe_key('stretch = true')}."
        ]
    return []


def _bridge_diastole(waveform: Waveform) -> Waveform:
    """Add a sample one step before the first frame, if that frame is already on the upstroke.

    The upstroke is followed back, but not beyond the last frame's level. Without that sample, the
    rise would be spread over all of the unmeasured diastole.
    """
    times, values = waveform.times, waveform.values
    step = times[1] - times[0]
    new_time = times[0] + waveform.period - step
    if not times[-1] + step / 2 < new_time <= waveform.period:
        return waveform
    new_value = np.clip(2 * values[0] - values[1], *sorted(values[[0, -1]]))
    if abs(new_value - values[0]) <= 0.02 * np.ptp(values):  # The first frame is still at rest.
        return waveform
    return Waveform(np.append(times, new_time), np.append(values, new_value), waveform.period)
