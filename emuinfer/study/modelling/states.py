"""A study's states: the same subject under other conditions.

A state has its own inlets, which were read with the study, and a list of overrides. A state that
has measurements is fitted together with the listed one, and any other is a prediction.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

from emuinfer.core.errors import InputError, did_you_mean, require_choice
from emuinfer.haemodynamics import ventricle
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.problems.parameter import Parameter
from emuinfer.study.keys.bindings import (
    HEART,
    INFLOW,
    PHYSICS,
    Binding,
    Bindings,
    ParameterValue,
    Setting,
    Source,
    bind,
    with_values,
)
from emuinfer.study.keys.schema import HeartTable, Name, StateTable
from emuinfer.study.modelling.model import Model
from emuinfer.study.modelling.parameters import Definitions
from emuinfer.study.reading.heart import require_valid_heart
from emuinfer.study.reading.inputs import Inputs

# The keys of [physics] that a state may set, though no parameter stands for them.
_PHYSICS_KEYS = ("density", "viscosity", "reference_pressure", "retardation_time")


@dataclass(frozen=True, eq=False)
class State:
    """What one state changes."""

    inlets: tuple[InletCondition, ...]
    overrides: tuple[Binding, ...]
    inlet_settings: frozenset[Setting]  # built into its inlets, so that no parameter acts on them


class States:
    """A study's states, resolved against its parameters.

    Attributes:
        by_name: Each state, by its name.
        measured: The names of the states that have measurements.
    """

    def __init__(self, inputs: Inputs, definitions: Definitions) -> None:
        self._definitions = definitions
        self.measured = inputs.measured_states
        self.by_name = {
            name: self._resolve(name, table, inputs.state_inlets[name])
            for name, table in inputs.keys.states.items()
        }

    def overrides_by_source(self, states: Collection[str] | None = None) -> dict[str, Binding]:
        """Return an override for each parameter that is the source of one, in these states.

        By default they are all the states.
        """
        return {
            str(override.source): override
            for name, state in self.by_name.items()
            if states is None or name in states
            for override in state.overrides
            if isinstance(override.source, Name)
        }

    def overridden_parameters(self) -> set[str]:
        """Name the parameters whose value any state replaces."""
        return {
            override.target.name
            for state in self.by_name.values()
            for override in state.overrides
            if isinstance(override.target, ParameterValue)
        }

    def only_predicted(self, acting: Collection[str]) -> set[str]:
        """Name the parameters that act only in predicted states, and so follow their priors.

        Args:
            acting: The parameters that act in the listed state.
        """
        in_measured_states = self.overrides_by_source(self.measured).keys()
        return self.overrides_by_source().keys() - in_measured_states - set(acting)

    def model_in(self, state: str, model: Model, may_draw: bool = False) -> Model:
        """Return a model as it is in a state.

        An override whose parameter has no value in the model is left out.

        Args:
            state: The state's name.
            model: The model in the listed state.
            may_draw: Whether the parameters that only a prediction has become free too, after the
                others, for the caller to draw from their priors.
        """
        require_choice("state", state, self.by_name)
        changes = self.by_name[state]
        drawn = self._drawn_parameters(state, model) if may_draw else []
        valued = {*model.valued_names, *(parameter.name for parameter in drawn)}
        overrides = Bindings(
            override
            for override in changes.overrides
            if not isinstance(override.source, Name) or override.source in valued
        )
        kept = [
            binding for binding in model.bindings if binding.target not in changes.inlet_settings
        ]
        # An override may give a value to a factor that has none in the listed state.
        unbound = [
            name for name in overrides.parameter_overrides if name not in model.bindings.factors
        ]
        bindings = Bindings(kept + self._definitions.factor_bindings(unbound))
        return replace(
            model,
            listed=model.listed.driven_by(changes.inlets),
            free=(*model.free, *drawn),
            bindings=bindings.overridden_by(overrides),
        )

    def _drawn_parameters(self, state: str, model: Model) -> list[Parameter]:
        """Return the parameters of a predicted state that the model neither infers nor fixes."""
        names = self.overrides_by_source([state]).keys() & self.only_predicted(model.valued_names)
        drawn = [free for name in sorted(names) if (free := self._definitions[name].free)]
        valued = {*model.valued_names, *(parameter.name for parameter in drawn)}
        parents = {parent for parameter in drawn for parent in parameter.parents}
        if missing := parents - valued:
            raise InputError(
                f"A prior in state '{state}' needs '{min(missing)}'. List it in {model.label}, "
                "or fix it."
            )
        return drawn

    def _resolve(self, state: str, table: StateTable, inlets: tuple[InletCondition, ...]) -> State:
        """Turn a state's table into overrides. Of two for one target, the later holds."""
        overrides = []
        for key, source in table.set.items():
            overrides += self._overrides_of_key(state, key, source)
        overrides += self._heart_overrides(state, table.heart, inlets)
        by_target = {override.target: override for override in overrides}
        inlet_settings = frozenset(Setting(INFLOW, key) for key in table.inflow.model_fields_set)
        return State(inlets, tuple(by_target.values()), inlet_settings)

    def _overrides_of_key(self, state: str, key: str, source: Source) -> list[Binding]:
        """Resolve one key of `set`, which is a parameter, a group, or else a key of [physics]."""
        members = self._definitions.matching(key)
        if not members and key not in _PHYSICS_KEYS:
            known = [*self._definitions.table_names(), *_PHYSICS_KEYS]
            raise InputError(
                f"State '{state}' sets '{key}', which is no parameter. Define it under "
                f"[parameters.{key}], with what it scales or stands for. {did_you_mean(key, known)}"
            )
        if isinstance(source, Name):
            self._check_source(state, key, source)
        else:
            try:
                for member in members:
                    member.checked(source)
            except InputError as error:
                raise InputError(f"In state '{state}', {error}") from None
        if not members:
            return [bind(Setting(PHYSICS, key), source)]
        return [Binding(ParameterValue(member.name), source, member.unit) for member in members]

    def _heart_overrides(
        self, state: str, table: HeartTable, inlets: tuple[InletCondition, ...]
    ) -> list[Binding]:
        """Resolve the numbers that a state gives the heart. Its rate is already in its inlets."""
        sources = {
            key: source
            for key, source in table.stated().items()
            if key in ventricle.VENTRICLE_UNITS
        }
        for key, source in sources.items():
            if isinstance(source, Name):
                self._check_source(state, f"{HEART}.{key}", source)
        for inlet in inlets:
            if isinstance(inlet, ventricle.Ventricle):
                changed = replace(inlet, **with_values(sources, {}))
                require_valid_heart(changed, f"In state '{state}'")
        return [bind(Setting(HEART, key), source) for key, source in sources.items()]

    def _check_source(self, state: str, key: str, name: str) -> None:
        """Refuse an override whose source is its own target, is undefined, or has no value."""
        fault = f"State '{state}' sets '{key}' to"
        if name == key:
            raise InputError(f"{fault} itself. Give a number, or the name of another parameter.")
        definition = self._definitions.get(name)
        if definition is None:
            raise InputError(
                f"{fault} '{name}', which is not a single parameter. Define it under "
                f"[parameters.{name}], or give a number. {did_you_mean(name, self._definitions)}"
            )
        if definition.free is None and definition.fixed is None:
            raise InputError(f"{fault} '{name}', which has no value. Give it bounds, or fix it.")
