"""One ventricle that pumps into a network: the arrangement of a study's [heart].

It is filled at a constant pressure through a diode, and ejects through an orifice. Time 0 is the
start of its activation.
"""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from emuinfer.haemodynamics.lumped.arrangement import Arrangement, FirstGuess, Load, usual_ejection
from emuinfer.haemodynamics.lumped.chamber import Chamber
from emuinfer.haemodynamics.lumped.element import Element, NetworkPlace, Reservoir
from emuinfer.haemodynamics.lumped.valve import Diode, Orifice
from emuinfer.haemodynamics.waveform import Waveform

# The numbers of a ventricle that a study may set, with their units.
VENTRICLE_UNITS = {
    "max_elastance": "mmHg/ml",
    "min_elastance": "mmHg/ml",
    "unstressed_volume": "ml",
    "contraction_time": "",
    "relaxation_time": "",
    "filling_pressure": "mmHg",
    "filling_resistance": "mmHg s/ml",
    "source_resistance": "s/ml",
    "valve_area": "cm²",
    "leak_area": "cm²",
    "valve_length": "cm",
    "opening_rate": "1/(mmHg s)",
    "closing_rate": "1/(mmHg s)",
}
_LEAST_EJECTED = 0.2  # of the stressed volume, in a first guess; a judgement


@dataclass(frozen=True)
class Ventricle(Arrangement):
    """A ventricle and its two valves.

    The defaults are those of a healthy adult's left ventricle. The numbers are in VENTRICLE_UNITS.
    """

    period: float = 0.8  # s
    max_elastance: float = 2.8
    min_elastance: float = 0.07
    unstressed_volume: float = 10.0
    contraction_time: float = 0.269  # this and the next are shares of the period
    relaxation_time: float = 0.452
    filling_pressure: float = 8.0
    filling_resistance: float = 0.01
    source_resistance: float = 0.0  # by which the muscle loses force as it shortens faster
    valve_area: float = 4.0
    leak_area: float = 0.0
    valve_length: float = 1.0
    opening_rate: float = 16.0
    closing_rate: float = 16.0
    nominal_volume: float = 75.0  # ml in a beat, by which loads are sized before any solve

    @cached_property
    def chamber(self) -> Chamber:
        return Chamber(**{key: getattr(self, key) for key in Chamber.UNITS if key != "onset"})

    @cached_property
    def elements(self) -> dict[str, Element]:
        return {
            "atrium": Reservoir(self.filling_pressure),
            "inlet_valve": Diode(self.filling_resistance),
            "ventricle": self.chamber,
            "outlet_valve": Orifice(**{key: getattr(self, key) for key in Orifice.UNITS}),
            "arteries": NetworkPlace(),
        }

    @property
    def fault(self) -> str:
        """Why its numbers make no ventricle, or "" if they do."""
        if not self.filling_pressure > 0:
            return "filling_pressure must be positive"
        return next((fault for part in self.elements.values() if (fault := part.fault)), "")

    @property
    def stressed_volume(self) -> float:
        """What it holds beyond its unstressed volume when it has had time to fill, in ml."""
        return self.filling_pressure / self.min_elastance

    def first_guess(self, load: Load | None) -> FirstGuess:
        """Start from the end of a long diastole."""
        assert load
        return FirstGuess(
            flow=self.estimate_stroke_volume(load.resistance, load.drain) / self.period,
            volumes={"ventricle": self.stressed_volume},
            conductance=1 / (self.max_elastance * self.period),
        )

    def estimate_stroke_volume(self, resistance: float, drain: float) -> float:
        """Estimate the stroke volume into a load, in ml, as Sunagawa et al. (1983) do.

        Args:
            resistance: The load's resistance, in mmHg s/ml.
            drain: The pressure that it drains to, in mmHg.
        """
        driving_pressure = self.max_elastance * self.stressed_volume - drain
        volume = driving_pressure / (self.max_elastance + resistance / self.period)
        return max(volume, _LEAST_EJECTED * self.stressed_volume)

    @cached_property
    def waveform(self) -> Waveform:
        """A usual ejection of the nominal volume. The solver finds the true one."""
        return usual_ejection(self.chamber, self.period, self.nominal_volume)

    def at_period(self, period: float) -> "Ventricle":
        """Return the ventricle at another heart rate. Systole shortens as diastole does."""
        return replace(self, period=period)

    def identity(self) -> Any:
        """Return its numbers. Stored runs have no source resistance in their key if it is zero."""
        numbers = asdict(self)
        if not self.source_resistance:
            del numbers["source_resistance"]
        return numbers

    def scaled(self, area: float, time: float) -> "Ventricle":
        """Return the similar heart whose areas and times are so many times these.

        It makes the same pressures and the same velocities.
        """
        volume = area * time
        factors = {
            "max_elastance": 1 / volume,
            "min_elastance": 1 / volume,
            "unstressed_volume": volume,
            "nominal_volume": volume,
            "filling_resistance": 1 / area,
            "source_resistance": 1 / area,
            "valve_area": area,
            "leak_area": area,
            "valve_length": time,
            "period": time,
            "opening_rate": 1 / time,
            "closing_rate": 1 / time,
        }
        changes = {name: factor * getattr(self, name) for name, factor in factors.items()}
        return replace(self, **changes)


HEALTHY_VENTRICLES = {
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
