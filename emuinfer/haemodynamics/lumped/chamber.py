"""A chamber of the heart, whose elastance rises and falls in each beat.

After Mynard et al. (2012), Int J Numer Meth Biomed Eng 28:626.

    p = E(t) (V − unstressed_volume) (1 − source_resistance q_out)
    E = min_elastance + (max_elastance − min_elastance) h/max h
    h = g₁/(1 + g₁) × 1/(1 + g₂),  with g₁ = (x/contraction_time)^m₁ and g₂ = (x/relaxation_time)^m₂

Here x is the share of the beat that has passed since the `onset`. The source resistance is the loss
of force in a muscle that shortens fast.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.lumped.element import Compartment, Element

# m₁, and m₂ of a ventricle and of an atrium, from Mynard et al.
_CONTRACTION_POWER = 1.32
VENTRICLE_POWER, ATRIUM_POWER = 27.4, 13.1
_LATEST_PHASE = 0.9  # if it contracted or relaxed later, it could not relax before the next beat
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

    def compartment(self, phases: Floats) -> Compartment:
        return Compartment(self.elastance(phases), self.unstressed_volume, self.source_resistance)

    def elastance(self, phases: Any) -> Any:
        """Return the elastance in mmHg/ml, at one fraction of the beat or at an array of them."""
        swing = (self.max_elastance - self.min_elastance) / self._activation(self._time_to_peak)
        return self.min_elastance + swing * self._activation((phases - self.onset) % 1)

    @property
    def end_of_systole(self) -> float:
        """The phase at which the elastance is greatest."""
        return (self.onset + self._time_to_peak) % 1

    @cached_property
    def _time_to_peak(self) -> float:
        """The x of max h. There g₂/(1 + g₂) = (m₁/m₂)/(1 + g₁), which is solved by iteration."""
        elapsed = self.relaxation_time
        for _ in range(_PEAK_ITERATIONS):
            g1 = (elapsed / self.contraction_time) ** _CONTRACTION_POWER
            share = _CONTRACTION_POWER / self.relaxation_power / (1 + g1)
            elapsed = self.relaxation_time * (share / (1 - share)) ** (1 / self.relaxation_power)
        return elapsed

    def _activation(self, elapsed: Any) -> Any:
        """Return h, at one value of x or at an array of them."""
        g1 = (elapsed / self.contraction_time) ** _CONTRACTION_POWER
        g2 = (elapsed / self.relaxation_time) ** self.relaxation_power
        return g1 / ((1 + g1) * (1 + g2))
