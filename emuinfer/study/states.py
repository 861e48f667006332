"""A study's states: the same subject under other conditions."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from emuinfer.core.errors import InputError, require_choice, suggest
from emuinfer.haemodynamics.ventricle import UNITS, Ventricle
from emuinfer.study.heart import checked
from emuinfer.study.inputs import Inputs
from emuinfer.study.models import Model
from emuinfer.study.parameters import Definition
from emuinfer.study.schema import HeartTable, Name, names_in, with_values

# The keys of [physics] that a state may set, though no parameter stands for them.
PHYSICS = ("density", "viscosity", "reference_pressure", "retardation_time")
OF_HEART = "heart."  # before the key of a number of the heart that a state sets


class States:
    """What each state sets, checked against the parameters."""

    def __init__(self, inputs: Inputs, definitions: Mapping[str, Definition]) -> None:
        self._inlets, self._definitions = inputs.state_inlets, definitions
        self._tables = inputs.keys.states
        self.measured = inputs.measured_states
        self.assigned = {
            name: self._checked(name, own.set) | self._of_heart(name, own.heart)
            for name, own in inputs.keys.states.items()
        }

    def sources(self, states: Collection[str] | None = None) -> dict[str, str]:
        """Return each parameter that gives its value to another in some states, and that other."""
        chosen = (own for name, own in self.assigned.items() if states is None or name in states)
        return {str(v): key for own in chosen for key, v in own.items() if isinstance(v, Name)}

    def only_predicted(self, acting: Collection[str]) -> set[str]:
        """Return the parameters that follow their priors, given those that otherwise act."""
        return self.sources().keys() - self.sources(self.measured).keys() - {*acting}

    def model_in(self, state: str, model: Model, may_draw: bool = False) -> Model:
        """Return a model as it is in a state. What is set to a name without a value stays as it is.

        If it `may_draw`, the parameters that only a prediction has are free too, after the others.
        """
        require_choice("state", state, self.assigned)
        known = {*model.fixed, *(parameter.name for parameter in model.free)}
        drawn = (
            sorted(self.sources([state]).keys() & self.only_predicted(known)) if may_draw else []
        )
        free = [own for name in drawn if (own := self._definitions[name].free)]
        known |= {parameter.name for parameter in free}
        for parent in sorted({name for own in free for name in own.parents} - known):
            raise InputError(
                f"A prior in state '{state}' needs '{parent}'. List it in model '{model.name}', "
                "or fix it."
            )
        assigned = {
            k: v for k, v in self.assigned[state].items() if not isinstance(v, Name) or v in known
        }
        physics = {
            key: assigned.pop(key)
            for key in PHYSICS
            if key in assigned.keys() - self._definitions.keys()
        }
        keys = [key for key in assigned if key.startswith(OF_HEART)]
        of_heart = {key.removeprefix(OF_HEART): assigned.pop(key) for key in keys}
        return replace(
            model,
            listed=model.listed.driven_by(self._inlets[state]),
            free=(*model.free, *free),
            factors=model.factors
            | {k: factor for k in assigned if (factor := self._definitions[k].factor)},
            physics=model.physics | physics,
            assigned=assigned,
            inflow={
                key: name
                for key, name in model.inflow.items()
                if key not in self._tables[state].inflow.model_fields_set
            }
            | of_heart,
        )

    def _of_heart(self, state: str, table: HeartTable) -> dict[str, Any]:
        changes = {key: value for key, value in table.stated().items() if key in UNITS}
        for key, name in names_in(changes):
            self._check_source(state, OF_HEART + key, name)
        for own in self._inlets[state]:
            if isinstance(own, Ventricle):
                checked(replace(own, **with_values(changes, {})), f"In state '{state}'")
        return {OF_HEART + key: value for key, value in changes.items()}

    def _checked(self, state: str, given: dict[str, Any]) -> dict[str, Any]:
        """A group's name stands for all of its members."""
        definitions, assigned = self._definitions, dict[str, Any]()
        for key, value in given.items():
            members = [own for own in definitions.values() if key and key in (own.name, own.group)]
            if not members and key not in PHYSICS:
                known = [
                    *dict.fromkeys(own.group or own.name for own in definitions.values()),
                    *PHYSICS,
                ]
                raise InputError(
                    f"State '{state}' sets '{key}', which is no parameter. Define it under "
                    f"[parameters.{key}], with what it scales or stands for. {suggest(key, known)}"
                )
            if isinstance(value, Name):
                self._check_source(state, key, value)
            try:
                assigned |= {
                    own.name: value if isinstance(value, Name) else own.checked(value)
                    for own in members
                } or {key: value}
            except InputError as error:
                raise InputError(f"In state '{state}', {error}") from None
        return assigned

    def _check_source(self, state: str, key: str, name: str) -> None:
        fault = f"State '{state}' sets '{key}' to"
        if name == key:
            raise InputError(f"{fault} itself. Give a number, or the name of another parameter.")
        if (source := self._definitions.get(name)) is None:
            raise InputError(
                f"{fault} '{name}', which is not a single parameter. Define it under "
                f"[parameters.{name}], or give a number. {suggest(name, self._definitions)}"
            )
        if source.free is None and source.fixed is None:
            raise InputError(f"{fault} '{name}', which has no value. Give it bounds, or fix it.")
