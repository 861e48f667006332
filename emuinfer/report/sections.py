"""The sections of the page that each kind of stored result gives."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.files import reading
from emuinfer.report import doe_text, inference_text, sensitivity_text, validation_text
from emuinfer.report.blocks import Document, Table
from emuinfer.report.doe_figures import learning_figure
from emuinfer.report.group_figures import group_figure
from emuinfer.report.netcdf import read_posterior
from emuinfer.report.network_figures import band_figure, tree_figure
from emuinfer.report.network_text import vessel_table
from emuinfer.report.posterior_figures import (
    corner_figure,
    fit_figure,
    overlay_figure,
    prior_figure,
    trace_figure,
)
from emuinfer.report.sensitivity_figures import along_beat_figure, index_figure
from emuinfer.report.style import Picture, save

_SHOWN_VESSELS = 4
_MAX_CORNER, _MAX_TRACES = 8, 16  # quantities


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Table | Picture]


def inference_sections(folder: Path, summary: Document) -> Iterator[Section]:
    """Yield a section for each model, and then their comparison and cost."""
    study, truth = summary["study"], summary["truth"]
    for name, model in summary["models"].items():
        groups = {key: prior["group"] for key, prior in model["prior"].items() if prior["group"]}
        quantities = inference_text.main_quantities(model)
        shown = ([key for key in quantities if key not in groups] or [*quantities])[:_MAX_TRACES]
        draws = read_posterior(folder / name / "posterior.nc", shown)
        units = {signal: own["unit"] for signal, own in model["measurements"].items()}
        signals = dict(zip(units, _read_table(folder / name / "fit.csv"), strict=True))
        fit = fit_figure(signals, units, "s" if study else "")
        corner = corner_figure(
            dict(list(draws.items())[:_MAX_CORNER]), model["units"], truth or model["mle"]
        )
        parameters, *others = inference_text.model_tables(name, model, truth)
        marked = "true values" if truth else "best fit"
        blocks: list[Table | Picture] = [
            save(fit, folder, f"{name}-fit", "The best fit, and the 95% bands."),
            parameters,
            save(corner, folder, f"{name}-corner", f"The posterior. Lines mark the {marked}."),
            save(trace_figure(draws, model["units"]), folder, f"{name}-trace", "The chains."),
            *others,
        ]
        for group in dict.fromkeys(groups.values()):
            tree, members = (study["tree"], study["members"]) if study else ([], {})
            figure, tag = group_figure(group, model, tree, members), re.sub(r"\W", "_", group)
            blocks.insert(
                -len(others), save(figure, folder, f"{name}-group-{tag}", f"The group {group}.")
            )
        if single := {key: own for key, own in model["prior"].items() if key not in groups}:
            caption = "What the data add to the prior. One that they do not inform fills its band."
            blocks.insert(3, save(prior_figure(single), folder, f"{name}-prior", caption))
        yield Section(f"Model {name}" if study else "Posterior", blocks)
        if model["derived"]:
            yield Section(f"Model {name}: the network", _network_pictures(folder, name, study))
    tables = inference_text.criteria_table(summary), inference_text.cost_table(summary)
    yield Section("Criteria and cost", list(tables))


def validation_sections(folder: Path, validation: Document) -> Iterator[Section]:
    """Yield a section for each model."""
    for name, model in validation["models"].items():
        reference = model["reference"]
        methods = {
            method: read_posterior(
                folder / name / "validation" / f"{method}.nc",
                list(reference["posterior"])[:_MAX_TRACES],
            )
            for method in ("full-solver", *model["methods"])
        }
        figure = overlay_figure(methods, reference["units"])
        picture = save(
            figure, folder, f"{name}-validation", "Each method's marginals over the full solver's."
        )
        yield Section(
            f"Validation of {name}", [picture, *validation_text.model_tables(name, model)]
        )


def doe_sections(folder: Path, study: Document) -> Iterator[Section]:
    """Yield the learning curves, and then their tables."""
    caption = "The {} emulator. Lines join the medians, and dashes mark the replicates."
    yield Section(
        f"Learning curves of {study['model']}",
        [
            save(learning_figure(study, target), folder, f"doe-{target}", caption.format(target))
            for target in dict.fromkeys(curve["target"] for curve in study["curves"])
        ],
    )
    yield Section("Design study in figures", list(doe_text.tables(study)))


def sensitivity_sections(folder: Path, result: Document) -> Iterator[Section]:
    """Yield the indices."""
    pictures = [
        save(index_figure(result), folder, "sensitivity", "Sobol indices, with 95% intervals."),
        save(
            along_beat_figure(result),
            folder,
            "sensitivity-beat",
            f"Indices of {result.get('along', 'the output')} at each time.",
        ),
    ]
    yield Section(
        f"Sensitivity of {result['model']}", [*pictures, *sensitivity_text.tables(result)]
    )


def _network_pictures(folder: Path, name: str, study: Document) -> list[Table | Picture]:
    beats = _read_table(folder / name / "vessels.csv")
    pressures = np.array([beat["pressure_median"].mean() for beat in beats])
    by_pressure = np.argsort(-pressures)
    shown = by_pressure[np.unique(np.linspace(0, len(beats) - 1, _SHOWN_VESSELS).astype(int))]
    bands = band_figure({study["tree"][vessel]["name"]: beats[vessel] for vessel in shown})
    tree = tree_figure(study["tree"], pressures, study["measurements"])
    return [
        save(tree, folder, f"{name}-network", "Mean pressure. Line widths follow the radii."),
        save(
            bands,
            folder,
            f"{name}-vessels",
            f"95% bands at mid-vessel; {name}/vessels.csv has every vessel. Forward waves count "
            "as positive, and backward ones as negative.",
        ),
        *([vessel_table(study["tree"], beats)] if "stretch_median" in beats[0] else []),
    ]


def _read_table(path: Path) -> list[dict[str, Floats]]:
    """Return the numeric columns of each vessel's or measurement's rows, or else of all rows."""
    with (
        reading(path, "Repeat the command that made it."),
        path.open(encoding="utf-8", newline="") as file,
    ):
        rows = csv.reader(file)
        header = next(rows, [])
        named = int(header[:1] in (["vessel"], ["measurement"]))
        tables = [
            dict(
                zip(
                    header[named:],
                    np.array([row[named:] for row in group], dtype=float).T,
                    strict=True,
                )
            )
            for _, group in groupby(rows, key=lambda row: row[:named])
        ]
        if not tables:
            raise ValueError("no rows")
        return tables
