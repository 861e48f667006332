"""The words and the table of batch.json."""

from collections import Counter
from collections.abc import Iterator

from emuinfer.core.findings import findings_in
from emuinfer.report.blocks import Conclusion, Document, Table

STATUSES = ("failed", "bad input", "not converged", "qualified", "good")  # the most troubled first
STATUS_OF = {"bad": "not converged", "warning": "qualified", "good": "good"}  # a result's verdict


def conclusion(batch: Document) -> Conclusion:
    """Say how many subjects ended in each way."""
    counts = Counter(own["status"] for own in batch["subjects"].values())
    told = ", ".join(
        f"{counts[status]} {status}" for status in reversed(STATUSES) if counts[status]
    )
    remarks = ["Each subject's own report is report.html in its folder."]
    return Conclusion(f"Of {counts.total()} subjects: {told}.", findings_in(batch), remarks)


def tables(batch: Document) -> Iterator[Table]:
    """Yield each subject's verdict, the troubled ones first."""
    ordered = sorted(batch["subjects"].items(), key=lambda pair: STATUSES.index(pair[1]["status"]))
    rows = [
        [
            name,
            own["status"],
            "" if own["status"] == "good" else own["verdict"],
            str(own["notes"]),
            f"{own['solves']:,}",
        ]
        for name, own in ordered
    ]
    header = ["", "status", "why", "notes", "solves"]
    yield Table("Subjects", header, rows, "A subject that was already finished takes no solves.", 3)


def main_tables(batch: Document) -> Iterator[Table]:
    """Yield each subject's verdict."""
    return (table for table in tables(batch) if not table.detail)
