"""A study's [circulation]: its numbers, the usual ones for the rest, and its network's place."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.circulation import (
    CHAMBERS,
    PARTS,
    PULMONARY_ARTERIES,
    SYSTEMIC_ARTERIES,
    VALVES,
    VESSELS,
    Circulation,
)
from emuinfer.haemodynamics.lumped.element import Element
from emuinfer.haemodynamics.lumped.valve import Diode, Orifice
from emuinfer.haemodynamics.network import Network, Windkessel
from emuinfer.readers.networks.network_file import NetworkFile
from emuinfer.study.keys.schema import CirculationTable, ParameterTable, StudyFile
from emuinfer.study.observations.measurements import Measurement
from emuinfer.study.people.circulation import (
    VALVE_RESISTANCE,
    usual_orifice,
    usual_parts,
    usual_volume,
)
from emuinfer.study.people.loop_preset import leaves_numbers_to_person
from emuinfer.study.people.norms import PERSON_KEYS, PULMONARY, SYSTEMIC, Person
from emuinfer.study.reading.usual_values import usual_numbers

_REPLACED_BY_PRESET = {SYSTEMIC: SYSTEMIC_ARTERIES, PULMONARY: PULMONARY_ARTERIES}
# These are judgements. An adult has over 3 l of blood. If all of it stood still, its pressure would
# be about 8 mmHg, and under 20 in a congested patient.
_LEAST_WHOLE_BLOOD, _MOST_FILLING_PRESSURE = 3000.0, 20.0  # ml and mmHg
_LEAST_ADULT_RADIUS = 0.6  # cm, of the artery that leaves a ventricle


@dataclass(frozen=True, eq=False)
class CirculationDrive:
    """A closed circulation. What its `numbers` leave out is as in a healthy adult.

    Attributes:
        table: The study's [circulation].
        numbers: Those that it gives, by part, with each parameter at its usual value.
        subject: Whose size and age the usual numbers suit.
        replaces: The arteries whose place the network takes, if there is one.
    """

    table: CirculationTable
    numbers: dict[str, dict[str, float]]
    subject: Person
    replaces: str | None

    @classmethod
    def of(
        cls, keys: StudyFile, parameters: Mapping[str, ParameterTable], has_network: bool
    ) -> "CirculationDrive":
        """Read [circulation], and refuse the tables that have no meaning beside it."""
        table, network = keys.circulation, keys.network
        assert table
        _refuse_other_drives(keys)
        numbers: dict[str, dict[str, float]] = {part: {} for part in ("", *PARTS)}
        for part, key, _ in table.numbers():
            numbers[part] |= usual_numbers(table.part(part), [key], parameters, "", True)
        subject = Person.of(network) or Person(
            SYSTEMIC, *(getattr(network, key) for key in PERSON_KEYS)
        )
        return cls(table, numbers, subject, _replaced_arteries(keys, has_network))

    @property
    def is_of_adult(self) -> bool:
        """Whether the study leaves some of its main numbers to those of a usual adult."""
        return leaves_numbers_to_person(self.table, self.replaces)

    @property
    def usual(self) -> Circulation | None:
        """The circulation of an adult, whose rate is known roughly even if nothing gives it."""
        return self.inlet(60 / self.subject.typical("heart_rate"), []) if self.is_of_adult else None

    def inlet(self, period: float, notes: list[str]) -> Circulation:
        """Return the circulation at this period."""
        sides = ("left", "right")
        onsets = {side: self.numbers[f"{side}_ventricle"].get("onset", 0.0) for side in sides}
        usual = usual_parts(self.subject, period, onsets)
        parts = {name: self._part(name, usual[name]) for name in PARTS}
        unfilled = Circulation(period, 0.0, parts, self.replaces)
        volume = self.numbers[""].get("volume") or usual_volume(self.subject, unfilled)
        circulation = replace(unfilled, volume=volume)
        require_valid_circulation(circulation, "Under [circulation]")
        if isinstance(self.table.volume, float):
            refuse_whole_blood(circulation, "Under [circulation]")
        return circulation

    def placed(self, network_file: NetworkFile, notes: list[str]) -> NetworkFile:
        """Return the network among the parts, with outlets that drain to the veins."""
        network = network_file.network
        self._check_network(network)
        loads = [vessel.windkessel for vessel in network.vessels if vessel.windkessel]
        scale = 1.0
        if network.landmarks:  # a preset's resistances are listed for another outflow pressure
            assert self.replaces
            usual = self.inlet(1.0, notes).vessel(self.replaces).resistance  # at any period
            scale = MMHG * usual * sum(1 / load.resistance for load in loads)
        elif any(load.pressure for load in loads) or any(
            vessel.p_out for vessel in network.vessels
        ):
            notes.append("The outlets drain to the veins, and not to their listed pressures.")
        vessels = (
            replace(vessel, p_out=None, windkessel=_drained(vessel.windkessel, scale))
            for vessel in network.vessels
        )
        return replace(network_file, network=Network(vessels, network.landmarks, PARTS))

    def _part(self, name: str, usual: Any) -> Element:
        """Give a usual part the study's numbers. A valve is of the kind whose keys are stated."""
        stated = self.table.part(name).model_fields_set
        if name in VALVES:
            is_diode, is_orifice = (bool(stated & kind.UNITS.keys()) for kind in (Diode, Orifice))
            if is_diode and is_orifice:
                raise InputError(
                    f"[circulation.{name}] has keys of two kinds of valve. Give its resistances, "
                    "or else its areas, length and rates."
                )
            if is_orifice:
                usual = usual_orifice(name)
            elif is_diode and not isinstance(usual, Diode):
                usual = Diode(VALVE_RESISTANCE)
        elif "contraction_time" in stated:  # the study has its own model of the muscle
            usual = replace(usual, source_resistance=0.0)
        part: Element = replace(usual, **self.numbers[name])
        return part

    def _check_network(self, network: Network) -> None:
        """Refuse a network that cannot stand for an adult's arteries, or for any."""
        if len(network.inlets) > 1:
            raise InputError(
                f"The network has {len(network.inlets)} inlets, and a [circulation] can feed only "
                "one. Join them to one first vessel."
            )
        if taken := [vessel.name for vessel in network.vessels if vessel.name in PARTS]:
            raise InputError(f"Vessel '{taken[0]}' has the name of a lumped part. Rename it.")
        if self.is_of_adult and (radius := network.vessels[0].radius) < _LEAST_ADULT_RADIUS:
            raise InputError(
                f"The network begins with a radius of {radius:g} cm, but what [circulation] leaves "
                "out is taken from a human adult. Give every number of every part."
            )


