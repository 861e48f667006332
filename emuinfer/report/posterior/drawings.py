"""Which figures a model's result has, each under the name that `Result.plot` takes."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from emuinfer.haemodynamics.circulation import PARTS
from emuinfer.report.blocks import Drawing
from emuinfer.report.figures import network, posterior
from emuinfer.report.figures.body import body_figure
from emuinfer.report.figures.central import MeasuredWave, central_figure
from emuinfer.report.figures.circulation import circulation_figure
from emuinfer.report.figures.groups import group_figure
from emuinfer.report.figures.heart import heart_figure
from emuinfer.report.figures.trend import trend_figure
from emuinfer.report.numbers import in_prose
from emuinfer.report.posterior.estimates import main_quantities
from emuinfer.report.posterior.trend import trend_panels
from emuinfer.results.inference import ModelResult
from emuinfer.study.description_types import (
    SingleValueDescription,
    SubjectDescription,
    WaveformDescription,
)
from emuinfer.study.interpretation.predictions import Predictions
from emuinfer.study.people.norms import SYSTEMIC

_MOST_IN_CORNER = 8  # quantities
_SHOWN_VESSELS = 4


class _Plot(NamedTuple):
    """A drawing under its kind, before it has the model's name."""

    kind: str
    caption: str
    draw: Callable[[], Figure]
    is_narrow: bool = False


def model_drawings(
    result: ModelResult, truth: dict[str, float] | None = None
) -> dict[str, Drawing]:
    """Return all the figures of a result, by their kinds. Nothing is drawn yet."""
    plots = list(_posterior_plots(result, truth))
    if result.study and result.predictions:
        plots += _central_plots(result, result.study, result.predictions)
        plots += _circulation_plots(result.model, result.predictions, result.state_predictions)
        plots += _heart_plots(result.predictions, result.state_predictions)
    if result.study and result.predictions and result.predictions.bands:
        plots += _network_plots(result.model, result.study, result.predictions)
        plots += _state_plots(result, result.study, result.predictions)
    if result.trend:
        caption = f"Medians and 95% intervals, which are in {result.model}/trend.csv."
        plots.append(
            _Plot("trend", caption, partial(trend_figure, result.trend, trend_panels(result)))
        )
    return {
        plot.kind: Drawing(f"{result.model}-{plot.kind}", plot.caption, plot.draw, plot.is_narrow)
        for plot in plots
    }


def _posterior_plots(result: ModelResult, truth: dict[str, float] | None) -> Iterator[_Plot]:
    """Yield the figures of the fit and of the parameters. A group of them has one of its own."""
    signal_units = {signal: fit.unit for signal, fit in result.measurements.items()}
    time_unit = "s" if result.study else ""
    draw_fit = partial(posterior.fit_figure, result.signal_bands(), signal_units, time_unit)
    if result.measurements:  # a bare log-likelihood has none
        yield _Plot("fit", "The posterior's median, and its 95% bands.", draw_fit)

    group_of = {name: prior.group for name, prior in result.prior.items() if prior.group}
    quantities = main_quantities(result)
    shown = [name for name in quantities if name not in group_of] or quantities
    yield _corner_plot(result, shown, truth)

    if ungrouped := {name: prior for name, prior in result.prior.items() if not prior.group}:
        caption = "What the data add to the prior. One that they do not inform fills its band."
        yield _Plot("prior", caption, partial(posterior.prior_figure, ungrouped))

    chains = {name: result.unwrapped_draws(name) for name in shown[: posterior.MOST_PANELS]}
    yield _Plot("trace", "The chains.", partial(posterior.trace_figure, chains, result.units))

    for group in dict.fromkeys(group_of.values()):
        priors = {name: prior for name, prior in result.prior.items() if prior.group == group}
        draw_group = partial(group_figure, group, priors, result.posterior, result.study)
        yield _Plot("group-" + re.sub(r"\W", "_", group), f"The group {group}.", draw_group)


def _corner_plot(result: ModelResult, shown: list[str], truth: dict[str, float] | None) -> _Plot:
    """Choose the quantities of the corner plot, and the values that its lines mark."""
    # The shape of the noise is a nuisance, which would double the panels.
    of_interest = [name for name in shown if name in result.mle or name.startswith("sigma2")]
    names = (of_interest or shown)[:_MOST_IN_CORNER]
    caption = f"The posterior. Lines mark the {'true values' if truth else 'medians'}."
    if prior_led := [name for name in names if name in result.prior_led]:
        caption += f" Prior-led: {', '.join(prior_led)}."
    draws = {name: result.unwrapped_draws(name) for name in names}
    marked = truth or {name: result.posterior[name].median for name in names}
    return _Plot("corner", caption, partial(posterior.corner_figure, draws, result.units, marked))


