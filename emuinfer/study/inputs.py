"""The content of a study: read, checked and converted."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.readings import Reading
from emuinfer.study.measurements import Measurement
from emuinfer.study.schema import StudyFile


@dataclass(frozen=True, eq=False)
class Inputs:
    """`model` is what the files list, before the keys of [physics] and [outlets]."""

    model: FlowModel
    measurements: tuple[Measurement, ...] = ()
    keys: StudyFile = field(default_factory=StudyFile)
    mean_pressure: float | None = None  # dyn/cm², from which the loads are derived unless listed
    no_loads: str = ""  # why the model's are only stand-ins, fit for structured trees alone
    notes: tuple[str, ...] = ()  # what the user should know about how the files were read
    hashes: Mapping[str, str] = field(default_factory=dict)  # SHA-256 of each file, by role
    readings: tuple[Reading, ...] = ()  # of the inlets, and then of the measured waveforms

    @property
    def pressure(self) -> Waveform | None:
        """The first measured waveform of pressure."""
        return next((m.waveform for m in self._pressures() if m.waveform), None)

    @property
    def site(self) -> tuple[int, float]:
        """Where a pressure was measured, by preference a waveform; or else the inlet."""
        measured = sorted(self._pressures(), key=lambda measurement: not measurement.waveform)
        return measured[0].site if measured else self.model.network.inlet

    def _pressures(self) -> list[Measurement]:
        return [
            measurement for measurement in self.measurements if measurement.quantity == "pressure"
        ]
