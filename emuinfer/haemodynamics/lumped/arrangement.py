"""Lumped elements in the order of the flow, as what drives a network.

`ventricle.Ventricle` is a row of them that ends in the network. `circulation.Circulation` is a
ring, in which a network may stand for one vessel.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.lumped.chamber import Chamber
from emuinfer.haemodynamics.lumped.element import Element
from emuinfer.haemodynamics.waveform import Waveform

# The first guess of an outflow. These are judgements of a usual beat; the solver finds the truth.
_GUESSED_DELAY = 0.1  # of the beat, before the valve opens
_GUESSED_DURATION = 0.75  # of the relaxation time
_GUESSED_PEAK = 0.3  # of that duration


class Load(NamedTuple):
    """A network as one Windkessel."""

    resistance: float  # mmHg s/ml
    compliance: float  # ml/mmHg
    drain: float  # mmHg


class FirstGuess(NamedTuple):
    """Where the search for the periodic state begins."""

    flow: float  # ml/s, the mean
    volumes: Mapping[str, float]  # the stressed one of each element that has any, at time 0
    conductance: float = 0.0  # by which that flow falls as an open network's pressure rises


class Arrangement(ABC):
    """Elements among which compartments and passages alternate. It is an `InletCondition` too."""

    holds_pressure = False
    period: float  # s

    @property
    @abstractmethod
    def elements(self) -> Mapping[str, Element]:
        """Each element by its name, in the order of the flow. The first is a compartment."""

    @property
    @abstractmethod
    def stressed_volume(self) -> float:
        """All that a ring holds beyond its unstressed volumes, or else what its ventricle does."""

    @property
    def is_closed(self) -> bool:
        """Whether the last element leads back to the first."""
        return False

    @abstractmethod
    def first_guess(self, load: Load | None) -> FirstGuess:
        """Estimate the periodic state, given the network if there is one."""


def usual_ejection(ventricle: Chamber, period: float, stroke_volume: float) -> Waveform:
    """Return an outflow of the usual shape, by which a network is sized before any solve."""
    duration = _GUESSED_DURATION * ventricle.relaxation_time * period
    usual = Ejection(period, stroke_volume, duration, _GUESSED_PEAK * duration).waveform
    delay = round((ventricle.onset + _GUESSED_DELAY) * usual.values.size)
    return replace(usual, values=np.roll(usual.values, delay))
