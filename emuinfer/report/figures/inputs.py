"""A picture of what was read: the raw recordings, their beats on one clock, and the network."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from emuinfer.haemodynamics.quantities import QUANTITIES
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.readings import Reading
from emuinfer.readers.signals.source import Recording
from emuinfer.report.figures.network import draw_tree, mark_sites
from emuinfer.report.figures.style import INK, WIDTH, HouseFigure, labelled, nth_colour
from emuinfer.study.description_types import SubjectDescription

_MOST_RECORDINGS, _MOST_IN_LEGEND = 24, 8
_MOST_DOTTED, _MOST_DRAWN = 80, 20_000  # samples of a waveform
_MOST_OUTLINED = 200  # beats; lines between more would hide them
# What became of each stretch of a recording.
_AVERAGED, _DROPPED, _OUTSIDE = "#cfe6f5", "#f9d5bd", "#e6e6e6"
_SHADES = {"averaged": _AVERAGED, "dropped": _DROPPED, "outside the window": _OUTSIDE}


class NamedBeat(NamedTuple):
    """One beat that the model gets, as an input or as a measurement."""

    name: str
    quantity: str
    waveform: Waveform


def recordings_figure(recordings: Sequence[Recording]) -> Figure:
    """Draw recordings that could not be read as beats."""
    shown = recordings[:_MOST_RECORDINGS]
    figure = HouseFigure(figsize=(WIDTH, 0.5 + 1.5 * len(shown)), layout="constrained")
    column = figure.subplots(len(shown), squeeze=False)[:, 0]
    for axes, recording in zip(column, shown, strict=True):
        _draw_recording(axes, recording)
    return figure


def check_figure(
    readings: Sequence[Reading], beats: Sequence[NamedBeat], study: SubjectDescription
) -> Figure:
    """Draw a study's recordings, the beats that were taken from them, and its network."""
    readings = readings[:_MOST_RECORDINGS]
    quantities = list(dict.fromkeys(beat.quantity for beat in beats))
    columns = 1 if len(readings) <= 4 else 2
    rows = math.ceil(len(readings) / columns)
    heights = [
        0.3 + 1.35 * rows,
        0.5 + 1.3 * len(quantities),
        min(1.5 + 0.15 * study.outlets, 6) if study.tree else 0.1,
    ]
    figure = HouseFigure(figsize=(WIDTH, sum(heights)), layout="constrained")
    top, middle, bottom = figure.subfigures(3, squeeze=False, height_ratios=heights)[:, 0]
    _draw_readings(top, readings, rows, columns)
    _draw_on_one_clock(middle, beats, quantities)
    if study.tree:
        _draw_network(bottom, study)
    return figure


def _draw_readings(part: SubFigure, readings: Sequence[Reading], rows: int, columns: int) -> None:
    """Draw each recording in a panel of its own, with its beats shaded."""
    for place, reading in enumerate(readings, 1):
        axes = part.add_subplot(rows, columns, place)
        _draw_recording(axes, reading.recording)
        _shade_beats(axes, reading)
    if any(reading.average or reading.recording.uncut for reading in readings):
        patches = [Patch(color=colour, label=label) for label, colour in _SHADES.items()]
        part.legend(handles=patches, loc="outside upper right", ncols=len(patches))


def _draw_on_one_clock(part: SubFigure, beats: Sequence[NamedBeat], quantities: list[str]) -> None:
    """Draw the beats as the model gets them, with a panel for each quantity."""
    panels = part.subplots(len(quantities), sharex=True, squeeze=False)[:, 0]
    for axes, quantity in zip(panels, quantities, strict=True):
        _draw_beats(axes, {beat.name: beat.waveform for beat in beats if beat.quantity == quantity})
        axes.set_ylabel(labelled(quantity, QUANTITIES[quantity]))
    panels[0].set_title("The beats that the model gets, on one clock")
    panels[-1].set(xlabel="time (s)", xlim=(0, max(beat.waveform.period for beat in beats)))


def _draw_network(part: SubFigure, study: SubjectDescription) -> None:
    """Draw the tree, coloured by radius, with the sites of the measurements."""
    axes = part.subplots()
    drawn = draw_tree(axes, study.tree, np.array([vessel.radius for vessel in study.tree]))
    mark_sites(axes, study.tree, drawn, study.measurements)
    part.colorbar(drawn.lines, ax=axes, label="radius (cm)")
    axes.set_title("The network")


def _draw_recording(axes: Axes, recording: Recording) -> None:
    """Draw all that a file holds, and shade what lies outside the study's window."""
    whole, source = recording.uncut or recording, recording.source
    stride = math.ceil(whole.values.size / _MOST_DRAWN)
    style = _line_style(whole.values.size)
    axes.plot(whole.clock[::stride], whole.values[::stride], style, color=INK, lw=0.6, ms=3)
    if recording.uncut:
        axes.axvspan(whole.clock[0], recording.clock[0], color=_OUTSIDE, lw=0)
        axes.axvspan(recording.clock[-1], whole.clock[-1], color=_OUTSIDE, lw=0)
    axes.set_title(f"{source.name}, from {source.file.name}"[:70])
    axes.set(
        xlabel="time in the file (s)" if recording.timed else "sample",
        ylabel=source.default_unit if source.calibrated else "its own units",
    )
    axes.margins(x=0.005)


def _shade_beats(axes: Axes, reading: Reading) -> None:
    """Shade each beat of a long recording by whether it was averaged or dropped."""
    if not reading.average:
        return
    spans = np.column_stack([reading.onsets[:-1], np.diff(reading.onsets)]).tolist()
    axes.broken_barh(
        spans,
        (0, 1),
        transform=axes.get_xaxis_transform(),
        facecolors=[_AVERAGED if is_kept else _DROPPED for is_kept in reading.average.kept],
        ec="white",
        lw=0.5 if len(spans) < _MOST_OUTLINED else 0.0,
    )


def _draw_beats(axes: Axes, beats: dict[str, Waveform]) -> None:
    """Draw each beat's samples, over the curve that interpolates them."""
    for index, (name, beat) in enumerate(beats.items()):
        colour, times = nth_colour(index), np.linspace(0, beat.period, 400)
        axes.plot(times, beat.at(times), ":", color=colour, lw=0.7)  # it shows in a gap
        style = _line_style(beat.times.size)
        axes.plot(beat.times, beat.values, style, color=colour, ms=3, label=name)
    if len(beats) <= _MOST_IN_LEGEND:
        axes.legend(loc="upper right", ncols=2 if len(beats) > 4 else 1)


def _line_style(samples: int) -> str:
    return ".-" if samples <= _MOST_DOTTED else "-"
