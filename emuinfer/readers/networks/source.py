"""What a network's file gives."""

from dataclasses import dataclass, field
from pathlib import Path

from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.waveform import Waveform


@dataclass(frozen=True, eq=False)
class NetworkFile:
    """A network, the files that it came from, and what its format implies for the rest."""

    network: Network
    paths: tuple[Path, ...] = ()
    physics: Physics = field(default_factory=Physics)
    unsettled: dict[str, str] = field(default_factory=dict)  # keys for [physics] to give, and why
    inflow_file: Path | None = None  # that it names, with one beat and both of its ends
    inflow_unit: str | None = None  # in which its format has flows
    inflow: Waveform | None = None  # that it holds itself
