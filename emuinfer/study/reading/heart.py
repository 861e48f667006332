"""A study's [heart]: its numbers, the usual ones for the rest, and whether they suit the vessel."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network, Vessel
from emuinfer.haemodynamics.quantities import HEART_QUANTITIES, PUMPING_QUANTITIES
from emuinfer.haemodynamics.ventricle import HEALTHY_VENTRICLES, VENTRICLE_UNITS, Ventricle
from emuinfer.study.keys.schema import HeartTable, MeasurementTable, NetworkTable, ParameterTable
from emuinfer.study.keys.units import LITRES_A_MINUTE
from emuinfer.study.observations.measurements import Measurement
from emuinfer.study.people.norms import SYSTEMIC, Person
from emuinfer.study.reading.plausibility import POSSIBLE_VELOCITY
from emuinfer.study.reading.usual_values import usual_numbers

# These four are judgements. They only size a first guess, or catch a mistaken unit.
_HUMAN_RADIUS = 1.2  # cm, of the artery that leaves a person's ventricle
_SMALL_ANIMAL = 0.5  # the share of that radius below which the heart is scaled down
_USUAL_PRESSURE = {"left": 95.0, "right": 20.0}  # mmHg, mean, of that artery
_MAX_UNSTRESSED_RATIO = 50.0  # to the stressed volume; one in µl beside one in ml gives hundreds
# A person's ventricles, in s/ml, after Mynard and Smolich (2015), Ann Biomed Eng 43:1443. Without
# it a ventricle ejects in one early spike, and too much pressure is lost across its valve.
_SOURCE_RESISTANCE = {"left": 5e-4, "right": 1e-3}
# A right ventricle between health and pulmonary hypertension, as the lung's anatomy is.
_STRAINED_RIGHT = replace(
    HEALTHY_VENTRICLES["right"], max_elastance=0.8, min_elastance=0.06, filling_pressure=7.0
)


@dataclass(frozen=True, eq=False)
class HeartDrive:
    """A ventricle that drives an inlet. What its `numbers` leave out is as in a healthy one."""

    vessel: Vessel
    side: str
    numbers: dict[str, float]
    person: Person | None

    @classmethod
    def of(
        cls,
        table: HeartTable,
        network: NetworkTable,
        parameters: Mapping[str, ParameterTable],
        vessel: Vessel,
    ) -> "HeartDrive":
        """Read [heart]. By default it is a left ventricle, unless the network is a preset lung."""
        person = Person.of(network)
        is_lung = bool(network.preset) and network.preset != SYSTEMIC
        side = table.side or ("right" if is_lung else "left")
        if person and (side == "left") != person.is_systemic:
            raise InputError(
                f"The {side} ventricle does not feed {person.preset}. Remove side under [heart], "
                "or change the preset."
            )
        numbers = usual_numbers(
            table, VENTRICLE_UNITS, parameters, "[heart]", has_defaults=bool(person)
        )
        return cls(vessel, side, numbers, person)

    @property
    def usual(self) -> Ventricle | None:
        """The heart of a person, whose rate is known roughly even if nothing gives it."""
        if not self.person:
            return None
        typical = HEALTHY_VENTRICLES[self.side] if self.person.is_systemic else _STRAINED_RIGHT
        typical = replace(typical, source_resistance=_SOURCE_RESISTANCE[self.side])
        period = 60 / self.person.typical("heart_rate")
        return typical.scaled(self.person.stature**2, 1).at_period(period)

    def inlet(self, period: float, notes: list[str]) -> Ventricle:
        """Return the ventricle at this period, with a first guess of the volume that it ejects."""
        usual = self.usual or self._scaled_to_vessel(period, notes)
        ventricle = replace(usual, period=period, **self.numbers)
        require_valid_heart(ventricle, "Under [heart]")
        self._check_volumes(ventricle)
        return replace(
            ventricle,
            nominal_volume=ventricle.estimate_stroke_volume(0, _USUAL_PRESSURE[self.side]),
        )

    def _scaled_to_vessel(self, period: float, notes: list[str]) -> Ventricle:
        """Return a healthy human ventricle, scaled down if the artery is a small animal's."""
        human, size = HEALTHY_VENTRICLES[self.side], self.vessel.radius / _HUMAN_RADIUS
        if size >= _SMALL_ANIMAL:
            return human
        small = human.scaled(size**2, period / human.period)
        assumed = [
            f"{key} = {getattr(small, key):.3g}"
            for key in VENTRICLE_UNITS
            if getattr(small, key) != getattr(human, key) and key not in self.numbers
        ]
        if assumed:
            notes.append(f"The heart is scaled to its small artery: {', '.join(assumed)}.")
        return small

    def _check_volumes(self, ventricle: Ventricle) -> None:
        """Refuse volumes that suggest other units than ml."""
        remedy = "Give volumes in ml and elastances in mmHg/ml; a mouse's are often quoted in µl."
        stressed = ventricle.stressed_volume
        if cause := _impossible_volume(stressed, self.vessel, ventricle.period):
            raise InputError(
                f"Under [heart], filling_pressure over min_elastance is {cause} {remedy}"
            )
        if abs(ventricle.unstressed_volume) > _MAX_UNSTRESSED_RATIO * stressed:
            raise InputError(
                f"Under [heart], unstressed_volume is {ventricle.unstressed_volume:g} ml, beside "
                f"{stressed:.3g} ml that the filling adds. {remedy}"
            )