def _network_plots(model: str, study: SubjectDescription, listed: Predictions) -> Iterator[_Plot]:
    """Yield the figures of what a model predicts in the vessels."""
    pressures = _mean_pressures(listed)
    draw_tree = partial(network.tree_figure, study.tree, pressures, study.measurements)
    yield _Plot("network", "Mean pressure. Line widths follow the radii.", draw_tree)

    ranks = np.unique(np.linspace(0, len(pressures) - 1, _SHOWN_VESSELS).astype(int))
    shown = np.argsort(-pressures)[ranks]  # evenly spread, from the highest pressure to the lowest
    beats = {study.tree[index].name: _beat_in(listed, index) for index in shown}
    caption = (
        f"95% bands at mid-vessel; {model}/vessels.csv has every vessel. Forward waves count as "
        "positive, and backward ones as negative."
    )
    yield _Plot("vessels", caption, partial(network.band_figure, beats))

    if study.person and study.person.preset == SYSTEMIC:
        draw_body = partial(body_figure, study.tree, study.measurements)
        yield _Plot("body", "The sites that were measured.", draw_body, is_narrow=True)


def _central_plots(
    result: ModelResult, study: SubjectDescription, listed: Predictions
) -> Iterator[_Plot]:
    """Yield the figure of a person's central wave, beside the first wave and any cuff."""
    if not listed.central:
        return
    waves, cuff = [], []
    for name, measured in study.measurements.items():
        if measured.quantity != "pressure" or measured.state or measured.vessel in PARTS:
            continue
        if isinstance(measured, SingleValueDescription):
            cuff.append(measured.value)
        else:
            waves.append(_measured_wave(result, name, measured))
    caption = f"Medians and 95% bands, which are in {result.model}/central.csv."
    draw = partial(central_figure, listed.central, waves[0] if waves else None, cuff)
    yield _Plot("central", caption, draw)


def _measured_wave(result: ModelResult, name: str, measured: WaveformDescription) -> MeasuredWave:
    """Return a recorded wave. One that is not calibrated is scaled to the inferred pressures."""
    bands, site = result.signal_bands()[name], in_prose(measured.vessel.removeprefix("left_"))
    if measured.unit:
        return MeasuredWave(f"measured, {site}", bands.time, bands.observed)
    ends = [result.derived[f"{end}_pressure"].median for end in ("diastolic", "systolic")]
    scaled = np.interp(bands.observed, [measured.min, measured.max], ends)
    return MeasuredWave(f"measured and scaled, {site}", bands.time, scaled)


def _state_plots(
    result: ModelResult, study: SubjectDescription, listed: Predictions
) -> Iterator[_Plot]:
    """Yield a figure for each state: the measured vessel, and those where it changes most."""
    names = [vessel.name for vessel in study.tree]
    for state, predicted in result.state_predictions.items():
        changes = _mean_pressures(predicted) - _mean_pressures(listed)
        shown = names.index(study.site.vessel), int(changes.argmax()), int(changes.argmin())
        beats = {
            names[index]: (_beat_in(listed, index), _beat_in(predicted, index)) for index in shown
        }
        caption = (
            f"Before and after, with 95% bands at mid-vessel; {result.model}/states/{state}/"
            "vessels.csv has every vessel."
        )
        yield _Plot(f"state-{state}", caption, partial(network.state_figure, state, beats))


def _heart_plots(listed: Predictions, states: dict[str, Predictions]) -> Iterator[_Plot]:
    """Yield the figure of a model's heart, if it has one, and one beside each state's."""
    caption = "The pressure-volume loop and the beat, with 95% bands."
    as_listed = {"as listed": listed.ventricle}
    if listed.ventricle:
        yield _Plot("heart", caption, partial(heart_figure, as_listed))
    for state, predicted in states.items():
        if predicted.ventricle:
            beats = as_listed | {state: predicted.ventricle}
            yield _Plot(f"heart-{state}", caption, partial(heart_figure, beats))


def _circulation_plots(
    model: str, listed: Predictions, states: dict[str, Predictions]
) -> Iterator[_Plot]:
    """Yield the figure of a closed circulation, if there is one, and one beside each state's."""
    if not listed.circulation:
        return
    caption = f"Medians and 95% bands, which are in {model}/circulation.csv."
    as_listed = {"as listed": listed.circulation}
    yield _Plot("circulation", caption, partial(circulation_figure, as_listed))
    for state, predicted in states.items():
        draw = partial(circulation_figure, as_listed | {state: predicted.circulation})
        yield _Plot(f"circulation-{state}", "Before and after, with 95% bands.", draw)


def _mean_pressures(predictions: Predictions) -> np.ndarray:
    """Return the mean over the beat of each vessel's median pressure."""
    _, median, _ = predictions.pressure
    return median.mean(axis=1)


def _beat_in(predictions: Predictions, vessel: int) -> network.VesselBeat:
    bands = {quantity: band[:, vessel] for quantity, band in predictions.bands.items()}
    return network.VesselBeat(predictions.times, bands)
