"""Where a beat begins, in a recording that was cut to a window."""

from itertools import product

import numpy as np

from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.beats import upstroke_phase, upstroke_times
from emuinfer.readers.signals.readings import NOTABLE_CHANGE, Reading

_USUAL_LAG, _LEEWAY = 0.04, 0.08  # of the period, by which a foot follows that of the inflow


def lead_of_window(measured: tuple[Waveform, Reading], inflow: tuple[Waveform, Reading]) -> float:
    """Return the share of a beat by which to move a measurement, if either file was cut.

    A beat begins as it did where the whole recording began. Only if that puts the feet of the two
    upstrokes implausibly far apart, and the window's own start does better, does it begin there.
    """
    if not (measured[1].recording.uncut or inflow[1].recording.uncut):
        return 0.0
    ours, theirs = _foot_phases(*measured), _foot_phases(*inflow)

    def implausibility(pair: tuple[float, float]) -> float:
        return max(abs(_wrapped(pair[0] - pair[1] - _USUAL_LAG)), _LEEWAY)

    first, second = min(product(ours, theirs), key=implausibility)
    lead = _wrapped((first - ours[-1]) - (second - theirs[-1]))
    return lead if abs(lead) > NOTABLE_CHANGE / 3 else 0.0


def _foot_phases(beat: Waveform, reading: Reading) -> list[float]:
    """Return when the upstroke's tangent meets the level before it: if uncut, and in the beat."""
    phases = [upstroke_phase(beat)]
    if uncut := reading.recording.uncut:
        marks = upstroke_times(*uncut.known(), reading.length, beat)[:1] - uncut.clock[0]
        phases = [*(marks / reading.length).tolist(), *phases]
    values = beat.at(beat.period * (phases[-1] + np.linspace(-0.2, 0.02, 23)))
    slope = (values[-1] - values[-5]) / 0.04
    rise = float(np.clip((values[-3] - values.min()) / slope, 0, 0.2)) if slope > 0 else 0.0
    return [phase - rise for phase in phases]


def _wrapped(phase: float) -> float:
    return (phase + 0.5) % 1 - 0.5
