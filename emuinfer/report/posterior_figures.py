"""Figures of a fit and of its draws."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emuinfer.core.arrays import Floats
from emuinfer.report.blocks import Document
from emuinfer.report.style import COLOURS, INK, WIDTH, HouseFigure, grid, labelled, legend, panels

Bands = Mapping[str, Floats]
_ROOMY = 6  # quantities in a corner plot, beyond which full labels would collide
_MAX_POINTS = 1500  # of the lines in a panel; half as many are drawn as dots


def fit_figure(signals: Mapping[str, Bands], units: Mapping[str, str], time_unit: str) -> Figure:
    """Draw each measurement with its bands; one that is alone has its residuals below it."""
    time = labelled("time", time_unit)
    if len(signals) > 1:
        columns = 2 if len(signals) < 5 else 3 if len(signals) < 10 else 4
        figure, cells = panels(len(signals), columns, 1.7, top=0.55, wspace=0.42, hspace=0.62)
        for axes, (name, bands) in zip(cells, signals.items(), strict=True):
            _draw_fit(axes, bands, 2.5)
            axes.set(title=name, ylabel=units[name], xlabel=time if bands["time"].size > 1 else "")
            axes.locator_params(axis="y", nbins=4)
    else:
        ((name, bands),) = signals.items()
        figure, ((fit,), (residual,)) = grid(2, 1, 4.0, hspace=0.12, height_ratios=[2.6, 1])
        dots = _draw_fit(fit, bands, 2.0 if bands["time"].size > 100 else 5.0)
        residual.axhline(0, color=COLOURS[1], lw=0.8)
        residual.plot(bands["time"], bands["observed"] - bands["median"], **dots)
        fit.set(ylabel=labelled(name, units[name]), xticklabels=[])
        residual.set(xlabel=time, ylabel=labelled("residual", units[name]))
    legend(figure)
    return figure


def _draw_fit(axes: Axes, bands: Bands, size: float) -> dict[str, Any]:
    """A single value is drawn as a short level stretch. Return the look of the dots."""
    single = bands["time"].size == 1
    times = np.array([-1.0, 1.0]) if single else bands["time"]
    for kind, alpha in (("predictive", 0.15), ("credible", 0.5)):
        limits = bands[f"{kind}_lower"], bands[f"{kind}_upper"]
        axes.fill_between(times, *limits, color=COLOURS[0], alpha=alpha, lw=0, label=f"95% {kind}")
    dots: dict[str, Any] = {
        "ls": "",
        "marker": ".",
        "ms": 9.0 if single else size,
        "mew": 0,
        "color": INK,
    }
    axes.plot([0.0] if single else times, bands["observed"], label="measured", **dots)
    axes.plot(times, np.resize(bands["median"], times.size), color=COLOURS[1], label="median")
    if single:
        axes.set(xticks=[], xlim=(-3, 3))
    return dots


def prior_figure(priors: Mapping[str, Document]) -> Figure:
    """Draw where each posterior lies within its prior, in percentiles of that."""
    figure, ((axes,),) = grid(1, 1, 1.15 + 0.19 * len(priors), left=1.6)
    low, quarter, median, three_quarters, high = (
        100 * np.array([p["ranks"] for p in priors.values()]).T
    )
    rows = np.arange(len(priors))
    axes.axvspan(2.5, 97.5, color="#eeeeee", lw=0, label="prior, 95%")
    axes.axvspan(25, 75, color="#d9d9d9", lw=0, label="prior, 50%")
    axes.hlines(rows, low, high, color=COLOURS[0], lw=1.0, label="posterior, 95%")
    axes.hlines(rows, quarter, three_quarters, color=COLOURS[0], lw=3.5, label="posterior, 50%")
    axes.plot(median, rows, "|", color=INK, ms=7)
    axes.set_yticks(rows, list(priors))
    axes.set(xlim=(-1, 101), ylim=(len(priors) - 0.4, -0.6), xlabel="percentile of the prior")
    legend(figure)
    return figure


def corner_figure(
    draws: Mapping[str, Floats], units: Mapping[str, str], marked: Mapping[str, float]
) -> Figure:
    """Draw each marginal and each pair, with lines at the `marked` values."""
    names = list(draws)
    count = len(names)
    figure = HouseFigure(figsize=(WIDTH, min(WIDTH - 0.4, 1.2 + 1.6 * count)))
    cells = figure.add_gridspec(
        count, count, left=0.12, right=0.98, top=0.98, hspace=0.1, wspace=0.1,
        bottom=0.8 / figure.get_figheight(),
    )  # fmt: skip
    values = {name: chains.ravel() for name, chains in draws.items()}
    spans = {name: _span(values[name], marked.get(name)) for name in names}
    labels, size = {name: labelled(name, units.get(name)) for name in names}, None
    if count > _ROOMY:
        labels, size = {name: text.replace(" (", "\n(") for name, text in labels.items()}, 6.5
    stride = math.ceil(2 * values[names[0]].size / _MAX_POINTS)
    for row, upright in enumerate(names):
        for column, across in enumerate(names[: row + 1]):
            axes = figure.add_subplot(cells[row, column], xlim=spans[across], xticks=[], yticks=[])
            axes.xaxis.set_visible(row == count - 1)
            axes.yaxis.set_visible(column == 0 and row > 0)
            axes.ticklabel_format(scilimits=(-6, 7))
            if row == column:
                heights, edges = np.histogram(values[across], 30, spans[across])
                axes.stairs(heights, edges, fill=True, color=COLOURS[0], alpha=0.7)
                axes.spines["left"].set_visible(False)
            else:
                pair = values[across][::stride], values[upright][::stride]
                axes.plot(*pair, ".", ms=2.5, mew=0, alpha=0.35, color=COLOURS[0])
                axes.set_ylim(spans[upright])
                if upright in marked:
                    axes.axhline(marked[upright], color=COLOURS[1], lw=0.7)
            if across in marked:
                axes.axvline(marked[across], color=COLOURS[1], lw=0.7)
            if column == 0 and row > 0:
                axes.set_ylabel(labels[upright], size=size)
                axes.yaxis.set_major_locator(MaxNLocator(3))
            if row == count - 1:
                axes.set_xlabel(labels[across], size=size)
                _few_ticks(axes, rotation=40)
    return figure


def trace_figure(draws: Mapping[str, Floats], units: Mapping[str, str]) -> Figure:
    """Draw up to four chains of each quantity against the number of the draw."""
    figure, cells = panels(len(draws), 2, 1.15, left=0.85, wspace=0.3, hspace=0.35)
    for index, (axes, (name, chains)) in enumerate(zip(cells, draws.items(), strict=True)):
        steps = np.arange(0, chains.shape[1], math.ceil(3 * chains.shape[1] / _MAX_POINTS))
        for number, chain in enumerate(chains[:4], 1):
            axes.plot(steps, chain[steps], lw=0.5, alpha=0.8, label=f"chain {number}")
        label = labelled(name, units.get(name)).replace(" (", "\n(")
        axes.set(ylabel=label, xlabel="draw" if index >= len(draws) - 2 else "")
        axes.locator_params(nbins=4)
    legend(figure)
    return figure


def overlay_figure(methods: Mapping[str, Mapping[str, Floats]], units: Mapping[str, str]) -> Figure:
    """Draw every method's marginals over those of the first, which is the reference."""
    reference = next(iter(methods.values()))
    figure, cells = panels(len(reference), 3, 1.75, left=0.4, wspace=0.15, hspace=0.55)
    for index, (axes, name) in enumerate(zip(cells, reference, strict=True)):
        span = _span(np.concatenate([draws[name].ravel() for draws in methods.values()]), None)
        for number, (method, draws) in enumerate(methods.items()):
            counts, edges = np.histogram(draws[name], 22, span)
            colour = COLOURS[number - 1] if number else "#d0d0d0"
            shares = counts / draws[name].size
            axes.stairs(shares, edges, label=method, color=colour, fill=not number, lw=1.1)
        axes.set(
            xlabel=labelled(name, units.get(name)), yticks=[], ylabel="" if index % 3 else "density"
        )
        _few_ticks(axes)
    legend(figure)
    return figure


def _span(values: Floats, marked: float | None) -> tuple[float, float]:
    """Return limits that show the bulk, where a few far draws or a far mark would squash it."""
    low, quarter, three_quarters, high = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    reach = 6 * (three_quarters - quarter)
    low, high = max(low, quarter - reach), min(high, three_quarters + reach)
    if marked is not None and abs(marked - (low + high) / 2) < high - low:
        low, high = min(low, marked), max(high, marked)
    margin = 0.06 * (high - low) or 1e-6 * abs(low) or 1e-6
    return low - margin, high + margin


def _few_ticks(axes: Axes, rotation: float = 0) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.tick_params(axis="x", labelrotation=rotation)
