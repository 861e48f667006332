"""A study's parameters: the paper's five, changed as it asks, and its own."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.tails import Tails
from emuinfer.study.schema import ParameterTable

BUILT_IN = ("f", "r1", "r2", "c", "xi")
OF_VESSELS = ("length", "radius", "outlet radius", "stiffness")  # what a factor may scale
OF_OUTLETS = ("R1", "R2", "C")
INFLOW = "inflow"
_MOUSE_STIFFNESS = 1e5  # dyn/cm², the middle of the paper's box
# Beyond the paper's box, one sd of a tail is a factor of 1.5 in a stiffness, a resistance or a
# compliance. That leaves most of each prior's mass in the box, which a factor of 2 would not.
_TAIL_SD = math.log(1.5)
_TAIL_SD_OF_RADIUS = _TAIL_SD / 4  # since a vessel's resistance goes as its fourth power
_VANISHES = 2.0  # the value of r1, r2, c or xi at which its factor, 1 − value/2, is zero
# A large compliance hardly changes the pressure, so a posterior may have a narrow peak and a long
# plateau. On a log scale that is far easier to emulate. Its pole must lie just beyond the box.
_POLE_OF_COMPLIANCE = 2.6
_WIDE = 8  # times the lower bound, from which designs are spread over the logarithm
_NOT_IN_NAMES = re.compile(r"\W")
_PLACEMENT = {"scales", "subtree", "vessels", "each"}
_MEANING = {"nominal", "unit"}


@dataclass(frozen=True)
class Factor:
    """Multiplies some quantities of some vessels, or outlets, by `constant + slope × value`."""

    targets: tuple[str, ...]
    members: tuple[int, ...]  # indices among the vessels, or among the outlets
    constant: float = 0.0
    slope: float = 1.0


@dataclass(frozen=True)
class Definition:
    """A parameter that models may list. With no factor, it stands where its name is written."""

    name: str
    factor: Factor | None
    free: Parameter | None  # missing if it is fixed, or has no bounds
    fixed: float | None
    feasible: tuple[float, float] = (-math.inf, math.inf)
    group: str = ""
    vessel: str = ""  # of a member of a group
    nominal: float | None = None  # its value in a model that does not list it

    def checked(self, value: float) -> float:
        """Refuse a value for which the model has no meaning."""
        lower, upper = self.feasible
        if not (math.isfinite(value) and lower <= value <= upper):
            allowed = (
                f"of at most {upper:g}" if upper < math.inf else "above 0" if lower >= 0 else ""
            )
            effect = " Above 2 a resistance or compliance is negative." if upper == 2 else ""
            raise InputError(f"{self.name} is {value:g}; give a number {allowed}.{effect}")
        return float(value)


def define_parameters(
    tables: dict[str, ParameterTable], model: FlowModel, priors: Mapping[str, Any]
) -> dict[str, Definition]:
    """Return every parameter by name, with one for each member of a group.

    `priors` are distributions that replace those of some tables.
    """
    definitions: dict[str, Definition] = {}
    built_in = _built_in(model)
    for name in dict.fromkeys([*built_in, *tables]):
        table = tables.get(name, ParameterTable())
        if table.fixed is not None and table.model_fields_set - _PLACEMENT - _MEANING - {"fixed"}:
            raise InputError(f"Parameter '{name}' is fixed, and has bounds or a prior. Keep one.")
        if name in built_in and table.model_fields_set & (_PLACEMENT | _MEANING):
            raise InputError(
                f"Parameter '{name}' is built in, and scales what it does. Rename yours."
            )
        for plain in [built_in[name]] if name in built_in else _own(name, table, model):
            if plain.name in definitions:
                raise InputError(f"Two parameters would be named '{plain.name}'. Rename one.")
            definitions[plain.name] = _as_stated(plain, table, priors.get(name))
    return definitions


def _built_in(model: FlowModel) -> dict[str, Definition]:
    """The box for f spans a hundredfold about the listed stiffness, or one fit for the species."""
    vessels, outlets = (tuple(range(n)) for n in (len(model.network), len(model.network.outlets)))
    typical = model.typical_stiffness()
    decades = max(round(math.log10(typical / _MOUSE_STIFFNESS)), 0)
    middle = model.listed_stiffness() or _MOUSE_STIFFNESS * 10.0**decades
    stiffness = Parameter(
        "f", middle / 10, middle * 10, True, unit="dyn/cm²", feasible=(1e-9, math.inf)
    )
    pairs = [
        (
            replace(stiffness, tails=Tails(0.0, _TAIL_SD)),
            Factor(("stiffness",), vessels, 0.0, 1 / typical),
        )
    ]
    for name, load in zip(("r1", "r2", "c"), OF_OUTLETS, strict=True):
        tails = Tails(_VANISHES, _TAIL_SD)
        parameter = Parameter(name, -3.0, 2.5, feasible=(-math.inf, _VANISHES), tails=tails)
        if load == "C":
            parameter = replace(parameter, pole=_POLE_OF_COMPLIANCE)
        pairs.append((parameter, Factor((load,), outlets, 1.0, -0.5)))
    tails = Tails(_VANISHES, _TAIL_SD_OF_RADIUS)
    taper = Parameter("xi", 0.0, 0.5, feasible=(-math.inf, 1.9), tails=tails)
    pairs.append((taper, Factor(("outlet radius",), vessels, 1.0, -0.5)))
    return {p.name: Definition(p.name, factor, p, None, p.feasible) for p, factor in pairs}


def _own(name: str, table: ParameterTable, model: FlowModel) -> list[Definition]:
    if not name.isidentifier():
        raise InputError(f"Parameter '{name}' needs a name of letters, digits and underscores.")
    if table.scales is None:
        if keys := table.model_fields_set & _PLACEMENT:
            raise InputError(
                f"Parameter '{name}' has {min(keys)} but no scales. Say what it scales."
            )
        return [Definition(name, None, None, None)]
    if table.scales == INFLOW:
        for key in sorted(table.model_fields_set & _PLACEMENT - {"scales"}):
            raise InputError(f"Parameter '{name}' scales all of the inflow. Remove its {key}.")
        if all(inlet.holds_pressure or isinstance(inlet, Ventricle) for inlet in model.inlets):
            raise InputError(
                f"Parameter '{name}' scales the inflow, but no inlet is given a flow. Remove it."
            )
        return [Definition(name, Factor((INFLOW,), (0,)), None, None, (1e-9, math.inf))]
    targets = ("R1", "R2") if table.scales == "resistance" else (table.scales,)
    members = _members(name, table, model.network, targets[0] in OF_OUTLETS)
    feasible = (0.0 if table.scales in OF_OUTLETS else 1e-9, math.inf)
    if not table.each:
        return [Definition(name, Factor(targets, tuple(members)), None, None, feasible)]
    return [
        Definition(
            f"{name}_{re.sub(_NOT_IN_NAMES, '_', vessel)}",
            Factor(targets, (index,)),
            None,
            None,
            feasible,
            name,
            vessel,
        )
        for index, vessel in members.items()
    ]


def _members(name: str, table: ParameterTable, network: Network, outlets: bool) -> dict[int, str]:
    """Return the vessels' names, by their index among all vessels or among the outlets."""
    if table.subtree is not None and table.vessels is not None:
        raise InputError(f"Parameter '{name}' has both subtree and vessels. Keep one.")
    try:
        chosen = network.subtree(0 if table.subtree is None else network.index(str(table.subtree)))
        if table.vessels is not None:
            chosen = sorted({network.index(str(vessel)) for vessel in table.vessels})
    except InputError as error:
        raise InputError(f"In parameter '{name}': {error}") from None
    places = {
        vessel: i for i, vessel in enumerate(network.outlets if outlets else range(len(network)))
    }
    for vessel in chosen if table.vessels else ():
        if vessel not in places:
            raise InputError(
                f"Parameter '{name}' scales the {table.scales} of "
                f"'{network.vessels[vessel].name}', "
                "which is no outlet. List outlets, or give subtree for all that lie below it."
            )
    return {places[vessel]: network.vessels[vessel].name for vessel in chosen if vessel in places}


