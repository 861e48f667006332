"""Putting a measured beat on the inflow's clock.

Files whose times overlap share a clock, which gives the offset between them. Any others are taken
to start at the same point of the beat.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.beats import upstroke_phase, upstroke_times
from emuinfer.readers.signals.readings import NOTABLE_CHANGE, Reading, read_as_average

# The share of the period by which a measurement's foot usually follows the inflow's, and how far
# from that any lag is equally plausible. With less leeway, a window would more often set the phase.
_USUAL_LAG = 0.04
_LAG_LEEWAY = 0.08
_SAME_TIME = 1e-6  # of a beat; a smaller offset is a rounding error


class StudyBeat(NamedTuple):
    """A waveform on the study's clock, and the reading that it was made from."""

    waveform: Waveform
    reading: Reading


def average_same_beats(reading: Reading, inflow: Reading) -> Reading:
    """Cut a signal that was recorded with the inflow at the same times, to keep their phases."""
    if not (reading.average and inflow.average and _share_clock(reading, inflow)):
        return reading
    clock = reading.recording.clock
    cuts = inflow.average.cuts.within(clock[0] - reading.step, clock[-1] + 1.5 * reading.step)
    if cuts.onsets.size <= 2:
        return reading
    recut = read_as_average(reading.recording, cuts)
    return reading if recut is None else recut


def align_with_inflow(measured: StudyBeat, inflow: StudyBeat, notes: list[str]) -> Waveform:
    """Return a measured waveform on the inflow's clock, and note what was assumed."""
    waveform, reading = measured
    if reading.within_beat or not (reading.recording.timed and inflow.reading.recording.timed):
        return waveform
    source, inflow_name = reading.recording.source, inflow.reading.recording.source.name
    offsets = reading.onsets[0] - inflow.reading.onsets
    offset = float(offsets[np.abs(offsets).argmin()])
    negligible = _SAME_TIME * inflow.reading.length
    if _share_clock(reading, inflow.reading):
        if abs(offset) < negligible:
            return waveform
        notes.append(
            f"On the files' common clock the {source.name} starts {offset:+g} s from the inflow, "
            f"and that is kept. If the clocks differ, set {source.describe_key('shift')}."
        )
        return waveform.shifted(offset)
    remedy = f"If they do not, set {source.describe_key('shift')}."
    if phase_shift := _phase_shift_of_windows(measured, inflow):
        notes.append(
            f"A window starts within a beat, so the whole recordings of the {inflow_name} and of "
            f"the {source.name} are taken to start at the same point of it. {remedy}"
        )
        return waveform.shifted(phase_shift * waveform.period)
    if abs(offset) > negligible:
        notes.append(
            f"The {inflow_name} and the {source.name} share no clock, so both are taken to start "
            f"at the same point of the beat. {remedy}"
        )
    return waveform


def _share_clock(first: Reading, second: Reading) -> bool:
    """Tell whether two recordings were made together: over half of the shorter overlaps the other.

    Recordings at different heart rates were not, whatever their times.
    """
    if not (first.recording.timed and second.recording.timed):
        return False
    is_stretched = first.recording.source.stretch or second.recording.source.stretch
    if is_stretched and not first.fits(*second.length_range):
        return False
    overlap = min(first.onsets[-1], second.onsets[-1]) - max(first.onsets[0], second.onsets[0])
    return bool(overlap > 0.5 * min(np.ptp(first.onsets), np.ptp(second.onsets)))


def _phase_shift_of_windows(measured: StudyBeat, inflow: StudyBeat) -> float:
    """Return the share of a beat by which to move a measurement, if either file has a window.

    A beat begins at the phase at which its whole recording began. Only if that puts the feet of the
    two upstrokes implausibly far apart, and the window's start does better, does it begin there.
    """
    if not (measured.reading.recording.uncut or inflow.reading.recording.uncut):
        return 0.0
    measured_feet, inflow_feet = _foot_phases(measured), _foot_phases(inflow)

    def implausibility(feet: tuple[float, float]) -> float:
        measured_foot, inflow_foot = feet
        return max(abs(_wrap(measured_foot - inflow_foot - _USUAL_LAG)), _LAG_LEEWAY)

    # Among equally plausible pairs the first wins, which is that of the whole recordings.
    measured_foot, inflow_foot = min(product(measured_feet, inflow_feet), key=implausibility)
    shift = _wrap((measured_foot - measured_feet[-1]) - (inflow_foot - inflow_feet[-1]))
    return shift if abs(shift) > NOTABLE_CHANGE / 3 else 0.0


def _foot_phases(beat: StudyBeat) -> list[float]:
    """Return the phase of the foot: in the whole recording if it was cut, and then in the beat.

    The foot is where the tangent at the steepest rise meets the lowest level before it.
    """
    waveform, reading = beat
    upstroke = upstroke_phase(waveform)
    upstrokes = [upstroke]
    if uncut := reading.recording.uncut:
        times = upstroke_times(*uncut.without_gaps(), reading.length, waveform)
        if times.size:
            upstrokes.insert(0, float((times[0] - uncut.clock[0]) / reading.length))
    # The samples are 0.01 of a beat apart, from 0.2 before the upstroke to 0.02 after it.
    values = waveform.at(waveform.period * (upstroke + np.linspace(-0.2, 0.02, 23)))
    just_before, at_upstroke, just_after = values[-5], values[-3], values[-1]
    slope = (just_after - just_before) / 0.04
    rise_time = float(np.clip((at_upstroke - values.min()) / slope, 0, 0.2)) if slope > 0 else 0.0
    return [phase - rise_time for phase in upstrokes]


def _wrap(phase: float) -> float:
    """Return the same phase, between −0.5 and 0.5 of a beat."""
    return (phase + 0.5) % 1 - 0.5
