"""How a design study is presented: the recommended budget, and the learning curves behind it."""

from collections.abc import Callable, Iterator
from functools import partial

from emuinfer.report.blocks import Conclusion, Drawing, ReportTable, Section
from emuinfer.report.numbers import formatted, number
from emuinfer.report.presentation import Presentation
from emuinfer.results.design_study import CurvePoint, DesignStudyDocument


def conclusion(study: DesignStudyDocument) -> Conclusion:
    """Give the recommended budget."""
    remarks = [f"The log-likelihood is that of {study.noise} noise."] if study.noise else []
    adaptive = [point for point in study.curves if point.design == "adaptive"]
    if adaptive:
        search_solves = max(point.solves - point.runs for point in adaptive)
        remarks.append(
            f"An adaptive design stops early once it is good enough. Its optimiser makes up to "
            f"{search_solves:.0f} further solves, which inference needs anyway."
        )
    if study.recommendation.met:
        headline = study.recommendation.text
    else:
        headline = "No design that was tried is large enough."
    return Conclusion(headline, study.findings, remarks)


def main_tables(study: DesignStudyDocument) -> Iterator[ReportTable]:
    """Yield the errors by which the designs are judged."""
    for target in study.targets:
        yield _log_likelihood_table(study, target) if study.noise else _box_table(study, target)


def tables(study: DesignStudyDocument) -> Iterator[ReportTable]:
    """Yield the median of each score over the replicates, with a column for each size."""
    for target in study.targets:
        if study.noise:
            yield _log_likelihood_table(study, target)
        yield _box_table(study, target)
        yield _score_table(
            study,
            target,
            "coverage of 95% intervals over the box",
            lambda point: formatted(point.coverage, ".0%"),
            is_detail=True,
        )
    yield _evenness_table(study)


def sections(study: DesignStudyDocument) -> Iterator[Section]:
    """Yield the learning curves, and then their tables."""
    from emuinfer.report.figures.design_study import learning_figure  # loads matplotlib

    drawings = []
    for target in study.targets:
        caption = f"The {target} emulator. Lines join the medians, and dashes mark the replicates."
        drawings.append(Drawing(f"doe-{target}", caption, partial(learning_figure, study, target)))
    yield Section(f"Learning curves of {study.model}", drawings)
    yield Section("Design study in figures", list(tables(study)))


def _log_likelihood_table(study: DesignStudyDocument, target: str) -> ReportTable:
    title = "log-likelihood error over the posterior"
    return _score_table(study, target, title, lambda point: number(point.log_likelihood_error, 2))


def _box_table(study: DesignStudyDocument, target: str) -> ReportTable:
    if not study.noise:
        unit = "RMS, as a share of the output's sd, for the signal with the largest."
    elif target == "rss":
        unit = "In log RSS."
    else:
        unit = "RMS, in the output's unit (mmHg for pressure)."
    title = "held-out error over the box"
    return _score_table(study, target, title, lambda point: number(point.held_out_error, 2), unit)


def _score_table(
    study: DesignStudyDocument,
    target: str,
    title: str,
    cell_of: Callable[[CurvePoint], str],
    note: str = "",
    is_detail: bool = False,
) -> ReportTable:
    """Tabulate one score of one kind of emulator, with a row for each design and kernel."""
    cells: dict[tuple[str, str], list[str]] = {}
    for point in study.curves:
        if point.target == target:
            cells.setdefault((point.design, point.kernel), []).append(cell_of(point))
    sizes = sorted({point.size for point in study.curves})
    header = ["design", "kernel", *(f"{size} runs" for size in sizes)]
    rows = [[*labels, *scores] for labels, scores in cells.items()]
    title = f"{target} emulator: {title}"
    return ReportTable(title, header, rows, note, label_columns=2, is_detail=is_detail)


def _evenness_table(study: DesignStudyDocument) -> ReportTable:
    """Tabulate how evenly the largest design of each kind fills the box."""
    largest = max(point.size for point in study.curves)
    rows: dict[str, list[str]] = {}
    for point in study.curves:
        if point.size == largest and point.design not in rows:
            evenness = number(point.discrepancy, 2), number(point.min_distance, 2)
            rows[point.design] = [point.design, *evenness, formatted(point.failed, ".0%")]
    header = ["design", "discrepancy", "least distance", "failed"]
    note = "All figures are medians over the replicates."
    return ReportTable(f"The designs at {largest} runs", header, list(rows.values()), note)


PRESENTATION = Presentation(
    DesignStudyDocument, "Design study", conclusion, main_tables, tables, sections
)
