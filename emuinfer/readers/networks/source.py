"""What a network's file gives."""

from dataclasses import dataclass, field
from pathlib import Path

from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.stenosis import Stenosis
from emuinfer.haemodynamics.waveform import Waveform


@dataclass(frozen=True, eq=False)
class ListedInlet:
    """What drives an inlet: a file with one beat and both of its ends, or the waveform itself."""

    quantity: str = "flow"
    file: Path | None = None
    unit: str | None = None  # in which the format has that quantity
    waveform: Waveform | None = None
    ejection: Ejection | None = None  # the usual one, for when no inflow is measured


@dataclass(frozen=True, eq=False)
class NetworkFile:
    """A network, the files that it came from, and what its format implies for the rest."""

    network: Network
    paths: tuple[Path, ...] = ()
    physics: Physics = field(default_factory=Physics)
    unsettled: dict[str, str] = field(default_factory=dict)  # keys for [physics] to give, and why
    inlets: dict[str, ListedInlet] = field(default_factory=dict)  # by their vessels
    stenoses: tuple[Stenosis, ...] = ()