def require_valid_heart(ventricle: Ventricle, where: str) -> None:
    """Refuse numbers that contradict each other. `where` opens the message."""
    if ventricle.fault:
        raise InputError(f"{where}, {ventricle.fault}. Correct one of them.")


def with_stroke_volume(
    inlets: tuple[InletCondition, ...], network: Network, measurements: Sequence[Measurement]
) -> tuple[InletCondition, ...]:
    """Give a ventricle the stroke volume that was measured, or that the listed loads suggest."""
    if network.parts:  # a closed circulation's follows from its own numbers
        return inlets
    sized = []
    for vessel, inlet in zip(network.inlets, inlets, strict=True):
        if isinstance(inlet, Ventricle):
            volume = _best_stroke_volume(inlet, vessel, network, measurements)
            inlet = replace(inlet, nominal_volume=volume)
        sized.append(inlet)
    return tuple(sized)


def heart_outcomes(model: FlowModel, is_person: bool) -> tuple[Measurement, ...]:
    """Return the single values that every result with a heart reports, beyond a person's."""
    if model.heart_index is None:
        return ()
    quantities = list(PUMPING_QUANTITIES)
    if not is_person:
        quantities = ["stroke_volume", "cardiac_output", *quantities]
    vessel = model.network.inlets[model.heart_index]
    site = vessel, 1.0 if model.network.vessels[vessel].backwards else 0.0
    return tuple(Measurement(name, MeasurementTable(quantity=name), site) for name in quantities)


def check_heart_measurements(
    measurements: Iterable[Measurement], kind: str, has_heart: bool
) -> None:
    """Refuse one of a heart that the study lacks, that names a vessel, or that is in per cent.

    `kind` is what an error calls them, with a capital.
    """
    for measurement in measurements:
        if measurement.quantity not in HEART_QUANTITIES:
            continue
        subject, value = f"{kind} '{measurement.name}'", measurement.keys.value or 0.0
        if not (has_heart or measurement.part):
            raise InputError(f"{subject} is of a heart. Add [heart] in place of [inflow].")
        site_keys = measurement.keys.model_fields_set & {"vessel", "position"}
        if site_keys and not measurement.part:
            raise InputError(
                f"{subject} is of the heart, and takes no {min(site_keys)}. Remove that."
            )
        if measurement.quantity.endswith("fraction") and not 0 <= value <= 1:
            raise InputError(
                f"{subject} is {value:g}. Give it and its sd as fractions, as in 0.55 for 55%."
            )


def _best_stroke_volume(
    ventricle: Ventricle, vessel: int, network: Network, measurements: Sequence[Measurement]
) -> float:
    """Return a measured stroke volume, or else that into the listed loads, or else the guess."""
    volumes = [
        _measured_stroke_volume(measurement, network, vessel, ventricle.period)
        for measurement in measurements
    ]
    loads = [load for index in network.outlets if (load := network.vessels[index].windkessel)]
    if loads and all(load.resistance for load in loads):
        resistance = 1 / sum(MMHG / load.resistance for load in loads)
        volumes.append(ventricle.estimate_stroke_volume(resistance, loads[0].pressure / MMHG))
    return next((volume for volume in volumes if volume), ventricle.nominal_volume)


def _measured_stroke_volume(
    measurement: Measurement, network: Network, vessel: int, period: float
) -> float | None:
    """Return the stroke volume into a vessel that a measurement gives, or else 0 or None."""
    quantity, keys = measurement.quantity, measurement.keys
    if quantity in ("ventricle_volume", "end_diastolic_volume") and keys.calibrated:
        return _range_of_volume(measurement, network.vessels[vessel], period)
    if measurement.site[0] != vessel:
        return None
    if quantity == "flow":
        return period * max(measurement.mean() or 0.0, 0.0)
    if quantity not in ("stroke_volume", "cardiac_output"):
        return None
    volume = keys.value or 0.0
    if quantity == "cardiac_output":
        volume *= period / LITRES_A_MINUTE
    return None if _impossible_volume(volume, network.vessels[vessel], period) else volume


def _range_of_volume(measurement: Measurement, vessel: Vessel, period: float) -> float:
    """Return the range of a ventricle's measured volume. Refuse one in other units than ml."""
    waveform = measurement.waveform
    volumes = waveform.values if waveform else np.array([measurement.keys.value or 0.0])
    stroke_volume = float(np.ptp(volumes))
    if cause := _impossible_volume(stroke_volume or volumes[0], vessel, period):
        remedy = 'Set its unit, as in unit = "ul".' if waveform else "Give it in ml."
        raise InputError(f"Measurement '{measurement.name}' has {cause} Is it in µl? {remedy}")
    return stroke_volume


def _impossible_volume(volume: float, vessel: Vessel, period: float) -> str:
    """Say why a vessel could not carry this volume in each beat, or return "" if it could."""
    velocity = volume / (period * math.pi * vessel.radius**2)
    if POSSIBLE_VELOCITY[0] <= velocity <= POSSIBLE_VELOCITY[1]:
        return ""
    return (
        f"a volume of {volume:.3g} ml, which would pass through a radius of {vessel.radius:g} cm "
        f"at a mean of {velocity / 100:.2g} m/s."
    )
