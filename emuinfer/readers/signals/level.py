"""Whether the level of a recording holds, from one beat to the next."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.readers.signals.readings import Reading

_NOTABLE, _RUINOUS = 0.05, 0.2  # changes of level, as shares of the pulse
_SURE = 5.0  # standard errors
_MANY_BEATS = 12  # in fewer, a level that goes and comes back may be one breath
_MOST_LEVELS = 500


def check_level(reading: Reading, unit: str) -> list[str]:
    """Note a drift or a small jump, and refuse a large jump: a mean over it is true of no beat.

    The beats' means are fitted by a line, and by one stretch at another level. Breathing fits
    neither much better than a constant.
    """
    if not reading.average or reading.onsets.size < 4:
        return []
    source, pulse = reading.recording.source, np.nanmax(reading.values) - np.nanmin(reading.values)
    bounds = reading.onsets[:: -(-reading.onsets.size // _MOST_LEVELS)]
    levels, at = _means(*reading.recording.known(), bounds), reading.recording.duration
    middles, count = (bounds[1:] + bounds[:-1]) / 2, bounds.size - 1
    line = np.polyval(np.polyfit(middles - middles[0], levels, 1), middles - middles[0])
    first, stop = _odd_stretch(levels)
    is_odd = (np.arange(count) >= first) & (np.arange(count) < stop)
    usual, odd = np.median(levels[~is_odd]), np.median(levels[is_odd])
    off_line, off_steps = np.std(levels - line), np.std(levels - np.where(is_odd, odd, usual))
    if off_line <= off_steps:
        drift = line[-1] - line[0]
        if abs(drift) < max(_NOTABLE * pulse, _SURE * off_line * np.sqrt(12 / count)):
            return []
        return [
            f"The level of the {source.name} drifts by {drift:+.3g} {unit} between {at(bounds[0])} "
            f"and {at(bounds[-1])}, and its average is used. To take a steadier part, set "
            f"{source.key('window')}."
        ]
    error = off_steps * np.sqrt(1 / is_odd.sum() + 1 / (~is_odd).sum())
    is_averaged = count < reading.average.kept.size or reading.average.kept[is_odd].any()
    if abs(odd - usual) < max(_NOTABLE * pulse, _SURE * error) or not is_averaged:
        return []
    edges = [edge for edge in (first, stop) if 0 < edge < count]
    if len(edges) > 1 and count < _MANY_BEATS:
        return []
    times = [_time_of_jump(levels, bounds, edge, usual, odd) for edge in edges]
    jump = (odd - usual) * (1 if first else -1)
    back = f", and back at about {at(times[1])}" if len(times) > 1 else ""
    cause = f"The level of the {source.name} jumps by {jump:+.3g} {unit} at about {at(times[0])}"
    spare = reading.length / 2
    parts = [bounds[0], times[0] - spare], [times[-1] + spare, bounds[-1]]
    windows = [f"[{a:.6g}, {b:.6g}]" for a, b in np.round(parts, 2) if b - a > reading.length]
    remedy = f"Choose the part to use with {source.key('window')}"
    remedy += f", such as {' or '.join(windows)}" * bool(windows)
    if abs(jump) > _RUINOUS * pulse and 0.1 < is_odd.mean() < 0.9 and is_odd.sum() > 2:
        raise InputError(f"{cause}{back}. {remedy}.")
    return [f"{cause}{back}. Both levels were averaged. {remedy}."]


def _means(times: Floats, values: Floats, bounds: Floats) -> Floats:
    integral = np.append(0.0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))
    inside = bounds.clip(times[0], times[-1])
    return np.diff(np.interp(inside, times, integral)) / np.diff(inside)


def _odd_stretch(levels: Floats) -> tuple[int, int]:
    """Return the bounds of the stretch that, set apart, explains most of the variance."""
    sums, count = np.append(0.0, np.cumsum(levels - levels.mean())), levels.size
    first, stop = np.triu_indices(count + 1, 1)
    sizes = (stop - first) * (count - stop + first)
    best = (np.square(sums[stop] - sums[first]) / np.where(sizes, sizes, np.inf)).argmax()
    return int(first[best]), int(stop[best])


def _time_of_jump(levels: Floats, bounds: Floats, edge: int, usual: float, odd: float) -> float:
    """The beat that holds the jump has a level in between, by the share that lies on each side."""
    before, after = sorted((usual, odd), reverse=bool(levels[edge] < levels[edge - 1]))
    shares = ((levels[edge - 1 : edge + 1] - before) / (after - before)).clip(0, 1)
    return float(bounds[edge + 1] - shares @ np.diff(bounds[edge - 1 : edge + 2]))
