"""Where a beat begins, in a recording that was cut to a window."""

from itertools import product

import numpy as np

from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.beats import upstroke_times
from emuinfer.readers.signals.readings import NOTABLE_CHANGE, Reading

_USUAL_LAG, _LEEWAY = 0.04, 0.08  # of the period, by which a foot follows that of the inflow
_ROUND_UPSTROKE = (-0.12, 0.2)  # of the period
_NUDGES = np.linspace(-0.04, 0.04, 161)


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
    """A foot is where the upstroke's tangent meets the level before it."""
    phases = _upstroke_phases(beat, reading)
    values = beat.at(beat.period * (phases[-1] + np.linspace(-0.2, 0.02, 23)))
    slope = (values[-1] - values[-5]) / 0.04
    rise = float(np.clip((values[-3] - values.min()) / slope, 0, 0.2)) if slope > 0 else 0.0
    return [phase - rise for phase in phases]


def _upstroke_phases(beat: Waveform, reading: Reading) -> list[float]:
    """Return when the upstroke comes in the uncut recording, if there is one, and in the beat."""
    cycles = np.arange(1500) / 500
    own = float(next(iter(upstroke_times(cycles, beat.at(beat.period * cycles), 1.0)[1:]), 0.0))
    if not reading.recording.uncut:
        return [own]
    times, values = reading.recording.uncut.known()
    cycles = (times - reading.recording.uncut.clock[0]) / reading.length
    mark = next(iter(upstroke_times(cycles, values, 1.0)), None)
    if (
        mark is None
        or (
            near := (cycles > mark + _ROUND_UPSTROKE[0]) & (cycles < mark + _ROUND_UPSTROKE[1])
        ).sum()
        < 3
    ):
        return [own]
    # The beat is slid along that first upstroke, which is more precise than either mark.
    slid = beat.at(beat.period * (cycles[near] - mark - _NUDGES[:, None] + own))
    slid -= slid.mean(axis=1, keepdims=True)
    likeness = slid @ values[near] / (np.linalg.norm(slid, axis=1) + 1e-300)
    return [float(mark + _NUDGES[likeness.argmax()]), own]


def _wrapped(phase: float) -> float:
    return (phase + 0.5) % 1 - 0.5
