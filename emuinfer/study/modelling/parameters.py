"""The definitions of a study's parameters: the paper's five, and those that the study adds.

The paper is that of Paun et al. Its parameters are all factors on the listed network:

    f           the walls' stiffness, in dyn/cm²
    r1, r2, c   each outlet's R1, R2 and C is multiplied by 1 − value/2
    xi          each vessel's outlet radius is multiplied by 1 − value/2
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.haemodynamics.lumped.arrangement import Arrangement
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.tails import Tails
from emuinfer.study.keys.bindings import Binding, Factor
from emuinfer.study.keys.schema import BUILT_IN_PARAMETERS, Name, ParameterTable

# What a factor may scale.
VESSEL_QUANTITIES = ("length", "radius", "outlet radius", "stiffness")
OUTLET_QUANTITIES = ("R1", "R2", "C")
INFLOW_QUANTITY = "inflow"

_MOUSE_STIFFNESS = 1e5  # dyn/cm², the middle of the paper's box
_LOAD_BOUNDS = (-3.0, 2.5)  # of r1, r2 and c, in the paper's box
_TAPER_BOUNDS = (0.0, 0.5)  # of xi, in the paper's box
_VANISHES = 2.0  # the value of r1, r2, c or xi at which its factor, 1 − value/2, is zero
_MAX_TAPER = 1.9  # of xi, which then leaves a twentieth of the outlet's radius
_POSITIVE = (1e-9, math.inf)  # the feasible range of a number that must not be zero
# Beyond the paper's box, one sd of a tail is a factor of 1.5 in a stiffness, a resistance or a
# compliance. That leaves most of each prior's mass in the box, which a factor of 2 would not.
_TAIL_SD = math.log(1.5)
_TAIL_SD_OF_RADIUS = _TAIL_SD / 4  # since a vessel's resistance goes as its fourth power
# A large compliance hardly changes the pressure, so a posterior may have a narrow peak and a long
# plateau. On a log scale that is far easier to emulate. Its pole must lie just beyond the box.
_POLE_OF_COMPLIANCE = 2.6
# The ratio of the bounds from which designs are spread over the logarithm. It is a judgement: over
# a narrower range the two scales differ little, and over a wider one an even design starves the
# small values.
_LOG_SCALE_RATIO = 8

_NOT_IN_NAMES = re.compile(r"\W")
_PLACEMENT_KEYS = {"scales", "subtree", "vessels", "each"}
_MEANING_KEYS = {"nominal", "unit"}


@dataclass(frozen=True)
class Definition:
    """A parameter that models may list."""

    name: str
    factor: Factor | None = None  # what it scales, besides any keys that it stands for
    free: Parameter | None = None  # its bounds and prior; None if it is fixed, or has no bounds
    fixed: float | None = None
    feasible: tuple[float, float] = (-math.inf, math.inf)
    group: str = ""  # the table that made it, if that makes one for each vessel
    vessel: str = ""  # of a member of a group
    nominal: float | None = None  # its value in a model that does not list it

    @property
    def table_name(self) -> str:
        """The name under which the study defines it, which for a member is its group's."""
        return self.group or self.name

    @property
    def unit(self) -> str:
        """The unit that goes with its bounds, if it has any."""
        return self.free.unit if self.free else ""

    def checked(self, value: float) -> float:
        """Return a value as a float, or refuse it if it is outside the feasible range."""
        lower, upper = self.feasible
        if math.isfinite(value) and lower <= value <= upper:
            return float(value)
        allowed = ""
        if upper < math.inf:
            allowed = f"of at most {upper:g}"
        elif lower >= 0:
            allowed = "above 0"
        reason = " Above 2 a resistance or compliance is negative." if upper == _VANISHES else ""
        raise InputError(f"{self.name} is {value:g}; give a number {allowed}.{reason}")


class Definitions(dict[str, Definition]):
    """Every parameter of a study by name, with one for each member of a group."""

    def matching(self, name: str) -> list[Definition]:
        """Return the parameter of this name, or the members of the group of this name."""
        if not name:
            return []
        return [
            definition
            for definition in self.values()
            if name in (definition.name, definition.group)
        ]

    def expand(self, names: list[str]) -> list[Definition]:
        """Return the parameters that some names stand for, once each. Refuse an unknown name."""
        expanded: dict[str, Definition] = {}
        for name in names:
            members = self.matching(name)
            if not members:
                raise InputError(
                    f"Unknown parameter '{name}'. {did_you_mean(name, self.table_names())}"
                )
            expanded |= {member.name: member for member in members}
        return list(expanded.values())

    def table_names(self) -> list[str]:
        """Return the names that a study may list, with one for each group."""
        return list(dict.fromkeys(definition.table_name for definition in self.values()))

    def fixed_values(self) -> dict[str, float]:
        """Return the value of each parameter that the study fixes."""
        return {
            name: definition.fixed
            for name, definition in self.items()
            if definition.fixed is not None
        }

    def nominal_values(self) -> dict[str, float]:
        """Return the values that parameters keep in a model that does not list them."""
        return {
            name: definition.nominal
            for name, definition in self.items()
            if definition.nominal is not None
        }

    def factor_bindings(self, names: list[str]) -> list[Binding]:
        """Bind each of these parameters to what it scales, if it scales anything."""
        return [
            Binding(factor, Name(name), self[name].unit)
            for name in names
            if (factor := self[name].factor)
        ]