def require_valid_circulation(circulation: Circulation, where: str) -> None:
    """Refuse numbers that make no circulation. `where` opens the message."""
    if fault := circulation.fault:
        remedy = "Give it in ml; an adult's is about 1,300." if "fill" in fault else "Correct it."
        raise InputError(f"{where}, {fault}. {remedy}")


def refuse_whole_blood(circulation: Circulation, where: str) -> None:
    """Refuse a volume that must be all of the blood. `where` opens the message."""
    compliance = sum(circulation.vessel(name).compliance for name in VESSELS)
    compliance += sum(1 / circulation.chamber(name).min_elastance for name in CHAMBERS)
    pressure = circulation.stressed_volume / compliance
    if circulation.volume > _LEAST_WHOLE_BLOOD and pressure > _MOST_FILLING_PRESSURE:
        raise InputError(
            f"{where}, a volume of {circulation.volume:.0f} ml would fill the loop to "
            f"{pressure:.0f} mmHg, so it seems to be the whole blood volume. Give the stressed "
            "volume with that of the chambers, which is about a quarter of it; or leave it out, "
            "to infer it."
        )


def check_loop_measurements(measurements: Iterable[Measurement], listed: Circulation) -> None:
    """Refuse the velocity in a valve that has no area."""
    for measurement in measurements:
        if measurement.quantity == "valve_peak_velocity":
            valve = PARTS[PARTS.index(measurement.part) + 1]
            if not isinstance(listed.parts[valve], Orifice):
                raise InputError(
                    f"'{measurement.name}' is a velocity, but the {valve} has no area. Give it a "
                    "valve_area in place of its resistance."
                )


def _refuse_other_drives(keys: StudyFile) -> None:
    """Refuse whatever would let blood into the loop, or out of it."""
    states = keys.states.values()
    drives = {
        "[inflow]": keys.inflow.model_fields_set,
        "[heart]": keys.heart,
        "an [[inlet]]": keys.inlet or any(state.inlet for state in states),
        "a state's inflow": any(state.inflow.model_fields_set - {"heart_rate"} for state in states),
    }
    for drive, is_given in drives.items():
        if is_given:
            raise InputError(
                f"The study has both [circulation] and {drive}, but a closed loop makes its own "
                "flow. Keep one. A circulation takes the heart rate itself, and a measured flow as "
                "a [[measurement]]."
            )
    outlets = [keys.outlets, *(model.outlets for model in keys.models.values())]
    if any(table.pressure is not None for table in outlets):
        raise InputError(
            "In a [circulation] the outlets drain to the veins. Remove pressure under [outlets]. "
            'A wedge pressure is a [[measurement]] of the mean at vessel = "left_atrium".'
        )


def _replaced_arteries(keys: StudyFile, has_network: bool) -> str | None:
    """Return the arteries whose place the network takes."""
    assert keys.circulation
    stated: set[str] = {name for name in (keys.circulation.replaces, keys.network.replaces) if name}
    if not has_network:
        if stated:
            raise InputError("The study has replaces, but no network. Add one, or remove that.")
        return None
    if known := _REPLACED_BY_PRESET.get(keys.network.preset or ""):
        stated.add(known)
    if len(stated) != 1:
        cause = "has two places" if stated else "has no place"
        raise InputError(
            f'The network {cause} in the circulation. Under [network], set replaces = "'
            f'{known or SYSTEMIC_ARTERIES}"' + ("." if known else f' or "{PULMONARY_ARTERIES}".')
        )
    (replaces,) = stated
    if replaces in keys.circulation.model_fields_set:
        raise InputError(
            f"The network takes the place of the {replaces}. Remove [circulation.{replaces}], or "
            "else the network."
        )
    return replaces


def _drained(load: Windkessel | None, scale: float) -> Windkessel | None:
    """Return a load that drains to the veins, with so many times its resistance. R1 never grows."""
    if load is None:
        return None
    proximal = min(scale, 1.0) * load.proximal_resistance
    return Windkessel(proximal, scale * load.resistance - proximal, load.compliance)
