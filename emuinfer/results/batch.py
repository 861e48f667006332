"""The result of `infer_many`: how each subject's job ended. The posteriors are in its folder."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, starmap
from typing import ClassVar, NamedTuple, Self

from emuinfer.core.findings import BAD, GOOD, WARNING, Finding, label_subject_findings
from emuinfer.core.record import Record
from emuinfer.results.document import CsvFile, Document

FAILED, BAD_INPUT = "failed", "bad input"  # the statuses of a subject that has no result
STATUS_OF_VERDICT = {BAD: "not converged", WARNING: "qualified", GOOD: "good"}
STATUSES = (FAILED, BAD_INPUT, *STATUS_OF_VERDICT.values())  # the most troubled first


SUBJECTS_TABLE = "subjects.csv"


class Interval(NamedTuple):
    """One quantity of a subject: its median, the ends of its 95% interval, and its unit."""

    median: float
    lower: float
    upper: float
    unit: str


@dataclass(frozen=True)
class SubjectOutcome(Record):
    """How one subject's job ended."""

    status: str  # one of STATUSES
    verdict: str  # "good", "warning" or "bad"
    text: str  # the headline of its report, or else why it has no result
    findings: list[Finding]
    notes: int  # how many its report has
    solves: int
    # The rest is kept for a row of a table.
    place: str = ""  # the line and the columns of a fault
    model: str = ""  # the preferred one
    quantities: dict[str, Interval] = field(default_factory=dict)
    empty_columns: list[str] = field(default_factory=list)  # of those that the template names

    @classmethod
    def without_result(cls, status: str, cause: str) -> "SubjectOutcome":
        """Return the outcome of a subject whose job failed, or whose input was bad."""
        return cls(status, BAD, cause, [Finding.of("no-result", cause)], notes=0, solves=0)

    @property
    def has_result(self) -> bool:
        """Whether its folder holds a finished inference."""
        return self.status not in (FAILED, BAD_INPUT)

    def shareable(self) -> "SubjectOutcome":
        """Leave out why it has no result, since an error may name files or quote from them."""
        if self.has_result:
            return self
        cause = "Its job failed" if self.status == FAILED else "Its input could not be used"
        where = f" ({self.place})" if self.place else ""
        return self.without_result(
            self.status, f"{cause}{where}. Repeat the command to be told why."
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BatchDocument(Document):
    """The outcome of every subject, those without a result included."""

    FILE: ClassVar[str] = "batch.json"

    subjects: dict[str, SubjectOutcome]
    is_table: bool = False  # whether the subjects are the rows of a table
    has_reports: bool = True  # whether each has a report of its own

    @property
    def units(self) -> dict[str, str]:
        """The unit of each quantity that any subject has."""
        outcomes = self.subjects.values()
        return {name: of.unit for outcome in outcomes for name, of in outcome.quantities.items()}

    def csv_files(self) -> Iterator[CsvFile]:
        if not self.is_table:
            return
        names = list(self.units)
        ends = [name + end for name in names for end in ("", "_lower", "_upper")]

        def row(subject: str, outcome: SubjectOutcome) -> list[object]:
            numbers = (outcome.quantities.get(name, ("", "", ""))[:3] for name in names)
            why = "" if outcome.verdict == GOOD else outcome.text
            first_cells = [subject, outcome.verdict, outcome.model]
            last_cells = ["; ".join(outcome.empty_columns), why]
            return [*first_cells, *chain.from_iterable(numbers), *last_cells]

        header = ["subject", "verdict", "model", *ends, "empty_columns", "why"]
        yield CsvFile(SUBJECTS_TABLE, header, starmap(row, self.subjects.items()))

    @property
    def errors(self) -> dict[str, str]:
        """Why each subject that has no result has none."""
        return {
            name: outcome.text for name, outcome in self.subjects.items() if not outcome.has_result
        }

    @property
    def converged(self) -> bool:
        """Whether every subject has a result whose chains can be relied on."""
        return self.verdict != BAD

    def shareable(self) -> Self:
        subjects = {name: outcome.shareable() for name, outcome in self.subjects.items()}
        return replace(self, subjects=subjects, findings=findings_of_subjects(subjects))


def findings_of_subjects(subjects: Mapping[str, SubjectOutcome]) -> list[Finding]:
    """Return the findings of all the subjects, each of which says whose it is."""
    findings = []
    for name, outcome in subjects.items():
        findings += label_subject_findings(name, outcome.findings)
    return findings
