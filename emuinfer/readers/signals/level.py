"""Checking that the level of a recording holds from one beat to the next.

The mean of each beat is fitted in three ways: by a line, which is a drift; by one span of beats at
another level, which is a jump; and by a sine wave, which is breathing and no fault.
"""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.readers.signals.readings import Reading

# Changes of level, as shares of the pulse. Lower limits would flag the wander of any recording.
_NOTABLE_CHANGE = 0.05  # gets a note
_REFUSED_JUMP = 0.2  # is refused, as a mean over it is true of no beat
# A change must also be so many standard errors. The limit is high, since the best of many spans is
# tested and neighbouring beats are correlated.
_MIN_STANDARD_ERRORS = 5.0
_MIN_BEATS_FOR_RETURN = 12  # In fewer, a level that goes and comes back may be one breath.
_BREATH_SECONDS = np.geomspace(3, 15, 40)  # from 20 breaths a minute to 4
_MIN_BEATS_FOR_BREATH = 6  # A sine wave has four numbers, and would fit fewer beats by chance.
_MAX_LEVELS = 500  # Beyond this, beats are grouped, as the search costs the square of their number.


@dataclass(frozen=True, eq=False)
class _StepFit:
    """A fit of the beats' means by two levels, one of which holds in a single span."""

    start: int  # the first beat of the span
    stop: int  # the beat after its last
    in_span: Array
    span_level: float
    other_level: float
    residual_sd: float


def check_level(reading: Reading, unit: str) -> list[str]:
    """Return a note on any drift or small jump among averaged beats, and refuse a large jump."""
    if not reading.average or reading.beat_count < 3:
        return []
    source, format_time = reading.recording.source, reading.recording.format_time
    pulse = np.nanmax(reading.values) - np.nanmin(reading.values)
    beats_per_level = int(np.ceil(reading.onsets.size / _MAX_LEVELS))
    bounds = reading.onsets[::beats_per_level]
    levels = _means_between(*reading.recording.without_gaps(), bounds)

    middles = (bounds[1:] + bounds[:-1]) / 2
    elapsed = middles - middles[0]
    line = np.polyval(np.polyfit(elapsed, levels, 1), elapsed)
    line_residual_sd = np.std(levels - line)
    step_fit = _fit_step(levels)
    if line_residual_sd <= step_fit.residual_sd:
        drift = line[-1] - line[0]
        # The standard error of a line's whole rise over n even points is about sd √(12 / n).
        significant = _MIN_STANDARD_ERRORS * line_residual_sd * np.sqrt(12 / levels.size)
        if abs(drift) < max(_NOTABLE_CHANGE * pulse, significant):
            return []
        return [
            f"The level of the {source.name} drifts by {drift:+.3g} {unit} between "
            f"{format_time(bounds[0])} and {format_time(bounds[-1])}, and its average is used. To "
            f"take a steadier part, set {source.describe_key('window')}."
        ]
    is_breathing = _residual_sd_of_breathing(elapsed, levels) < step_fit.residual_sd
    if is_breathing or not _is_notable_jump(step_fit, reading.average.kept, pulse):
        return []
    return [_report_jump(reading, step_fit, levels, bounds, pulse, unit)]


def _means_between(times: Floats, values: Floats, bounds: Floats) -> Floats:
    """Return the signal's mean between each pair of bounds, by the trapezium rule."""
    integral = np.append(0.0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))
    bounds = bounds.clip(times[0], times[-1])
    return np.diff(np.interp(bounds, times, integral)) / np.diff(bounds)


def _residual_sd_of_breathing(times: Floats, levels: Floats) -> float:
    """Return what the best sine wave of a breath's length leaves of the levels."""
    if levels.size < _MIN_BEATS_FOR_BREATH:
        return np.inf
    sds = []
    for angles in 2 * np.pi * times / _BREATH_SECONDS[:, None]:
        terms = np.column_stack([np.ones(times.size), np.cos(angles), np.sin(angles)])
        sds.append(np.std(levels - terms @ np.linalg.lstsq(terms, levels)[0]))
    return float(min(sds))


