"""A picture of what was read: the raw recordings, their beats on one clock, and the network."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from emuinfer.haemodynamics.physics import QUANTITIES
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.readings import Reading
from emuinfer.readers.signals.source import Recording
from emuinfer.report.blocks import Document
from emuinfer.report.network_figures import draw_tree, mark_sites
from emuinfer.report.style import COLOURS, INK, WIDTH, HouseFigure, labelled

_MOST_RECORDINGS, _MOST_IN_LEGEND = 24, 8
_DOTTED, _MOST_POINTS = 80, 20_000  # samples of a waveform
_FATES = {"averaged": "#cfe6f5", "dropped": "#f9d5bd", "outside the window": "#e6e6e6"}


def recordings_figure(recordings: Sequence[Recording]) -> Figure:
    """Draw recordings that could not be read as beats."""
    figure = HouseFigure(
        figsize=(WIDTH, 0.5 + 1.5 * len(recordings[:_MOST_RECORDINGS])), layout="constrained"
    )
    for axes, own in zip(
        figure.subplots(len(recordings[:_MOST_RECORDINGS]), squeeze=False)[:, 0],
        recordings,
        strict=False,
    ):
        _draw_recording(axes, own)
    return figure


def check_figure(
    readings: Sequence[Reading], beats: Sequence[tuple[str, str, Waveform]], study: Document
) -> Figure:
    """`beats` have a name and a quantity each. `study` is as a result describes it."""
    readings, quantities = readings[:_MOST_RECORDINGS], list(dict.fromkeys(own[1] for own in beats))
    columns = 1 if len(readings) <= 4 else 2
    rows = -(-len(readings) // columns)
    heights = [
        0.3 + 1.35 * rows,
        0.5 + 1.3 * len(quantities),
        min(1.5 + 0.15 * study["outlets"], 6),
    ]
    figure = HouseFigure(figsize=(WIDTH, sum(heights)), layout="constrained")
    raw, averaged, network = figure.subfigures(3, squeeze=False, height_ratios=heights)[:, 0]
    for number, reading in enumerate(readings, 1):
        _draw_recording(axes := raw.add_subplot(rows, columns, number), reading.recording)
        _shade_beats(axes, reading)
    if any(own.average or own.recording.uncut for own in readings):
        patches = [Patch(color=colour, label=fate) for fate, colour in _FATES.items()]
        raw.legend(handles=patches, loc="outside upper right", ncols=len(patches))
    panels = averaged.subplots(len(quantities), sharex=True, squeeze=False)[:, 0]
    for axes, quantity in zip(panels, quantities, strict=True):
        _draw_beats(axes, {name: beat for name, kind, beat in beats if kind == quantity})
        axes.set_ylabel(labelled(quantity, QUANTITIES[quantity]))
    panels[0].set_title("The beats that the model gets, on one clock")
    panels[-1].set(xlabel="time (s)", xlim=(0, max(beat.period for *_, beat in beats)))
    axes, tree = network.subplots(), study["tree"]
    vessels, starts, ends = draw_tree(axes, tree, np.array([own["radius"] for own in tree]))
    mark_sites(axes, tree, starts, ends, study["measurements"])
    network.colorbar(vessels, ax=axes, label="radius (cm)")
    axes.set_title("The network")
    return figure


def _draw_recording(axes: Axes, recording: Recording) -> None:
    whole, source = recording.uncut or recording, recording.source
    stride = -(-whole.values.size // _MOST_POINTS)
    style = ".-" if whole.values.size <= _DOTTED else "-"
    axes.plot(whole.clock[::stride], whole.values[::stride], style, color=INK, lw=0.6, ms=3)
    if recording.uncut:
        for span in ((whole.clock[0], recording.clock[0]), (recording.clock[-1], whole.clock[-1])):
            axes.axvspan(*span, color=_FATES["outside the window"], lw=0)
    axes.set_title(f"{source.name}, from {source.file.name}"[:70])
    axes.set(
        xlabel="time in the file (s)" if recording.timed else "sample",
        ylabel=source.own_unit if source.calibrated else "its own units",
    )
    axes.margins(x=0.005)


def _shade_beats(axes: Axes, reading: Reading) -> None:
    if reading.average:
        spans = np.column_stack([reading.onsets[:-1], np.diff(reading.onsets)]).tolist()
        colours = [_FATES["averaged" if own else "dropped"] for own in reading.average.kept]
        across = axes.get_xaxis_transform()
        axes.broken_barh(
            spans,
            (0, 1),
            transform=across,
            facecolors=colours,
            ec="white",
            lw=0.5 * (len(spans) < 200),
        )


def _draw_beats(axes: Axes, beats: Mapping[str, Waveform]) -> None:
    for number, (name, beat) in enumerate(beats.items()):
        colour, times = COLOURS[number % len(COLOURS)], np.linspace(0, beat.period, 400)
        axes.plot(times, beat.at(times), ":", color=colour, lw=0.7)  # it shows in a gap
        style = ".-" if beat.times.size <= _DOTTED else "-"
        axes.plot(beat.times, beat.values, style, color=colour, ms=3, label=name)
    if len(beats) <= _MOST_IN_LEGEND:
        axes.legend(loc="upper right", ncols=1 + (len(beats) > 4))
