"""Bindings: the one way in which a study's numbers and parameters act on a model.

A binding is a target, a source and a unit. The source is a number or a parameter's name. The target
says what the source's value does:

    In the study file                      Target                            Source
    [physics] viscosity = 0.04             Setting("physics", "viscosity")   0.04
    [heart] valve_area = "area"            Setting("heart", "valve_area")    "area"
    [parameters.left] scales = "C"         Factor(("C",), outlets)           "left"
    [states.drug] set = { left = "dose" }  ParameterValue("left")            "dose"
    [states.drug] times = { left = 2 }     Multiple(ParameterValue("left"))  2

A model has one list of them. A state is a list of overrides, which are bindings too: each takes the
place of the model's binding of the same target, if there is one. A multiple becomes such an
override once the model is known, and its source is then a `Product`.

A setting that has no binding, or whose parameter has no value in a model, stays as it is listed.
So a number that was built into an inlet when the study was read needs no binding.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.physics import Physics, StiffnessLaw
from emuinfer.haemodynamics.structured_tree import StructuredTree
from emuinfer.study.keys.schema import Name, Section
from emuinfer.study.keys.units import UNITS


class Product(NamedTuple):
    """A source that is one number or parameter times another."""

    base: float | Name
    factor: float | Name


Source = float | Name | Product

# The sections in which settings lie. Each is the path of a table in the study file.
PHYSICS, WALL_LAW = "physics", "physics.stiffness"
OUTLETS, TREE_WALL_LAW = "outlets", "outlets.stiffness"
INFLOW, HEART, STENOSIS = "inflow", "heart", "stenosis"
CIRCULATION, REFLEX = "circulation", "reflex"
MEASUREMENT, RESPONSE = "measurement", "measurement.response"

TREE_KEYS = tuple(field.name for field in fields(StructuredTree))


@dataclass(frozen=True)
class Setting:
    """A target that is one key of the study file. The source's value becomes that key's."""

    section: str
    key: str
    owner: str = ""  # the name of the stenosis, the measurement or the lumped part


@dataclass(frozen=True)
class Factor:
    """A target that is multiplied by `constant + slope × value`. Several may share a member."""

    quantities: tuple[str, ...]  # such as "radius" or "R1"
    members: tuple[int, ...]  # indices among the vessels, or among the outlets
    constant: float = 0.0
    slope: float = 1.0


@dataclass(frozen=True)
class ParameterValue:
    """A target that is a parameter's value, and so reaches all that the parameter is bound to."""

    name: str


@dataclass(frozen=True)
class Multiple:
    """A target that is the factor by which a state multiplies a setting or a parameter's value."""

    of: Setting | ParameterValue


@dataclass(frozen=True)
class Binding:
    """A number or a parameter that acts on a target. The unit is that of the source's value."""

    target: Setting | Factor | ParameterValue | Multiple
    source: Source
    unit: str


