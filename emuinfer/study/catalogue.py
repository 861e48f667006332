"""A study's models, ready-made and its own, checked for whatever would make one meaningless."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from emuinfer.core.errors import InputError, require_choice, suggest
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics import ventricle
from emuinfer.haemodynamics.physics import QUANTITIES
from emuinfer.haemodynamics.structured_tree import StructuredTree
from emuinfer.machinery.files import require_folder_names
from emuinfer.problems.parameter import Parameter
from emuinfer.study.inputs import Inputs
from emuinfer.study.models import Model
from emuinfer.study.parameters import BUILT_IN, OF_OUTLETS, Definition, define_parameters
from emuinfer.study.schema import (
    HeartTable,
    InflowTable,
    ModelTable,
    OutletsTable,
    PhysicsTable,
    ResponseTable,
    StenosisTable,
    Table,
    names_in,
    with_values,
)
from emuinfer.study.settings import TREE_KEYS
from emuinfer.study.states import OF_HEART, States
from emuinfer.study.stenoses import PLACE, named_keys, with_stenoses

READY_MADE = {"4d": BUILT_IN[:4], "5d": BUILT_IN}
_NEEDS = {  # of each table, the keys that mean something only beside another key's value
    "physics": {
        "friction_radius": ("friction", "boundary-layer"),
        "profile_order": ("friction", "power-law"),
        "wall_gamma": ("wall", "tangent"),
    },
    "outlets": dict.fromkeys(TREE_KEYS, ("model", "structured-tree")),
}
_UNITS = {
    "shift": "s", "density": "g/ml", "viscosity": "g/(cm s)", "reference_pressure": "mmHg",
    "friction_radius": "cm", "pressure": "mmHg", "min_radius": "cm", "length": "cm",
    "stroke_volume": "ml", "ejection_time": "s", "peak_time": "s", "reverse_volume": "ml",
    "retardation_time": "s", "frequency": "Hz", "damping": "",
    "k1": "dyn/cm²", "k2": "1/cm", "k3": "dyn/cm²", **ventricle.UNITS,
}  # fmt: skip
_ANY_RESPONSE = {"frequency": 1.0, "damping": 1.0}
_ANY_STENOSIS = {"vessel": "", "length": 1.0, "severity": 0.0}


class Catalogue:
    """`default` names the models that run when none is chosen: the study's own, if it has any."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, keys = inputs, inputs.keys
        self.definitions = define_parameters(keys.parameters, inputs.model, inputs.priors)
        ready = {name: ModelTable(parameters=list(names)) for name, names in READY_MADE.items()}
        self._tables = ready | keys.models
        self.default = list(inputs.default_models or keys.models or ready)
        self.states = States(inputs, self.definitions)
        self._check_names()
        self._listed = with_stenoses(inputs.model, keys.stenosis, self.definitions)
        self.models = {name: self._model(name) for name in self._tables}

    def __getitem__(self, name: str) -> Model:
        require_choice("model", name, self.models)
        return self.models[name]

    def at_values(
        self, name: str | None, given: Mapping[str, float], state: str | None = None
    ) -> Model:
        """Return a model with nothing free: each parameter as given, or else fixed or nominal."""
        base = self["5d" if name is None else name]
        values = {n: own.nominal for n, own in self.definitions.items() if own.nominal is not None}
        values |= base.fixed
        for parameter, value in given.items():
            values |= {own.name: own.checked(value) for own in self._expand([parameter])}
        model = replace(base, free=(), fixed=values, factors=self._factors(values))
        model = model if state is None else self.states.model_in(state, model)
        hint = f"Give one with --set, as in --set f={base.flow.typical_stiffness():.2g}."
        self._check_ranges(model)
        self._require_numbers(values | model.assigned, model, hint)
        return model

    def solvable(self, name: str) -> Model:
        """Return a model. The ready-made ones may not suit the study's physics or outlets."""
        model = self[name]
        names = [*(parameter.name for parameter in model.free), *model.fixed]
        self._require_numbers(names, model, "Fix it, or list it in a [models.NAME] of your own.")
        return model

    def notes(self) -> list[str]:
        """Name the parameters that could vary, but never do."""
        listed = {p.name for name in self.default for p in self.models[name].free}
        groups = {self.definitions[name].group for name in listed}
        of_states = self.states.only_predicted(()).union(*self.states.assigned.values())
        of_states |= {n for own in self._inputs.keys.candidate for _, n in names_in(own.stated())}
        idle = {
            own.group or own.name
            for own in self.definitions.values()
            if own.name not in (*listed, *BUILT_IN, *of_states)
            and own.fixed is None
            and own.group not in groups - {""}
        }
        trees = [self.models[name] for name in self.default if self.models[name].has_trees]
        usual = dict.fromkeys(
            f"{key} = {value:g}"
            for model in trees
            for key, value in vars(StructuredTree()).items()
            if value and key not in model.outlets
        )
        return [f"A structured tree has the default {', '.join(usual)}."] * bool(usual) + [
            f"No model lists the parameter '{name}', so it stays nominal. To infer it, add it to "
            "the parameters of a [models.NAME]."
            for name in sorted(idle)
        ]

    def _model(self, name: str) -> Model:
        inputs, table = self._inputs, self._tables[name]
        try:
            listed = self._expand(table.parameters)
        except InputError as error:
            raise InputError(f"In model '{name}': {error}") from None
        for own in listed:
            if own.free is None and own.fixed is None:
                raise InputError(
                    f"Parameter '{own.group or own.name}' needs bounds, to be inferred."
                )
        fixed = {own.name: own.fixed for own in self.definitions.values() if own.fixed is not None}
        if name == "4d":
            fixed["xi"] = 0.0  # it is the model without taper
        physics, outlets = self._merged("physics", table), self._merged("outlets", table)
        stenoses = named_keys(inputs.keys.stenosis)
        inflow = dict(names_in((inputs.keys.heart or inputs.keys.inflow).stated()))
        units = self._units(physics, outlets, stenoses, inflow)
        acting = [*units, *(own.name for own in listed if own.factor)]
        acting += [parent for own in listed if own.free for parent in own.free.parents]
        drawn = self.states.only_predicted(acting)
        free = [own.free for own in listed if own.free and own.name not in drawn]
        for source, key in self.states.sources(self.states.measured).items():
            target = self.definitions.get(key)
            unit = target.free.unit if target and target.free else ""
            units.setdefault(
                source,
                unit or units.get(key) or _UNITS.get(key.removeprefix(OF_HEART), "") * (not target),
            )
            free = [
                replace(p, feasible=target.feasible)
                if target and p.name == source and p.name not in acting
                else p
                for p in free
            ]
        nominal = {n: own.nominal for n, own in self.definitions.items() if own.nominal is not None}
        fixed = {n: v for n, v in nominal.items() if n not in {p.name for p in free}} | fixed
        free = [self._settled(p, [q.name for q in free], fixed, units, name) for p in free]
        names = [*(parameter.name for parameter in free), *fixed]
        model = Model(
            name,
            self._listed,
            tuple(free),
            fixed,
            self._factors(names),
            physics,
            outlets,
            inputs.mean_pressure,
            self._middles(physics),
            stenoses,
            inflow=inflow,
        )
        self._check_ranges(model)
        for state in self.states.assigned:
            self._check_ranges(self.states.model_in(state, model, may_draw=True))
        if name not in READY_MADE:
            self._require_numbers(names, model, f"List it in model '{name}', or fix it.")
            self._require_effects(model, units)
        return model

    def _expand(self, names: Iterable[str]) -> list[Definition]:
        """A group's name stands for all of its members."""
        found: dict[str, Definition] = {}
        for name in names:
            members = [own for own in self.definitions.values() if name in (own.name, own.group)]
            if not (members and name):
                known = dict.fromkeys(own.group or own.name for own in self.definitions.values())
                raise InputError(f"Unknown parameter '{name}'. {suggest(name, known)}")
            found |= {own.name: own for own in members}
        return list(found.values())

    def _factors(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: factor for name in names if (factor := self.definitions[name].factor)}

    def _units(self, *tables: dict[str, Any]) -> dict[str, str]:
        """Return the unit of each parameter that stands for a number in the model."""
        units = {name: _UNITS.get(key, "") for table in tables for key, name in names_in(table)}
        for measurement in self._inputs.measurements:
            for key, name in names_in(measurement.keys.stated()):
                units[name] = _UNITS.get(key, QUANTITIES[measurement.quantity])
        return {str(name): unit for name, unit in units.items()}

    @staticmethod
    def _settled(
        parameter: Parameter,
        free: list[str],
        fixed: dict[str, float],
        units: dict[str, str],
        model: str,
    ) -> Parameter:
        """Give a parameter its unit, and numbers for those of its prior that are not free."""
        changes: dict[str, Any] = {"unit": parameter.unit or units.get(parameter.name, "")}
        for key in ("prior_mean", "prior_sd"):
            if isinstance(name := getattr(parameter, key), str) and name not in free:
                if name not in fixed:
                    raise InputError(
                        f"The {key} of '{parameter.group or parameter.name}' is '{name}', which "
                        f"model '{model}' does not list. List it there, or fix it."
                    )
                changes[key] = fixed[name]
        return replace(parameter, **changes)

    def _check_names(self) -> None:
        keys = self._inputs.keys
        for kind, names in (("model", keys.models), ("state", keys.states)):
            for name in (own for own in names if not re.fullmatch(r"\w[\w+-]{0,59}", own)):
                raise InputError(
                    f"A {kind} cannot be named '{name}'. Give it letters, digits, _ and -."
                )
            require_folder_names(kind, names)
        for name in (own for own in keys.models if own.lower() in READY_MADE):
            raise InputError(f"A model cannot be named '{name}', which is built in. Rename it.")
        tables: list[Table] = [
            keys.heart or keys.inflow,
            keys.physics,
            keys.outlets,
            *keys.stenosis,
            *keys.candidate,
            *keys.models.values(),
            *keys.parameters.values(),
        ]
        tables += [measurement.keys for measurement in self._inputs.measurements]
        written = {name: key for table in tables for key, name in names_in(table.stated())}
        for name, key in written.items():
            if name not in self.definitions:
                raise InputError(
                    f"{key} is '{name}', which is not a single parameter. Define it under "
                    f"[parameters.{name}], or give a number."
                )
        for own in self.definitions.values():
            if not own.factor and own.name not in written and own.name not in self.states.sources():
                raise InputError(
                    f"Nothing uses the parameter '{own.name}'. Give it scales, or write its name "
                    f"in place of a number. {_near_built_in(own.name)}".strip()
                )

    def _merged(self, name: str, model: ModelTable) -> dict[str, Any]:
        """A model that changes the kind of friction, wall or outlet leaves the old keys behind."""
        own = getattr(model, name).stated()
        keys = getattr(self._inputs.keys, name).stated() | own
        for key, (choice, needed) in _NEEDS[name].items():
            if (
                key in keys
                and keys.get(choice, getattr(self._inputs.model.physics, choice, None)) != needed
            ):
                if choice not in own or key in own:
                    raise InputError(
                        f'{key} under [{name}] needs {choice} = "{needed}". Set or remove it.'
                    )
                del keys[key]
        return keys

    def _middles(self, physics: dict[str, Any]) -> dict[str, float]:
        """The grid suits a stiffness law's nominal numbers, or else the middle of their bounds."""
        free = [own for name in _law_names(physics) if (own := self.definitions[name].free)]
        return {
            p.name: self.definitions[p.name].nominal
            or (math.sqrt(p.lower * p.upper) if p.lower > 0 else (p.lower + p.upper) / 2)
            for p in free
        }

    def _check_ranges(self, model: Model) -> None:
        """What is not allowed as a number is not allowed as a parameter's value."""
        for side in (0, 1):
            values = model.values(np.array([p.limits[side] for p in model.free]))
            tables: list[tuple[type[Table], dict[str, Any]]] = [
                (PhysicsTable, model.physics),
                (OutletsTable, model.outlets),
                (HeartTable if self._inputs.keys.heart else InflowTable, model.inflow),
            ]
            for own in model.stenoses.values():
                tables.append((StenosisTable, _ANY_STENOSIS | with_values(own, values)))
            for each in self._inputs.measurements:
                stated = each.keys.response.stated() if each.keys.response else {}
                tables.append((ResponseTable, _ANY_RESPONSE | with_values(stated, values)))
            for kind, keys in tables:
                try:
                    kind.model_validate(
                        with_values(keys, dict.fromkeys(_law_names(keys), 1.0) | values)
                    )
                except ValidationError as error:
                    first = error.errors()[0]
                    raise InputError(
                        f"In model '{model.name}', "
                        f"{first['loc'][first['loc'][0] == 'stiffness']} may be {first['input']}. "
                        f"{first['msg'].replace('Input', 'It')}; change its parameter's bounds."
                    ) from None
            drain = with_values(model.outlets, values).get("pressure", -np.inf)
            if model.mean_pressure and drain * MMHG >= model.mean_pressure:
                raise InputError(
                    f"The outlets drain to {drain:g} mmHg, but the mean pressure is only "
                    f"{model.mean_pressure / MMHG:.4g} mmHg. Lower pressure under [outlets]."
                )

    def _require_numbers(self, names: Collection[str], model: Model, remedy: str) -> None:
        """Refuse a model that lacks a stiffness or a load, or scales what a tree does not have."""
        for name in {*_law_names(model.physics), *_law_names(model.outlets)} - {*names}:
            raise InputError(
                f"The stiffness law needs '{name}', which has no nominal value. {remedy}"
            )
        for stenosis, keys in model.stenoses.items():
            for key in (key for key in PLACE if key in keys and keys[key] not in names):
                raise InputError(
                    f"The {key} of stenosis '{stenosis}' is '{keys[key]}', which has no nominal "
                    f"value. {remedy}"
                )
        if "f" not in names and not model.flow.listed_stiffness():
            raise InputError(f"The network lists no stiffness, so f has no nominal value. {remedy}")
        if not model.has_trees and self._inputs.no_loads:
            raise InputError(f"In model '{model.name}': {self._inputs.no_loads}")
        for name, factor in model.factors.items() if model.has_trees else ():
            if len(factor.targets) == 1 and factor.targets[0] in OF_OUTLETS:
                raise InputError(
                    f"In model '{model.name}', '{name}' scales {factor.targets[0]}, which "
                    "structured trees do not have. Under [models.NAME], list parameters that stand "
                    'for the tree\'s numbers, or that scale "resistance".'
                )

    def _require_effects(self, model: Model, standing_in: Iterable[str]) -> None:
        used = {*standing_in, *(name for parameter in model.free for name in parameter.parents)}
        loads = dict(zip(OF_OUTLETS, model.flow.configuration().loads.T, strict=False))
        for parameter in model.free:
            factor = model.factors.get(parameter.name)
            if (
                factor
                and not model.has_trees
                and all(
                    t in loads and not loads[t][list(factor.members)].any() for t in factor.targets
                )
            ):
                raise InputError(
                    f"In model '{model.name}', '{parameter.name}' scales "
                    f"{factor.targets[0]}, which "
                    "its outlets do not have. Remove it from the model."
                )
            if not factor and parameter.name not in used:
                raise InputError(
                    f"Model '{model.name}' lists '{parameter.name}', which nothing in that model "
                    "uses. Remove it from the model."
                )


def _law_names(keys: dict[str, Any]) -> list[str]:
    return [name for _, name in names_in(keys.get("stiffness", {}))]


def _near_built_in(name: str) -> str:
    hint = suggest(name, BUILT_IN)
    return hint if hint.startswith("Did") else ""
