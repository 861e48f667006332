"""A valve of the heart, of either of two kinds. Δp is the drop in pressure across it.

A *diode* has two resistances (Regazzoni et al. 2022, J Comput Phys 457:111083):

    q = Δp/resistance while Δp > 0, and else Δp/back_resistance

An *orifice* loses pressure as a jet does, and takes time to open and to shut (Mynard et al. 2012).
With the blood's density ρ, and the opening ζ from 0 to 1,

    Δp = ρ q|q|/2A² + (ρ valve_length/A) dq/dt,  with A = leak_area + (valve_area − leak_area) ζ
    dζ/dt = opening_rate (1 − ζ) Δp while Δp > 0, and else closing_rate ζ Δp

In a step, the compartments on its two sides give Δp = driving − series × q (`kernels.lumped`). The
functions below solve that together with the valve's law. They are continuous, so a solve does not
jump when a valve's opening or shutting moves from one step to the next.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.lumped.element import DIODE_LAW, ORIFICE_LAW, Element, Passage

_LEAST_OPENING = 1e-9  # a shut orifice leaks through this share of its area, so that A is never 0


@dataclass(frozen=True)
class Diode(Element):
    """A valve that opens and shuts at once. By default it does not leak."""

    UNITS: ClassVar[dict[str, str]] = {"resistance": "mmHg s/ml", "back_resistance": "mmHg s/ml"}

    resistance: float
    back_resistance: float = math.inf

    @property
    def fault(self) -> str:
        if not self.resistance > 0:
            return "a valve's resistance must be positive"
        if not self.back_resistance > self.resistance:
            return (
                f"back_resistance is {self.back_resistance:.3g}, and must be above resistance, "
                f"which is {self.resistance:.3g}"
            )
        return ""

    def passage(self) -> Passage:
        return Passage(DIODE_LAW, (self.resistance, self.back_resistance))


@dataclass(frozen=True)
class Orifice(Element):
    """A valve with an area, through which a column of blood is driven."""

    UNITS: ClassVar[dict[str, str]] = {
        "valve_area": "cm²",
        "leak_area": "cm²",
        "valve_length": "cm",
        "opening_rate": "1/(mmHg s)",
        "closing_rate": "1/(mmHg s)",
    }

    valve_area: float
    leak_area: float = 0.0
    valve_length: float = 1.0
    opening_rate: float = 16.0
    closing_rate: float = 16.0

    @property
    def fault(self) -> str:
        if self.leak_area >= self.valve_area:
            return (
                f"leak_area is {self.leak_area:.3g} cm², and must be below valve_area, which is "
                f"{self.valve_area:.3g} cm²"
            )
        if not (self.valve_length > 0 and self.opening_rate > 0 and self.closing_rate > 0):
            return "a valve's length and rates must be positive"
        return "" if self.leak_area >= 0 else "leak_area must not be negative"

    def passage(self) -> Passage:
        numbers = tuple(getattr(self, key) for key in self.UNITS)
        return Passage(ORIFICE_LAW, numbers, has_inertia=True)


def diode_flow(numbers: Floats, driving: float, series: float) -> float:
    """Return the flow through a diode, whose `numbers` are those of its passage."""
    resistance, back_resistance = numbers[0], numbers[1]
    return driving / (series + (resistance if driving > 0.0 else back_resistance))


def orifice_flow(
    numbers: Floats,
    driving: float,
    series: float,
    base_flow: float,
    implicit_time: float,
    opening: float,
    density: float,
) -> float:
    """Return the flow through an orifice, with dq/dt = (q − base_flow)/implicit_time.

    That is the root of a quadratic, in the form that loses no digits as the area vanishes. The
    `density` is in mmHg s²/cm².
    """
    valve_area, leak_area, valve_length = numbers[0], numbers[1], numbers[2]
    area = leak_area + (valve_area - leak_area) * (opening + _LEAST_OPENING)
    inertia = density * valve_length / implicit_time
    pushing = area * driving + inertia * base_flow
    linear = area * series + inertia
    root = math.sqrt(linear * linear + 2.0 * density * abs(pushing) / area)
    return 2.0 * pushing / (linear + root)


def opening_after(numbers: Floats, opening: float, impulse: float) -> float:
    """Return an orifice's opening after a drop has acted for a time; `impulse` is their product."""
    opening_rate, closing_rate = numbers[3], numbers[4]
    exponent = (opening_rate if impulse > 0.0 else -closing_rate) * impulse
    end = 1.0 if impulse > 0.0 else 0.0
    growth = 1.0 + exponent * (1.0 + exponent * (0.5 + exponent * (1 / 6)))  # the series of exp
    return end + (opening - end) / growth
