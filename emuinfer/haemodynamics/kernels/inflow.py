"""The measured inflow, as the volume that it has delivered."""

import numpy as np

from emuinfer.haemodynamics.grid import Inflow
from emuinfer.machinery.compiled import inner


@inner
def entered(inflow: Inflow, start: float, end: float) -> float:
    """Return the volume that enters between two times of the beat."""
    return _volume(inflow, end) - _volume(inflow, start)


@inner
def _volume(inflow: Inflow, time: float) -> float:
    position = time * inflow.rate
    i = np.uint32(position)
    return inflow.volume[i] + (position - i) * (inflow.volume[i + 1] - inflow.volume[i])
