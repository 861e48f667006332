"""How a batch is presented: one row for each subject and, for a table, its main quantities."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from emuinfer.core.findings import GOOD
from emuinfer.report.blocks import Block, Conclusion, Drawing, ReportTable, Section
from emuinfer.report.numbers import in_prose, number, short_list
from emuinfer.report.posterior.circulation import ROWS_OF_LOOP
from emuinfer.report.posterior.person import clinic_names, rows_for
from emuinfer.report.presentation import Presentation
from emuinfer.results.batch import STATUSES, SUBJECTS_TABLE, BatchDocument

_OF_PEOPLE = (
    "central_systolic_pressure",
    "central_pulse_pressure",
    "stroke_volume",
    "cardiac_output",
    "systemic_resistance",
    "vascular_resistance",
    "carotid_femoral_speed",
)
_OF_LOOPS = (
    "cardiac_output",
    "ejection_fraction",
    "wedge_pressure",
    "pulmonary_mean_pressure",
    "systemic_resistance",
    "pulmonary_resistance",
)
_STATUS_IN_WORDS = {"qualified": "with a warning", "bad input": "with bad input"}
_MOST_QUANTITIES = 6
_MOST_ON_SCREEN = 20  # rows of a table's subjects


def conclusion(batch: BatchDocument) -> Conclusion:
    """Say how many subjects ended in each way."""
    counts = Counter(outcome.status for outcome in batch.subjects.values())
    tally = [
        f"{counts[status]:,} {_STATUS_IN_WORDS.get(status, status)}"
        for status in reversed(STATUSES)
        if counts[status]
    ]
    headline = f"Of {counts.total():,} subjects: {', '.join(tally)}."
    remarks = []
    if batch.is_table:
        outcomes = batch.subjects.items()
        remarks += gaps_in_words({name: outcome.empty_columns for name, outcome in outcomes})
        remarks.append(f"{SUBJECTS_TABLE} has every quantity of every subject.")
    if batch.has_reports:
        remarks.append("Each subject's own report is report.html in its folder.")
    return Conclusion(headline, batch.findings, remarks)


def gaps_in_words(empty_columns: Mapping[str, Sequence[str]]) -> list[str]:
    """Say for each column whose cell is empty, given each subject's empty columns by its name."""
    subjects_of: dict[str, list[str]] = {}
    for subject, columns in empty_columns.items():
        for column in columns:
            subjects_of.setdefault(column, []).append(subject)
    return [
        f"'{column}' is empty for {short_list(subjects)}, so what needs it is left out there."
        for column, subjects in subjects_of.items()
    ]


def main_tables(batch: BatchDocument) -> Iterator[ReportTable]:
    """Yield what fits a screen: of a table, the summary and the subjects that have no result."""
    if not batch.is_table:
        yield _verdict_table(batch, list(batch.subjects))
        return
    if batch.units:
        yield _summary_table(batch)
    if batch.errors:
        yield _verdict_table(batch, list(batch.errors)[:_MOST_ON_SCREEN])


def tables(batch: BatchDocument) -> Iterator[ReportTable]:
    """Yield every table."""
    if batch.units:
        yield _summary_table(batch)
        yield _quantity_table(batch)
    yield _verdict_table(batch, list(batch.subjects))


def sections(batch: BatchDocument) -> Iterator[Section]:
    """Yield the sections of the page."""
    if batch.units:
        from emuinfer.report.figures.subjects import ranked_figure  # loads matplotlib

        intervals = {
            label: factor * _intervals(batch, name) for name, label, factor in _shown(batch)
        }
        caption = "Each subject's median and 95% interval, in the order of the medians."
        blocks: list[Block] = [Drawing("subjects", caption, partial(ranked_figure, intervals))]
        yield Section("The whole table", [*blocks, _summary_table(batch)], leads=True)
        yield Section("Each subject", [_quantity_table(batch)])
    yield Section("Subjects", [_verdict_table(batch, list(batch.subjects))])


def _shown(batch: BatchDocument) -> list[tuple[str, str, float]]:
    """Return the name of each main quantity, its label, and the factor to the label's unit."""
    units = batch.units
    if "pulmonary_resistance" in units:
        return clinic_names(_OF_LOOPS, units, ROWS_OF_LOOP)
    if "central_systolic_pressure" in units:
        return clinic_names(_OF_PEOPLE, units, rows_for(units))
    return [
        (name, f"{in_prose(name)} ({unit})" if unit else in_prose(name), 1.0)
        for name, unit in list(units.items())[:_MOST_QUANTITIES]
    ]


def _intervals(batch: BatchDocument, name: str) -> np.ndarray:
    """Return a row of the median, the lower and the upper end for each subject that has them."""
    of_subjects = (outcome.quantities for outcome in batch.subjects.values())
    return np.array([quantities[name][:3] for quantities in of_subjects if name in quantities])


def _summary_table(batch: BatchDocument) -> ReportTable:
    """Tabulate how the main quantities vary among the subjects, beside how well one is known."""
    rows = []
    for name, label, factor in _shown(batch):
        medians, lowers, uppers = factor * _intervals(batch, name).T
        spread = np.quantile(medians, [0, 0.5, 1]).tolist()
        rows.append([label, *map(number, spread), number(float(np.median(uppers - lowers)))])
    header = ["", "least", "middle", "greatest", "usual width of an interval"]
    return ReportTable("The subjects' medians", header, rows)


def _quantity_table(batch: BatchDocument) -> ReportTable:
    """Tabulate the main quantities of each subject that has a result."""
    shown, rows = _shown(batch), []
    for subject, outcome in batch.subjects.items():
        if outcome.quantities:
            rows.append([subject])
            for name, _, factor in shown:
                ends = [
                    number(factor * end) for end in outcome.quantities.get(name, (np.nan,) * 3)[:3]
                ]
                rows[-1].append("{} ({} to {})".format(*ends) if name in outcome.quantities else "")
    header = ["", *(label for _, label, _ in shown)]
    return ReportTable("Medians and 95% intervals", header, rows, is_detail=True)


def _verdict_table(batch: BatchDocument, names: list[str]) -> ReportTable:
    """Tabulate some subjects' verdicts, with the troubled ones first."""
    rows = []
    for name in sorted(names, key=lambda name: STATUSES.index(batch.subjects[name].status)):
        outcome = batch.subjects[name]
        why = "" if outcome.verdict == GOOD else outcome.text
        rows.append([name, outcome.status, why, str(outcome.notes), f"{outcome.solves:,}"])
    header = ["", "status", "why", "notes", "solves"]
    note = "A subject that was already finished takes no solves."
    return ReportTable("Subjects", header, rows, note, label_columns=3)


PRESENTATION = Presentation(BatchDocument, "Subjects", conclusion, main_tables, tables, sections)
