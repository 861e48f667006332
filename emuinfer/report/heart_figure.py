"""The pressure-volume loop of a ventricle, with its pressures and its flow over the beat."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from emuinfer.core.arrays import Floats
from emuinfer.report.blocks import ENDS
from emuinfer.report.style import COLOURS, grid, legend

Columns = Mapping[str, Floats]
_BOXES = 800  # along a loop, which together make its band


def heart_figure(beats: Mapping[str, Columns]) -> Figure:
    """Draw the medians and the 95% bands of some states, each of which has ventricle.csv."""
    figure, ((loop, pressures, flow),) = grid(1, 3, 2.9, top=0.55, wspace=0.4)
    for (label, beat), colour in zip(beats.items(), COLOURS, strict=False):
        _draw_loop(loop, beat, colour, label)
        for axes, quantity, style in (
            (pressures, "ventricle_pressure", "-"),
            (pressures, "artery_pressure", "--"),
            (flow, "valve_flow", "-"),
        ):
            low, middle, high = (beat[f"{quantity}_{end}"] for end in ENDS)
            axes.fill_between(beat["time"], low, high, color=colour, alpha=0.25, lw=0)
            axes.plot(beat["time"], middle, style, color=colour, lw=1.0)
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


def _draw_loop(axes: Axes, beat: Columns, colour: str, label: str) -> None:
    """The band is the union of the boxes that both intervals span at each time."""
    count = beat["time"].size
    places = np.linspace(0, count, _BOXES)
    (left, volume, right), (low, pressure, high) = (
        [np.interp(places, range(count), beat[f"{name}_{end}"], period=count) for end in ENDS]
        for name in ("ventricle_volume", "ventricle_pressure")
    )
    # Each box reaches to the next, so that a narrow band has no gaps.
    left, low = (np.minimum(own, np.roll(own, -1)) for own in (left, low))
    right, high = (np.maximum(own, np.roll(own, -1)) for own in (right, high))
    corners = np.array([(left, low), (right, low), (right, high), (left, high)]).transpose(2, 0, 1)
    outline = Path.make_compound_path_from_polys(corners)
    axes.add_patch(PathPatch(outline, color=colour, alpha=0.25, lw=0))
    axes.plot(volume, pressure, color=colour, label=label)
