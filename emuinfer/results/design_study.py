"""The result of `doe`: how an emulator's error falls with the design, its size and the kernel."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from emuinfer.core.record import Record
from emuinfer.results.document import CsvFile, Document


@dataclass(frozen=True)
class DesignFactors(Record):
    """What a design study varies."""

    target: str  # what the emulator predicts: "waveform" or "rss"
    design: str
    kernel: str
    size: int  # the budget of runs


@dataclass(frozen=True)
class _Replicate(DesignFactors):
    replicate: int


@dataclass(frozen=True)
class DesignScores(Record):
    """How good a design and its emulator are. An error is None if too few runs succeeded."""

    runs: float  # that trained the emulator
    solves: float  # those of an adaptive design's optimiser included
    discrepancy: float  # centred L2; lower is more even
    min_distance: float
    failed: float  # as a share of the runs
    held_out_error: float | None  # the median over the box; without data, the RMS over the sd
    coverage: float | None  # of the 95% intervals, over the box
    log_likelihood_error: float | None  # as an sd over the posterior


@dataclass(frozen=True)
class DesignTrial(DesignScores, _Replicate):
    """One design of a kind and size, and the emulator that was fitted to it."""

    runs: int
    solves: int


@dataclass(frozen=True)
class CurvePoint(DesignScores, DesignFactors):
    """A point of a learning curve: the median of each score over the replicates."""

    worst_log_likelihood_error: float | None


@dataclass(frozen=True)
class Recommendation(DesignFactors):
    """The cheapest design that is accurate enough; or, if none is, the most accurate."""

    met: bool  # whether every replicate of it meets the tolerance
    verdict: str  # "good" if so, and else "bad"
    text: str  # the advice, in words


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DesignStudyDocument(Document):
    """The learning curves of emulators."""

    FILE: ClassVar[str] = "doe.json"
    USUAL_TABLES: ClassVar[tuple[str, ...]] = ("doe.csv",)

    model: str
    rows: list[DesignTrial]
    curves: list[CurvePoint]
    recommendation: Recommendation
    solves: int
    noise: str | None  # the model under which the log-likelihood was judged; None without data
    tolerance: float  # of the log-likelihood's error, or without data of the held-out error

    @property
    def targets(self) -> list[str]:
        """The kinds of emulator that were tried."""
        return list(dict.fromkeys(point.target for point in self.curves))

    def csv_files(self) -> Iterator[CsvFile]:
        yield CsvFile("doe.csv", list(self.rows[0]), (row.values() for row in self.rows))
