"""A closed circulation: both pressure-volume loops, and the pressures round the circuit."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from emuinfer.core.arrays import Floats
from emuinfer.report.figures.heart import ALPHA, band_of, draw_loop
from emuinfer.report.figures.style import COLOURS, draw_band, grid, write_ticks_plainly

LoopBeat = Mapping[str, Floats]  # the columns of circulation.csv
# The compartments in the order of the flow, with their labels.
_CIRCUIT = {
    "left_ventricle": "left\nventricle",
    "systemic_arteries": "systemic\narteries",
    "systemic_veins": "systemic\nveins",
    "right_atrium": "right\natrium",
    "right_ventricle": "right\nventricle",
    "pulmonary_arteries": "pulmonary\narteries",
    "pulmonary_veins": "pulmonary\nveins",
    "left_atrium": "left\natrium",
}
_ARTERIES = {"left": "systemic_arteries", "right": "pulmonary_arteries"}
_LINEAR_BELOW = 10  # mmHg; above it the circuit's scale is logarithmic, so that all of it shows
_PRESSURE_TICKS = (0, 5, 10, 20, 50, 100, 200)


def circulation_figure(beats: Mapping[str, LoopBeat]) -> Figure:
    """Draw the medians and the 95% bands of a circulation, in each of some named states."""
    figure, (upper, lower) = grid(2, 4, 4.9, wspace=0.5, hspace=0.5)
    for axes in lower:
        axes.remove()
    circuit = figure.add_subplot(upper[0].get_gridspec()[1, :])
    for number, (label, beat) in enumerate(beats.items()):
        for side, loop, pressures in zip(_ARTERIES, upper[::2], upper[1::2], strict=True):
            _draw_side(loop, pressures, beat, side, COLOURS[number])
        offset = 0.25 * (number - (len(beats) - 1) / 2)
        _draw_circuit(circuit, beat, offset, COLOURS[number], label)
    for axes in upper:
        axes.locator_params(nbins=4)
        axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
    upper[0].set_ylabel("pressure (mmHg)")
    if len(beats) > 1:
        circuit.legend(loc="upper right", ncols=len(beats))
    return figure


def _draw_side(loop: Axes, pressures: Axes, beat: LoopBeat, side: str, colour: str) -> None:
    """Draw one ventricle's loop, and its pressure between those of its atrium and its arteries."""
    ventricle = f"{side}_ventricle"
    draw_loop(
        loop, band_of(beat, f"{ventricle}_volume"), band_of(beat, f"{ventricle}_pressure"), colour
    )
    loop.set(xlabel="volume (ml)", title=f"{side} ventricle")
    for part, style in ((ventricle, "-"), (_ARTERIES[side], "--"), (f"{side}_atrium", ":")):
        band = band_of(beat, f"{part}_pressure")
        draw_band(pressures, beat["time"], band, colour, ALPHA, ls=style, lw=1.0)
    pressures.set(xlabel="time (s)", title="artery --, atrium ···")


def _draw_circuit(axes: Axes, beat: LoopBeat, offset: float, colour: str, label: str) -> None:
    """Draw each compartment's mean pressure, within a bar that spans its beat."""
    medians = np.array([beat[f"{part}_pressure_median"] for part in _CIRCUIT])
    places = np.arange(len(_CIRCUIT)) + offset
    axes.vlines(places, medians.min(axis=1), medians.max(axis=1), colour, lw=9, alpha=ALPHA + 0.1)
    axes.plot(places, medians.mean(axis=1), "o-", color=colour, ms=4, lw=0.8, label=label)
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.7)
    axes.set_yticks(_PRESSURE_TICKS)
    write_ticks_plainly(axes.yaxis)
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_xticks(range(len(_CIRCUIT)), list(_CIRCUIT.values()))
    axes.set(ylabel="pressure (mmHg)", title="round the circuit: the mean, and the range in a beat")
    axes.grid(axis="y", lw=0.3)