def usual_value(table: ParameterTable) -> float | None:
    """Return a value to size things by before any is inferred, if the table suggests one."""
    stated = (table.fixed, table.nominal, table.prior_mean)
    value = next((own for own in stated if isinstance(own, float)), None)
    if value is not None:
        is_log = table.prior == "log-normal" and table.fixed is None and table.nominal is None
        return math.exp(min(value, 99.0)) if is_log else value
    return sum(table.bounds) / 2 if table.bounds else None


def usual_numbers(
    stated: dict[str, Any],
    keys: Iterable[str],
    tables: dict[str, ParameterTable],
    place: str,
    has_defaults: bool,
) -> dict[str, float]:
    """Return the numbers among some keys. A parameter's name gives its usual value, if any."""
    numbers = {}
    for key in (key for key in keys if key in stated):
        if isinstance(value := stated[key], str):
            table = tables.get(value)
            if (value := table and usual_value(table)) is None and not has_defaults:
                raise InputError(
                    f"{key} under {place} is '{stated[key]}'. Define that under "
                    f"[parameters.{stated[key]}], with bounds or a fixed value."
                )
        if value is not None:
            numbers[key] = value
    return numbers


def _as_stated(plain: Definition, table: ParameterTable, distribution: Any) -> Definition:
    if table.nominal is not None and plain.factor:
        if table.nominal <= 0:
            raise InputError(f"Parameter '{plain.name}' scales something; give a positive nominal.")
        plain = replace(plain, factor=replace(plain.factor, slope=1 / table.nominal))
    elif table.nominal is not None:
        plain = replace(plain, nominal=table.nominal)
    if table.fixed is not None:
        return replace(plain, free=None, fixed=plain.checked(table.fixed))
    free = plain.free
    if table.bounds and free:
        free = replace(free, lower=table.bounds[0], upper=table.bounds[1], tails=None, pole=None)
    elif table.bounds:
        if plain.factor and table.bounds[0] < 0:
            raise InputError(f"Parameter '{plain.name}' is a factor; give it positive bounds.")
        lower, upper = table.bounds
        log = lower > 0 and (bool(plain.factor) or upper >= _WIDE * lower)
        free = Parameter(
            plain.name,
            lower,
            upper,
            log,
            unit=table.unit,
            feasible=plain.feasible,
            group=plain.group,
        )
    prior: dict[str, Any] = {
        "prior": table.prior,
        "prior_mean": table.prior_mean,
        "prior_sd": table.prior_sd,
    }
    if distribution:
        prior = {"prior": distribution, "log": table.prior == "log-normal"}
    return replace(plain, free=free and replace(free, **prior))
