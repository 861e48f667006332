"""A ventricle of time-varying elastance, filled at a constant pressure, with its outlet valve.

After Mynard et al. (2012), Int J Numer Meth Biomed Eng 28:626. Time 0 is the start of activation.

    p = E(t) (V − V0)
    dV/dt = max(filling_pressure − p, 0) / filling_resistance − q
    Δp = ρ q|q| / 2A² + (ρ valve_length / A) dq/dt,  with A = leak_area + (valve_area − leak_area) ζ
    dζ/dt = opening_rate (1 − ζ) Δp while Δp > 0, and else closing_rate ζ Δp
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.waveform import Waveform

UNITS = {
    "max_elastance": "mmHg/ml",
    "min_elastance": "mmHg/ml",
    "unstressed_volume": "ml",
    "contraction_time": "",
    "relaxation_time": "",
    "filling_pressure": "mmHg",
    "filling_resistance": "mmHg s/ml",
    "valve_area": "cm²",
    "leak_area": "cm²",
    "valve_length": "cm",
    "opening_rate": "1/(mmHg s)",
    "closing_rate": "1/(mmHg s)",
}
_RISING, _FALLING = 1.32, 27.4  # the powers of the two Hill functions
_LATEST = 0.9  # share of the beat, after which a ventricle could not relax before the next
_LEAST_EJECTED = 0.2  # of the stressed volume, in a first guess


@dataclass(frozen=True)
class Ventricle:
    """The defaults are those of a healthy adult's left ventricle, in UNITS."""

    period: float = 0.8  # s
    max_elastance: float = 2.8
    min_elastance: float = 0.07
    unstressed_volume: float = 10.0
    contraction_time: float = 0.269  # shares of the period
    relaxation_time: float = 0.452
    filling_pressure: float = 8.0
    filling_resistance: float = 0.01
    valve_area: float = 4.0
    leak_area: float = 0.0
    valve_length: float = 1.0
    opening_rate: float = 16.0
    closing_rate: float = 16.0
    nominal_volume: float = 75.0  # ml in a beat, by which loads are sized before any solve
    holds_pressure = False

    @property
    def fault(self) -> str:
        if self.min_elastance >= self.max_elastance:
            return (
                f"min_elastance is {self.min_elastance:.3g}, and must be below max_elastance, "
                f"which is {self.max_elastance:.3g}"
            )
        if self.leak_area >= self.valve_area:
            return (
                f"leak_area is {self.leak_area:.3g} cm², and must be below valve_area, which is "
                f"{self.valve_area:.3g} cm²"
            )
        if not max(self.contraction_time, self.relaxation_time) < _LATEST:
            return f"contraction_time and relaxation_time are shares of the beat, below {_LATEST}"
        signed = ("unstressed_volume", "leak_area")
        if not all(getattr(self, name) > 0 for name in UNITS if name not in signed):
            return "a heart's numbers must be positive"
        return "" if self.leak_area >= 0 else "leak_area must not be negative"

    @property
    def stressed_volume(self) -> float:
        """What it holds beyond its unstressed volume, when it has had time to fill."""
        return self.filling_pressure / self.min_elastance

    @cached_property
    def end_of_systole(self) -> float:
        """The share of the beat at which the elastance is greatest."""
        phase = self.relaxation_time
        for _ in range(8):
            share = _RISING / _FALLING / (1 + (phase / self.contraction_time) ** _RISING)
            phase = self.relaxation_time * (share / (1 - share)) ** (1 / _FALLING)
        return phase

    def elastance(self, phases: Floats) -> Floats:
        """Return it at shares of the beat."""
        activation = self._activation(phases) / self._activation(self.end_of_systole)
        return self.min_elastance + (self.max_elastance - self.min_elastance) * activation

    def ejects(self, resistance: float, drain: float) -> float:
        """Guess its stroke volume into a load in mmHg s/ml and mmHg (Sunagawa et al. 1983)."""
        driving = self.max_elastance * self.stressed_volume - drain
        volume = driving / (self.max_elastance + resistance / self.period)
        return max(volume, _LEAST_EJECTED * self.stressed_volume)

    @cached_property
    def waveform(self) -> Waveform:
        """A usual ejection of the nominal volume. The solver finds the true one."""
        ejects = 0.75 * self.relaxation_time * self.period
        usual = Ejection(self.period, self.nominal_volume, ejects, 0.3 * ejects).waveform
        return replace(usual, values=np.roll(usual.values, round(0.1 * usual.values.size)))

    def at_period(self, period: float) -> "Ventricle":
        """Its times are shares of the beat, so systole shortens as diastole does."""
        return replace(self, period=period)

    def identity(self) -> Any:
        return self

    def scaled(self, area: float, time: float) -> "Ventricle":
        """Return the similar heart whose areas and times are so many times these.

        It makes the same pressures and the same velocities.
        """
        volume = area * time
        factors = {
            "max_elastance": 1 / volume, "min_elastance": 1 / volume, "unstressed_volume": volume,
            "nominal_volume": volume, "filling_resistance": 1 / area, "valve_area": area,
            "leak_area": area, "valve_length": time, "period": time, "opening_rate": 1 / time,
            "closing_rate": 1 / time,
        }  # fmt: skip
        return replace(self, **{name: own * getattr(self, name) for name, own in factors.items()})

    def _activation(self, phases: Any) -> Any:
        rising = (phases / self.contraction_time) ** _RISING
        return rising / (1 + rising) / (1 + (phases / self.relaxation_time) ** _FALLING)


HEALTHY = {
    "left": Ventricle(),
    "right": Ventricle(
        max_elastance=0.65,
        min_elastance=0.04,
        unstressed_volume=20.0,
        filling_pressure=4.5,
        valve_area=5.0,
        opening_rate=27.0,
        closing_rate=27.0,
    ),
}
