"""What a network's file gives: the vessels, and perhaps physics, inlets and stenoses."""

from dataclasses import dataclass, field
from pathlib import Path

from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.stenosis import Stenosis
from emuinfer.haemodynamics.waveform import Waveform


@dataclass(frozen=True, eq=False)
class ListedInlet:
    """What drives an inlet, according to the network's file. The study may replace it.

    Attributes:
        quantity: "flow" or "pressure".
        file: A file of one beat, with both of its ends.
        unit: The unit in which the network's format has that quantity.
        waveform: The beat itself, if the network's file holds it.
        ejection: The usual shape of the inflow, for when none is measured.
    """

    quantity: str = "flow"
    file: Path | None = None
    unit: str | None = None
    waveform: Waveform | None = None
    ejection: Ejection | None = None


@dataclass(frozen=True, eq=False)
class NetworkFile:
    """A network, with whatever else its file states or its format implies.

    Attributes:
        network: The vessels.
        paths: The files that were read.
        physics: The blood, the wall law and the other settings that the file's solver would use.
        conflicts: The keys that the study must give under [physics] because the file's vessels
            differ in them, each with a sentence that says how.
        inlets: What drives the inlets, by the names of their vessels.
        stenoses: The stenoses that the file lists.
    """

    network: Network
    paths: tuple[Path, ...] = ()
    physics: Physics = field(default_factory=Physics)
    conflicts: dict[str, str] = field(default_factory=dict)
    inlets: dict[str, ListedInlet] = field(default_factory=dict)
    stenoses: tuple[Stenosis, ...] = ()
