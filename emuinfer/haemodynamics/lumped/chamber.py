"""A chamber of the heart, whose elastance rises and falls in each beat.

After Mynard et al. (2012), Int J Numer Meth Biomed Eng 28:626.

    p = E(t) (V − unstressed_volume) (1 − source_resistance q_out)
    E = min_elastance + (max_elastance − min_elastance) h/max h
    h = g₁/(1 + g₁) × 1/(1 + g₂),  with g₁ = (x/contraction_time)^m₁ and g₂ = (x/relaxation_time)^m₂

Here x is the share of the beat that has passed since the `onset`. The source resistance is the loss
of force in a muscle that shortens fast.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.lumped.element import Compartment, Element

# m₁, and m₂ of a ventricle and of an atrium, from Mynard et al.
_CONTRACTION_POWER = 1.32
VENTRICLE_POWER, ATRIUM_POWER = 27.4, 13.1
_LATEST_PHASE = 0.9  # if it contracted or relaxed later, it could not relax before the next beat
_CACHED_TWITCHES = 16  # enough for four chambers in four states
_PEAK_ITERATIONS = 8  # each shrinks the error by a factor of over m₂/m₁, which is 10 or more


@dataclass(frozen=True)
class Chamber(Element):
    """An atrium or a ventricle. The three times are shares of the beat."""

    UNITS: ClassVar[dict[str, str]] = {
        "max_elastance": "mmHg/ml",
        "min_elastance": "mmHg/ml",
        "unstressed_volume": "ml",
        "contraction_time": "",
        "relaxation_time": "",
        "source_resistance": "s/ml",
        "onset": "",
    }

    max_elastance: float
    min_elastance: float
    unstressed_volume: float
    contraction_time: float
    relaxation_time: float
    source_resistance: float = 0.0
    onset: float = 0.0
    relaxation_power: float = VENTRICLE_POWER  # m₂

    @property
    def fault(self) -> str:
        # An atrium that fibrillates does not contract at all.
        is_passive = self.min_elastance == self.max_elastance
        if self.min_elastance > self.max_elastance or (is_passive and self.is_ventricle):
            return (
                f"min_elastance is {self.min_elastance:.3g}, and must be below max_elastance, "
                f"which is {self.max_elastance:.3g}"
            )
        if not max(self.contraction_time, self.relaxation_time) < _LATEST_PHASE:
            return (
                "contraction_time and relaxation_time are shares of the beat, "
                f"below {_LATEST_PHASE}"
            )
        if not (self.min_elastance > 0 and self.contraction_time > 0 and self.relaxation_time > 0):
            return "a chamber's elastances and times must be positive"
        return "" if self.source_resistance >= 0 else "source_resistance must not be negative"

    @property
    def is_ventricle(self) -> bool:
        return self.relaxation_power == VENTRICLE_POWER

    def compartment(self, columns: int) -> Compartment:
        elastances = self._elastance_at(_tabulated_activation(self._twitch, columns))
        return Compartment(elastances, self.unstressed_volume, self.source_resistance)

    def elastance(self, phases: Any) -> Any:
        """Return the elastance in mmHg/ml, at one fraction of the beat or at an array of them."""
        return self._elastance_at(self._twitch.activation(phases))

    @property
    def end_of_systole(self) -> float:
        """The phase at which the elastance is greatest."""
        return (self.onset + _time_to_peak(self._twitch)) % 1

    @property
    def _twitch(self) -> "_Twitch":
        return _Twitch(
            self.onset, self.contraction_time, self.relaxation_time, self.relaxation_power
        )

    def _elastance_at(self, activation: Any) -> Any:
        return self.min_elastance + (self.max_elastance - self.min_elastance) * activation


class _Twitch(NamedTuple):
    """The timing of a chamber. Few parameters change it, so what follows from it is cached."""

    onset: float
    contraction_time: float
    relaxation_time: float
    relaxation_power: float

    def activation(self, phases: Any) -> Any:
        """Return h/max h, at one fraction of the beat or at an array of them."""
        return self._hills((phases - self.onset) % 1) / self._hills(_time_to_peak(self))

    def _hills(self, elapsed: Any) -> Any:
        g1 = (elapsed / self.contraction_time) ** _CONTRACTION_POWER
        g2 = (elapsed / self.relaxation_time) ** self.relaxation_power
        return g1 / ((1 + g1) * (1 + g2))


@lru_cache(_CACHED_TWITCHES)
def _time_to_peak(twitch: _Twitch) -> float:
    """Return the x of max h. There g₂/(1 + g₂) = (m₁/m₂)/(1 + g₁), which is solved by iteration."""
    elapsed = twitch.relaxation_time
    for _ in range(_PEAK_ITERATIONS):
        g1 = (elapsed / twitch.contraction_time) ** _CONTRACTION_POWER
        share = _CONTRACTION_POWER / twitch.relaxation_power / (1 + g1)
        elapsed = twitch.relaxation_time * (share / (1 - share)) ** (1 / twitch.relaxation_power)
    return elapsed


@lru_cache(_CACHED_TWITCHES)
def _tabulated_activation(twitch: _Twitch, columns: int) -> Floats:
    activation: Floats = twitch.activation((np.arange(columns) + 0.5) / columns)
    return activation
