"""What drives the blood into a network: the interface of any inlet, and a measured wave."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

from emuinfer.haemodynamics.waveform import Waveform


class InletCondition(Protocol):
    """All that the grid, the nominal loads and the solver ask of an inlet."""

    @property
    def holds_pressure(self) -> bool:
        """Whether it gives a pressure in mmHg, and not a flow in ml/s into the network."""

    @property
    def period(self) -> float: ...

    @property
    def waveform(self) -> Waveform:
        """One beat of it, whose mean sets the nominal loads and the first guess."""

    @property
    def fault(self) -> str:
        """Why its numbers make no beat, if they do not."""

    def at_period(self, period: float) -> "InletCondition":
        """Return it at another heart rate."""

    def identity(self) -> Any:
        """Return all of it that a solve depends on."""


@dataclass(frozen=True, eq=False)
class Inlet:
    """A measured flow or pressure."""

    waveform: Waveform
    holds_pressure: bool = False
    fault = ""

    @property
    def period(self) -> float:
        return self.waveform.period

    def at_period(self, period: float) -> "Inlet":
        """Stretch the beat, and keep its values."""
        return replace(self, waveform=self.waveform.stretched(period))

    def identity(self) -> Any:
        return self if self.holds_pressure else self.waveform
