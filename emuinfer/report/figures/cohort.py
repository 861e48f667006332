"""The figures of a cohort: forest plots of its subjects, and its population."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from emuinfer.assessment.contrasts import Estimate
from emuinfer.core.arrays import Floats
from emuinfer.report.blocks import Drawing
from emuinfer.report.figures.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    draw_band,
    labelled,
    legend,
    nth_colour,
    panels,
    rows_downwards,
    single_panel,
    write_ticks_plainly,
)
from emuinfer.report.numbers import in_prose
from emuinfer.results.cohort import CohortDocument

_COLUMNS, _MOST_PANELS, _MOST_SUBJECTS = 3, 24, 60


def cohort_drawings(cohort: CohortDocument) -> dict[str, Drawing]:
    """Return a cohort's figures, by their kinds."""
    caption = "Each subject's median and 95% interval. A hollow one is prior-led."
    if len(cohort.subjects) > _MOST_SUBJECTS:
        caption += f" These are the first {_MOST_SUBJECTS}."
    drawings = {"forest": Drawing("cohort-forest", caption, partial(_forest_figure, cohort))}
    for parameter in cohort.population:
        caption = "Each subject before and after pooling, and the population with its 95% band."
        draw = partial(_population_figure, cohort, parameter)
        drawings[f"population-{parameter}"] = Drawing(
            f"cohort-population-{parameter}", caption, draw
        )
    if cohort.differences and _quantities_with_ratios(cohort):
        caption = f"Ratios to {cohort.reference}, with 95% intervals for these very subjects."
        drawings["ratios"] = Drawing("cohort-ratios", caption, partial(_ratio_figure, cohort))
    return drawings


def _forest_figure(cohort: CohortDocument) -> Figure:
    """Draw a panel for each quantity, with a row for each subject and a colour for each group."""
    subjects = cohort.subjects
    groups = list(dict.fromkeys(subject.group for subject in subjects.values()))
    names = sorted(subjects, key=lambda name: groups.index(subjects[name].group))[:_MOST_SUBJECTS]
    quantities, rows = list(cohort.units)[:_MOST_PANELS], np.arange(len(names))
    height = 0.16 * len(names) + 0.15
    figure, all_axes = panels(
        len(quantities), _COLUMNS, height + 0.6, left=1.2, top=0.4, hspace=0.65 / height
    )
    for place, (axes, quantity) in enumerate(zip(all_axes, quantities, strict=True)):
        lower, median, upper = _band_of(cohort.estimates[name][quantity] for name in names)
        for index, group in enumerate(groups):
            members = np.array([subjects[name].group == group for name in names])
            colour = nth_colour(index)
            axes.hlines(rows[members], lower[members], upper[members], color=colour)
            axes.plot(median[members], rows[members], "o", color=colour, ms=3, label=group)
        prior_led = np.array([quantity in subjects[name].prior_led for name in names])
        axes.plot(median[prior_led], rows[prior_led], "o", color="white", ms=1.5)
        is_leftmost = place % _COLUMNS == 0
        axes.set_yticks(rows, [name[-20:] if is_leftmost else "" for name in names])
        label = labelled(in_prose(quantity), cohort.units[quantity])
        axes.set(xlabel=label, ylim=rows_downwards(len(names)))
        axes.margins(x=0.1)
        axes.locator_params(axis="x", nbins=3)
    if groups[0]:
        legend(figure)
    return figure


