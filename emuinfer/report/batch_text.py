"""The words and the table of batch.json."""

from collections import Counter
from collections.abc import Iterator

from emuinfer.report.blocks import Document, Table, Verdict

STATUSES = ("failed", "bad input", "not converged", "qualified", "good")  # the most troubled first


def verdict(batch: Document) -> Verdict:
    """Say how many subjects ended in each way."""
    counts = Counter(own["status"] for own in batch["subjects"].values())
    told = ", ".join(
        f"{counts[status]} {status}" for status in reversed(STATUSES) if counts[status]
    )
    is_good = not any(counts[status] for status in STATUSES[:3])
    findings = ["Each subject's own report is report.html in its folder."]
    return Verdict(
        is_good, f"Of {counts.total()} subjects: {told}.", findings, [], bool(counts["qualified"])
    )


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
