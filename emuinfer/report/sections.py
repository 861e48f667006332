"""The sections of the page that each kind of stored result gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from emuinfer.report import (
    batch_text,
    cohort_text,
    doe_text,
    inference_text,
    ranking_text,
    sensitivity_text,
    validation_text,
)
from emuinfer.report.blocks import Document, Table
from emuinfer.report.cohort_figures import cohort_drawings
from emuinfer.report.doe_figures import learning_figure
from emuinfer.report.drawings import (
    MAX_TRACES,
    Drawing,
    network_drawings,
    posterior_drawings,
    state_drawings,
)
from emuinfer.report.evidence_text import evidence_tables
from emuinfer.report.netcdf import read_posterior
from emuinfer.report.network_text import vessel_table
from emuinfer.report.posterior_figures import overlay_figure
from emuinfer.report.ranking_figures import ranking_drawings
from emuinfer.report.sensitivity_figures import along_beat_figure, index_figure
from emuinfer.report.state_text import state_table
from emuinfer.report.tables import read_table


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Table | Drawing]


def inference_sections(folder: Path, summary: Document) -> Iterator[Section]:
    """Yield a section for each model, and then their comparison and cost."""
    study = summary["study"]
    for name, model in summary["models"].items():
        draws = read_posterior(folder / name / "posterior.nc", list(model["posterior"]))
        signals = read_table(folder / name / "fit.csv")
        fit, *drawings = posterior_drawings(name, summary, draws, signals).values()
        parameters, *tables = inference_text.model_tables(
            name, model | {"states": {}}, summary["truth"]
        )
        title = f"Model {name}" if study else "Posterior"
        yield Section(title, [fit, parameters, *drawings, *tables])
        if model["derived"]:
            beats = read_table(folder / name / "vessels.csv")
            tables = [vessel_table(study["tree"], beats)] if "stretch_median" in beats[0] else []
            drawings = list(network_drawings(name, study, beats).values())
            yield Section(f"{title}: the network", [*drawings, *tables])
            for state, own in model.get("states", {}).items():
                path = folder / name / "states" / state / "vessels.csv"
                after = {state: read_table(path)} if own["derived"] else {}
                drawings = list(state_drawings(name, study, beats, after).values())
                table = state_table(name, state, model)
                yield Section(f"{title}: the state {state}", [*drawings, table])
    tables = [
        inference_text.criteria_table(summary),
        *evidence_tables(summary),
        inference_text.cost_table(summary),
    ]
    yield Section("Criteria and cost", [*tables])


def validation_sections(folder: Path, validation: Document) -> Iterator[Section]:
    """Yield a section for each model."""
    for name, model in validation["models"].items():
        shown = list(model["reference"]["posterior"])[:MAX_TRACES]
        methods = {
            method: read_posterior(folder / name / "validation" / f"{method}.nc", shown)
            for method in ("full-solver", *model["methods"])
        }
        drawing = Drawing(
            f"{name}-validation",
            "Each method's marginals over the full solver's.",
            partial(overlay_figure, methods, model["reference"]["units"]),
        )
        yield Section(
            f"Validation of {name}", [drawing, *validation_text.model_tables(name, model)]
        )


def doe_sections(folder: Path, study: Document) -> Iterator[Section]:
    """Yield the learning curves, and then their tables."""
    caption = "The {} emulator. Lines join the medians, and dashes mark the replicates."
    yield Section(
        f"Learning curves of {study['model']}",
        [
            Drawing(
                f"doe-{target}", caption.format(target), partial(learning_figure, study, target)
            )
            for target in dict.fromkeys(curve["target"] for curve in study["curves"])
        ],
    )
    yield Section("Design study in figures", list(doe_text.tables(study)))


def sensitivity_sections(folder: Path, result: Document) -> Iterator[Section]:
    """Yield the indices."""
    drawings = [
        Drawing("sensitivity", "Sobol indices, with 95% intervals.", partial(index_figure, result)),
        Drawing(
            "sensitivity-beat",
            f"Indices of {result.get('along', 'the output')} at each time.",
            partial(along_beat_figure, result),
        ),
    ]
    yield Section(
        f"Sensitivity of {result['model']}", [*drawings, *sensitivity_text.tables(result)]
    )


def ranking_sections(folder: Path, ranking: Document) -> Iterator[Section]:
    """Yield what each candidate is worth."""
    best, *others = ranking_text.tables(ranking)
    yield Section("The next measurement", [best, *ranking_drawings(ranking), *others])


def cohort_sections(folder: Path, cohort: Document) -> Iterator[Section]:
    """Yield the subjects side by side, and their differences."""
    yield Section("Cohort", [*cohort_drawings(cohort).values(), *cohort_text.tables(cohort)])


def batch_sections(folder: Path, batch: Document) -> Iterator[Section]:
    """Yield the verdict of each subject."""
    yield Section("Subjects", list(batch_text.tables(batch)))
