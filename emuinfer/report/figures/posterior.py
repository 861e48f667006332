"""Figures of a fit and of its draws."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emuinfer.assessment.prior_comparison import PriorComparison
from emuinfer.core.arrays import Floats
from emuinfer.report.figures.style import (
    BLUE,
    COLOURS,
    INK,
    ORANGE,
    WIDTH,
    HouseFigure,
    grid,
    labelled,
    legend,
    panels,
    rows_downwards,
    single_panel,
)
from emuinfer.results.inference import SignalBands

Draws = Mapping[str, Floats]  # of each quantity, as (chain, draw)

MOST_PANELS = 16  # of traces, or of marginals
_MOST_WITH_FULL_LABELS = 6  # quantities in a corner plot, beyond which those would collide
_MOST_POINTS = 1500  # of the lines in a panel; half as many are drawn as dots
_MOST_CHAINS = 4  # that are drawn


def fit_figure(
    signals: Mapping[str, SignalBands], units: Mapping[str, str], time_unit: str
) -> Figure:
    """Draw each measurement with its bands. One that is alone has its residuals below it."""
    time_label = labelled("time", time_unit)
    if len(signals) == 1:
        ((name, bands),) = signals.items()
        return _single_fit_figure(name, bands, units[name], time_label)
    columns = min(2 + len(signals) // 5, 4)
    figure, all_axes = panels(len(signals), columns, 1.7, top=0.55, wspace=0.42, hspace=0.62)
    for axes, (name, bands) in zip(all_axes, signals.items(), strict=True):
        _draw_fit(axes, bands, dot_size=2.5 if bands.time.size > 1 else 9.0)
        axes.set(title=name, ylabel=units[name], xlabel=time_label if bands.time.size > 1 else "")
        axes.locator_params(axis="y", nbins=4)
    legend(figure)
    return figure


def prior_figure(priors: Mapping[str, PriorComparison]) -> Figure:
    """Draw where each posterior lies within its prior, in percentiles of that."""
    figure, axes = single_panel(1.15 + 0.19 * len(priors), left=1.6)
    percentiles = 100 * np.array([prior.ranks for prior in priors.values()])
    lower, lower_quartile, median, upper_quartile, upper = percentiles.T
    rows = np.arange(len(priors))
    axes.axvspan(2.5, 97.5, color="#eeeeee", lw=0, label="prior, 95%")
    axes.axvspan(25, 75, color="#d9d9d9", lw=0, label="prior, 50%")
    axes.hlines(rows, lower, upper, color=BLUE, lw=1.0, label="posterior, 95%")
    axes.hlines(rows, lower_quartile, upper_quartile, color=BLUE, lw=3.5, label="posterior, 50%")
    axes.plot(median, rows, "|", color=INK, ms=7)
    axes.set_yticks(rows, list(priors))
    axes.set(xlim=(-1, 101), ylim=rows_downwards(len(priors)), xlabel="percentile of the prior")
    legend(figure)
    return figure


def corner_figure(draws: Draws, units: Mapping[str, str], marked: Mapping[str, float]) -> Figure:
    """Draw each marginal and each pair, with lines at the `marked` values."""
    names, count = list(draws), len(draws)
    figure = HouseFigure(figsize=(WIDTH, min(WIDTH - 0.4, 1.2 + 1.6 * count)))
    bottom = 0.8 / figure.get_figheight()
    cells = figure.add_gridspec(
        count, count, left=0.12, right=0.98, top=0.98, bottom=bottom, hspace=0.1, wspace=0.1
    )
    values = {name: chains.ravel() for name, chains in draws.items()}
    limits = {name: _limits_of_bulk(values[name], marked.get(name)) for name in names}
    labels, label_size = {name: labelled(name, units.get(name)) for name in names}, None
    if count > _MOST_WITH_FULL_LABELS:
        labels, label_size = {name: _on_two_lines(label) for name, label in labels.items()}, 6.5
    for row, y_name in enumerate(names):
        for column, x_name in enumerate(names[: row + 1]):
            axes = figure.add_subplot(cells[row, column], xlim=limits[x_name], xticks=[], yticks=[])
            axes.ticklabel_format(scilimits=(-6, 7))
            if row == column:
                _draw_histogram(axes, values[x_name], limits[x_name])
            else:
                _draw_pair(axes, values[x_name], values[y_name], marked.get(y_name))
                axes.set_ylim(limits[y_name])
            if x_name in marked:
                axes.axvline(marked[x_name], color=ORANGE, lw=0.7)
            x_label = labels[x_name] if row == count - 1 else None
            y_label = labels[y_name] if column == 0 and row > 0 else None
            _label_corner_panel(axes, x_label, y_label, label_size)
    return figure


def trace_figure(draws: Draws, units: Mapping[str, str]) -> Figure:
    """Draw a few chains of each quantity against the number of the draw."""
    figure, all_axes = panels(len(draws), 2, 1.15, left=0.85, wspace=0.3, hspace=0.35)
    for place, (axes, (name, chains)) in enumerate(zip(all_axes, draws.items(), strict=True)):
        length = chains.shape[1]
        shown = np.arange(0, length, math.ceil(3 * length / _MOST_POINTS))
        for number, chain in enumerate(chains[:_MOST_CHAINS], 1):
            axes.plot(shown, chain[shown], lw=0.5, alpha=0.8, label=f"chain {number}")
        is_lowest = place >= len(draws) - 2
        label = _on_two_lines(labelled(name, units.get(name)))
        axes.set(ylabel=label, xlabel="draw" if is_lowest else "")
        axes.locator_params(nbins=4)
    legend(figure)
    return figure


def overlay_figure(methods: Mapping[str, Draws], units: Mapping[str, str]) -> Figure:
    """Draw every method's marginals over those of the first, which is the reference."""
    names, columns = list(next(iter(methods.values()))), 3
    figure, all_axes = panels(len(names), columns, 1.75, left=0.4, wspace=0.15, hspace=0.55)
    colours = ("#d0d0d0", *COLOURS)
    for place, (axes, name) in enumerate(zip(all_axes, names, strict=True)):
        limits = _limits_of_bulk(
            np.concatenate([draws[name].ravel() for draws in methods.values()])
        )
        for index, (method, draws) in enumerate(methods.items()):
            counts, edges = np.histogram(draws[name], 22, limits)
            shares = counts / draws[name].size
            axes.stairs(shares, edges, label=method, color=colours[index], fill=index == 0, lw=1.1)
        y_label = "density" if place % columns == 0 else ""
        axes.set(xlabel=labelled(name, units.get(name)), yticks=[], ylabel=y_label)
        _few_ticks(axes)
    legend(figure)
    return figure


