"""The interface of a lumped element.

Along the flow, compartments and passages alternate. A *compartment* holds blood, and has a
pressure. A *passage* carries a flow from one compartment to the next.

    dV/dt = q_in − q_out
    p = (p₀ + E(t) (V − V₀)) (1 − K q_out)
    q_out follows from p − p_next, by the passage's law

    Symbol   Unit      In the code
    V, V₀    ml        volume, unstressed_volume
    p, p₀    mmHg      pressure, rest_pressure
    E        mmHg/ml   elastance
    K        s/ml      source_resistance
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from emuinfer.core.arrays import Floats

# The laws of a passage. The flow out of a network is found by the network itself.
VESSEL_LAW, DIODE_LAW, ORIFICE_LAW, NETWORK_LAW = range(4)


class Compartment(NamedTuple):
    """The numbers of something that holds blood."""

    elastance: Floats | float  # in the middle of each part of the beat, or in all of them
    unstressed_volume: float = 0.0
    source_resistance: float = 0.0
    rest_pressure: float = 0.0


class Passage(NamedTuple):
    """The law of something that passes blood on, and the numbers that this law takes."""

    law: int
    numbers: tuple[float, ...] = ()
    has_inertia: bool = False  # whether its flow is carried over from one step to the next


class Element:
    """A part of the circulation. Each kind is a frozen dataclass of its numbers.

    Attributes:
        UNITS: The numbers that a study may set, with their units.
    """

    UNITS: ClassVar[dict[str, str]] = {}

    @property
    def fault(self) -> str:
        """Why its numbers make no such element, or "" if they do."""
        return ""

    def compartment(self, columns: int) -> Compartment | None:
        """Return how it holds blood in so many even parts of the beat, or None if it holds none."""
        return None

    def passage(self) -> Passage | None:
        """Return how it passes blood on, or None if that is left to the next element."""
        return None


@dataclass(frozen=True)
class Reservoir(Element):
    """A source of blood whose pressure never changes."""

    pressure: float

    def compartment(self, columns: int) -> Compartment:
        return Compartment(0.0, rest_pressure=self.pressure)


@dataclass(frozen=True)
class NetworkPlace(Element):
    """The place of the network among the elements. In each step it gives its own pressure."""

    def compartment(self, columns: int) -> Compartment:
        return Compartment(0.0)

    def passage(self) -> Passage:
        return Passage(NETWORK_LAW)
