"""The sections of the page that each kind of stored result gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from emuinfer.core.arrays import Floats
from emuinfer.report import (
    batch_text,
    cohort_text,
    doe_text,
    inference_text,
    person_text,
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
    heart_drawings,
    network_drawings,
    posterior_drawings,
    state_drawings,
)
from emuinfer.report.evidence_text import evidence_tables
from emuinfer.report.heart_text import heart_table
from emuinfer.report.netcdf import read_posterior
from emuinfer.report.network_text import vessel_table
from emuinfer.report.posterior_figures import overlay_figure
from emuinfer.report.ranking_figures import ranking_drawings
from emuinfer.report.sensitivity_figures import along_beat_figure, index_figure
from emuinfer.report.state_text import prediction_tables, state_table
from emuinfer.report.tables import read_table, read_ventricle


@dataclass(frozen=True)
class Section:
    """One that `leads` may stand above the contents. One that is `folded` opens at a click."""

    title: str
    blocks: list[Table | Drawing]
    leads: bool = False
    folded: bool = False


def inference_sections(folder: Path, summary: Document) -> Iterator[Section]:
    """Yield the answer, the comparison, each model from the preferred on, and the diagnostics."""
    names, diagnostics = inference_text.ranked(summary), []
    comparison: list[Table | Drawing] = [
        *evidence_tables(summary),
        *inference_text.criteria_tables(summary),
    ]
    for name in names:
        model, title = summary["models"][name], f"Model {name}" if summary["study"] else "Posterior"
        draws = read_posterior(folder / name / "posterior.nc", list(model["posterior"]))
        drawings = posterior_drawings(name, summary, draws, read_table(folder / name / "fit.csv"))
        fit, trace = [drawings.pop("fit")], drawings.pop("trace")
        beats = read_table(folder / name / "vessels.csv") if model["derived"] else []
        heart = [*heart_drawings(name, read_ventricle(folder / name), {}).values()]
        if name == names[0]:
            lead = title
            if len(names) > 1:
                is_chosen = summary["selection"]["choice"] == name
                lead += f", {'the preferred' if is_chosen else 'one'} of {len(names)}"
            if predictions := list(prediction_tables(model)):
                yield Section(f"What {name} predicts", [*predictions], leads=True)
            if person_text.is_of_person(summary["study"], model):
                yield from _person_sections(name, model, summary["study"], beats, fit.pop())
            else:
                answer = inference_text.answer_table(name, model)
                yield Section(lead, [fit.pop(), answer], leads=True)
            if heart:
                table = heart_table(model, summary["study"])
                yield Section("The heart", [heart.pop(), table], leads=True)
            if comparison and len(names) > 1:
                yield Section("Which model", comparison)
        parameters, *tables = inference_text.model_tables(
            name, model | {"states": {}}, summary["truth"]
        )
        main = [table for table in tables if not table.detail]
        yield Section(title, [*fit, *heart, parameters, *main, *drawings.values()])
        if model["derived"]:
            yield from _network_sections(folder / name, title, model, summary["study"], beats)
        details = [table for table in tables if table.detail]
        diagnostics.append(Section(f"{title}: diagnostics", [trace, *details], folded=True))
    yield from diagnostics
    if comparison and len(names) == 1:
        yield Section("Criteria", comparison, folded=True)
    yield Section("Cost", [inference_text.cost_table(summary)], folded=True)


def _person_sections(
    name: str, model: Document, study: Document, beats: list[dict[str, Floats]], fit: Drawing
) -> Iterator[Section]:
    drawings = network_drawings(name, study, beats)
    table, sketch = person_text.clinic_table(model, study), drawings.get("body")
    yield Section(person_text.DISCLAIMER, [table, sketch or fit], leads=True)
    blocks: list[Table | Drawing] = [
        *[fit] * bool(sketch),
        *person_text.textbook_tables(model, study),
    ]
    yield from [Section("The fit" if sketch else "", blocks, leads=True)] * bool(blocks)


def _network_sections(
    folder: Path, title: str, model: Document, study: Document, beats: list[dict[str, Floats]]
) -> Iterator[Section]:
    name = folder.name
    for state, own in model.get("states", {}).items():
        after = (
            {state: read_table(folder / "states" / state / "vessels.csv")} if own["derived"] else {}
        )
        drawings = [*state_drawings(name, study, beats, after).values()]
        hearts = read_ventricle(folder), {state: read_ventricle(folder / "states" / state)}
        drawings += [*heart_drawings(name, *hearts).values()][1:]
        yield Section(f"{title}: the state {state}", [*drawings, state_table(name, state, model)])
    tables = [vessel_table(study["tree"], beats)] if "stretch_median" in beats[0] else []
    drawn = (own for kind, own in network_drawings(name, study, beats).items() if kind != "body")
    yield Section(f"{title}: the network", [*drawn, *tables])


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
    yield Section("The next measurement", [best, *ranking_drawings(ranking)])
    yield from [Section("Every candidate", [*others], folded=True)] * bool(others)


def cohort_sections(folder: Path, cohort: Document) -> Iterator[Section]:
    """Yield the population if there is one, the subjects side by side, and their differences."""
    drawings, tables = cohort_drawings(cohort), list(cohort_text.tables(cohort))
    main = [table for table in tables if not table.detail]
    for name in cohort.get("population", ()):
        yield Section(
            f"The population's {name}",
            [drawings.pop(f"population-{name}"), main.pop(0)],
            leads=True,
        )
    if cohort.get("correlations"):
        yield Section("How the parameters vary together", [main.pop(0)], leads=True)
    yield Section("The subjects", [*drawings.values(), *main])
    if details := [table for table in tables if table.detail]:
        yield Section("Each subject in figures", [*details], folded=True)


def batch_sections(folder: Path, batch: Document) -> Iterator[Section]:
    """Yield the verdict of each subject."""
    yield Section("Subjects", list(batch_text.tables(batch)))
