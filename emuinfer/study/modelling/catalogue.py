"""Resolving a study's keys into its models: the ready-made ones, its own, and the nominal one."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from emuinfer.core.errors import InputError, require_choice
from emuinfer.haemodynamics.circulation import Circulation
from emuinfer.haemodynamics.structured_tree import StructuredTree
from emuinfer.problems.parameter import Parameter
from emuinfer.study.keys.bindings import (
    CIRCULATION,
    HEART,
    INFLOW,
    OUTLETS,
    PHYSICS,
    STENOSIS,
    TREE_KEYS,
    WALL_LAW,
    Binding,
    Bindings,
    ParameterValue,
    Setting,
    bind,
    bindings_in,
)
from emuinfer.study.keys.schema import (
    BUILT_IN_PARAMETERS,
    ModelTable,
    Name,
    Section,
    parameter_names_in,
)
from emuinfer.study.modelling import checks
from emuinfer.study.modelling.model import NOMINAL, Model
from emuinfer.study.modelling.parameters import Definition, define_parameters
from emuinfer.study.modelling.states import States
from emuinfer.study.modelling.stenoses import with_stenoses
from emuinfer.study.people.responses import response_parameters
from emuinfer.study.reading.circulation import refuse_whole_blood, require_valid_circulation
from emuinfer.study.reading.inputs import Inputs

READY_MADE = {"4d": BUILT_IN_PARAMETERS[:4], "5d": BUILT_IN_PARAMETERS}

# In each section, the keys that mean something only under one choice: its key, and its value.
_NEEDED_CHOICES = {
    PHYSICS: {
        "friction_radius": ("friction", "boundary-layer"),
        "profile_order": ("friction", "power-law"),
        "wall_gamma": ("wall", "tangent"),
    },
    OUTLETS: dict.fromkeys(TREE_KEYS, ("model", "structured-tree")),
}


class Catalogue:
    """A study's parameters, states and models, resolved and checked once.

    Attributes:
        definitions: Every parameter, by name.
        states: What each state changes.
        models: Every model that can be chosen, by name.
        default: The names of the models that run when none is chosen: the study's own, if it has
            any.
    """

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, keys = inputs, inputs.keys
        responses = response_parameters() if inputs.has_reflex and keys.states else {}
        unstated = {name: table for name, table in responses.items() if name not in keys.parameters}
        self.definitions = define_parameters(
            keys.parameters | unstated, inputs.model, inputs.priors
        )
        self._optional_parameters = {*BUILT_IN_PARAMETERS, *unstated}
        self.states = States(inputs, self.definitions)
        checks.check_model_and_state_names(keys, READY_MADE)
        checks.check_parameter_names(
            inputs, self.definitions, {*self.states.overrides_by_source(), *unstated}
        )
        self._listed = with_stenoses(inputs.model, keys.stenosis, self.definitions)
        self._shared_bindings = _shared_bindings(inputs)

        tables = {name: ModelTable(parameters=list(names)) for name, names in READY_MADE.items()}
        self.default = list(inputs.default_models or keys.models or tables)
        self.models: dict[str, Model] = {}
        for name, table in (tables | keys.models).items():
            self.models[name] = self._resolve(name, table)
            self._check(self.models[name])
        if inputs.model.circulation:
            self._check_circulation_in_states()

    def __getitem__(self, name: str) -> Model:
        require_choice("model", name, self.models)
        return self.models[name]

    @cached_property
    def nominal(self) -> Model:
        """The model with the study's own physics and outlets, in which nothing is free."""
        return self._resolve(NOMINAL, ModelTable(parameters=[]))

    def named_or_nominal(self, name: str | None) -> Model:
        """Return the model of this name, or the nominal model for None."""
        return self.nominal if name is None else self[name]

    def at_values(
        self, name: str | None, chosen_values: Mapping[str, float], state: str | None = None
    ) -> Model:
        """Return a model with nothing free: each parameter as chosen, or else fixed or nominal.

        Args:
            name: A model's name, or None for the nominal model.
            chosen_values: Values by the name of a parameter or a group.
            state: A state, whose overrides then replace those values.
        """
        base = self.named_or_nominal(name)
        values = self.definitions.nominal_values() | base.fixed
        for parameter, value in chosen_values.items():
            members = self.definitions.expand([parameter])
            values |= {member.name: member.checked(value) for member in members}
        model = self._with_parameters(base, [], values)
        if model.listed.circulation and "volume" in chosen_values:
            refuse_whole_blood(_circulation_of(model), "As it is set")
        if state is not None:
            model = self.states.model_in(state, model)
        remedy = f"Give one with --set, as in --set f={base.flow_model.typical_stiffness():.2g}."
        checks.check_ranges(model)
        checks.require_solvable(model, self._inputs.why_no_loads, remedy)
        return model

    def solvable(self, name: str) -> Model:
        """Return a model that can be solved. A ready-made one may not suit the study's keys."""
        model = self[name]
        if name in READY_MADE and not model.listed.network.vessels:
            raise InputError(f"Model '{name}' needs a network. Choose {' or '.join(self.default)}.")
        remedy = "Fix it, or list it in a [models.NAME] of your own."
        checks.require_solvable(model, self._inputs.why_no_loads, remedy)
        return model

    def notes(self) -> list[str]:
        """Tell the user of a structured tree's defaults, and of parameters that never vary."""
        notes = []
        if defaults := self._tree_defaults():
            notes.append(f"A structured tree has the default {', '.join(defaults)}.")
        return notes + [
            f"No model lists the parameter '{name}', so it stays nominal. To infer it, add it to "
            "the parameters of a [models.NAME]."
            for name in self._idle_parameters()
        ]

    def _resolve(self, name: str, table: ModelTable) -> Model:
        """Turn a model's table into its bindings, its free parameters and its fixed values."""
        listed = self._listed_parameters(name, table)
        physics, outlets = self._merged_table(PHYSICS, table), self._merged_table(OUTLETS, table)
        settings = Bindings(
            [*bindings_in(PHYSICS, physics), *bindings_in(OUTLETS, outlets), *self._shared_bindings]
        )
        free = self._inferred_parameters(listed, settings)
        free_names = [parameter.name for parameter in free]

        nominal = self.definitions.nominal_values()
        fixed = {key: value for key, value in nominal.items() if key not in free_names}
        fixed |= self.definitions.fixed_values()
        if name == "4d":
            fixed["xi"] = 0.0  # it is the model without taper

        units = self._parameter_units(settings)
        free = [_completed(parameter, free_names, fixed, units, name) for parameter in free]
        model = Model(
            name,
            self._listed,
            bindings=settings,
            physics_choices=_choices_in(physics),
            outlet_choices=_choices_in(outlets),
            mean_pressure=self._inputs.mean_pressure,
            grid_values=self._grid_values(settings),
        )
        return self._with_parameters(model, free, fixed)

    def _with_parameters(
        self, model: Model, free: list[Parameter], fixed: dict[str, float]
    ) -> Model:
        """Give a model these parameters, and the factors of these alone."""
        settings = [binding for binding in model.bindings if isinstance(binding.target, Setting)]
        names = [*(parameter.name for parameter in free), *fixed]
        bindings = Bindings(settings + self.definitions.factor_bindings(names))
        return replace(model, free=tuple(free), fixed=fixed, bindings=bindings)

    def _check(self, model: Model) -> None:
        """Check a model in every state. Whether a ready-made one can be solved is asked later."""
        checks.check_ranges(model)
        for state in self.states.by_name:
            checks.check_ranges(self.states.model_in(state, model, may_draw=True))
        if model.name not in READY_MADE:
            remedy = f"List it in {model.label}, or fix it."
            checks.require_solvable(model, self._inputs.why_no_loads, remedy)
            checks.require_effects(model, self.states.overrides_by_source(self.states.measured))

    def _check_circulation_in_states(self) -> None:
        """Refuse a state that makes no circulation of the nominal one."""
        for state, table in self._inputs.keys.states.items():
            circulation = _circulation_of(self.states.model_in(state, self.nominal))
            require_valid_circulation(circulation, f"In state '{state}'")
            if "volume" in table.set:
                refuse_whole_blood(circulation, f"In state '{state}'")

    def _listed_parameters(self, name: str, table: ModelTable) -> list[Definition]:
        """Return the parameters that a model lists, with its groups expanded."""
        try:
            listed = self.definitions.expand(table.parameters)
        except InputError as error:
            raise InputError(f"In model '{name}': {error}") from None
        for definition in listed:
            if definition.free is None and definition.fixed is None:
                raise InputError(
                    f"Parameter '{definition.table_name}' needs bounds, to be inferred."
                )
        return listed

    def _merged_table(self, section: str, model: ModelTable) -> Section:
        """Return the study's [physics] or [outlets], with a model's keys in place of its own.

        A model that chooses another friction, wall or outlet drops the study's keys that belong
        to the choice it replaces.
        """
        study_table, model_table = getattr(self._inputs.keys, section), getattr(model, section)
        keys = {key: getattr(study_table, key) for key in study_table.model_fields_set}
        keys |= {key: getattr(model_table, key) for key in model_table.model_fields_set}
        for key, (choice, needed) in _NEEDED_CHOICES[section].items():
            chosen = keys.get(choice, getattr(self._inputs.model.physics, choice, None))
            if key not in keys or chosen == needed:
                continue
            if choice not in model_table.model_fields_set or key in model_table.model_fields_set:
                raise InputError(
                    f'{key} under [{section}] needs {choice} = "{needed}". Set or remove it.'
                )
            del keys[key]
        return type(study_table).model_construct(**keys)

    def _inferred_parameters(self, listed: list[Definition], settings: Bindings) -> list[Parameter]:
        """Return the listed parameters that are free, but for those that only a prediction has.

        One that only gives its value to another, in a measured state, takes its feasible range.
        """
        acting = set(settings.parameter_units())
        for definition in listed:
            if definition.factor:
                acting.add(definition.name)
            if definition.free:
                acting.update(definition.free.parents)
        only_predicted = self.states.only_predicted(acting)
        overrides = self.states.overrides_by_source(self.states.measured)

        inferred = []
        for definition in listed:
            name, parameter = definition.name, definition.free
            if parameter is None or name in only_predicted:
                continue
            target = overrides[name].target if name in overrides else None
            if isinstance(target, ParameterValue) and name not in acting:
                parameter = replace(parameter, feasible=self.definitions[target.name].feasible)
            inferred.append(parameter)
        return inferred

    def _parameter_units(self, settings: Bindings) -> dict[str, str]:
        """Return the unit of each parameter that stands for a key, or acts in a measured state."""
        units = settings.parameter_units()
        for source, override in self.states.overrides_by_source(self.states.measured).items():
            unit = override.unit
            if not unit and isinstance(override.target, ParameterValue):
                unit = units.get(override.target.name, "")
            units.setdefault(source, unit)
        return units

    def _grid_values(self, settings: Bindings) -> dict[str, float]:
        """Return a value for each free number of the stiffness law: nominal, or mid-bounds."""
        values = {}
        for name in settings.parameters(WALL_LAW).values():
            definition = self.definitions[name]
            if definition.free:
                values[definition.name] = definition.nominal or _middle_of_bounds(definition.free)
        return values

    def _tree_defaults(self) -> list[str]:
        """List the numbers that the default models' structured trees take by default."""
        defaults = []
        for name in self.default:
            model = self.models[name]
            if model.has_trees:
                stated = model.bindings.sources(OUTLETS)
                defaults += [
                    f"{key} = {value:g}"
                    for key, value in vars(StructuredTree()).items()
                    if value and key not in stated
                ]
        return list(dict.fromkeys(defaults))

    def _idle_parameters(self) -> list[str]:
        """Name the parameters that could vary, but are in no default model, state or candidate."""
        inferred = {name for model in self.default for name in self.models[model].free_names}
        inferred_groups = {self.definitions[name].group for name in inferred} - {""}
        used = {*inferred, *self._optional_parameters}
        used |= self.states.only_predicted(()) | self.states.overridden_parameters()
        for candidate in self._inputs.keys.candidate:
            used.update(name for _, name in parameter_names_in(candidate.stated()))
        idle = {
            definition.table_name
            for name, definition in self.definitions.items()
            if name not in used
            and definition.fixed is None
            and definition.group not in inferred_groups
        }
        return sorted(idle)


