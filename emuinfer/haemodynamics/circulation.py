"""A closed circulation: four chambers, four valves, and the arteries and veins of both sides.

After Regazzoni et al. (2022), J Comput Phys 457:111083. No blood enters or leaves the ring, so its
periodic state is unique only once its volume is given.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from emuinfer.haemodynamics.lumped.arrangement import Arrangement, FirstGuess, Load, usual_ejection
from emuinfer.haemodynamics.lumped.chamber import Chamber
from emuinfer.haemodynamics.lumped.element import Element, NetworkPlace
from emuinfer.haemodynamics.lumped.vessel import LumpedVessel
from emuinfer.haemodynamics.waveform import Waveform

SYSTEMIC_ARTERIES, PULMONARY_ARTERIES = ARTERIES = ("systemic_arteries", "pulmonary_arteries")
# In the order of the flow.
PARTS = (
    SYSTEMIC_ARTERIES,
    "systemic_veins",
    "right_atrium",
    "tricuspid_valve",
    "right_ventricle",
    "pulmonary_valve",
    PULMONARY_ARTERIES,
    "pulmonary_veins",
    "left_atrium",
    "mitral_valve",
    "left_ventricle",
    "aortic_valve",
)
CHAMBERS = ("left_atrium", "left_ventricle", "right_atrium", "right_ventricle")
VALVES = tuple(part for part in PARTS if part.endswith("_valve"))
VESSELS = tuple(part for part in PARTS if part not in CHAMBERS + VALVES)


@dataclass(frozen=True, eq=False)
class Circulation(Arrangement):
    """The ring.

    Attributes:
        period: The length of a beat, in s.
        volume: The chambers' whole volume and the vessels' stressed volume together, in ml.
        parts: Each of the PARTS by its name. Arteries that a network replaces keep their usual
            numbers, which size that network's loads if it lists none.
        replaces: The arteries whose place a network takes, if there is one.
        added_volume: What a state adds to the volume, in ml. A bleed is negative.
    """

    period: float
    volume: float
    parts: Mapping[str, Element]
    replaces: str | None = None
    added_volume: float = 0.0

    @property
    def is_closed(self) -> bool:
        return True

    @cached_property
    def elements(self) -> dict[str, Element]:
        return {
            name: NetworkPlace() if name == self.replaces else self.parts[name] for name in PARTS
        }

    @cached_property
    def stressed_volume(self) -> float:
        return self.volume + self.added_volume - self.unstressed_volume

    @property
    def unstressed_volume(self) -> float:
        """What the chambers hold at no pressure, in ml."""
        return sum(self.chamber(name).unstressed_volume for name in CHAMBERS)

    @property
    def fault(self) -> str:
        """Why its numbers make no circulation, or "" if they do."""
        for name, part in self.parts.items():
            if fault := part.fault:
                return f"in the {name}, {fault}"
        if not self.stressed_volume > 0:
            return (
                f"a volume of {self.volume + self.added_volume:.4g} ml cannot fill the loop, whose "
                f"chambers hold {self.unstressed_volume:.4g} ml at no pressure"
            )
        return ""

    def chamber(self, name: str) -> Chamber:
        part = self.parts[name]
        assert isinstance(part, Chamber)
        return part

    def vessel(self, name: str) -> LumpedVessel:
        part = self.parts[name]
        assert isinstance(part, LumpedVessel)
        return part

    def with_numbers(self, numbers: Mapping[str, Mapping[str, Any]]) -> "Circulation":
        """Return it with other numbers, given by part. The volumes are under the part ""."""
        parts: dict[str, Any] = dict(self.parts)
        for name, changes in numbers.items():
            if name and changes:
                parts[name] = replace(parts[name], **changes)
        return replace(self, parts=parts, **numbers.get("", {}))

    def first_guess(self, load: Load | None) -> FirstGuess:
        """Estimate the periodic state from the mean flow Q round the ring.

        A ventricle fills to its atrium's pressure and empties against its artery's, and so ejects

            Q T = p_atrium/min_elastance − p_artery/max_elastance

        Each artery's pressure is that of the other side's atrium, plus Q times the resistances on
        the way. So all pressures and volumes are in proportion to Q, which the volume then decides.
        """
        vessels = {name: self.vessel(name) for name in VESSELS}
        if self.replaces and load:
            vessels[self.replaces] = LumpedVessel(load.compliance, load.resistance)
        left, right = self.chamber("left_ventricle"), self.chamber("right_ventricle")
        body = vessels[SYSTEMIC_ARTERIES].resistance + vessels["systemic_veins"].resistance
        lungs = vessels[PULMONARY_ARTERIES].resistance + vessels["pulmonary_veins"].resistance

        # For a flow of 1, by Cramer's rule.
        left_min, left_max = left.min_elastance, left.max_elastance
        right_min, right_max = right.min_elastance, right.max_elastance
        for_left, for_right = self.period + body / left_max, self.period + lungs / right_max
        determinant = 1 / (left_min * right_min) - 1 / (left_max * right_max)
        left_atrium = (for_left / right_min + for_right / left_max) / determinant
        right_atrium = (for_right / left_min + for_left / right_max) / determinant
        pressures = {
            SYSTEMIC_ARTERIES: right_atrium + body,
            "systemic_veins": right_atrium + vessels["systemic_veins"].resistance,
            PULMONARY_ARTERIES: left_atrium + lungs,
            "pulmonary_veins": left_atrium + vessels["pulmonary_veins"].resistance,
        }
        volumes = {name: vessels[name].compliance * pressures[name] for name in VESSELS}
        for side, filling, arteries in zip(
            ("left", "right"), (left_atrium, right_atrium), ARTERIES, strict=True
        ):
            atrium, ventricle = self.chamber(f"{side}_atrium"), self.chamber(f"{side}_ventricle")
            volumes[f"{side}_atrium"] = filling / atrium.elastance(0.0)
            volumes[f"{side}_ventricle"] = min(
                filling / ventricle.min_elastance, pressures[arteries] / ventricle.elastance(0.0)
            )
        flow = self.stressed_volume / sum(volumes.values())
        return FirstGuess(flow, {name: flow * volume for name, volume in volumes.items()})

    def mean_pressure(self, vessel: str) -> float:
        """Estimate the mean pressure in one of the VESSELS, in mmHg, as if all were lumped."""
        return self.first_guess(None).volumes[vessel] / self.vessel(vessel).compliance

    @cached_property
    def waveform(self) -> Waveform:
        """A usual ejection into the network, or else into the systemic arteries."""
        side = "right" if self.replaces == PULMONARY_ARTERIES else "left"
        stroke_volume = self.first_guess(None).flow * self.period
        return usual_ejection(self.chamber(f"{side}_ventricle"), self.period, stroke_volume)

    def at_period(self, period: float) -> "Circulation":
        """Return the circulation at another heart rate. Systole shortens as diastole does."""
        return replace(self, period=period)

    def identity(self) -> Any:
        """Return all its numbers."""
        return asdict(self)