def define_parameters(
    tables: Mapping[str, ParameterTable], model: FlowModel, distributions: Mapping[str, Any]
) -> Definitions:
    """Define the built-in parameters, changed as the study asks, and then the study's own.

    Args:
        tables: The study's [parameters.NAME].
        model: The listed model, whose vessels and outlets the factors refer to.
        distributions: Frozen scipy distributions that replace the priors of some tables.
    """
    definitions, built_in = Definitions(), _built_in_definitions(model)
    for name in dict.fromkeys([*built_in, *tables]):
        table = tables.get(name, ParameterTable())
        _check_keys(name, table)
        members = [built_in[name]] if name in built_in else _study_definitions(name, table, model)
        for member in members:
            if member.name in definitions:
                raise InputError(f"Two parameters would be named '{member.name}'. Rename one.")
            definitions[member.name] = _with_stated_keys(member, table, distributions.get(name))
    return definitions


def _check_keys(name: str, table: ParameterTable) -> None:
    """Refuse keys that contradict each other, or that would redefine a built-in parameter."""
    stated = table.model_fields_set
    if table.fixed is not None and stated - _PLACEMENT_KEYS - _MEANING_KEYS - {"fixed"}:
        raise InputError(f"Parameter '{name}' is fixed, and has bounds or a prior. Keep one.")
    if name in BUILT_IN_PARAMETERS and stated & (_PLACEMENT_KEYS | _MEANING_KEYS):
        raise InputError(f"Parameter '{name}' is built in, and scales what it does. Rename yours.")


def _built_in_definitions(model: FlowModel) -> dict[str, Definition]:
    """Define the paper's five parameters, with its box as their default bounds.

    The box for f spans a hundredfold about the listed stiffness, or else about the mouse's times
    the power of ten that suits the species.
    """
    vessels = tuple(range(len(model.network)))
    outlets = tuple(range(len(model.network.outlets)))
    typical = model.typical_stiffness()
    decades = max(round(math.log10(typical / _MOUSE_STIFFNESS)), 0)
    middle = model.listed_stiffness() or _MOUSE_STIFFNESS * 10.0**decades
    stiffness = Parameter(
        "f",
        middle / 10,
        middle * 10,
        log=True,
        unit="dyn/cm²",
        feasible=_POSITIVE,
        tails=Tails(0.0, _TAIL_SD),
    )
    factors = [(stiffness, Factor(("stiffness",), vessels, 0.0, 1 / typical))]
    for name, quantity in zip(("r1", "r2", "c"), OUTLET_QUANTITIES, strict=True):
        load = Parameter(
            name,
            *_LOAD_BOUNDS,
            feasible=(-math.inf, _VANISHES),
            tails=Tails(_VANISHES, _TAIL_SD),
            pole=_POLE_OF_COMPLIANCE if quantity == "C" else None,
        )
        factors.append((load, Factor((quantity,), outlets, 1.0, -0.5)))
    taper = Parameter(
        "xi",
        *_TAPER_BOUNDS,
        feasible=(-math.inf, _MAX_TAPER),
        tails=Tails(_VANISHES, _TAIL_SD_OF_RADIUS),
    )
    factors.append((taper, Factor(("outlet radius",), vessels, 1.0, -0.5)))
    return {
        parameter.name: Definition(parameter.name, factor, parameter, feasible=parameter.feasible)
        for parameter, factor in factors
    }


