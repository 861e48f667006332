"""Forest plots of a cohort."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from emuinfer.report.blocks import ENDS, Document
from emuinfer.report.cohort_text import label
from emuinfer.report.drawings import Drawing
from emuinfer.report.style import COLOURS, INK, grid, labelled, legend, panels

_COLUMNS, _MAX_PANELS = 3, 24


def cohort_drawings(cohort: Document) -> dict[str, Drawing]:
    """Return its figures, by their kinds."""
    caption = "Each subject's median and 95% interval."
    drawings = {"forest": Drawing("cohort-forest", caption, partial(_forest, cohort))}
    if _positive(cohort):
        caption = f"Ratios to {cohort['reference']}, with 95% intervals for these very subjects."
        drawings["ratios"] = Drawing("cohort-ratios", caption, partial(_ratios, cohort))
    return drawings


def _forest(cohort: Document) -> Figure:
    groups = {name: own["group"] for name, own in cohort["subjects"].items()}
    order = list(dict.fromkeys(groups.values()))
    names = sorted(groups, key=lambda name: order.index(groups[name]))
    units, rows = list(cohort["units"].items())[:_MAX_PANELS], np.arange(len(names))
    height = 0.16 * len(names) + 0.15
    figure, axes = panels(
        len(units), _COLUMNS, height + 0.6, left=1.2, top=0.4, hspace=0.65 / height
    )
    for index, (panel, (quantity, unit)) in enumerate(zip(axes, units, strict=True)):
        ends = np.array([[cohort["estimates"][n][quantity][e] for n in names] for e in ENDS])
        for number, group in enumerate(order):
            own, colour = (
                np.array([groups[n] == group for n in names]),
                COLOURS[number % len(COLOURS)],
            )
            panel.hlines(rows[own], ends[0, own], ends[2, own], color=colour)
            panel.plot(ends[1, own], rows[own], "o", color=colour, ms=3, label=group)
        panel.set_yticks(rows, ["" if index % _COLUMNS else name[-20:] for name in names])
        panel.set(xlabel=labelled(label(quantity), unit), ylim=(len(names) - 0.4, -0.6))
        panel.margins(x=0.1)
        panel.locator_params(axis="x", nbins=3)
    if order[0]:
        legend(figure)
    return figure


def _ratios(cohort: Document) -> Figure:
    quantities, others = _positive(cohort), cohort["differences"]
    height = 1.2 + len(quantities) * (0.12 + 0.1 * min(len(others), 6))
    figure, ((axes,),) = grid(1, 1, height, left=1.6, top=0.4)
    for number, (name, contrasts) in enumerate(others.items()):
        rows = np.arange(len(quantities)) + 0.7 * ((number + 0.5) / len(others) - 0.5)
        lower, median, upper = ([contrasts[q]["ratio"][end] for q in quantities] for end in ENDS)
        colour = COLOURS[(number + 1) % len(COLOURS)]
        axes.hlines(rows, lower, upper, color=colour)
        axes.plot(median, rows, "o", color=colour, ms=3, label=name)
    axes.axvline(1, color=INK, lw=0.7)
    axes.set_yticks(range(len(quantities)), map(label, quantities))
    axes.set(
        xscale="log", xlabel=f"ratio to {cohort['reference']}", ylim=(len(quantities) - 0.4, -0.6)
    )
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    legend(figure)
    return figure


def _positive(cohort: Document) -> list[str]:
    contrasts = cohort["differences"].values()
    return [q for q in cohort["units"] if all(own[q]["ratio"] for own in contrasts)][:_MAX_PANELS]