def _fit_step(levels: Floats) -> _StepFit:
    """Find the span that, given a level to itself, explains most of the variance.

    For a span of m among n centred levels with the sum S, that is proportional to S² / (m (n − m)).
    """
    count = levels.size
    sums = np.append(0.0, np.cumsum(levels - levels.mean()))
    starts, stops = np.triu_indices(count + 1, 1)
    size_products = (stops - starts) * (count - stops + starts)
    explained = np.square(sums[stops] - sums[starts]) / np.where(
        size_products, size_products, np.inf
    )
    best = explained.argmax()
    start, stop = int(starts[best]), int(stops[best])
    in_span = (np.arange(count) >= start) & (np.arange(count) < stop)
    span_level, other_level = np.median(levels[in_span]), np.median(levels[~in_span])
    residual_sd = float(np.std(levels - np.where(in_span, span_level, other_level)))
    return _StepFit(start, stop, in_span, span_level, other_level, residual_sd)


def _is_notable_jump(fit: _StepFit, kept_beats: Array, pulse: float) -> bool:
    """Tell whether a jump is large, is significant, and has entered the average."""
    count = fit.in_span.size
    standard_error = fit.residual_sd * np.sqrt(1 / fit.in_span.sum() + 1 / (~fit.in_span).sum())
    threshold = max(_NOTABLE_CHANGE * pulse, _MIN_STANDARD_ERRORS * standard_error)
    if abs(fit.span_level - fit.other_level) < threshold:
        return False
    beats_are_grouped = count < kept_beats.size
    if not beats_are_grouped and not kept_beats[fit.in_span].any():
        return False
    comes_back = fit.start > 0 and fit.stop < count
    return not comes_back or count >= _MIN_BEATS_FOR_RETURN


def _report_jump(
    reading: Reading, fit: _StepFit, levels: Floats, bounds: Floats, pulse: float, unit: str
) -> str:
    """Return a note on a jump, with the windows that avoid it, or refuse it if it is large."""
    source, format_time = reading.recording.source, reading.recording.format_time
    edges = [edge for edge in (fit.start, fit.stop) if 0 < edge < levels.size]
    jump_times = [_time_of_jump(levels, bounds, edge, fit) for edge in edges]
    jump = fit.span_level - fit.other_level
    if fit.start == 0:  # The recording starts within the span, and jumps out of it.
        jump = -jump
    cause = (
        f"The level of the {source.name} jumps by {jump:+.3g} {unit} at about "
        f"{format_time(jump_times[0])}"
    )
    if len(jump_times) > 1:
        cause += f", and back at about {format_time(jump_times[1])}"

    margin = reading.length / 2
    before, after = [bounds[0], jump_times[0] - margin], [jump_times[-1] + margin, bounds[-1]]
    windows = [
        f"[{start:.6g}, {end:.6g}]"
        for start, end in np.round([before, after], 2) + 0.0  # which drops the sign of a zero
        if end - start > reading.length
    ]
    remedy = f"Choose the part to use with {source.describe_key('window')}"
    if windows:
        remedy += f", such as {' or '.join(windows)}"
    # A few beats at another level hardly move the average.
    both_levels_matter = 0.1 < fit.in_span.mean() < 0.9 and fit.in_span.sum() > 2
    if abs(jump) > _REFUSED_JUMP * pulse and both_levels_matter:
        raise InputError(f"{cause}. {remedy}.")
    return f"{cause}. Both levels were averaged. {remedy}."


def _time_of_jump(levels: Floats, bounds: Floats, edge: int, fit: _StepFit) -> float:
    """Estimate when the level jumps, within the two beats that meet at `bounds[edge]`.

    The beat that holds the jump has a level in between, by the share of it that lies on each side.
    """
    falls = bool(levels[edge] < levels[edge - 1])
    level_before, level_after = sorted((fit.other_level, fit.span_level), reverse=falls)
    two_levels = levels[edge - 1 : edge + 1]
    shares_after = ((two_levels - level_before) / (level_after - level_before)).clip(0, 1)
    return float(bounds[edge + 1] - shares_after @ np.diff(bounds[edge - 1 : edge + 2]))
