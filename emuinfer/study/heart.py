"""A study's [heart]: its numbers, the usual ones for the rest, and whether they suit the vessel."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network, Vessel
from emuinfer.haemodynamics.physics import OF_HEART, OF_PUMPING
from emuinfer.haemodynamics.ventricle import HEALTHY, UNITS, Ventricle
from emuinfer.study.measurements import Measurement
from emuinfer.study.parameters import usual_numbers
from emuinfer.study.people.norms import PULMONARY, Person
from emuinfer.study.schema import HeartTable, MeasurementTable, StudyFile

_HUMAN_RADIUS = 1.2  # cm, of the artery; one under half as wide is taken for a small animal's
_USUAL_PRESSURE = {"left": 95.0, "right": 20.0}  # mmHg, of the artery
_POSSIBLE_VELOCITY = (0.3, 400.0)  # cm/s, mean, in the artery
_MOST_UNSTRESSED = 50.0  # times the stressed volume
_RATES = {"period", "heart_rate"}
# A right ventricle between health and pulmonary hypertension, as the lung's anatomy is.
_STRAINED = replace(HEALTHY["right"], max_elastance=0.8, min_elastance=0.06, filling_pressure=7.0)


@dataclass(frozen=True, eq=False)
class Heart:
    """An inlet that is a ventricle. What its `numbers` leave out is as in a healthy one."""

    vessel: Vessel
    side: str
    numbers: dict[str, float]
    person: Person | None

    @classmethod
    def of(cls, keys: StudyFile, vessel: Vessel) -> "Heart":
        assert keys.heart
        person = Person.of(keys.network)
        is_lung = keys.network.preset == PULMONARY or (keys.network.preset and not person)
        side = keys.heart.side or ("right" if is_lung else "left")
        if person and (side == "left") != person.is_systemic:
            raise InputError(
                f"The {side} ventricle does not feed {person.preset}. Remove side under [heart], "
                "or change the preset."
            )
        numbers = usual_numbers(
            keys.heart.stated(), UNITS, keys.parameters, "[heart]", bool(person)
        )
        return cls(vessel, side, numbers, person)

    @property
    def usual(self) -> Ventricle | None:
        """The heart of a person, whose rate is known roughly even if nothing gives it."""
        if not self.person:
            return None
        healthy = HEALTHY[self.side] if self.person.is_systemic else _STRAINED
        return healthy.scaled(self.person.stature**2, 1).at_period(
            60 / self.person.typical("heart_rate")
        )

    def inlet(self, period: float, notes: list[str]) -> Ventricle:
        """A person's numbers are scaled to a small animal, where the study leaves any out."""
        usual, size = self.usual or HEALTHY[self.side], self.vessel.radius / _HUMAN_RADIUS
        if size < 0.5 and not self.person:
            small = usual.scaled(size**2, period / usual.period)
            changed = (key for key in UNITS if getattr(small, key) != getattr(usual, key))
            if left := [f"{k} = {getattr(small, k):.3g}" for k in changed if k not in self.numbers]:
                notes.append(f"The heart is scaled to its small artery: {', '.join(left)}.")
            usual = small
        ventricle = checked(replace(usual, period=period, **self.numbers), "Under [heart]")
        self._check_volumes(ventricle)
        return replace(ventricle, nominal_volume=ventricle.ejects(0, _USUAL_PRESSURE[self.side]))

    def _check_volumes(self, ventricle: Ventricle) -> None:
        remedy = "Give volumes in ml and elastances in mmHg/ml; a mouse's are often quoted in µl."
        stressed, unstressed = ventricle.stressed_volume, abs(ventricle.unstressed_volume)
        if cause := _misfit(stressed, self.vessel, ventricle.period):
            raise InputError(
                f"Under [heart], filling_pressure over min_elastance is {cause} {remedy}"
            )
        if unstressed > _MOST_UNSTRESSED * stressed:
            raise InputError(
                f"Under [heart], unstressed_volume is {ventricle.unstressed_volume:g} ml, beside "
                f"{stressed:.3g} ml that the filling adds. {remedy}"
            )


def checked(ventricle: Ventricle, place: str) -> Ventricle:
    """Refuse numbers that make no heart."""
    if ventricle.fault:
        raise InputError(f"{place}, {ventricle.fault}. Correct one of them.")
    return ventricle