def _population_figure(cohort: CohortDocument, parameter: str) -> Figure:
    """Draw the subjects in their order, and then against each covariate."""
    population, names = cohort.population[parameter], list(cohort.subjects)
    alone = _band_of(cohort.unpooled[name][parameter] for name in names)
    pooled = _band_of(cohort.pooled[name][parameter] for name in names)
    ranks = np.argsort(np.argsort(alone[1])).astype(float)
    covariates = list(population.lines)[: _MOST_PANELS - 1]
    figure, all_axes = panels(1 + len(covariates), 1, 2.2, left=0.9, top=0.4, hspace=0.35)

    level = _band_of([population.typical] * 2)
    draw_band(all_axes[0], np.array([-1, len(names)]), level, ORANGE, 0.2, label="population")
    _draw_shrinkage(all_axes[0], ranks, alone, pooled)
    all_axes[0].set_xlabel("subjects, from the lowest")
    for axes, covariate in zip(all_axes[1:], covariates, strict=True):
        line = population.lines[covariate]
        band = np.array([line["lower"], line["median"], line["upper"]])
        draw_band(axes, np.array(line["x"]), band, ORANGE, 0.2)
        places = np.array([cohort.covariates[covariate][name] for name in names])
        _draw_shrinkage(axes, places, alone, pooled, ranks)
        axes.set_xlabel(covariate)
    for axes in all_axes:
        axes.set_ylabel(labelled(parameter, cohort.units.get(parameter)))
        if population.log:
            axes.set_yscale("log")
            _label_log_axis(axes.yaxis)
    legend(figure)
    return figure


def _draw_shrinkage(
    axes: Axes, places: Floats, alone: Floats, pooled: Floats, ranks: Floats | None = None
) -> None:
    """Draw each subject's interval before and after pooling, side by side.

    If many subjects share a place, as with a covariate of 0 or 1, their `ranks` spread them out.
    """
    span, distinct = np.ptp(places), np.unique(places).size
    if ranks is not None and distinct < len(places) / 2:
        places = places + span * (ranks / len(places) - 0.5) / (2 * distinct)
    for side, band, colour, label in ((-1, alone, GREY, "on its own"), (1, pooled, BLUE, "pooled")):
        lower, median, upper = band
        shifted = places + side * 0.003 * span
        axes.vlines(shifted, lower, upper, color=colour, lw=0.7)
        axes.plot(shifted, median, "o", color=colour, ms=2.5, label=label)


def _ratio_figure(cohort: CohortDocument) -> Figure:
    """Draw the ratio of each group or subject to the reference, with a row for each quantity."""
    quantities, sides = _quantities_with_ratios(cohort), cohort.differences
    height = 1.2 + len(quantities) * (0.12 + 0.1 * min(len(sides), 6))
    figure, axes = single_panel(height, left=1.6, top=0.4)
    for index, (name, contrasts) in enumerate(sides.items()):
        rows = np.arange(len(quantities)) + 0.7 * ((index + 0.5) / len(sides) - 0.5)
        ratios = [contrasts[quantity].ratio for quantity in quantities]
        lower, median, upper = _band_of(ratio for ratio in ratios if ratio)
        colour = nth_colour(index + 1)  # the first is the reference's
        axes.hlines(rows, lower, upper, color=colour)
        axes.plot(median, rows, "o", color=colour, ms=3, label=name)
    axes.axvline(1, color=INK, lw=0.7)
    axes.set_yticks(range(len(quantities)), map(in_prose, quantities))
    limits = rows_downwards(len(quantities))
    axes.set(xscale="log", xlabel=f"ratio to {cohort.reference}", ylim=limits)
    _label_log_axis(axes.xaxis)
    legend(figure)
    return figure


def _quantities_with_ratios(cohort: CohortDocument) -> list[str]:
    """Name the quantities that are positive in every subject."""
    sides = cohort.differences.values()
    positive = [name for name in cohort.units if all(side[name].ratio for side in sides)]
    return positive[:_MOST_PANELS]


def _band_of(estimates: Iterable[Estimate]) -> Floats:
    """Return three rows: the lower limits, the medians and the upper limits."""
    return np.array([(estimate.lower, estimate.median, estimate.upper) for estimate in estimates]).T


def _label_log_axis(axis: Axis) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_minor_locator(NullLocator())
    write_ticks_plainly(axis)
