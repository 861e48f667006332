"""What drives the blood into a network."""

from dataclasses import dataclass

from emuinfer.haemodynamics.waveform import Waveform


@dataclass(frozen=True, eq=False)
class Inlet:
    """A flow in ml/s, counted into the network; or, if it `holds_pressure`, a pressure in mmHg."""

    waveform: Waveform
    holds_pressure: bool = False
