"""A recording's times: even where they were only rounded, and cut to a window."""

from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.readers.signals.source import Recording
from emuinfer.tables.columns import MIN_SAMPLES

_FINEST = 1e-3  # of a step; finer rounding does no harm
_COARSEST = 0.34  # likewise; a coarser one cannot be told from samples that are missing


def unrounded(times: Floats) -> Floats:
    """Return even times if the given ones are such times rounded, or cut, to their last digit.

    Of the steps that the digits allow, take one that is itself round, or whose beat is.
    """
    count, index = times.size, np.arange(times.size)
    step = np.polyfit(index, times - times[0], 1)[0]
    digits = 10.0 ** np.arange(np.floor(np.log10(_COARSEST * step)), np.log10(_FINEST * step), -1)
    digit = next((d for d in digits if np.abs(times / d - np.round(times / d)).max() < 1e-3), 0)
    if not digit or np.ptp(np.diff(times)) < 0.5 * digit:
        return times
    rounder = (float(f"{step * n:.{k}g}") / n for k in range(1, 5) for n in (1, count, count - 1))
    for own in (*rounder, step):
        errors = times - own * index
        if np.ptp(errors) <= (1.001 if own != step else 1.25) * digit:
            start = times[0] if np.abs(errors - times[0]).max() <= digit else errors.mean()
            return start + own * index
    return times


def windowed(recording: Recording) -> Recording:
    """Keep the samples from the window's start up to its end, which begins the next beat."""
    source, times = recording.source, recording.times
    if source.window is None:
        return recording
    if times is None:
        raise InputError(
            f"The {source.name} has no times, so a window means nothing. Set "
            f"{source.key('sampling_rate')}."
        )
    (start, end), slack = source.window, 1e-3 * np.median(np.diff(times))
    inside = (times >= start - slack) & (times < end + (slack if source.endpoint else -slack))
    if np.isfinite(recording.values[inside]).sum() < MIN_SAMPLES:
        raise InputError(
            f"The window from {start:g} to {end:g} s holds too few samples of the {source.name}, "
            f"which runs from {times[0]:g} to {times[-1]:g} s. Correct {source.key('window')}."
        )
    return replace(recording, values=recording.values[inside], times=times[inside], uncut=recording)
