"""A person's central wave beside what was measured, and its forward and backward waves."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from emuinfer.core.arrays import Floats
from emuinfer.report.figures.style import BLUE, COLOURS, INK, ORANGE, draw_band, grid
from emuinfer.study.interpretation.predictions import QUANTILE_NAMES

_ALPHA = 0.25
_LEAD = 0.15  # of the beat, that is shown before the steepest rise
_RISE_SPAN = 0.03  # of the beat, over which a rise is taken so that noise does not decide it


class MeasuredWave(NamedTuple):
    """A recorded beat of pressure, in mmHg."""

    label: str
    times: Floats
    pressures: Floats


def central_figure(
    central: Mapping[str, Floats], measured: MeasuredWave | None, cuff: list[float]
) -> Figure:
    """Draw the medians and the 95% bands. All waves are moved so that their upstrokes meet.

    Args:
        central: The columns of central.csv.
        measured: A wave to set beside it, if there is one.
        cuff: Single pressures that were measured, in mmHg.
    """
    figure, ((pressures, waves),) = grid(1, 2, 2.9, top=0.55, wspace=0.25, width_ratios=[1.25, 1])
    times = central["time"]
    period, start = times.size * times[1], _start_index(central["pressure_median"])

    def band(name: str) -> Floats:
        return np.roll([central[f"{name}_{end}"] for end in QUANTILE_NAMES], -start, axis=1)

    draw_band(pressures, times, band("pressure"), ORANGE, _ALPHA, label="central")
    if measured:
        beat = np.interp(times, measured.times, measured.pressures, period=period)
        aligned = np.roll(beat, -_start_index(beat))
        pressures.plot(times, aligned, color=INK, lw=1.0, label=measured.label)
    if cuff:
        pressures.hlines(cuff, 0, period, color=INK, lw=0.7, ls="--", label="cuff")
    pressures.set(xlabel="time (s)", ylabel="pressure (mmHg)", title="the central wave")
    for name, colour in (("forward", BLUE), ("backward", COLOURS[2])):
        draw_band(waves, times, band(name), colour, _ALPHA, label=name)
    waves.set(xlabel="time (s)", ylabel="rise in pressure (mmHg)", title="its two parts")
    figure.legend(loc="upper center", ncols=5, borderaxespad=0.1, columnspacing=1.2)
    return figure


def _start_index(beat: Floats) -> int:
    """Return the sample at which to begin drawing a beat, a little before its upstroke."""
    span = max(round(_RISE_SPAN * beat.size), 1)
    upstroke = np.argmax(np.roll(beat, -span) - np.roll(beat, span))
    return int(upstroke) - round(_LEAD * beat.size)