def _single_fit_figure(name: str, bands: SignalBands, unit: str, time_label: str) -> Figure:
    """Draw one measurement with its bands, and its residuals below it."""
    figure, ((fit,), (residuals,)) = grid(2, 1, 4.0, hspace=0.12, height_ratios=[2.6, 1])
    if bands.time.size == 1:
        dot_size = 9.0
    elif bands.time.size <= 100:
        dot_size = 5.0
    else:
        dot_size = 2.0
    _draw_fit(fit, bands, dot_size)
    residuals.axhline(0, color=ORANGE, lw=0.8)
    residuals.plot(bands.time, bands.observed - bands.median, ".", ms=dot_size, mew=0, color=INK)
    fit.set(ylabel=labelled(name, unit), xticklabels=[])
    residuals.set(xlabel=time_label, ylabel=labelled("residual", unit))
    legend(figure)
    return figure


def _draw_fit(axes: Axes, bands: SignalBands, dot_size: float) -> None:
    """Draw one measurement over its bands. Those of a single value are a short level stretch."""
    is_single = bands.time.size == 1
    times = np.array([-1.0, 1.0]) if is_single else bands.time
    for label, lower, upper, alpha in (
        ("95% predictive", bands.predictive_lower, bands.predictive_upper, 0.15),
        ("95% credible", bands.credible_lower, bands.credible_upper, 0.5),
    ):
        axes.fill_between(times, lower, upper, color=BLUE, alpha=alpha, lw=0, label=label)
    measured_at = np.zeros(1) if is_single else times
    axes.plot(measured_at, bands.observed, ".", ms=dot_size, mew=0, color=INK, label="measured")
    axes.plot(times, np.resize(bands.median, times.size), color=ORANGE, label="median")
    if is_single:
        axes.set(xticks=[], xlim=(-3, 3))


def _draw_histogram(axes: Axes, values: Floats, limits: tuple[float, float]) -> None:
    counts, edges = np.histogram(values, _bin_edges(values, 30, limits))
    axes.stairs(counts, edges, fill=True, color=BLUE, alpha=0.7)
    axes.spines.left.set_visible(False)


def _bin_edges(values: Floats, count: int, limits: tuple[float, float]) -> Floats:
    """Return the edges of about so many bins. Each bin of whole numbers holds equally many."""
    if not _are_whole(values):
        return np.linspace(*limits, count + 1)
    width = math.ceil((limits[1] - limits[0]) / count)
    return np.arange(math.floor(limits[0]) - 0.5, limits[1] + width, width)


def _are_whole(values: Floats) -> bool:
    return bool(np.all(values == np.round(values)))


def _draw_pair(axes: Axes, x: Floats, y: Floats, marked_y: float | None) -> None:
    """Scatter some of the draws of two quantities."""
    stride = math.ceil(2 * x.size / _MOST_POINTS)
    axes.plot(x[::stride], y[::stride], ".", ms=2.5, mew=0, alpha=0.35, color=BLUE)
    if marked_y is not None:
        axes.axhline(marked_y, color=ORANGE, lw=0.7)


def _label_corner_panel(
    axes: Axes, x_label: str | None, y_label: str | None, size: float | None
) -> None:
    """Show the axes of a panel at the edge of a corner plot, and hide those of one within."""
    axes.xaxis.set_visible(x_label is not None)
    axes.yaxis.set_visible(y_label is not None)
    if y_label is not None:
        axes.set_ylabel(y_label, size=size)
        axes.yaxis.set_major_locator(MaxNLocator(3))
    if x_label is not None:
        axes.set_xlabel(x_label, size=size)
        _few_ticks(axes, rotation=40)


def _limits_of_bulk(values: Floats, marked: float | None = None) -> tuple[float, float]:
    """Return limits that show the bulk, where a few far draws or a far mark would squash it."""
    low, lower_quartile, upper_quartile, high = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    reach = 6 * (upper_quartile - lower_quartile)
    low, high = max(low, lower_quartile - reach), min(high, upper_quartile + reach)
    if marked is not None and abs(marked - (low + high) / 2) < high - low:
        low, high = min(low, marked), max(high, marked)
    margin = 0.06 * (high - low)
    if _are_whole(values):  # most of which may be the same one
        low, high = np.quantile(values, [0.001, 0.999])
        margin = max(0.06 * (high - low), 1.0)
    if margin == 0:  # the chains never moved
        margin = 1e-6 * (abs(low) or 1.0)
    return low - margin, high + margin


def _on_two_lines(label: str) -> str:
    """Put a label's unit below its name."""
    return label.replace(" (", "\n(")


def _few_ticks(axes: Axes, rotation: float = 0) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.tick_params(axis="x", labelrotation=rotation)
