"""The content of a study: read, checked and converted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.readings import Reading
from emuinfer.study.keys.schema import StudyFile
from emuinfer.study.observations.measurements import Measurement, Site
from emuinfer.study.people.norms import Person


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that a study's files hold.

    Attributes:
        model: What the files list, before the keys of [physics] and [outlets].
        measurements: What was measured, in every state.
        keys: The study file, with its states, its cohorts' priors and its preset expanded.
        mean_pressure: That from which the loads were derived, in dyn/cm²; None if they are listed.
        why_no_loads: Why the model's loads are only stand-ins, fit for structured trees alone;
            empty if they are real.
        notes: What the user should know about how the files were read.
        hashes: The SHA-256 of each file, by its role.
        readings: How the inlets and the measured waveforms were read, state by state.
        state_inlets: What drives the network in each state.
        candidates: The measurements that the study proposes. Their values mean nothing.
        person: Whose arteries the network is, if it is a human preset.
        subject: Whose age and size a closed circulation suits, if that is an adult's.
        outcomes: Single values that are reported as derived quantities.
        default_models: The models that run when none is chosen, if not all that the keys have.
        priors: Frozen scipy distributions from cohorts, by parameter.
        files: The path of each file, by its role.
    """

    model: FlowModel
    measurements: tuple[Measurement, ...] = ()
    keys: StudyFile = field(default_factory=StudyFile)
    mean_pressure: float | None = None
    why_no_loads: str = ""
    notes: tuple[str, ...] = ()
    hashes: Mapping[str, str] = field(default_factory=dict)
    readings: tuple[Reading, ...] = ()
    state_inlets: Mapping[str, tuple[InletCondition, ...]] = field(default_factory=dict)
    candidates: tuple[Measurement, ...] = ()
    person: Person | None = None
    subject: Person | None = None
    outcomes: tuple[Measurement, ...] = ()
    default_models: tuple[str, ...] = ()
    priors: Mapping[str, Any] = field(default_factory=dict)
    files: Mapping[str, Path] = field(default_factory=dict)

    @property
    def pressure(self) -> Waveform | None:
        """The first calibrated waveform of pressure in the listed state."""
        for measurement in self._pressures():
            if measurement.waveform and measurement.keys.calibrated and not measurement.state:
                return measurement.waveform
        return None

    @property
    def measured_states(self) -> set[str]:
        """The states that are fitted. The others are predictions."""
        return {measurement.state for measurement in self.measurements if measurement.state}

    @property
    def has_reflex(self) -> bool:
        """Whether the study is of a person's systemic circulation, which responds in a state."""
        if circulation := self.model.circulation:
            return bool(self.person or not circulation.replaces)
        return bool(self.person and self.person.is_systemic)

    @property
    def site(self) -> Site:
        """Where a pressure was measured, by preference a waveform; or else the inlet."""
        pressures = self._pressures()
        for measurement in pressures:
            if measurement.waveform:
                return measurement.site
        return pressures[0].site if pressures else self.model.network.inlet

    def _pressures(self) -> list[Measurement]:
        """Return the measurements of pressure in a vessel."""
        return [
            measurement for measurement in self.measurements if measurement.is_pressure_in_vessel
        ]
