"""What drives the blood into a network: the interface of any inlet, and a measured wave.

The other inlets are `ejection.Ejection` and each `lumped.arrangement.Arrangement`.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

from emuinfer.haemodynamics.waveform import Waveform


class InletCondition(Protocol):
    """All that the grid, the nominal loads and the solver ask of an inlet."""

    @property
    def holds_pressure(self) -> bool:
        """Whether it gives a pressure in mmHg, and not a flow in ml/s into the network."""

    @property
    def period(self) -> float:
        """The length of a beat, in s."""

    @property
    def waveform(self) -> Waveform:
        """One beat of its flow or pressure. The mean sets the nominal loads and the first guess."""

    @property
    def fault(self) -> str:
        """Why its numbers make no beat, or "" if they do."""

    def at_period(self, period: float) -> "InletCondition":
        """Return the same inlet at another heart rate."""

    def identity(self) -> Any:
        """Return all of it that a solve depends on, for the fingerprint of stored runs."""


@dataclass(frozen=True, eq=False)
class Inlet:
    """An inlet that is given a measured flow or pressure."""

    waveform: Waveform
    holds_pressure: bool = False
    fault = ""

    @property
    def period(self) -> float:
        return self.waveform.period

    def at_period(self, period: float) -> "Inlet":
        """Stretch the beat to another period, and keep its values."""
        return replace(self, waveform=self.waveform.stretched(period))

    def identity(self) -> Any:
        return self if self.holds_pressure else self.waveform
