"""The content of a study: read, checked and converted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.readings import Reading
from emuinfer.study.measurements import Measurement
from emuinfer.study.people.norms import Person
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
    readings: tuple[Reading, ...] = ()  # of the inlets and the measured waveforms, state by state
    state_inlets: Mapping[str, tuple[InletCondition, ...]] = field(default_factory=dict)
    candidates: tuple[Measurement, ...] = ()  # that the study proposes; their values mean nothing
    person: Person | None = None  # if the network is a human preset
    outcomes: tuple[Measurement, ...] = ()  # single values that are reported as derived quantities
    default_models: tuple[str, ...] = ()  # if not all that the keys have
    priors: Mapping[str, Any] = field(default_factory=dict)  # from cohorts, by parameter
    files: Mapping[str, Path] = field(default_factory=dict)  # by role

    @property
    def pressure(self) -> Waveform | None:
        """The first measured waveform of pressure, in the study as it is listed."""
        listed = (m for m in self._pressures() if m.keys.calibrated and not m.state)
        return next((m.waveform for m in listed if m.waveform), None)

    @property
    def measured_states(self) -> set[str]:
        """The states that are fitted. The others are predictions."""
        return {each.state for each in self.measurements if each.state}

    @property
    def site(self) -> tuple[int, float]:
        """Where a pressure was measured, by preference a waveform; or else the inlet."""
        measured = sorted(self._pressures(), key=lambda measurement: not measurement.waveform)
        return measured[0].site if measured else self.model.network.inlet

    def _pressures(self) -> list[Measurement]:
        return [
            measurement for measurement in self.measurements if measurement.quantity == "pressure"
        ]
