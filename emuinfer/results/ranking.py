"""What `suggest` returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from emuinfer.assessment.information import Worth
from emuinfer.core.findings import Finding, Judged
from emuinfer.machinery.files import plain
from emuinfer.report import ranking_text
from emuinfer.report.blocks import Conclusion, Document, Table
from emuinfer.report.notebook import Shown


@dataclass(frozen=True)
class Joint(Worth):
    """The worth of making several measurements together."""

    names: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Shown, Judged):
    """Candidates by their expected information.

    Attributes:
        candidates: The `information` in nats, its `error` and the `sd_ratio` of each; best first.
        best_pair: The same of the best two together, with their `names`.
        best_triple: The same of the best three.
        target: The parameters whose information counts; all, if it is empty.
        basis: "posterior" or "prior".
        findings: Its own, and those of the posterior that it rests on. They give its `verdict`.
        converged: Whether that posterior did.
        solves: Those made beyond the inference.
        sites: What each of a study's candidates is, and where.
    """

    candidates: dict[str, Worth]
    best_pair: Joint | None
    best_triple: Joint | None
    target: list[str]
    basis: str
    converged: bool
    solves: int
    sites: dict[str, Document]
    model: str
    draws: int
    findings: list[Finding]

    def summary(self) -> dict[str, Any]:
        """Return what suggest.json holds, without its provenance."""
        return self._judgement() | plain(self)

    def _contents(self) -> tuple[Iterable[Table], Conclusion]:
        summary = self.summary()
        return ranking_text.tables(summary), ranking_text.conclusion(summary)
