"""A signal's file with the keys that say how to read it, and the samples that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.physics import OF_HEART, QUANTITIES


@dataclass(frozen=True)
class Source:
    """A waveform's file, and the study's keys that say how to read it."""

    name: str  # as messages call it, such as "inflow"
    table: str  # where the study has its keys, such as "[inflow]"
    quantity: str
    file: Path
    column: str | int | None = None
    time_column: str | int | None = None
    unit: str | None = None
    time_unit: str | None = None
    sampling_rate: float | None = None  # Hz
    period: float | None = None
    endpoint: bool | None = None
    scale: float = 1.0
    sheet: str | None = None
    decimal: str | None = None
    window: Sequence[float] | None = None  # s
    stretch: bool | None = None
    calibrated: bool = True  # if not, its values are in no unit

    @property
    def own_unit(self) -> str:
        """That to which its values are converted."""
        return QUANTITIES.get(self.quantity) or OF_HEART[f"ventricle_{self.quantity}"]

    def shares_clock(self, other: "Source") -> bool:
        """Tell whether both are columns of one table, read over the same times."""
        keys = ("sheet", "time_column", "sampling_rate", "window")
        is_alike = all(getattr(self, key) == getattr(other, key) for key in keys)
        return is_alike and self.file.resolve() == other.file.resolve()

    def key(self, name: str) -> str:
        """Name a key as the user finds it in the study."""
        return f"{name} under {self.table}"


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples in the quantity's own unit, with NaN for gaps, at times in seconds if it has any."""

    source: Source
    values: Floats
    times: Floats | None
    unit_stated: bool
    time_unit_stated: bool
    notes: list[str] = field(default_factory=list)
    uncut: "Recording | None" = None  # of which it is a window

    @property
    def timed(self) -> bool:
        return self.times is not None

    @property
    def clock(self) -> Floats:
        """The times, or else a count of the samples."""
        return np.arange(float(self.values.size)) if self.times is None else self.times

    def known(self) -> tuple[Floats, Floats]:
        """Return the clock and the values without the gaps."""
        present = np.isfinite(self.values)
        return self.clock[present], self.values[present]

    def duration(self, length: float) -> str:
        """Word a length on this recording's clock."""
        return f"{length:.4g} {'s' if self.timed else 'samples'}"