class Bindings:
    """A list of bindings, indexed by target so that a solve can look its numbers up quickly.

    Attributes:
        settings: The source of each key, by section and owner.
        factors: What each parameter scales, in the order in which the factors multiply.
        parameter_overrides: The source of each parameter whose value a state replaces.
    """

    def __init__(self, bindings: Iterable[Binding] = ()) -> None:
        self._bindings = tuple(bindings)
        self.settings: dict[tuple[str, str], dict[str, Source]] = {}
        self.factors: dict[str, Factor] = {}
        self.parameter_overrides: dict[str, Source] = {}
        for binding in self._bindings:
            target, source = binding.target, binding.source
            if isinstance(target, Setting):
                self.settings.setdefault((target.section, target.owner), {})[target.key] = source
            elif isinstance(target, Factor):
                self.factors[str(source)] = target
            elif isinstance(target, ParameterValue):
                self.parameter_overrides[target.name] = source

    def __iter__(self) -> Iterator[Binding]:
        return iter(self._bindings)

    def __repr__(self) -> str:
        return f"Bindings({list(self._bindings)})"

    def sources(self, section: str, owner: str = "") -> dict[str, Source]:
        """Return the number or the parameter that is bound to each key of a section."""
        return self.settings.get((section, owner), {})

    def parameters(self, section: str, owner: str = "") -> dict[str, Name]:
        """Return the parameter that stands for each key of a section, where one does."""
        sources = self.sources(section, owner)
        return {key: source for key, source in sources.items() if isinstance(source, Name)}

    def numbers(
        self, section: str, values: Mapping[str, float], owner: str = ""
    ) -> dict[str, float]:
        """Return the number of each bound key of a section, given the parameters' values."""
        return with_values(self.sources(section, owner), values)

    def owners(self, section: str) -> list[str]:
        """Name the stenoses, the measurements or the parts that have bindings in a section."""
        return [owner for bound_section, owner in self.settings if bound_section == section]

    def parameter_units(self) -> dict[str, str]:
        """Return the unit of each parameter that stands for a key."""
        return {
            str(binding.source): binding.unit
            for binding in self
            if isinstance(binding.target, Setting) and isinstance(binding.source, Name)
        }

    def overridden_by(self, overrides: Iterable[Binding]) -> "Bindings":
        """Put each override in the place of the binding of its target, or else at the end."""
        unplaced = {override.target: override for override in overrides}
        in_place = [unplaced.pop(binding.target, binding) for binding in self]
        return Bindings([*in_place, *unplaced.values()])


def bind(setting: Setting, source: Source) -> Binding:
    """Bind a number or a parameter to a key, in that key's unit."""
    return Binding(setting, source, UNITS[setting.key])


def bindings_in(section: str, table: Section, owner: str = "") -> list[Binding]:
    """Bind each number and parameter that a table states, with those of its inner tables."""
    bindings = []
    for key, value in table:
        if key not in table.model_fields_set:
            continue
        if isinstance(value, Section):
            bindings += bindings_in(f"{section}.{key}", value, owner)
        elif isinstance(value, float | Name):
            bindings.append(bind(Setting(section, key, owner), value))
    return bindings


def with_values(sources: Mapping[str, Source], values: Mapping[str, float]) -> dict[str, float]:
    """Put values in place of parameters' names. Leave out a key whose parameter has no value."""
    numbers = {}
    for key, source in sources.items():
        if isinstance(source, Product):
            terms = with_values(source._asdict(), values)
            if len(terms) == len(source):
                numbers[key] = terms["base"] * terms["factor"]
        elif not isinstance(source, Name):
            numbers[key] = source
        elif source in values:
            numbers[key] = values[source]
    return numbers


def value_or_zero(source: float | Name, values: Mapping[str, float]) -> float:
    """Return the value of a shift or an offset, which is zero if its parameter has no value."""
    return values.get(source, 0.0) if isinstance(source, str) else source


def bound_physics(
    listed: Physics, choices: Mapping[str, str], bindings: Bindings, values: Mapping[str, float]
) -> Physics:
    """Return the physics that a network implies, changed by the keys of [physics].

    Args:
        listed: The physics that the network's file or preset implies.
        choices: The keys of [physics] that choose a law by its name, such as `wall`.
        bindings: The model's bindings.
        values: The value of each parameter that has one.
    """
    changes: dict[str, Any] = {**choices, **bindings.numbers(PHYSICS, values)}
    if "reference_pressure" in changes:
        changes["reference_pressure"] *= MMHG
    if law := _complete_law(bindings.numbers(WALL_LAW, values)):
        changes["stiffness"] = law
    return replace(listed, **changes) if changes else listed


def bound_tree(bindings: Bindings, values: Mapping[str, float]) -> StructuredTree:
    """Return the structured tree that the keys of [outlets] describe."""
    numbers = bindings.numbers(OUTLETS, values)
    geometry = {key: number for key, number in numbers.items() if key in TREE_KEYS}
    law = _complete_law(bindings.numbers(TREE_WALL_LAW, values))
    return StructuredTree(**geometry, stiffness=law)


def _complete_law(numbers: Mapping[str, float]) -> StiffnessLaw | None:
    """Return a stiffness law, or None if it lacks a number. No model is solved with such a gap."""
    return StiffnessLaw(**numbers) if len(numbers) == len(StiffnessLaw._fields) else None