def _study_definitions(name: str, table: ParameterTable, model: FlowModel) -> list[Definition]:
    """Define what a study's own parameter scales. With `each` there is one for every member."""
    if not name.isidentifier():
        raise InputError(f"Parameter '{name}' needs a name of letters, digits and underscores.")
    placement = table.model_fields_set & _PLACEMENT_KEYS
    if table.scales is None:
        if placement:
            raise InputError(
                f"Parameter '{name}' has {min(placement)} but no scales. Say what it scales."
            )
        return [Definition(name)]
    if table.scales == INFLOW_QUANTITY:
        _check_inflow_factor(name, placement - {"scales"}, model)
        return [Definition(name, Factor((INFLOW_QUANTITY,), (0,)), feasible=_POSITIVE)]

    if not model.network.vessels:
        raise InputError(
            f"Parameter '{name}' scales a network, and the study has none. Write its name in place "
            "of a number under [circulation]."
        )
    quantities = ("R1", "R2") if table.scales == "resistance" else (table.scales,)
    members = _scaled_members(name, table, model.network, quantities[0] in OUTLET_QUANTITIES)
    feasible = (0.0, math.inf) if table.scales in OUTLET_QUANTITIES else _POSITIVE
    if not table.each:
        return [Definition(name, Factor(quantities, tuple(members)), feasible=feasible)]
    return [
        Definition(
            f"{name}_{_NOT_IN_NAMES.sub('_', vessel)}",
            Factor(quantities, (index,)),
            feasible=feasible,
            group=name,
            vessel=vessel,
        )
        for index, vessel in members.items()
    ]


def _check_inflow_factor(name: str, placement: set[str], model: FlowModel) -> None:
    """Refuse a factor on the inflow that names vessels, or that has no given flow to scale."""
    if placement:
        raise InputError(
            f"Parameter '{name}' scales all of the inflow. Remove its {min(placement)}."
        )
    if all(inlet.holds_pressure or isinstance(inlet, Arrangement) for inlet in model.inlets):
        raise InputError(
            f"Parameter '{name}' scales the inflow, but no inlet is given a flow. Remove it."
        )


def _scaled_members(
    name: str, table: ParameterTable, network: Network, scales_outlets: bool
) -> dict[int, str]:
    """Name the vessels that a factor scales, by their index among the vessels or the outlets."""
    if table.subtree is not None and table.vessels is not None:
        raise InputError(f"Parameter '{name}' has both subtree and vessels. Keep one.")
    try:
        chosen = network.subtree(0 if table.subtree is None else network.index(str(table.subtree)))
        if table.vessels is not None:
            chosen = sorted({network.index(str(vessel)) for vessel in table.vessels})
    except InputError as error:
        raise InputError(f"In parameter '{name}': {error}") from None
    eligible = network.outlets if scales_outlets else range(len(network))
    index_of = {vessel: index for index, vessel in enumerate(eligible)}
    ineligible = [vessel for vessel in chosen if vessel not in index_of]
    if table.vessels and ineligible:
        raise InputError(
            f"Parameter '{name}' scales the {table.scales} of "
            f"'{network.vessels[ineligible[0]].name}', which is no outlet. List outlets, or give "
            "subtree for all that lie below it."
        )
    return {
        index_of[vessel]: network.vessels[vessel].name for vessel in chosen if vessel in index_of
    }


def _with_stated_keys(
    definition: Definition, table: ParameterTable, distribution: Any
) -> Definition:
    """Give a definition the nominal value, and the fixed value or prior, that its table states."""
    if table.nominal is not None:
        definition = _with_nominal(definition, table.nominal)
    if table.fixed is not None:
        return replace(definition, free=None, fixed=definition.checked(table.fixed))
    free = _with_bounds(definition, table)
    if free is None:
        return definition
    if distribution:
        free = replace(free, prior=distribution, log=table.prior == "log-normal")
    else:
        free = replace(
            free, prior=table.prior, prior_mean=table.prior_mean, prior_sd=table.prior_sd
        )
    return replace(definition, free=free)


def _with_nominal(definition: Definition, nominal: float) -> Definition:
    """Set a nominal value. A factor is then the parameter's value over that."""
    if definition.factor is None:
        return replace(definition, nominal=nominal)
    if nominal <= 0:
        raise InputError(
            f"Parameter '{definition.name}' scales something; give a positive nominal."
        )
    return replace(definition, factor=replace(definition.factor, slope=1 / nominal))


def _with_bounds(definition: Definition, table: ParameterTable) -> Parameter | None:
    """Return the free parameter within its stated bounds, which are hard, or else its default."""
    if not table.bounds:
        return definition.free
    lower, upper = table.bounds
    if definition.free:
        return replace(definition.free, lower=lower, upper=upper, tails=None, pole=None)
    if definition.factor and lower < 0:
        raise InputError(f"Parameter '{definition.name}' is a factor; give it positive bounds.")
    is_wide = upper >= _LOG_SCALE_RATIO * lower
    return Parameter(
        definition.name,
        lower,
        upper,
        log=lower > 0 and (definition.factor is not None or is_wide),
        unit=table.unit,
        feasible=definition.feasible,
        group=definition.group,
    )
