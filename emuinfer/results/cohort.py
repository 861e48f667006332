"""The result of `cohort`: several subjects side by side, and perhaps their population."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, PlainSerializer, computed_field

from emuinfer.assessment.contrasts import Contrast, Estimate
from emuinfer.assessment.pooling.population import Population
from emuinfer.core.record import Record
from emuinfer.results.document import CsvFile, Document

_ESTIMATE_COLUMNS = [column.name for column in fields(Estimate)]


def _nest_pairs(by_pair: dict[tuple[str, str], Estimate]) -> dict[str, dict[str, Any]]:
    """Turn `x["a", "b"]` into `x["a"]["b"]`, since a key in JSON cannot be a pair."""
    nested: dict[str, dict[str, Any]] = {}
    for (first, second), estimate in by_pair.items():
        nested.setdefault(first, {})[second] = estimate
    return nested


def _flatten_pairs(nested: dict[str, dict[str, Any]]) -> dict[tuple[str, str], Any]:
    """Undo `_nest_pairs`."""
    return {(first, second): row[second] for first, row in nested.items() for second in row}


ByPair = Annotated[
    dict[tuple[str, str], Estimate], BeforeValidator(_flatten_pairs), PlainSerializer(_nest_pairs)
]
BySubject = dict[str, dict[str, Estimate]]  # by subject, and then by quantity


@dataclass(frozen=True)
class CohortSubject(Record):
    """How one subject was inferred, and how well."""

    group: str | None
    model: str
    noise: str
    wall: str | None  # the wall law of a study
    converged: bool
    approximate: bool
    fits: bool
    prior_led: dict[str, str]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CohortDocument(Document):
    """The estimates of several subjects, their differences, and what pooling them gives."""

    FILE: ClassVar[str] = "cohort.json"
    USUAL_TABLES: ClassVar[tuple[str, ...]] = ("cohort.csv", "differences.csv")

    subjects: dict[str, CohortSubject]
    units: dict[str, str]  # of the quantities that all subjects have
    estimates: BySubject
    reference: str  # the group or the subject from which the differences are taken
    differences: dict[str, dict[str, Contrast]]  # by group or subject, and then by quantity

    # The rest is empty unless parameters were pooled.
    population: dict[str, Population] = field(default_factory=dict)
    correlations: ByPair = field(default_factory=dict)
    pooled: BySubject = field(default_factory=dict)  # shrunken towards the population
    unpooled: BySubject = field(default_factory=dict)  # the same parameters, before that
    covariates: dict[str, dict[str, float]] = field(default_factory=dict)  # by column and subject
    # For a covariate that is a word, the column of zeros and ones that stands for each word.
    levels: dict[str, dict[str, str]] = field(default_factory=dict)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def converged(self) -> bool:
        """Whether the chains of every subject, and those of the population, can be relied on."""
        if not all(population.converged for population in self.population.values()):
            return False
        return all(subject.converged for subject in self.subjects.values())

    def csv_files(self) -> Iterator[CsvFile]:
        header = ["subject", "group", "quantity", "unit", *_ESTIMATE_COLUMNS]
        yield CsvFile("cohort.csv", header, self._estimate_rows())
        header = ["of", "from", "quantity", "unit", *_ESTIMATE_COLUMNS]
        header += ["population_lower", "population_upper"]
        yield CsvFile("differences.csv", header, self._difference_rows())
        if self.pooled:
            header = ["subject", "parameter", *_ESTIMATE_COLUMNS]
            yield CsvFile("pooled.csv", header, self._pooled_rows())

    def _estimate_rows(self) -> Iterator[list[Any]]:
        """Yield a row for each quantity of each subject."""
        for name, estimates in self.estimates.items():
            group = self.subjects[name].group
            for quantity, estimate in estimates.items():
                yield [name, group, quantity, self.units[quantity], *estimate.values()]

    def _difference_rows(self) -> Iterator[list[Any]]:
        """Yield a row for each quantity of each comparison with the reference."""
        for name, contrasts in self.differences.items():
            for quantity, contrast in contrasts.items():
                labels = [name, self.reference, quantity, self.units[quantity]]
                yield [*labels, *contrast.difference.values(), *(contrast.population or ("", ""))]

    def _pooled_rows(self) -> Iterator[list[Any]]:
        for name, estimates in self.pooled.items():
            for parameter, estimate in estimates.items():
                yield [name, parameter, *estimate.values()]
