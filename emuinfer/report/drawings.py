"""Figures that are yet to be drawn, here or in another process; and which ones a model has."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from emuinfer.core.arrays import Floats
from emuinfer.report.blocks import Document, main_quantities
from emuinfer.report.body_figure import body_figure
from emuinfer.report.group_figures import group_figure
from emuinfer.report.heart_figure import heart_figure
from emuinfer.report.network_figures import band_figure, state_figure, tree_figure
from emuinfer.report.posterior_figures import (
    Bands,
    corner_figure,
    fit_figure,
    prior_figure,
    trace_figure,
)
from emuinfer.report.style import as_bytes, house_style
from emuinfer.study.people.norms import SYSTEMIC

MAX_TRACES = 16  # quantities
_MAX_CORNER = 8
_SHOWN_VESSELS = 4


@dataclass(frozen=True)
class Drawing:
    """`name` is that of its files. `draw` can be pickled."""

    name: str
    caption: str
    draw: Callable[[], Figure]
    is_narrow: bool = False

    def figure(self) -> Figure:
        with house_style():
            return self.draw()

    def files(self) -> dict[str, bytes]:
        """Return the contents of a PNG and a PDF, by their extensions."""
        with house_style():
            figure = self.draw()
            return {kind: as_bytes(figure, kind) for kind in ("png", "pdf")}


def posterior_drawings(
    name: str, summary: Document, draws: Mapping[str, Floats], signals: Sequence[Bands]
) -> dict[str, Drawing]:
    """Return the figures of one model's fit and parameters, by their kinds."""
    model, study, truth = summary["models"][name], summary["study"], summary["truth"]
    groups = {key: prior["group"] for key, prior in model["prior"].items() if prior["group"]}
    single = {key: prior for key, prior in model["prior"].items() if key not in groups}
    quantities = list(main_quantities(model))
    shown = [key for key in quantities if key not in groups] or quantities
    traced = {key: draws[key] for key in shown[:MAX_TRACES]}
    # The shape of the noise is a nuisance, which would double the corner plot's panels.
    of_interest = [key for key in shown if key in model["mle"] or key.startswith("sigma2")]
    paired = {key: draws[key] for key in (of_interest or shown)[:_MAX_CORNER]}
    units = {signal: own["unit"] for signal, own in model["measurements"].items()}
    fits = dict(zip(units, signals, strict=True))
    led = [key for key in paired if key in model["prior_led"]]
    medians = {key: model["posterior"][key]["median"] for key in paired}
    kinds = {
        "fit": (
            "The posterior's median, and its 95% bands.",
            partial(fit_figure, fits, units, "s" if study else ""),
        ),
        "corner": (
            f"The posterior. Lines mark the {'true values' if truth else 'medians'}."
            + f" Prior-led: {', '.join(led)}." * bool(led),
            partial(corner_figure, paired, model["units"], truth or medians),
        ),
    }
    if single:
        caption = "What the data add to the prior. One that they do not inform fills its band."
        kinds["prior"] = caption, partial(prior_figure, single)
    kinds["trace"] = "The chains.", partial(trace_figure, traced, model["units"])
    for group in dict.fromkeys(groups.values()):
        tree, members = (study["tree"], study["members"]) if study else ([], {})
        kinds["group-" + re.sub(r"\W", "_", group)] = (
            f"The group {group}.",
            partial(group_figure, group, model, tree, members),
        )
    return {kind: Drawing(f"{name}-{kind}", *how) for kind, how in kinds.items()}


def network_drawings(name: str, study: Document, beats: Sequence[Bands]) -> dict[str, Drawing]:
    """Return the figures of what one model predicts in the vessels, by their kinds."""
    pressures = np.array([beat["pressure_median"].mean() for beat in beats])
    by_pressure = np.argsort(-pressures)
    shown = by_pressure[np.unique(np.linspace(0, len(beats) - 1, _SHOWN_VESSELS).astype(int))]
    drawings = {
        "network": Drawing(
            f"{name}-network",
            "Mean pressure. Line widths follow the radii.",
            partial(tree_figure, study["tree"], pressures, study["measurements"]),
        ),
        "vessels": Drawing(
            f"{name}-vessels",
            f"95% bands at mid-vessel; {name}/vessels.csv has every vessel. Forward waves count "
            "as positive, and backward ones as negative.",
            partial(band_figure, {study["tree"][i]["name"]: beats[i] for i in shown}),
        ),
    }
    if (study.get("person") or {}).get("preset") == SYSTEMIC:
        draw = partial(body_figure, study["tree"], study["measurements"])
        drawings["body"] = Drawing(f"{name}-body", "The sites that were measured.", draw, True)
    return drawings


def state_drawings(
    name: str, study: Document, listed: Sequence[Bands], states: Mapping[str, Sequence[Bands]]
) -> dict[str, Drawing]:
    """Return a figure for each state: the measured vessel, and those where it changes most."""
    names, drawings = [vessel["name"] for vessel in study["tree"]], {}
    for state, beats in states.items():
        pairs = list(zip(listed, beats, strict=True))
        changes = [
            after["pressure_median"].mean() - own["pressure_median"].mean() for own, after in pairs
        ]
        shown = (
            names.index(study["site"]["vessel"]),
            int(np.argmax(changes)),
            int(np.argmin(changes)),
        )
        drawings[f"state-{state}"] = Drawing(
            f"{name}-state-{state}",
            f"Before and after, with 95% bands at mid-vessel; {name}/states/{state}/vessels.csv "
            "has every vessel.",
            partial(state_figure, state, {names[index]: pairs[index] for index in shown}),
        )
    return drawings


def heart_drawings(name: str, listed: Bands, states: Mapping[str, Bands]) -> dict[str, Drawing]:
    """Return the figure of a model's heart, if it has one, and one beside each state's."""
    caption = "The pressure-volume loop and the beat, with 95% bands."
    kinds = {"heart": {"as listed": listed}} if listed else {}
    kinds |= {f"heart-{s}": {"as listed": listed, s: own} for s, own in states.items() if own}
    return {k: Drawing(f"{name}-{k}", caption, partial(heart_figure, v)) for k, v in kinds.items()}
