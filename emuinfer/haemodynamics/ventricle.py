"""A ventricle of time-varying elastance with its outlet valve, and what it does in a beat.

After Mynard et al. (2012), Int J Numer Meth Biomed Eng 28:626. The ventricle is filled at a
constant pressure. Time 0 is the start of its activation.

    p = E(t) (V − unstressed_volume) (1 − source_resistance q)
    dV/dt = max(filling_pressure − p, 0) / filling_resistance − q
    Δp = ρ q|q| / 2A² + (ρ valve_length / A) dq/dt,  with A = leak_area + (valve_area − leak_area) ζ
    dζ/dt = opening_rate (1 − ζ) Δp while Δp > 0, and else closing_rate ζ Δp

Here p and V are the ventricle's pressure and volume. The valve has the flow q, the drop in pressure
Δp, the area A, and the opening ζ, from 0 to 1. The elastance E goes from `min_elastance` to
`max_elastance` in proportion to a product of two Hill functions of the phase x = t/period:

    g₁/(1 + g₁) × 1/(1 + g₂),  with g₁ = (x/contraction_time)^m₁ and g₂ = (x/relaxation_time)^m₂

`kernels.heart` has the discrete equations.
"""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.waveform import Waveform, peak_of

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
# The waveforms of a `VentricleBeat`, in mmHg, ml/s, ml and mmHg.
VENTRICLE_WAVEFORMS = ("ventricle_pressure", "valve_flow", "ventricle_volume", "artery_pressure")

_CONTRACTION_POWER, _RELAXATION_POWER = 1.32, 27.4  # m₁ and m₂, from Mynard et al.
_LATEST_PHASE = 0.9  # if it contracted or relaxed later, it could not relax before the next beat
_PEAK_ITERATIONS = 8  # each shrinks the error by a factor of over m₂/m₁, which is 20

# The first guess of the outflow. These are judgements of a usual beat; the solver finds the truth.
_LEAST_EJECTED = 0.2  # of the stressed volume
_GUESSED_DELAY = 0.1  # of the beat, before the valve opens
_GUESSED_DURATION = 0.75  # of the relaxation time
_GUESSED_PEAK = 0.3  # of that duration

# As its flow rises to this share of the peak, a step comes by degrees to count as one of ejection.
# A sharp threshold would make the valve's mean drop jump as the parameters change.
_EJECTING_FLOW = 0.02
_LEAST_STROKE = 1e-4  # of the stressed volume; a ventricle that ejects less counts as not ejecting


@dataclass(frozen=True)
class Ventricle:
    """A ventricle and its valve, as an `InletCondition`.

    The defaults are those of a healthy adult's left ventricle. The numbers are in UNITS.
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
    holds_pressure = False

    @property
    def fault(self) -> str:
        """Why its numbers make no ventricle, or "" if they do."""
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
        if not max(self.contraction_time, self.relaxation_time) < _LATEST_PHASE:
            return (
                "contraction_time and relaxation_time are shares of the beat, "
                f"below {_LATEST_PHASE}"
            )
        need_not_be_positive = ("unstressed_volume", "leak_area", "source_resistance")
        if not all(
            getattr(self, name) > 0 for name in VENTRICLE_UNITS if name not in need_not_be_positive
        ):
            return "a heart's numbers must be positive"
        if not (self.leak_area >= 0 and self.source_resistance >= 0):
            return "leak_area and source_resistance must not be negative"
        return ""

    @property
    def stressed_volume(self) -> float:
        """What it holds beyond its unstressed volume when it has had time to fill, in ml."""
        return self.filling_pressure / self.min_elastance

    @cached_property
    def end_of_systole(self) -> float:
        """The phase at which the elastance is greatest.

        There g₂/(1 + g₂) = (m₁/m₂)/(1 + g₁), which is solved by fixed-point iteration.
        """
        phase = self.relaxation_time
        for _ in range(_PEAK_ITERATIONS):
            g1 = (phase / self.contraction_time) ** _CONTRACTION_POWER
            share = _CONTRACTION_POWER / _RELAXATION_POWER / (1 + g1)
            g2 = share / (1 - share)
            phase = self.relaxation_time * g2 ** (1 / _RELAXATION_POWER)
        return phase

    def elastance(self, phases: Floats) -> Floats:
        """Return the elastance in mmHg/ml, at some fractions of the beat."""
        activation = self._activation(phases) / self._activation(self.end_of_systole)
        return self.min_elastance + (self.max_elastance - self.min_elastance) * activation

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
        duration = _GUESSED_DURATION * self.relaxation_time * self.period
        ejection = Ejection(self.period, self.nominal_volume, duration, _GUESSED_PEAK * duration)
        usual = ejection.waveform
        delay = round(_GUESSED_DELAY * usual.values.size)
        return replace(usual, values=np.roll(usual.values, delay))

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

    def _activation(self, phases: Any) -> Any:
        """Return the product of the two Hill functions, at one phase or at an array of them."""
        g1 = (phases / self.contraction_time) ** _CONTRACTION_POWER
        g2 = (phases / self.relaxation_time) ** _RELAXATION_POWER
        return g1 / (1 + g1) / (1 + g2)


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


@dataclass(frozen=True, eq=False)
class VentricleBeat:
    """What a ventricle did in a solved beat."""

    ventricle: Ventricle
    rows: Floats  # (steps, 4): the VENTRICLE_WAVEFORMS in the middle of each step

    @property
    def fault(self) -> str:
        """Why this is no heartbeat, or "" if it is one."""
        _, flow, volume, _ = self.rows.T
        stroke_volume = flow.mean() * self.ventricle.period
        if not stroke_volume > _LEAST_STROKE * self.ventricle.stressed_volume:
            return "ventricle too weak: it cannot open its valve against the artery's pressure"
        if not volume.min() > 0:
            return "ventricle empties: its volume falls to nothing"
        return ""

    @cached_property
    def clinical_indices(self) -> dict[str, float]:
        """The clinical indices of the beat, by the names under which a study measures them.

        Each is continuous in the parameters. The stroke work is the area of the pressure-volume
        loop. The coupling is the ventricle's greatest elastance over the arteries' effective one,
        which is the end-systolic pressure over the stroke volume.
        """
        pressure, flow, volume, artery_pressure = self.rows.T
        end_diastolic_volume, end_systolic_volume = peak_of(volume), -peak_of(-volume)
        stroke_volume = end_diastolic_volume - end_systolic_volume
        phases = (np.arange(volume.size) + 0.5) / volume.size
        end_systolic_pressure = np.interp(self.ventricle.end_of_systole, phases, pressure)
        ejecting = (flow / (_EJECTING_FLOW * flow.max())).clip(0, 1)
        return {
            "ejection_fraction": stroke_volume / end_diastolic_volume,
            "end_diastolic_volume": end_diastolic_volume,
            "stroke_work": float(pressure @ (np.roll(volume, 1) - np.roll(volume, -1)) / 2),
            "coupling": float(self.ventricle.max_elastance * stroke_volume / end_systolic_pressure),
            "valve_mean_drop": float(np.average(pressure - artery_pressure, weights=ejecting)),
            "valve_peak_velocity": peak_of(flow) / self.ventricle.valve_area / 100,
            "regurgitant_fraction": float(-flow.clip(max=0).sum() / flow.clip(min=0).sum()),
        }
