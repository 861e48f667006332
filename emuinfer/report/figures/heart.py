"""The pressure-volume loop of a ventricle, with its pressures and its flow over the beat."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from emuinfer.core.arrays import Floats
from emuinfer.report.figures.style import COLOURS, draw_band, grid, legend
from emuinfer.study.interpretation.predictions import QUANTILE_NAMES

VentricleBeat = Mapping[str, Floats]  # the columns of ventricle.csv
_BOXES = 800  # along a loop, which together make its band
ALPHA = 0.25


def heart_figure(beats: Mapping[str, VentricleBeat]) -> Figure:
    """Draw the medians and the 95% bands of a heart, in each of some named states."""
    figure, ((loop, pressures, flow),) = grid(1, 3, 2.9, top=0.55, wspace=0.4)
    for (label, beat), colour in zip(beats.items(), COLOURS, strict=False):
        draw_loop(
            loop,
            band_of(beat, "ventricle_volume"),
            band_of(beat, "ventricle_pressure"),
            colour,
            label,
        )
        for axes, quantity, style in (
            (pressures, "ventricle_pressure", "-"),
            (pressures, "artery_pressure", "--"),
            (flow, "valve_flow", "-"),
        ):
            draw_band(axes, beat["time"], band_of(beat, quantity), colour, ALPHA, ls=style, lw=1.0)
    loop.set(xlabel="volume (ml)", ylabel="pressure (mmHg)", title="the ventricle")
    pressures.set(
        xlabel="time (s)", ylabel="pressure (mmHg)", title="ventricle, and artery (dashed)"
    )
    flow.set(xlabel="time (s)", ylabel="flow (ml/s)", title="the valve")
    for axes in (loop, pressures, flow):
        axes.locator_params(nbins=4)
    if len(beats) > 1:
        legend(figure)
    return figure


def band_of(beat: VentricleBeat, quantity: str) -> Floats:
    """Return three rows: the lower limit, the median and the upper limit."""
    return np.array([beat[f"{quantity}_{end}"] for end in QUANTILE_NAMES])


def draw_loop(axes: Axes, volumes: Floats, pressures: Floats, colour: str, label: str = "") -> None:
    """Draw a loop from two bands. Its own is the union of the boxes that they span at each time."""
    left, volume, right = map(_finely_sampled, volumes)
    low, pressure, high = map(_finely_sampled, pressures)
    # Each box reaches to the next, so that a narrow band has no gaps.
    left, low = (np.minimum(edge, np.roll(edge, -1)) for edge in (left, low))
    right, high = (np.maximum(edge, np.roll(edge, -1)) for edge in (right, high))
    corners = np.array([(left, low), (right, low), (right, high), (left, high)]).transpose(2, 0, 1)
    outline = Path.make_compound_path_from_polys(corners)
    axes.add_patch(PathPatch(outline, color=colour, alpha=ALPHA, lw=0))
    axes.plot(volume, pressure, color=colour, label=label)


def _finely_sampled(wave: Floats) -> Floats:
    """Interpolate a periodic wave at the boxes, the last of which closes the loop."""
    return np.interp(np.linspace(0, wave.size, _BOXES), range(wave.size), wave, period=wave.size)
