"""The result of `suggest`: measurements that could be made next, by their expected information."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

from emuinfer.assessment.expected_information import ExpectedInformation
from emuinfer.core.findings import Finding
from emuinfer.results.document import Document
from emuinfer.study.description_types import MeasuredSite, SubjectDescription

# An error beyond this share of the information, and as many nats, could reorder the candidates.
_TOLERATED_ERROR = 0.15


@dataclass(frozen=True)
class JointInformation(ExpectedInformation):
    """The worth of making several measurements together."""

    names: tuple[str, ...]


@dataclass(frozen=True)
class CandidateSite(MeasuredSite):
    """What one of a study's candidates would measure, where, and with what noise."""

    sd_is_assumed: bool  # whether the study gave it no sd
    noise: str  # "iid" or "correlated"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankingDocument(Document):
    """Candidates by their expected information, the best first."""

    FILE: ClassVar[str] = "suggest.json"

    candidates: dict[str, ExpectedInformation]
    best_pair: JointInformation | None
    best_triple: JointInformation | None
    target: list[str]  # the parameters whose information counts; all, if it is empty
    basis: str  # "posterior" or "prior"
    converged: bool
    solves: int
    sites: dict[str, CandidateSite]  # empty unless the candidates are a study's
    model: str
    draws: int
    study: SubjectDescription | None

    def notes_on_inputs(self) -> list[str]:
        return self.study.notes if self.study else []


def imprecision_findings(worths: Iterable[ExpectedInformation]) -> list[Finding]:
    """Return a warning if the information of any candidate is only roughly known."""
    if not any(worth.error > _TOLERATED_ERROR * (1 + worth.information) for worth in worths):
        return []
    text = (
        "APPROXIMATE: some candidates are so precise, and so far from linear, that these draws "
        "give their worth only roughly. See the errors, and ask for more draws."
    )
    return [Finding.of("ranking-rough", text)]
