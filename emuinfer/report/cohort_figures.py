"""Forest plots of a cohort."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from emuinfer.report.blocks import ENDS, Document
from emuinfer.report.cohort_text import label, leans
from emuinfer.report.drawings import Drawing
from emuinfer.report.style import COLOURS, INK, grid, labelled, legend, panels

_COLUMNS, _MAX_PANELS, _MAX_SUBJECTS = 3, 24, 60


def cohort_drawings(cohort: Document) -> dict[str, Drawing]:
    """Return its figures, by their kinds."""
    caption = "Each subject's median and 95% interval. A hollow one is prior-led."
    caption += f" These are the first {_MAX_SUBJECTS}." * (len(cohort["subjects"]) > _MAX_SUBJECTS)
    drawings = {"forest": Drawing("cohort-forest", caption, partial(_forest, cohort))}
    for name in cohort.get("population", ()):
        caption = "Each subject before and after pooling, and the population with its 95% band."
        drawings[f"population-{name}"] = Drawing(
            f"cohort-population-{name}", caption, partial(_population, cohort, name)
        )
    if cohort["differences"] and _positive(cohort):
        caption = f"Ratios to {cohort['reference']}, with 95% intervals for these very subjects."
        drawings["ratios"] = Drawing("cohort-ratios", caption, partial(_ratios, cohort))
    return drawings


def _forest(cohort: Document) -> Figure:
    groups = {name: own["group"] for name, own in cohort["subjects"].items()}
    order = list(dict.fromkeys(groups.values()))
    names = sorted(groups, key=lambda name: order.index(groups[name]))[:_MAX_SUBJECTS]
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
        led = np.array([quantity in leans(cohort, name) for name in names])
        panel.plot(ends[1, led], rows[led], "o", color="white", ms=1.5)
        panel.set_yticks(rows, ["" if index % _COLUMNS else name[-20:] for name in names])
        panel.set(xlabel=labelled(label(quantity), unit), ylim=(len(names) - 0.4, -0.6))
        panel.margins(x=0.1)
        panel.locator_params(axis="x", nbins=3)
    if order[0]:
        legend(figure)
    return figure


def _population(cohort: Document, name: str) -> Figure:
    """The first panel has the subjects in their order, and each other one a covariate."""
    whole, names = cohort["population"][name], list(cohort["subjects"])
    before, after = (
        np.array([[cohort[key][n][name][e] for n in names] for e in ENDS])
        for key in ("unpooled", "pooled")
    )
    flat = {"x": [-1, len(names)]} | {end: [whole["typical"][end]] * 2 for end in ENDS}
    ranks = np.argsort(np.argsort(before[1])).astype(float)
    views = [("subjects, from the lowest", ranks, flat)]
    views += [
        (key, np.array([cohort["covariates"][key][n] for n in names]), line)
        for key, line in whole["lines"].items()
    ]
    figure, axes = panels(len(views[:_MAX_PANELS]), 1, 2.2, left=0.9, top=0.4, hspace=0.35)
    for panel, (title, places, line) in zip(axes, views, strict=False):
        span, repeats = np.ptp(places), np.unique(places).size < len(names) / 2
        places = (
            places + repeats * span * 0.25 * (ranks / len(names) - 0.5) / np.unique(places).size * 2
        )
        panel.fill_between(
            line["x"], line["lower"], line["upper"], color=COLOURS[1], alpha=0.2, lw=0
        )
        panel.plot(line["x"], line["median"], color=COLOURS[1], label="population")
        for side, ends, colour, text in (
            (-1, before, COLOURS[6], "on its own"),
            (1, after, COLOURS[0], "pooled"),
        ):
            panel.vlines(
                own := places + side * 0.003 * span, ends[0], ends[2], color=colour, lw=0.7
            )
            panel.plot(own, ends[1], "o", color=colour, ms=2.5, label=text)
        panel.set(
            xlabel=title,
            ylabel=labelled(name, cohort["units"].get(name)),
            yscale="log" if whole["log"] else "linear",
        )
        if whole["log"]:
            panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            panel.yaxis.set_minor_locator(NullLocator())
            panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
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