def _shared_bindings(inputs: Inputs) -> list[Binding]:
    """Return the bindings that all models share: of stenoses, the inlet and the instruments."""
    keys, bindings = inputs.keys, []
    for stenosis in keys.stenosis:
        bindings += bindings_in(STENOSIS, stenosis, stenosis.name)
    section, inlet_table = (HEART, keys.heart) if keys.heart else (INFLOW, keys.inflow)
    bindings += [
        bind(Setting(section, key), name) for key, name in parameter_names_in(inlet_table.stated())
    ]
    for part, key, source in keys.circulation.numbers() if keys.circulation else ():
        if isinstance(source, Name):
            bindings.append(bind(Setting(CIRCULATION, key, part), source))
    for measurement in inputs.measurements:
        bindings += measurement.bindings()
    return bindings


def _circulation_of(model: Model) -> Circulation:
    """Return the closed circulation of a model in which nothing is free."""
    (circulation,) = model.configure(model.values(np.empty(0))).inlets or ()
    assert isinstance(circulation, Circulation)
    return circulation


def _choices_in(table: Section) -> dict[str, str]:
    """Return the keys of a table that choose a law by its name."""
    return {
        key: value
        for key, value in table.stated().items()
        if isinstance(value, str) and not isinstance(value, Name)
    }


def _completed(
    parameter: Parameter,
    free_names: Collection[str],
    fixed: Mapping[str, float],
    units: Mapping[str, str],
    model: str,
) -> Parameter:
    """Give a free parameter its unit, and the values of any fixed parameters in its prior."""
    changes: dict[str, Any] = {"unit": parameter.unit or units.get(parameter.name, "")}
    for key in ("prior_mean", "prior_sd"):
        parent = getattr(parameter, key)
        if not isinstance(parent, str) or parent in free_names:
            continue
        if parent not in fixed:
            raise InputError(
                f"The {key} of '{parameter.group or parameter.name}' is '{parent}', which "
                f"model '{model}' does not list. List it there, or fix it."
            )
        changes[key] = fixed[parent]
    return replace(parameter, **changes)


def _middle_of_bounds(parameter: Parameter) -> float:
    """Return the geometric mean of positive bounds, and otherwise the arithmetic mean."""
    if parameter.lower > 0:
        return math.sqrt(parameter.lower * parameter.upper)
    return (parameter.lower + parameter.upper) / 2
