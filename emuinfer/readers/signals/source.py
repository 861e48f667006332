"""A signal's file with the keys that say how to read it, and the samples that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.quantities import HEART_QUANTITIES, QUANTITIES


@dataclass(frozen=True)
class Source:
    """A waveform's file, and the study's keys that say how to read it.

    From `file` on, the fields are the keys of those names in a study. None means that the study
    leaves the key to be found from the file.
    """

    name: str  # as messages call the signal, such as "inflow"
    table: str  # where the study has its keys, such as "[inflow]"
    quantity: str
    file: Path
    column: str | int | None = None
    time_column: str | int | None = None
    unit: str | None = None
    time_unit: str | None = None
    sampling_rate: float | None = None  # Hz
    period: float | None = None  # s
    endpoint: bool | None = None  # whether the last sample is the end of the beat
    scale: float = 1.0
    sheet: str | None = None
    decimal: str | None = None
    window: Sequence[float] | None = None  # the start and the end of the part to use, in s
    stretch: bool | None = None  # whether its beat may be stretched to the study's period
    calibrated: bool = True  # If it is not, its values are in no unit.

    @property
    def default_unit(self) -> str:
        """The unit to which the signal's values are converted."""
        if self.quantity in QUANTITIES:
            return QUANTITIES[self.quantity]
        return HEART_QUANTITIES[f"ventricle_{self.quantity}"]

    def shares_clock(self, other: "Source") -> bool:
        """Tell whether both are columns of one table, read over the same times."""
        keys = ("sheet", "time_column", "sampling_rate", "window")
        is_read_alike = all(getattr(self, key) == getattr(other, key) for key in keys)
        return is_read_alike and self.file.resolve() == other.file.resolve()

    def describe_key(self, name: str) -> str:
        """Name a key as the user finds it in the study, such as "unit under [inflow]"."""
        return f"{name} under {self.table}"


@dataclass(frozen=True, eq=False)
class Recording:
    """The samples of a signal, which may cover any number of beats.

    Attributes:
        source: Where they came from.
        values: The samples in the quantity's default unit, with NaN in gaps.
        times: Their times in seconds, or None if neither the file nor the study gives any.
        unit_stated: Whether the file or the study gave the unit, which was otherwise assumed.
        time_unit_stated: The same for the unit of the times.
        notes: What the user should know of how the file was read.
        uncut: The whole recording, if this is a window of it.
    """

    source: Source
    values: Floats
    times: Floats | None
    unit_stated: bool
    time_unit_stated: bool
    notes: list[str] = field(default_factory=list)
    uncut: "Recording | None" = None

    @property
    def timed(self) -> bool:
        """Whether the samples have times."""
        return self.times is not None

    @property
    def clock(self) -> Floats:
        """The times, or else a count of the samples."""
        return np.arange(float(self.values.size)) if self.times is None else self.times

    def without_gaps(self) -> tuple[Floats, Floats]:
        """Return the clock and the values of the samples that are not missing."""
        present = np.isfinite(self.values)
        return self.clock[present], self.values[present]

    def format_time(self, time: float) -> str:
        """Write a time or a duration on this recording's clock, with its unit."""
        return f"{time:.4g} {'s' if self.timed else 'samples'}"
