"""How a batch is presented: one row for each subject."""

from collections import Counter
from collections.abc import Iterator

from emuinfer.core.findings import GOOD
from emuinfer.report.blocks import Conclusion, ReportTable, Section
from emuinfer.report.presentation import Presentation
from emuinfer.results.batch import STATUSES, BatchDocument


def conclusion(batch: BatchDocument) -> Conclusion:
    """Say how many subjects ended in each way."""
    counts = Counter(outcome.status for outcome in batch.subjects.values())
    tally = [f"{counts[status]} {status}" for status in reversed(STATUSES) if counts[status]]
    headline = f"Of {counts.total()} subjects: {', '.join(tally)}."
    remarks = ["Each subject's own report is report.html in its folder."]
    return Conclusion(headline, batch.findings, remarks)


def tables(batch: BatchDocument) -> Iterator[ReportTable]:
    """Yield the table of the subjects' verdicts, with the troubled ones first."""
    rows = []
    for name in sorted(
        batch.subjects, key=lambda name: STATUSES.index(batch.subjects[name].status)
    ):
        outcome = batch.subjects[name]
        why = "" if outcome.verdict == GOOD else outcome.text
        rows.append([name, outcome.status, why, str(outcome.notes), f"{outcome.solves:,}"])
    header = ["", "status", "why", "notes", "solves"]
    note = "A subject that was already finished takes no solves."
    yield ReportTable("Subjects", header, rows, note, label_columns=3)


def sections(batch: BatchDocument) -> Iterator[Section]:
    """Yield the one section of the page."""
    yield Section("Subjects", list(tables(batch)))


PRESENTATION = Presentation(BatchDocument, "Subjects", conclusion, tables, tables, sections)
