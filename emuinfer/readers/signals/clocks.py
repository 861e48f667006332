"""A recording's times: putting them in order, undoing their rounding, and applying a window."""

import re
from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.readers.signals.source import Recording, Source
from emuinfer.tables.columns import MIN_SAMPLES, Column, Table
from emuinfer.tables.headers import plain_key
from emuinfer.tables.numbers import MAX_MAGNITUDE
from emuinfer.tables.units import conversion_factor, is_known_unit_of, split_label

# The range of rounding that is undone, in steps of the clock. Finer rounding does no harm, and
# coarser rounding cannot be told from samples that are missing.
_FINEST_ROUNDING = 1e-3
_COARSEST_ROUNDING = 0.34
# The largest step back that is mended by sorting, in usual steps. A curve that was traced by hand
# falls back by less, and a stray row by more.
_MAX_SLIP = 0.75

_INTERVAL_KEY = re.compile(r"(?:sampl(?:e|ing))?interval|deltax|dt")
_RATE_KEY = re.compile(r"sampl(?:e|ing)(?:rate|freq(?:uency)?)|fs")
_AMOUNT = re.compile(r"(?P<number>\d+(?:[.,]\d+)?(?:[eE][+-]?\d\d?)?) *(?P<unit>[^\W\d]*)")
_HERTZ = {"hz": 1, "khz": 1000}


def stated_sampling_rate(table: Table) -> float | None:
    """Return the rate in Hz that a fact such as `Interval= 0.04 s` or `fs = 500 Hz` gives."""
    for key, texts in table.facts:
        amount = _AMOUNT.fullmatch(" ".join(texts).strip())
        if not amount:
            continue
        number = float(amount["number"].replace(",", "."))
        if not 0 < number < MAX_MAGNITUDE:
            continue
        name, unit_in_key = split_label(key)
        unit = amount["unit"] if amount["unit"] else unit_in_key
        if not unit:
            continue
        if _INTERVAL_KEY.fullmatch(plain_key(name)) and is_known_unit_of(unit, "time"):
            return 1 / (number * conversion_factor(unit, "time"))
        if _RATE_KEY.fullmatch(plain_key(name)) and unit.lower() in _HERTZ:
            return number * _HERTZ[unit.lower()]
    return None


def is_even_but_for_rounding(times: Floats) -> bool:
    """Tell whether times never fall, and lie within their smallest step of a straight line."""
    steps = np.diff(times)
    if not (np.all(steps >= 0) and steps.any()):
        return False
    straight = np.linspace(times[0], times[-1], times.size)
    return bool(np.abs(times - straight).max() <= 1.01 * steps[steps > 0].min())


def time_order(times: Floats, clock: Column, source: Source, notes: list[str]) -> Array | slice:
    """Return the index that puts the samples in order of time.

    The small slips of a hand that traced a curve are sorted, with a note. Any other step back, and
    any repeated time, is refused.
    """
    steps = np.diff(times)
    if np.all(steps > 0):
        return slice(None)
    order = np.argsort(times, kind="stable")
    is_fault = (steps == 0) | (steps < -_MAX_SLIP * max(np.median(steps), 0))
    is_reported = is_fault if is_fault.any() else steps < 0
    first = int(is_reported.argmax()) + 1
    cause = (
        f"In {clock} of {source.file.name}, {clock.locate(first)} has the time "
        f"{clock.values[first]:g}, after {clock.values[first - 1]:g}."
    )
    if not is_fault.any() and np.all(np.diff(times[order]) > 0):
        notes.append(f"{cause} The samples were sorted by time.")
        return order
    if is_even_but_for_rounding(times):
        raise InputError(
            f"{cause} The clock is too coarsely rounded; set "
            f"{source.describe_key('sampling_rate')}, in Hz."
        )
    raise InputError(f"{cause} Correct the file, so that every time is later than the last.")


def undo_rounding(times: Floats) -> Floats:
    """Return even times if these are even times that were rounded, or cut, to their last digit.

    Of the steps that the digits allow, one that is itself a round number, or that gives the beat
    a round length, is preferred to the step of a fitted line.
    """
    count, index = times.size, np.arange(times.size)
    fitted_step = np.polyfit(index, times - times[0], 1)[0]
    resolution = _resolution(times, fitted_step)
    if not resolution or np.ptp(np.diff(times)) < 0.5 * resolution:
        return times
    round_steps = [
        float(f"{fitted_step * step_count:.{digits}g}") / step_count
        for digits in range(1, 5)
        for step_count in (1, count, count - 1)  # one step, or a beat without or with its end
    ]
    for step in (*round_steps, fitted_step):
        errors = times - step * index
        # Rounding errors span at most the resolution. A fitted step is inexact, so it gets more.
        tolerance = 1.25 if step == fitted_step else 1.001
        if np.ptp(errors) <= tolerance * resolution:
            keeps_start = np.abs(errors - times[0]).max() <= resolution
            start = times[0] if keeps_start else errors.mean()
            return start + step * index
    return times


def _resolution(times: Floats, step: float) -> float | None:
    """Return the largest power of ten of which all times are multiples, if it is one to undo."""
    coarsest = np.floor(np.log10(_COARSEST_ROUNDING * step))
    for resolution in 10.0 ** np.arange(coarsest, np.log10(_FINEST_ROUNDING * step), -1):
        multiples = times / resolution
        if np.abs(multiples - np.round(multiples)).max() < 1e-3:
            return resolution
    return None


def apply_window(recording: Recording) -> Recording:
    """Keep the samples within the study's window, if it sets one.

    The window's end begins the next beat, so a sample there is kept only with `endpoint = true`.
    """
    source, times = recording.source, recording.times
    if source.window is None:
        return recording
    if times is None:
        raise InputError(
            f"The {source.name} has no times, so a window means nothing. Set "
            f"{source.describe_key('sampling_rate')}."
        )
    start, end = source.window
    slack = 1e-3 * np.median(np.diff(times))  # for rounding errors in the times
    limit = end + slack if source.endpoint else end - slack
    inside = (times >= start - slack) & (times < limit)
    if np.isfinite(recording.values[inside]).sum() < MIN_SAMPLES:
        raise InputError(
            f"The window from {start:g} to {end:g} s holds too few samples of the {source.name}, "
            f"which runs from {times[0]:g} to {times[-1]:g} s. Correct "
            f"{source.describe_key('window')}."
        )
    return replace(recording, values=recording.values[inside], times=times[inside], uncut=recording)
