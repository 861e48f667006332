"""The result of `sensitivity`: each parameter's share of the variance of the outputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SensitivityDocument(Document):
    """Sobol indices under the priors, and how well the data identify the parameters."""

    FILE: ClassVar[str] = "sensitivity.json"
    USUAL_TABLES: ClassVar[tuple[str, ...]] = ("sensitivity.csv",)

    model: str
    method: str  # "emulator" or "exact"
    parameters: tuple[str, ...]  # the rows of the indices
    quantities: tuple[str, ...]  # their first columns
    along: str  # the signal whose value at each of the `times` gives the further columns
    times: Floats
    of_pressure: bool  # whether the subject is a study, whose times are in seconds
    indices: SobolIndices
    error: float | None  # half the widest 95% interval; early releases did not bound it
    region: dict[str, list[float]]  # the range of each parameter over which the indices hold
    scope: str  # the same, in words
    accuracy: Accuracy | None  # of the emulator
    identifiability: Identifiability
    sources: tuple[str, ...]  # the signals, and last the prior
    information: dict[str, list[float]]  # each source's share of what is known of each parameter
    solves: int

    def kinds_of_index(self) -> list[tuple[str, Floats, Floats]]:
        """Return the name, the values and the intervals of the first-order and total indices."""
        return [
            ("First-order", self.indices.first_order, self.indices.first_order_interval),
            ("Total", self.indices.total, self.indices.total_interval),
        ]

    def csv_files(self) -> Iterator[CsvFile]:
        yield CsvFile("sensitivity.csv", _HEADER, self._rows())

    def _rows(self) -> Iterator[list[Any]]:
        """Yield both indices of each parameter, for each quantity and then for each time."""
        outputs: list[tuple[str, float | None]] = [(name, None) for name in self.quantities]
        outputs += [("output", time) for time in self.times]
        for column, (quantity, time) in enumerate(outputs):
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