def with_heart_states(keys: StudyFile) -> StudyFile:
    """Move what a state sets of the heart itself, and not through a parameter, to its `heart`."""
    states = {}
    for name, state in keys.states.items():
        if state.heart.model_fields_set and not keys.heart:
            raise InputError(f"State '{name}' changes the heart, but the study has no [heart].")
        if keys.heart and state.inflow.model_fields_set - {"heart_rate"}:
            raise InputError(
                f"State '{name}' has an inflow, where the study has a [heart]. Set the heart's "
                f"numbers under [states.{name}.heart]."
            )
        if state.heart.side:
            raise InputError(f"State '{name}' cannot change the heart's side. Remove it.")
        own = {*UNITS, *_RATES} - keys.parameters.keys() if keys.heart else set()
        moved: dict[str, Any] = {key: value for key, value in state.set.items() if key in own}
        try:
            heart = HeartTable(**state.heart.stated() | moved)
        except ValueError:
            raise InputError(
                f"State '{name}' sets {' and '.join(moved)}. Give positive numbers."
            ) from None
        rest = {key: value for key, value in state.set.items() if key not in own}
        states[name] = state.model_copy(update={"heart": heart, "set": rest}) if moved else state
    return keys.model_copy(update={"states": states}) if states else keys


def sized(
    inlets: tuple[InletCondition, ...], network: Network, measurements: list[Measurement]
) -> tuple[InletCondition, ...]:
    """Give a ventricle the stroke volume that was measured, or that its listed loads suggest."""
    loads = [load for index in network.outlets if (load := network.vessels[index].windkessel)]
    found = []
    for index, own in zip(network.inlets, inlets, strict=True):
        if isinstance(own, Ventricle):
            volumes = [_stroke_volume(each, network, index, own.period) for each in measurements]
            if loads and all(load.resistance for load in loads):
                resistance = 1 / sum(MMHG / load.resistance for load in loads)
                volumes.append(own.ejects(resistance, loads[0].pressure / MMHG))
            own = replace(own, nominal_volume=next(filter(None, volumes), own.nominal_volume))
        found.append(own)
    return tuple(found)


def outcomes(model: FlowModel, is_person: bool) -> tuple[Measurement, ...]:
    """Return the single values that every result with a heart reports, beyond a person's."""
    if model.heart is None:
        return ()
    names = [*(() if is_person else ("stroke_volume", "cardiac_output")), *OF_PUMPING]
    root = model.network.inlets[model.heart]
    site = root, float(model.network.vessels[root].backwards)
    return tuple(Measurement(name, MeasurementTable(quantity=name), site) for name in names)


def check_measurements(
    measured: Iterable[Measurement], candidates: Iterable[Measurement], keys: StudyFile
) -> None:
    """Refuse one of a heart that the study does not have, or that names a vessel."""
    for kind, some in (("Measurement", measured), ("Candidate", candidates)):
        for each in (each for each in some if each.quantity in OF_HEART):
            what, value = f"{kind} '{each.name}'", each.keys.value or 0.0
            if not keys.heart:
                raise InputError(f"{what} is of a heart. Add [heart] in place of [inflow].")
            for key in sorted(each.keys.model_fields_set & {"vessel", "position"}):
                raise InputError(f"{what} is of the heart, and takes no {key}. Remove that.")
            if each.quantity.endswith("fraction") and not 0 <= value <= 1:
                raise InputError(
                    f"{what} is {value:g}. Give it and its sd as fractions, as in 0.55 for 55%."
                )


def _stroke_volume(each: Measurement, network: Network, inlet: int, period: float) -> float | None:
    """Return the one that a measurement gives, if any. Refuse a volume in other units."""
    keys = each.keys
    if each.quantity in ("ventricle_volume", "end_diastolic_volume") and keys.calibrated:
        values = each.waveform.values if each.waveform else np.array([keys.value or 0.0])
        stroke = float(np.ptp(values))
        if cause := _misfit(stroke or values[0], network.vessels[inlet], period):
            remedy = 'Set its unit, as in unit = "ul".' if each.waveform else "Give it in ml."
            raise InputError(f"Measurement '{each.name}' has {cause} Is it in µl? {remedy}")
        return stroke
    if each.site[0] != inlet:
        return None
    if each.quantity == "flow":
        return period * max(each.mean() or 0.0, 0.0)
    factor = {"stroke_volume": 1.0, "cardiac_output": period / 0.06}.get(each.quantity, 0.0)
    volume = factor * (keys.value or 0.0)
    return None if _misfit(volume, network.vessels[inlet], period) else volume


def _misfit(volume: float, vessel: Vessel, period: float) -> str:
    velocity = volume / (period * math.pi * vessel.radius**2)
    if _POSSIBLE_VELOCITY[0] <= velocity <= _POSSIBLE_VELOCITY[1]:
        return ""
    return (
        f"a volume of {volume:.3g} ml, which would pass through a radius of {vessel.radius:g} cm "
        f"at a mean of {velocity / 100:.2g} m/s."
    )
