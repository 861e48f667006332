"""The result of `sensitivity`: each parameter's share of the variance of the outputs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, ClassVar

from emuinfer.assessment.contrasts import Estimate
from emuinfer.assessment.identifiability import Identifiability
from emuinfer.assessment.sobol import SobolIndices
from emuinfer.core.arrays import Floats
from emuinfer.emulation.accuracy import Accuracy
from emuinfer.results.document import CsvFile, Document

_HEADER = (
    "quantity", "time", "parameter",
    "first_order", "first_order_lower", "first_order_upper",
    "total", "total_lower", "total_upper",
)  # fmt: skip
_PAIR_HEADER = ("quantity", "time", "parameter", "with", "second_order", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SensitivityDocument(Document):
    """Sobol indices under the priors, and how well the data identify the parameters."""

    FILE: ClassVar[str] = "sensitivity.json"
    USUAL_TABLES: ClassVar[tuple[str, ...]] = ("sensitivity.csv",)

    model: str
    method: str  # "emulator", "exact", or "table" for an emulator of imported runs alone
    parameters: tuple[str, ...]  # the rows of the indices
    quantities: tuple[str, ...]  # their first columns
    along: str  # the signal whose value at each of the `times` gives the further columns, if any
    times: Floats
    of_pressure: bool  # whether the subject is a study, whose times are in seconds
    indices: SobolIndices
    # How the outputs vary under the priors. Early releases stored neither.
    distributions: dict[str, Estimate] = field(default_factory=dict)
    band: Floats | None = None  # the 2.5%, 50% and 97.5% quantiles at each of the `times`
    error: float | None  # half the widest 95% interval; early releases did not bound it
    region: dict[str, list[float]]  # the range of each parameter over which the indices hold
    scope: str  # the same, in words
    accuracy: Accuracy | None  # of the emulator
    identifiability: Identifiability | None  # None without data, when the next two are empty
    sources: tuple[str, ...]  # the signals, and last the prior
    information: dict[str, list[float]]  # each source's share of what is known of each parameter
    solves: int

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The rows of the second-order indices. There are none if those were not estimated."""
        if self.indices.second_order is None:
            return []
        return list(combinations(self.parameters, 2))

    def kinds_of_index(self) -> list[tuple[str, Floats, Floats]]:
        """Return the name, the values and the intervals of the first-order and total indices."""
        return [
            ("First-order", self.indices.first_order, self.indices.first_order_interval),
            ("Total", self.indices.total, self.indices.total_interval),
        ]

    def csv_files(self) -> Iterator[CsvFile]:
        yield CsvFile("sensitivity.csv", _HEADER, self._rows())
        if self.pairs:
            yield CsvFile("interactions.csv", _PAIR_HEADER, self._pair_rows())

    def _outputs(self) -> list[tuple[str, float | None]]:
        """Return the quantity and the time, if it has one, of each column of the indices."""
        return [*((name, None) for name in self.quantities), *(("output", t) for t in self.times)]

    def _pair_rows(self) -> Iterator[list[Any]]:
        """Yield the second-order index of each pair, for each quantity and then for each time."""
        indices, intervals = self.indices.second_order, self.indices.second_order_interval
        assert indices is not None and intervals is not None
        for column, (quantity, time) in enumerate(self._outputs()):
            for row, pair in enumerate(self.pairs):
                yield [quantity, time, *pair, indices[row, column], *intervals[row, column]]

    def _rows(self) -> Iterator[list[Any]]:
        """Yield both indices of each parameter, for each quantity and then for each time."""
        for column, (quantity, time) in enumerate(self._outputs()):
            for row, parameter in enumerate(self.parameters):
                yield [
                    quantity,
                    time,
                    parameter,
                    self.indices.first_order[row, column],
                    *self.indices.first_order_interval[row, column],
                    self.indices.total[row, column],
                    *self.indices.total_interval[row, column],
                ]
